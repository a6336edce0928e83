from dataclasses import replace

import numpy as np
import pytest

from tester import analyze
from tester.analysis.iv.parameters import curve_parameters, ideal_ff_pct, voltage_at
from tester.analysis.iv.records import Curve
from tester.analysis.iv.stages import STAGES
from tester.model.capture import Capture, Sweep
from tests.analysis.iv.sweeps import TwoDiode, codes, noisy

CELL = TwoDiode()
CELLS = {
    "ordinary": CELL,
    "no Rs": replace(CELL, rs_ohm_cm2=0.0),
    "no shunt": replace(CELL, rsh_ohm_cm2=np.inf, j02_a_cm2=0.0),
    "ideal": replace(CELL, rs_ohm_cm2=0.0, rsh_ohm_cm2=np.inf, j02_a_cm2=0.0),
    "high Rs": replace(CELL, rs_ohm_cm2=5.0),
    "shunted": replace(CELL, rsh_ohm_cm2=40.0),
    "leaky junction": replace(CELL, j02_a_cm2=2e-7),
    "tiny": replace(CELL, area_cm2=0.01),
}
EVEN_V = np.linspace(-0.02, 0.69, 300)
GRIDS_V = {
    "downward": EVEN_V[::-1],
    "from -12 V": np.concatenate([np.linspace(-12, -0.1, 60), EVEN_V]),
    "from -12 V, evenly": np.linspace(-12, 0.69, 1000),
    "from +50 mV": np.linspace(0.05, 0.69, 300),
    "26 points": np.linspace(-0.02, 0.69, 26),
    "20,000 points": np.linspace(-0.02, 0.69, 20_000),
    "repeated": np.repeat(EVEN_V[::3], 3),
    "shuffled": np.random.default_rng(0).permutation(EVEN_V),
    "up and down": np.concatenate([EVEN_V, EVEN_V[::-1]]),
    "down and up": np.concatenate([EVEN_V[::-1], EVEN_V]),
    "coarsely up and down": np.concatenate([EVEN_V[::8], EVEN_V[::8][-2::-1]]),
    "up and half down": np.concatenate([EVEN_V, EVEN_V[:150:-1]]),
    "twice up": np.tile(EVEN_V, 2),
    "from rest": np.concatenate([[0.66, 0.5, 0.3, 0.1], EVEN_V]),
    "to just short of Voc": np.linspace(0, CELL.voc_v() - 5e-4, 200),
}


def assert_true(result, truth, rel):
    assert result.verdict == "pass", result.reasons
    for name in ("isc_a", "voc_v", "pmp_w", "ff_pct"):
        assert result.values[name] == pytest.approx(truth[name], rel=rel), name


@pytest.mark.parametrize("name", CELLS)
def test_cells_of_every_kind(name):
    result = analyze(CELLS[name].capture())
    assert_true(result, CELLS[name].truth(), 3e-4)
    assert result.values["vmp_v"] == pytest.approx(CELLS[name].truth()["vmp_v"], abs=3e-4)
    if name != "shunted":
        assert result.values["rs_mlm_ohm_cm2"] == pytest.approx(CELLS[name].rs_ohm_cm2, rel=0.02, abs=0.005)
    assert "spike_dropped" not in codes(result.warnings)


@pytest.mark.parametrize("name", GRIDS_V)
def test_sweeps_of_every_kind(name):
    result = analyze(CELL.capture(CELL.light(voltage_v=GRIDS_V[name])))
    assert_true(result, CELL.truth(), 3e-4)
    assert name == "from rest" or "spike_dropped" not in codes(result.warnings)


@pytest.mark.parametrize("name", ["ordinary", "no shunt", "ideal"])
@pytest.mark.parametrize(("step_v", "step_a", "rel"), [(1e-3, 1e-3, 5e-4), (1e-3, 1e-2, 1e-3), (1e-4, 0.05, 4e-3)])
def test_coarse_rounding(name, step_v, step_a, rel):
    sweep = CELLS[name].light()
    voltage_v, current_a = np.round(sweep.voltage_v / step_v) * step_v, np.round(sweep.current_a / step_a) * step_a
    result = analyze(CELL.capture(replace(sweep, voltage_v=voltage_v, current_a=current_a)))
    assert_true(result, CELLS[name].truth(), rel)


def test_noise_does_not_bias_the_power_upward():
    random, sweep, truth_w = np.random.default_rng(0), CELL.light(), CELL.truth()["pmp_w"]
    curves = [noisy(sweep, random, noise_a=0.03) for _ in range(200)]
    fitted_w = np.mean([curve_parameters(curve.voltage_v, curve.current_a).pmp_w for curve in curves])
    highest_w = np.mean([(curve.voltage_v * curve.current_a).max() for curve in curves])
    assert abs(fitted_w / truth_w - 1) < 2e-4 < (highest_w / truth_w - 1) / 10


def test_voltage_noise_far_above_the_step_is_no_fault():
    sweep = noisy(CELL.light(voltage_v=GRIDS_V["20,000 points"]), np.random.default_rng(0), noise_v=1e-3)
    assert_true(analyze(CELL.capture(sweep)), CELL.truth(), 5e-4)


def test_voltage_at_a_current():
    sweep, wanted_v = CELL.light(), np.array([0.52, 0.58, 0.66])
    curve, isc_a = Curve(sweep.voltage_v, sweep.current_a), CELL.truth()["isc_a"]
    assert voltage_at(curve, CELL.current_a(wanted_v), isc_a) == pytest.approx(wanted_v, abs=5e-5)
    assert np.isnan(voltage_at(curve, [isc_a + 1, -100], isc_a)).all()


@pytest.mark.parametrize("rsh_ohm_cm2", [np.inf, 300.0, 20.0])
def test_ideal_fill_factor(rsh_ohm_cm2):
    truth = replace(CELLS["ideal"], rsh_ohm_cm2=rsh_ohm_cm2).truth()
    share = truth["voc_v"] / (rsh_ohm_cm2 * CELL.jl_a_cm2)
    assert ideal_ff_pct(truth["voc_v"], shunt_share=share) == pytest.approx(truth["ff_pct"], abs=1e-3)


def test_a_bare_curve_lists_what_was_assumed_and_what_needs_an_area():
    result = analyze(Capture("cell", sweeps=(Sweep("light", EVEN_V, CELL.current_a(EVEN_V)),)))
    assert_true(result, CELL.truth(), 2e-4)
    assert {"temperature_assumed", "irradiance_assumed"} <= set(codes(result.warnings))
    assert "area" in result.missing["efficiency_pct"] and "area" in result.missing["jsc_ma_cm2"]


def test_the_main_curve_is_the_one_nearest_one_sun_or_else_the_first():
    sweeps = [CELL.light(suns) for suns in (0.5, 0.95, 1.2)]
    result = analyze(CELL.capture(*sweeps))
    assert result.values["efficiency_pct"] == pytest.approx(CELL.truth(0.95)["pmp_w"] / (0.095 * 244) * 100, rel=1e-4)
    unnamed = analyze(CELL.capture(*(replace(sweep, irradiance_w_m2=None) for sweep in sweeps[::-1])))
    assert unnamed.values["isc_a"] == pytest.approx(CELL.truth(1.2)["isc_a"], rel=1e-4)
    assert unnamed.values["rs_mlm_ohm_cm2"] == pytest.approx(0.6, rel=0.01)


def test_a_wide_gap_cell_is_not_corrected_as_silicon():
    cell = TwoDiode(area_cm2=0.1, jl_a_cm2=0.024, j01_a_cm2=1e-24, j02_a_cm2=5e-12, rs_ohm_cm2=3.0, rsh_ohm_cm2=3000.0)
    sweep = replace(cell.light(voltage_v=np.arange(-0.1, 1.22, 0.02)), temperature_c=30.0)
    result = analyze(cell.capture(sweep))
    assert_true(result, cell.truth(), 3e-4)
    assert "temperature_not_corrected" in codes(result.warnings)


FULL = (*CELL.capture().sweeps, CELL.light(0.1), CELL.dark(), CELL.dark(np.linspace(0, -12.1, 40)))


@pytest.mark.parametrize("area_cm2", [244.0, None])
@pytest.mark.parametrize("sweeps", [(*FULL, CELL.suns_voc(np.geomspace(0.01, 1.2, 30))), FULL[:1], FULL[4:]])
def test_stages_account_for_exactly_the_values_that_they_declare(sweeps, area_cm2):
    result = analyze(Capture("cell", area_cm2, sweeps))
    assert sorted([*result.values, *result.missing]) == sorted(name for stage in STAGES for name in stage.provides)
    assert all(len(column) <= 100 for curve in result.curves.values() for column in curve.values())

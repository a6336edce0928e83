from dataclasses import replace

import numpy as np
import pytest

from tester import analyze
from tester.analysis.iv.mlm import correct_for_rs, multi_light
from tester.analysis.iv.records import Curve
from tester.model.capture import Capture, Sweep
from tests.analysis.iv.sweeps import TwoDiode, codes, flash, flash_capture, list_v, noisy, simulated

CELL = TwoDiode()
PSEUDO = replace(CELL, rs_ohm_cm2=0.0).truth()


def curves_of(sweeps):
    return [Curve(sweep.voltage_v, sweep.current_a) for sweep in sweeps]


@pytest.mark.parametrize("count", [2, 3, 7, 12])
def test_mlm_finds_a_lumped_resistance_at_every_current(count):
    curves = curves_of(CELL.light(suns) for suns in np.linspace(1, 0.8, count))
    rs = multi_light(curves)
    assert rs.rs_ohm == pytest.approx(CELL.rs_ohm, rel=0.015)
    assert rs.current_a[0] == pytest.approx(0, abs=1e-9) and rs.current_a[-1] > CELL.truth()["imp_a"]
    assert CELL.current_a(rs.voltage_v) == pytest.approx(rs.current_a, abs=2e-3)
    corrected = correct_for_rs(curves[0], rs)
    assert corrected.parameters.ff_pct == pytest.approx(PSEUDO["ff_pct"], abs=0.03)
    assert corrected.photocurrent_a == pytest.approx(CELL.jl_a_cm2 * CELL.area_cm2, rel=1e-5)


def test_equal_levels_give_no_rs():
    assert multi_light(curves_of([CELL.light(), CELL.light()])) is None
    assert "second light curve" in analyze(CELL.capture(CELL.light(), CELL.light(0.2))).missing["rs_mlm_ohm"]


def test_rs_of_a_distributed_cell_falls_toward_open_circuit():
    cell, voltage_v = (
        simulated("perc", rs_ohm_cm2=2.0, finger_share=0.8, contact_share=0.1),
        np.linspace(-0.02, 0.76, 400),
    )
    sweeps = [Sweep("light", voltage_v, cell.steady(voltage_v, g).current_a, g, 25.0) for g in (1000, 900, 500)]
    result = analyze(Capture("cell", 330.1, tuple(sweeps)))
    rs_j = result.curves["rs_j"]
    assert result.values["rs_mlm_ohm_cm2"] == pytest.approx(cell.truth().values["rs_mlm_ohm_cm2"], rel=0.01)
    assert rs_j["rs_ohm_cm2"][0] < 0.9 * result.values["rs_mlm_ohm_cm2"]


def test_scatter_falls_from_3_to_5_to_7_curves():
    """Fong et al. add pairs within ±15 %, and find 1, 0.82 and 0.67."""
    random = np.random.default_rng(0)
    clean = [CELL.light(suns) for suns in (1, 0.9, 1.1, 0.915, 1.085, 0.93, 1.07)]
    repeats = [curves_of(noisy(sweep, random, noise_v=0) for sweep in clean) for _ in range(400)]
    three, five, seven = (np.std([multi_light(curves[:n]).rs_mpp_ohm for curves in repeats]) for n in (3, 5, 7))
    assert five / three == pytest.approx(0.82, abs=0.1) and seven / three == pytest.approx(0.67, abs=0.1)
    assert seven < five < three


def test_three_tenths_of_a_kelvin_spoil_rs_until_corrected():
    sweeps = [CELL.light(suns, temperature_c=25 + 0.3 * k) for k, suns in enumerate((0.9, 1.0, 1.1))]
    assert multi_light(curves_of(sweeps), main=1).rs_mpp_ohm > 1.2 * CELL.rs_ohm
    assert analyze(CELL.capture(*sweeps)).values["rs_mlm_ohm"] == pytest.approx(CELL.rs_ohm, rel=0.01)


@pytest.mark.parametrize(("warm_suns", "cause"), [(1.0, "ideal diode"), (0.9, "negative")])
def test_an_impossible_rs_is_withheld(warm_suns, cause):
    warm = [CELL.light(suns, temperature_c=27.0 if suns == warm_suns else 25.0) for suns in (1.0, 0.9)]
    result = analyze(CELL.capture(*(replace(sweep, temperature_c=25.0) for sweep in warm)))
    assert cause in result.missing["rs_mlm_ohm_cm2"] and "rs_j" not in result.curves


def test_a_straight_line_gives_no_rs():
    cell = replace(CELL, rs_ohm_cm2=20.0, rsh_ohm_cm2=10.0)
    assert "straight line" in analyze(cell.capture()).missing["rs_mlm_ohm_cm2"]


def test_rs_drowned_in_noise_is_withheld():
    random = np.random.default_rng(0)
    result = analyze(CELL.capture(*(noisy(CELL.light(suns), random, noise_a=0.02) for suns in (1, 0.97))))
    assert "noise" in result.missing["rs_mlm_ohm_cm2"]


@pytest.mark.parametrize("suns", [np.geomspace(0.005, 1.2, 100), [1.1, 1, 0.6, 0.3, 0.15, 0.08, 0.05, 0.035, 0.02]])
def test_the_quick_methods_agree_on_a_lumped_resistance(suns):
    result = analyze(CELL.capture(CELL.light(), CELL.light(0.1), CELL.dark(), CELL.suns_voc(suns)))
    for method in ("dark", "light_dark", "suns_voc", "shaded"):
        assert result.values[f"rs_{method}_ohm_cm2"] == pytest.approx(0.6, rel=0.01), method
    assert result.values["pff_pct"] == pytest.approx(PSEUDO["ff_pct"], abs=0.03)
    assert result.values["pseudo_efficiency_pct"] == pytest.approx(PSEUDO["pmp_w"] / 0.244, rel=1e-3)


@pytest.mark.parametrize(("reach", "gives_dark_rs"), [(0.85, True), (0.3, False)])
def test_a_dark_curve_that_ends_below_isc(reach, gives_dark_rs):
    dark = CELL.dark()
    kept = dark.current_a > -reach * CELL.truth()["isc_a"]
    values = analyze(CELL.capture(CELL.light(), CELL.dark(dark.voltage_v[kept]))).values
    assert values["rs_light_dark_ohm_cm2"] == pytest.approx(0.6, rel=0.01)
    assert values.get("rs_dark_ohm_cm2") == (pytest.approx(0.6, rel=0.02) if gives_dark_rs else None)


def test_dark_sweeps_alone_give_the_shunt_and_the_reverse_current():
    random = np.random.default_rng(0)
    coarse, fine = noisy(CELL.dark(), random), noisy(CELL.dark(np.linspace(-0.06, 0.06, 40)), random, noise_a=1e-6)
    result = analyze(CELL.capture(coarse, fine, CELL.dark(np.linspace(0, -12.1, 40))))
    assert result.verdict == "pass" and "light sweep" in result.missing["pmp_w"]
    assert result.values["rsh_ohm_cm2"] == pytest.approx(8000, rel=0.01)
    assert result.values["irev_a"] == pytest.approx(12 * 244 / 8000.6, rel=1e-3)


def test_a_shunt_too_weak_to_measure_is_bounded():
    cell = replace(CELL, rsh_ohm_cm2=1e7)
    result = analyze(cell.capture(noisy(cell.dark(), np.random.default_rng(0), noise_a=1e-4)))
    assert 1e4 < result.bounds["rsh_ohm_cm2"]["at_least"] < 1e7 and "rsh_ohm_cm2" in result.missing


def test_without_a_dark_curve_the_light_slope_stands_in():
    cell = replace(CELL, rsh_ohm_cm2=500.0)
    result = analyze(cell.capture())
    assert result.values["rsh_ohm_cm2"] == pytest.approx(500, rel=0.02) and "rsh_from_light" in codes(result.warnings)


@pytest.mark.parametrize(
    ("loss", "flaw"), [("rs", {"rs_ohm_cm2": 1.5}), ("shunt", {"rsh_ohm_cm2": 300.0}), ("j02", {"j02_a_cm2": 4e-8})]
)
@pytest.mark.parametrize("levels", [(1, 0.5), (1,)])
def test_each_flaw_shows_in_its_own_fill_factor_loss(loss, flaw, levels):
    perfect = replace(CELL, rs_ohm_cm2=0.0, rsh_ohm_cm2=1e8, j02_a_cm2=0.0)
    cell = replace(perfect, **flaw)
    values = analyze(cell.capture(*map(cell.light, levels), cell.dark(np.linspace(-0.06, 0.75, 300)))).values
    losses = {name: values[f"ff_loss_{name}_pct"] for name in ("rs", "shunt", "j02")}
    assert values["ff_ideal_pct"] - sum(losses.values()) == pytest.approx(values["ff_pct"])
    assert losses.pop(loss) == pytest.approx(perfect.truth()["ff_pct"] - cell.truth()["ff_pct"], rel=0.05)
    assert max(map(abs, losses.values())) < 0.1


def test_a_fast_one_way_dark_sweep_gives_no_rs():
    cell = simulated("topcon")
    capture, dark = flash_capture(cell, list_v("topcon")), flash(cell, list_v("topcon", both_ways=False), 0.0)
    result = analyze(replace(capture, sweeps=(*capture.sweeps, dark)))
    assert {"rs_dark_ohm_cm2", "rs_light_dark_ohm_cm2"} <= result.missing.keys()
    assert "capacitance_not_removed" in codes(result.warnings) and {"rs_mlm_ohm", "rsh_ohm"} <= result.values.keys()


@pytest.mark.parametrize(("noise_a", "step_a"), [(2e-3, 1e-9), (0.0, 1e-3), (2e-4, 1e-3)])
def test_a_few_or_rounded_dark_readings_neither_invent_a_shunt_nor_lose_its_bound(noise_a, step_a):
    cell, random = replace(CELL, rsh_ohm_cm2=1e5), np.random.default_rng(0)
    light, dark = cell.light(), cell.dark(np.linspace(-0.31, 0.71, 35))
    for _ in range(60):
        read = replace(dark, current_a=step_a * np.round(random.normal(dark.current_a, noise_a) / step_a))
        result = analyze(cell.capture(light, read))
        assert 500 < result.bounds["rsh_ohm_cm2"]["at_least"] < 1.2e5

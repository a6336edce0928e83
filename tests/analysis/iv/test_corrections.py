from dataclasses import replace

import ivcorrection
import numpy as np
import pytest

from tester import analyze
from tester.analysis.iv.parameters import curve_parameters
from tester.analysis.iv.records import Curve
from tester.analysis.iv.steady import steady_curve
from tester.analysis.iv.temperature import correct_temperature
from tester.model.capture import Capture
from tester.model.errors import InputError
from tester.model.iv_settings import TemperatureCorrection
from tester.model.recipe import Recipe
from tests.analysis.iv.sweeps import TwoDiode, codes, flash, flash_capture, list_v, simulated

CELL = TwoDiode()


@pytest.mark.parametrize("preset", ["perc", "topcon", "hjt"])
def test_flash_sweeps_give_the_steady_cell(preset):
    cell = simulated(preset)
    capture = flash_capture(cell, list_v(preset))
    result = analyze(replace(capture, sweeps=(*capture.sweeps, flash(cell, list_v(preset), 0.0))))
    truth = cell.truth().values
    assert (result.verdict, codes(result.warnings)) == ("pass", [])
    for name, rel in {"isc_a": 1e-4, "voc_v": 4e-4, "pmp_w": 5e-4, "pff_pct": 1e-3, "rs_mlm_ohm_cm2": 0.01}.items():
        assert result.values[name] == pytest.approx(truth[name], rel=rel), name
    assert result.values["rs_light_dark_ohm_cm2"] == pytest.approx(truth["rs_mlm_ohm_cm2"], rel=0.03)


@pytest.mark.parametrize("back_points", [400, 200])
def test_one_linear_sweep_up_and_down_beats_the_plain_mean(back_points):
    cell = simulated("topcon")
    voltage_v = np.concatenate([np.linspace(-0.02, 0.76, 400), np.linspace(0.76, -0.02, back_points)[1:]])
    sweep, truth_w = flash(cell, voltage_v, step_s=5e-5, ramp=True, lamp=np.ones_like), cell.truth().values["pmp_w"]
    curve = steady_curve(sweep.voltage_v, sweep.current_a, time_s=sweep.time_s)
    mean_a = (sweep.current_a[:400] + np.interp(voltage_v[:400], voltage_v[:398:-1], sweep.current_a[:398:-1])) / 2
    assert abs(curve_parameters(voltage_v[:400], mean_a).pmp_w / truth_w - 1) > 3e-3
    assert curve_parameters(curve.voltage_v, curve.current_a).pmp_w == pytest.approx(truth_w, rel=1.5e-3)


def test_the_monitor_levels_a_weak_and_rippling_lamp_and_measured_keeps_its_level():
    cell = simulated("perc")
    capture = flash_capture(cell, list_v("perc"), lamp=lambda t: 0.93 - 0.5 * t + 0.01 * np.sin(1900 * t))
    result, truth = analyze(capture), cell.truth().values
    assert result.values["pmp_w"] == pytest.approx(truth["pmp_w"], rel=3e-4)
    assert result.values["rs_mlm_ohm"] == pytest.approx(truth["rs_mlm_ohm"], rel=0.01)
    assert result.measured["irradiance_w_m2"] == pytest.approx(917.5, abs=1)
    assert result.measured["isc_a"] == pytest.approx(0.9175 * truth["isc_a"], rel=1e-3)


@pytest.mark.parametrize("way", [1, -1])
def test_a_fast_one_way_sweep_gives_no_power(way):
    sweep = flash(simulated("topcon"), np.linspace(-0.02, 0.76, 400)[::way], step_s=5e-5, ramp=True)
    result = analyze(Capture("cell", 330.1, (sweep,)))
    assert (result.verdict, codes(result.reasons)) == ("retest", ["capacitance"])
    assert {"pmp_w", "voc_v"} <= result.missing.keys()


def test_a_slow_one_way_sweep_needs_no_remark():
    cell = simulated("topcon")
    result = analyze(flash_capture(cell, list_v("topcon", both_ways=False), step_s=0.01, lamp=np.ones_like))
    assert "capacitance_not_removed" not in codes(result.warnings)
    assert result.values["rs_mlm_ohm"] == pytest.approx(cell.truth().values["rs_mlm_ohm"], rel=0.01)


@pytest.mark.parametrize("timed", [True, False])
def test_curves_swept_in_opposite_directions_give_no_rs(timed):
    cell, up_v = simulated("perc"), list_v("perc", both_ways=False)
    sweeps = (flash(cell, up_v, ramp=True), flash(cell, up_v[::-1], 500.0, ramp=True))
    result = analyze(Capture("cell", 330.1, sweeps if timed else tuple(replace(s, time_s=None) for s in sweeps)))
    assert "capacitance" in result.missing["rs_mlm_ohm_cm2"] and "pff_pct" in result.missing
    assert "capacitance_not_removed" in codes(result.warnings)


@pytest.mark.parametrize("rsh_ohm_cm2", [8000.0, 100.0])
@pytest.mark.parametrize("temperature_c", [16.0, 34.0])
def test_the_silicon_formula_restores_25_degrees(temperature_c, rsh_ohm_cm2):
    cell, voltage_v = replace(CELL, rsh_ohm_cm2=rsh_ohm_cm2), np.linspace(-0.02, 0.72, 300)
    sweeps = [cell.light(suns, voltage_v, temperature_c) for suns in (1, 0.5)]
    dark, suns_voc = (
        cell.dark(voltage_v + 0.01, temperature_c),
        cell.suns_voc([0.02, 0.05, 0.1, 0.2, 0.5, 1], temperature_c),
    )
    result = analyze(cell.capture(*sweeps, dark, suns_voc))
    for name in ("isc_a", "voc_v", "pmp_w"):
        assert result.values[name] == pytest.approx(cell.truth()[name], rel=3e-4)
        assert result.measured[name] == pytest.approx(cell.truth(1, temperature_c)[name], rel=1e-4)
    assert result.measured["temperature_c"] == temperature_c
    standard = analyze(cell.capture(cell.light(), cell.light(0.5), cell.dark()))
    for name in ("rs_mlm_ohm_cm2", "rs_light_dark_ohm_cm2", "rs_dark_ohm_cm2"):
        assert result.values[name] == pytest.approx(standard.values[name], rel=0.03), name


def test_the_photocurrent_coefficient_is_applied():
    sweep = replace(CELL.light(1.004, temperature_c=35.0), irradiance_w_m2=1000.0)
    result = analyze(CELL.capture(sweep), Recipe(temperature=TemperatureCorrection(isc_pct_k=0.04)))
    assert result.values["isc_a"] == pytest.approx(CELL.truth()["isc_a"], rel=1e-5)


@pytest.mark.parametrize(("suns", "temperature_c"), [(0.8, 45.0), (1.1, 12.0)])
@pytest.mark.parametrize("method", ["iec1", "iec2", "iec4"])
def test_iec_60891_agrees_with_ivcorrection(method, suns, temperature_c):
    sweep = CELL.light(suns, np.linspace(0, CELL.voc_v(suns, temperature_c), 200), temperature_c)
    parameters = curve_parameters(sweep.voltage_v, sweep.current_a)
    curves = {"G": [1000 * suns], "T": [temperature_c], "v": {0: sweep.voltage_v}, "i": {0: sweep.current_a}}
    warm_k, isc_a, voc_v = temperature_c - 25, CELL.truth()["isc_a"], CELL.voc_v()
    rs_ohm = 0.003
    if method == "iec1":
        coefficients = {"isc_a_k": 0.004, "voc_v_k": -0.002, "kappa_ohm_k": 2e-5}
        expected = ivcorrection.get_corrected_IV_P1(curves, 0.004, -0.002, rs_ohm, 2e-5)
    elif method == "iec2":
        # The package is told Voc at standard conditions; we infer it, which needs this cell's own coefficient.
        ratio = 1 + 0.04 * np.log(1 / suns) + 0.002 * np.log(1 / suns) ** 2
        voc_k = (parameters.voc_v / voc_v - 1 / ratio) / (ratio * warm_k)
        coefficients = {"isc_pct_k": 0.04, "voc_pct_k": 100 * voc_k, "kappa_ohm_k": 2e-5, "b1": 0.04, "b2": 0.002}
        expected = ivcorrection.get_corrected_IV_P2(curves, 4e-4, voc_k, voc_v, rs_ohm, 2e-5, 0.04, 0.002)
    else:
        coefficients = {"isc_pct_k": 0.04}
        rs_ohm = float(ivcorrection.main.get_rs_sandia(sweep.voltage_v, sweep.current_a))  # it ignores a given Rs
        expected = ivcorrection.get_corrected_IV_P4(curves, 4e-4 * isc_a / (1 + 4e-4 * warm_k), 1)
    found = correct_temperature(
        Curve(sweep.voltage_v, sweep.current_a),
        parameters,
        temperature_c,
        TemperatureCorrection(method, rs_ohm=rs_ohm, **coefficients),
        irradiance_w_m2=1000 * suns,
        to_irradiance_w_m2=1000.0,
    )
    assert found.voltage_v == pytest.approx(expected["v"][0], abs=2e-5)
    assert found.current_a == pytest.approx(expected["i"][0], abs=1e-3)


@pytest.mark.parametrize(
    "settings",
    [
        TemperatureCorrection("iec1", isc_a_k=0.0, voc_v_k=-2.06e-3),
        TemperatureCorrection("iec2", isc_pct_k=0.0, voc_pct_k=-0.309),
        TemperatureCorrection("iec4", isc_pct_k=0.0, epsilon_v=1.28),
    ],
)
def test_a_recipe_chooses_the_procedure(settings):
    capture = CELL.capture(CELL.light(temperature_c=30.0))
    result = analyze(capture, Recipe(temperature=settings))
    assert result.values["voc_v"] == pytest.approx(CELL.voc_v(), abs=2e-4)
    assert result.values["pmp_w"] != pytest.approx(analyze(capture).values["pmp_w"], rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"method": "iec1", "isc_a_k": 0.004}, "needs voc_v_k"),
        ({"voc_pct_k": -0.3}, "does not use voc_pct_k"),
        ({"method": "iec2", "isc_pct_k": 0.04, "voc_pct_k": 0.3}, "from -1 to 0"),
        ({"max_c": 20.0}, "max_c"),
        ({"uncertainty_k": float("nan")}, "uncertainty_k"),
    ],
)
def test_wrong_settings_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        TemperatureCorrection(**keys)


@pytest.mark.parametrize("points", [40, 300])
def test_a_hot_cell_keeps_its_isc_when_its_curve_moves_away_from_0_v(points):
    cell, voltage_v = replace(CELL, j02_a_cm2=3e-8, j01_a_cm2=3e-12), np.linspace(0.03, 0.55, points)
    sweeps = [cell.light(suns, voltage_v, 60.0, monitor_w_m2=np.full(points, 1000 * suns)) for suns in (1, 0.5)]
    result = analyze(cell.capture(*sweeps), Recipe(temperature=TemperatureCorrection(max_c=60.0)))
    assert result.verdict == "pass", result.reasons
    assert result.values["isc_a"] == pytest.approx(cell.truth()["isc_a"], rel=3e-4)


def test_a_microvolt_at_the_turn_does_not_move_voc():
    cell, up_v = simulated("topcon"), np.linspace(-0.02, 0.755, 100)
    sweep = flash(cell, np.append(up_v, up_v[-2::-1]), step_s=3e-4, ramp=True)

    def voc_v(nudge_v):
        voltage_v = sweep.voltage_v + nudge_v * (np.arange(199) == 100)
        steady = steady_curve(voltage_v, sweep.current_a, rs_ohm=0.6 / 330.1)
        return curve_parameters(steady.voltage_v, steady.current_a).voc_v

    assert voc_v(1e-6) == pytest.approx(voc_v(-1e-6), abs=1e-5)

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import tester
from tester.analysis.iv.method_stages import STAGES
from tester.analysis.stages import STAGES as ALL_STAGES
from tester.model.capture import Capture, Sweep
from tester.model.grid import Grid
from tester.model.recipe import Recipe
from tester.model.rs_methods import RS_METHODS
from tests.analysis.iv.methods.cells import Ladder, one_diode

PROVIDED = {name for stage in STAGES for name in stage.provides}
FOUR_LEVELS = (1.0, 1.1, 0.9, 0.5, 0.1, 0.0)


def analyzed(capture, recipe=None):
    """With the checks that hold for any capture."""
    result = tester.analyze(capture, recipe, all_stages=True)
    json.dumps(result.to_record(), allow_nan=False)
    assert all((name in result.values) != bool(result.missing.get(name)) for name in PROVIDED)
    assert {*result.values, *result.missing} <= {name for stage in ALL_STAGES for name in stage.provides}
    return result


def test_the_catalogue_lists_every_rs():
    provided = {name for stage in ALL_STAGES if stage.needs == "sweeps" for name in stage.provides}
    rs_values = {name for name in provided if name.startswith("rs_") and name.endswith("_ohm_cm2")}
    assert {method.value for method in RS_METHODS} == rs_values


def test_on_an_ideal_lumped_cell_the_methods_agree():
    result = analyzed(one_diode(rsh=1e6, ideality=1.0).capture(FOUR_LEVELS), Recipe(grid=Grid(55, 2.2, 100, 31, 14, 4)))
    apart = ("grid", "flash_lamp", "jl_jsc", "simple_power_point", "two_diode")
    for method in RS_METHODS:
        if method.value.removeprefix("rs_").removesuffix("_ohm_cm2") not in apart:
            assert result.values[method.value] == approx(0.8, rel=0.04), method.label
            assert method.value in result.uncertainty, method.label
    assert result.values["rs_grid_ohm_cm2"] == approx(0.40, abs=0.005)
    assert result.values["ideality_corrected_mpp"] == approx(1.0, rel=0.01)
    assert result.values["j01_mlm_fit_a_cm2"] == approx(one_diode(ideality=1.0).j01, rel=0.01, abs=0)
    assert result.curves["rs_irradiance"]["cubic_ohm_cm2"] == approx(0.8, rel=0.01)
    assert {"rs_j_dark", "rs_j_suns_voc", "ideality_light", "ideality_dark", "ideality_corrected"} <= set(result.curves)


def test_extras_change_neither_default_values_nor_the_verdict_and_repeat_exactly():
    capture = Ladder().capture(noise=1e-4)
    default, first, second = tester.analyze(capture), analyzed(capture), analyzed(capture)
    assert not PROVIDED & {*default.values, *default.missing}
    assert default.values.items() <= first.values.items() and default.verdict == first.verdict
    assert first.to_record() == second.to_record()


def test_a_lone_curve_says_what_the_other_methods_need():
    result = analyzed(Ladder().capture([1.0], suns_voc=False))
    assert result.values["rs_light_fit_ohm_cm2"] == approx(0.5, rel=0.01)
    needs = {"dlm": "second", "static": "dark", "area": "Suns-Voc", "grid": "[grid]", "jl_jsc": "concentrated"}
    for stem, need in needs.items():
        assert need in result.missing[f"rs_{stem}_ohm_cm2"]


def test_suns_voc_stands_in_for_light_levels():
    assert analyzed(one_diode().capture([1.0])).values["ideality_voc"] == approx(1.3, abs=0.002)


def test_a_dark_curve_alone_gives_the_dark_methods():
    result = analyzed(Ladder().capture([0.0], suns_voc=False))
    assert result.values["rs_dark_fit_ohm_cm2"] == approx(0.5, rel=0.01)
    assert "light curve" in result.missing["rs_integral_ohm_cm2"]


def test_a_resistor_in_the_dark_gives_nothing():
    voltage_v = np.linspace(-0.05, 0.7, 100)
    result = analyzed(Capture("short", 100.0, (Sweep("dark", voltage_v, -10 * voltage_v, temperature_c=25.0),)))
    assert not PROVIDED & set(result.values)


def test_a_straight_light_curve_gives_no_rs():
    result = analyzed(Ladder(lumped=20.0, rsh=5.0).capture([1.0, 0.9, 0.5], suns_voc=False))
    assert not [name for name in PROVIDED & set(result.values) if name.startswith("rs_")]


def test_curves_bent_by_capacitance_give_no_rs():
    up, down = Ladder().capture([1.0, 0.5], suns_voc=False).sweeps
    lag_v = 0.008  # stored charge delays the junction, so each sweep lags in its own direction
    up = replace(up, voltage_v=up.voltage_v - lag_v)
    down = replace(down, voltage_v=down.voltage_v[::-1] + lag_v, current_a=down.current_a[::-1])
    result = analyzed(Capture("opposed", 150.0, (up, down)))
    assert "capacitance" in result.missing["rs_light_fit_ohm_cm2"]
    assert not [name for name in PROVIDED & set(result.values) if name.startswith("rs_")]


def test_without_an_area_only_values_per_area_are_missing():
    result = analyzed(one_diode().capture(area_cm2=None))
    assert not [name for name in result.values if name.endswith("_cm2")]
    assert "area" in result.missing["rs_power_point_ohm_cm2"]
    assert result.values["ideality_voc"] == approx(1.3, abs=0.002)


def test_a_negative_reading_is_not_reported_as_a_resistance():
    result = analyzed(one_diode(ideality=1.0, rs=0.1).capture([1.0], suns_voc=False))
    assert "-0.25" in result.missing["rs_two_diode_ohm_cm2"]  # 0.1 - 0.5·Vt/Jsc


def test_noise_leaves_the_values_within_their_uncertainty():
    exact = analyzed(Ladder().capture()).values
    names = [method.value for method in RS_METHODS if method.value in PROVIDED]
    errors = []
    for seed in range(3):
        noisy = analyzed(Ladder().capture(noise=2e-4, seed=seed))
        errors += [
            (noisy.values[name] - exact[name]) / noisy.uncertainty[name] for name in names if name in noisy.values
        ]
    assert len(errors) > 50
    assert 0.5 < np.sqrt(np.mean(np.square(errors))) < 1.5


@pytest.mark.filterwarnings("error")
@settings(max_examples=10)
@given(
    rs=st.sampled_from([0.0, 0.5, 4.0, 20.0]),
    rsh=st.sampled_from([5.0, 100.0, 1e9]),
    count=st.sampled_from([6, 15, 40, 120]),
    noise=st.sampled_from([0.0, 1e-3, 2e-2]),
    kept=st.sampled_from([0.6, 0.95, 1.0]),
)
def test_any_capture_is_accounted_for(rs, rsh, count, noise, kept):
    capture = Ladder(lumped=rs, rsh=rsh).capture((1.0, 0.9, 0.5, 0.0), suns_voc=False, noise=noise, count=count)
    end = round(kept * count)
    sweeps = [
        replace(sweep, voltage_v=sweep.voltage_v[:end], current_a=sweep.current_a[:end]) for sweep in capture.sweeps
    ]
    result = analyzed(replace(capture, sweeps=tuple(sweeps)))
    assert not [reason for reason in result.missing.values() if "no solution" in reason]

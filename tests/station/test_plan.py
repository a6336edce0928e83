from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from firmware_sim.demo_recipe import demo_recipe
from tester.files.recipe import read_recipe
from tester.model.calibration import Calibration
from tester.model.errors import InputError
from tester.model.instruments import (
    CameraSettings,
    FlashSettings,
    Instruments,
    MeterSettings,
    MonitorSettings,
    SafetyLimits,
    TriggerLines,
)
from tester.model.recipe import Budget, Recipe
from tester.model.steps import DarkStep, ElStep, LightStep, PlStep, ReverseStep, SunsVocStep
from tester.station.plan import check_recipe, make_plan, programmed_ms
from tester.station.rig_devices import Devices

RECIPES = Path(__file__).parents[2] / "deploy" / "recipes"
LINE = Instruments(
    MeterSettings("keithley2651a", "ASRL1::INSTR"),
    monitor=MonitorSettings("keithley2651a", "ASRL2::INSTR", one_sun_a=0.15),
    flash=FlashSettings("gardasoft_rt", "unused", one_sun_pct=70),
    camera=CameraSettings("visa", "ASRL3::INSTR"),
)
LAB = Instruments(MeterSettings("keithley2400", "ASRL1::INSTR"))
LIGHT = LightStep(knee_v=0.5, end_v=0.74, current_limit_a=20)
SLOW_LIGHT = replace(LIGHT, current_limit_a=1, sweep_ms=1000)
REVERSE = ReverseStep(current_limit_a=10)
BIASED = PlStep(bias="biased", isc_share=0.25, irradiance_w_m2=1200, exposure_ms=8, current_limit_a=20)


def limited(**limits):
    return replace(LINE, limits=SafetyLimits(**limits))


@pytest.mark.parametrize("name", ["perc", "topcon", "hjt"])
def test_the_line_recipes_pass_and_measure_as_the_demo_does(name, tmp_path):
    recipe = read_recipe(RECIPES / f"{name}.toml")
    check_recipe(recipe, LINE)
    (tmp_path / "demo.toml").write_text(demo_recipe(name), encoding="utf-8")
    assert recipe.steps == read_recipe(tmp_path / "demo.toml").steps
    assert programmed_ms(recipe) < recipe.budget.cycle_ms


def test_the_lab_recipe_needs_only_a_2400():
    check_recipe(read_recipe(RECIPES / "lab-2400.toml"), LAB)


def test_a_sweep_is_slow_from_the_knee_and_retraces_itself():
    (shot,) = make_plan(Recipe(steps=(LIGHT,)), Devices(LINE), Calibration()).shots
    levels = np.array(shot.levels)
    assert (levels[0], levels.max()) == (-0.02, 0.74)
    assert np.array_equal(levels, levels[::-1])
    assert np.mean(levels > 0.5) == pytest.approx(0.8, abs=0.01)


def test_programmed_time_is_settling_sweeps_and_exposures():
    suns_voc = SunsVocStep(irradiances_w_m2=(1000, 100, 20), settle_ms=10, measure_ms=2)
    steps_ms = (1 + 39.9) + (1 + 10) + (5 + 8) + 3 * (10 + 2)
    recipe = Recipe(steps=(LIGHT, REVERSE, BIASED, suns_voc))
    assert programmed_ms(recipe) == pytest.approx(steps_ms + 6 * 0.4, abs=0.15)


@pytest.mark.parametrize(
    ("steps", "station", "message"),
    [
        ([], LINE, r"no \[\[step\]\]"),
        ([LIGHT], limited(current_a=15), r"step 1 \(light\): asks for 20 A, but instruments.limits.current_a is 15"),
        ([ElStep(current_a=16, exposure_ms=5)], limited(current_a=15), "asks for 16 A"),
        ([LIGHT, REVERSE], limited(reverse_v=10), r"step 2 \(reverse\): asks for 12.1 V in reverse"),
        ([replace(LIGHT, start_v=-16)], LINE, "16 V in reverse"),
        ([replace(LIGHT, end_v=7.4)], LINE, "7.4 V, but instruments.limits.forward_v"),
        ([LIGHT, REVERSE], limited(lamp_duty_pct=50), "the lamp is on for 78 %"),
        ([LIGHT], limited(flash_ms=30), "41 ms of light"),
        ([replace(LIGHT, irradiance_w_m2=2000)], LINE, "140 % drive"),
        ([replace(LIGHT, irradiance_w_m2=2000)], limited(lamp_drive_pct=200), "step 1 .*cannot give 140 % for 41"),
        ([replace(REVERSE, current_limit_a=20)], LINE, "at most 10 A"),
        ([BIASED], LINE, "needs a short_circuit frame before it"),
        ([ElStep(current_a=1, exposure_ms=5)], replace(LINE, camera=None), "no camera"),
        ([SLOW_LIGHT, DarkStep(end_v=0.7, current_limit_a=1)], LAB, "no flash"),
        ([replace(SLOW_LIGHT, sweep_ms=3000)], LAB, "budget.deadline_ms is 5000"),
        ([SLOW_LIGHT], replace(LINE, meter=LAB.meter), "cannot trigger a flash"),
        ([LIGHT], replace(LINE, meter=MeterSettings("keithley2651a", "meter:5025")), "is not a VISA address"),
    ],
)
def test_a_recipe_past_the_station_is_refused(steps, station, message):
    with pytest.raises(InputError, match=message):
        check_recipe(Recipe(steps=tuple(steps), budget=Budget(deadline_ms=5000)), station)


def test_the_drive_limit_holds_after_calibration():
    with pytest.raises(InputError, match="105 % drive"):
        check_recipe(Recipe(steps=(LIGHT,)), LINE, Calibration(lamp_drive=((1000, 105),)))


def test_calibrated_drive_is_exact_at_its_levels_and_proportional_beyond():
    calibration = Calibration(lamp_drive=((500, 36), (1000, 76)))
    drives_pct = [calibration.drive_pct(level, one_sun_pct=70) for level in (100, 500, 750, 1000, 1200)]
    assert drives_pct == pytest.approx([7.2, 36, 55.5, 76, 91.2])


@pytest.mark.parametrize(
    ("record", "change", "message"),
    [
        (LIGHT, {"knee_v": 0.8}, "knee_v must lie between"),
        (LIGHT, {"end_v": float("nan")}, "finite"),
        (LIGHT, {"points": 10**9}, "points must be from"),
        (LIGHT, {"sweep_ms": 0}, "sweep_ms"),
        (REVERSE, {"end_v": 12}, "must be negative"),
        (BIASED, {"isc_share": None}, "isc_share goes with"),
        (BIASED, {"isc_share": 25}, "between 0 and 1"),
        (Calibration(), {"lamp_drive": ((1000, 70), (500, 35))}, "must be positive and rise"),
        (Calibration(), {"flat_field": np.zeros((2, 2))}, "positive map"),
        (TriggerLines(), {"camera": 1}, "a line of its own"),
        (SafetyLimits(), {"current_a": float("nan")}, "must be finite"),
        (LINE, {"lines": TriggerLines(flash=0)}, "needs a trigger line"),
    ],
)
def test_impossible_settings_are_refused(record, change, message):
    with pytest.raises(InputError, match=message):
        replace(record, **change)

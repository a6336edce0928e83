"""Several sweeps in one table: telling them apart, and giving each its own conditions."""

import numpy as np
import pytest

from tester.files.contents import Hints
from tester.files.loose import read_cell
from tests.files.curves import AREA_CM2, current_a, table
from tests.files.curves import VOLTAGE_V as VOLTS
from tests.files.test_tables import assert_is_the_curve, codes

FULL, HALF, DARK = (current_a(suns) for suns in (1, 0.5, 0))
ONES = np.ones_like(VOLTS)
TWICE = np.tile(VOLTS, 2)
WITH_MONITOR = "V (V),I (A),G (W/m2)"


@pytest.fixture
def read(tmp_path):
    def run(text):
        (tmp_path / "cell.csv").write_text(text, encoding="utf-8")
        return read_cell([tmp_path / "cell.csv"], Hints(area_cm2=AREA_CM2))

    return run


def woven(*columns):
    return np.column_stack(columns).ravel()


SWEEPS = {
    "interleaved": (table(woven(VOLTS, VOLTS), woven(FULL, HALF)), (1, 0.5)),
    "three interleaved": (table(np.repeat(VOLTS, 3), woven(FULL, current_a(0.9), DARK)), (1, 0.9, 0)),
    "back and forth": (table(np.r_[VOLTS, VOLTS[::-1], VOLTS], np.r_[FULL, HALF[::-1], DARK]), (1, 0.5, 0)),
    "back at nine tenths": (table(np.r_[VOLTS, VOLTS[::-1]], np.r_[FULL, current_a(0.9)[::-1]]), (1, 0.9)),
    "headed by curve alone": (table(VOLTS, FULL, DARK, head="Voltage (V),Light,Dark"), (1, 0)),
    "bare pairs": (table(VOLTS, FULL, VOLTS, DARK, head=""), (1, 0)),
    "staggered": (table(TWICE, [*FULL, *[""] * 72], [*[""] * 72, *DARK], head="V,I light (A),I dark (A)"), (1, 0)),
    "outward from zero": (table(np.r_[VOLTS[8:], VOLTS[7::-1]], np.r_[FULL[8:], FULL[7::-1]]), (1,)),
}


@pytest.mark.parametrize("name", SWEEPS)
def test_each_sweep_comes_out_whole(read, name):
    text, levels = SWEEPS[name]
    for sweep, suns in zip(read(text).sweeps, levels, strict=True):
        assert_is_the_curve(sweep, suns)


def test_a_reverse_sweep_may_follow_the_others(read):
    reverse_v = np.linspace(0, -12, 40)
    light, dark, reverse = read(table(np.r_[TWICE, reverse_v], np.r_[FULL, DARK, -reverse_v / 500])).sweeps
    assert_is_the_curve(light)
    assert_is_the_curve(dark, suns=0)
    np.testing.assert_allclose(reverse.voltage_v, reverse_v)


NOISE_A = 0.01 * np.random.default_rng(1).standard_normal(3 * VOLTS.size)
ONE_SWEEP = {
    "a spike in the voltage": (np.where(np.arange(72) == 60, 0, VOLTS), FULL),
    "noisy repeats": (np.repeat(VOLTS, 3), np.repeat(FULL, 3) + NOISE_A),
    "a lamp that flickers row by row": (VOLTS, FULL * (1 + 0.1 * (np.arange(72) % 2))),
    "three loops": (np.tile(np.r_[VOLTS, VOLTS[::-1]], 3), np.tile(np.r_[FULL, FULL[::-1]], 3)),
}


@pytest.mark.parametrize("name", ONE_SWEEP)
def test_one_sweep_stays_one(read, name):
    (sweep,) = read(table(*ONE_SWEEP[name])).sweeps
    np.testing.assert_allclose([sweep.voltage_v, sweep.current_a], ONE_SWEEP[name], atol=1e-7)


LEVELS = {
    "Origin's comments": table(VOLTS, HALF, FULL, DARK, head="V,I,I,I\nV,A,A,A\n,0.5 sun,1 sun,dark"),
    "headings": table(VOLTS, HALF, FULL, head="Voltage (V),500 W/m2,1000 W/m2"),
    "a row of levels": table(VOLTS, HALF, FULL, head="Irradiance (W/m2),500,1000\nV (V),I (A),I (A)"),
    "titles": table(VOLTS, HALF, head="Light IV 500 W/m2\nV,I") + table(head="Light IV 1000 W/m2\nV,I"),
    "a monitor each": table(VOLTS, HALF, 500 * ONES, VOLTS, FULL, 1000 * ONES, head=f"{WITH_MONITOR},{WITH_MONITOR}"),
    "a monitor under a header": table(
        TWICE, np.r_[HALF, FULL], np.r_[500 * ONES, 1000 * ONES], head=f"Irradiance,1000\n{WITH_MONITOR}"
    ),
    "a monitor interleaved": table(np.repeat(VOLTS, 2), woven(HALF, FULL), [500, 1000] * 72, head=WITH_MONITOR),
}


@pytest.mark.parametrize("name", LEVELS)
def test_each_light_curve_gets_its_level(read, name):
    half, full = read(LEVELS[name]).sweeps[:2]
    assert (half.irradiance_w_m2, full.irradiance_w_m2) == (500, 1000)
    assert_is_the_curve(half, 0.5)


def test_one_stated_level_holds_only_for_curves_as_bright_as_the_brightest(read):
    capture = read(table(TWICE, np.r_[HALF, FULL], head="Irradiance,1000\nV (V),I (A)"))
    assert [sweep.irradiance_w_m2 for sweep in capture.sweeps] == [None, 1000]
    capture = read(table(VOLTS, HALF, 0.99 * HALF, head="Irradiance (W/m2),500\nV (V),I fwd (A),I rev (A)"))
    assert [sweep.irradiance_w_m2 for sweep in capture.sweeps] == [500, 500]
    assert codes(capture) == {"main_assumed"}


def test_each_sweep_gets_its_own_temperature(read):
    capture = read(table(TWICE, np.r_[FULL, HALF], np.r_[24 * ONES, 30 * ONES], head="V (V),I (A),T (C)"))
    assert [sweep.temperature_c for sweep in capture.sweeps] == [24, 30]

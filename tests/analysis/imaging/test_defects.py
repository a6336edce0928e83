"""Defects on the simulator's coupled cell, beside its truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import tester
from firmware_sim.cell import (
    PRESETS,
    BrokenFinger,
    Camera,
    Cell,
    Crack,
    DeadArea,
    Placement,
    PoorFiring,
    Population,
    RecombinationSpot,
)
from tester.analysis.imaging.valuation import MOST_LISTED, PowerModel
from tester.model.imaging_settings import ImagingSettings
from tester.model.recipe import Recipe
from tester.model.rules import Limit
from tests.analysis.imaging.diodes import Diodes, thermal_v, with_pixels
from tests.analysis.imaging.simulated import photograph

CAMERA = Camera()


def cell_with(*defects):
    return Cell(PRESETS["perc"], defects, placement=Placement(0.1, -0.1, 0.8))


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("defect", "cause", "cost_within"),
    [
        (BrokenFinger(0, 3, fingers=4), "broken_finger", 1.3),
        (PoorFiring(3, -4), "poor_firing", 1.2),
        (RecombinationSpot(-4, 2), None, 1.8),
        (Crack(1, 1, length_cm=6), None, 2.5),
        (DeadArea(5, 5), "isolated", 1.2),
        (DeadArea(-8, 0, isolated=False), None, 1.25),
    ],
)
def test_each_kind_has_its_box_and_cost(defect, cause, cost_within, turned):
    cell = cell_with(defect)
    capture = photograph(cell, CAMERA)
    result = tester.analyze(with_pixels(capture, np.transpose) if turned else capture)
    (found,), (true,) = result.defects, cell.truth(CAMERA).defects

    assert (found.kind, found.cause) == (true["kind"], cause)
    assert found.box == pytest.approx(np.take(true["box"], [1, 0, 3, 2]) if turned else true["box"], abs=24)
    assert 1 / cost_within < found.power_loss_pct / true["power_loss_pct"] < cost_within
    assert result.values["defect_count"] == result.values[f"{found.kind}_count"] == 1
    assert result.values["defect_loss_pct"] == found.power_loss_pct
    if found.kind != "crack":
        assert found.area_cm2 == pytest.approx(true["area_cm2"], rel=0.35)


def test_a_single_broken_finger_shows_in_rs_and_not_in_j0():
    cell = cell_with(BrokenFinger(0, 3))
    result = tester.analyze(photograph(cell, CAMERA))
    top, left, bottom, right = cell.truth(CAMERA).defects[0]["box"]
    rs, j0 = (np.nanmedian(each[top:bottom, left:right]) / np.nanmedian(each) for each in result.maps.values())
    assert [defect.kind for defect in result.defects] == ["high_rs"]
    assert rs > 2
    assert j0 == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_clean_cell_has_no_defect_and_its_true_means(preset):
    cell = Population(preset, 7).cell(0, "good")
    result, truth = tester.analyze(photograph(cell, CAMERA)), cell.truth(CAMERA).values
    assert (result.defects, result.warnings, result.values["defect_area_pct"]) == ((), (), 0)
    assert result.geometry.busbars_px == pytest.approx(CAMERA.busbar_columns(cell), abs=1)
    assert result.geometry.rotation_deg == pytest.approx(cell.placement.rotation_deg, abs=0.05)
    for name in ("map_rs_mean_ohm_cm2", "map_j0_mean_a_cm2"):
        assert result.values[name] == pytest.approx(truth[name], rel=0.05, abs=0)


def test_a_mild_but_wide_region_counts_by_its_cost():
    cell = Diodes.textured()
    cell.rs[:] = 0.6
    cell.rs[40:130, 40:210] *= 1.45
    cell.rs[180:200, 150:170] *= 1.45
    (defect,) = tester.analyze(cell.capture()).defects
    assert defect.box == pytest.approx((40, 40, 129, 209), abs=4)


def test_dirt_that_only_darkens_is_no_recombination():
    cell = Diodes.textured()
    cell.optics[80:100, 80:100] *= 0.4
    assert tester.analyze(cell.capture()).defects == ()


def test_a_recipe_sorts_on_defects_and_sets_their_thresholds():
    capture = photograph(cell_with(Crack(1, 1)), CAMERA)
    strict = Recipe(limits=(Limit("crack_count", max=0, bin="cracked"),))
    assert tester.analyze(capture, strict).bin == "cracked"
    assert tester.analyze(capture, replace(strict, imaging=ImagingSettings(min_crack_length_mm=60))).verdict == "pass"


def test_a_long_list_is_cut_but_counted():
    cell = Diodes.textured((512, 512), np.ones((512, 512)))
    spots = np.arange(512) % 64 // 16 == 1
    cell.rs[np.outer(spots, spots)] *= 4
    result = tester.analyze(cell.capture())
    assert (len(result.defects), result.values["high_rs_count"]) == (MOST_LISTED, 64)
    assert [note.code for note in result.warnings] == ["defects_not_listed"]


@pytest.mark.parametrize(("rs", "j0"), [(2.0, 1e-13), (20.0, 1e-13), (0.5, 5e-13)])
def test_the_cost_is_that_of_a_cell_solved_whole(rs, j0):
    def current(voltage_v, rs, j0):
        return brentq(lambda j: 0.04 - j0 * np.expm1((voltage_v + j * rs) / thermal_v(25)) - j, -0.2, 0.05)

    def power(share):
        def negated(voltage_v):
            return -voltage_v * ((1 - share) * current(voltage_v, 0.5, 1e-13) + share * current(voltage_v, rs, j0))

        return minimize_scalar(negated, bounds=(0.5, 0.65), method="bounded").fun

    lost = 1 - power(0.01) / power(0)
    assert 0.01 * PowerModel(0.04, 0.5, 1e-13).lost_share(rs, j0) == pytest.approx(lost, rel=0.06)

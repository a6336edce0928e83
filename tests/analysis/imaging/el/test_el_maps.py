from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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
from tester.analysis.imaging.lateral import LATERAL_VALUES
from tester.analysis.imaging.stages import MAP_VALUES
from tester.analysis.imaging.valuation import DEFECT_VALUES
from tester.model.capture import Capture, Image
from tests.analysis.imaging.diodes import with_image, with_pixels
from tests.analysis.imaging.el.simulated import BACKGROUND, FRAMES, HIGH, LOW, el_image, electroluminescence
from tests.studies.defect_detection import matches

CAMERA = Camera((768, 768))
CLEAN = Cell(PRESETS["perc"], placement=Placement(0.1, -0.2, 0.8))
CAPTURE = electroluminescence(CLEAN, CAMERA)
TRUTH = CLEAN.truth(CAMERA).values


def codes(notes):
    return [note.code for note in notes]


@pytest.mark.parametrize(
    "capture",
    [CAPTURE, replace(CAPTURE, sweeps=()), replace(CAPTURE, images=CAPTURE.images[:0:-1])],
    ids=["whole", "no-sweeps", "no-background"],
)
def test_a_clean_cell_gives_true_means_every_value_and_no_defect(capture):
    result = tester.analyze(capture)
    assert (result.verdict, result.defects) == ("pass", ())
    assert set(MAP_VALUES + LATERAL_VALUES + DEFECT_VALUES) <= set(result.values)
    for name in MAP_VALUES[:2]:
        assert result.values[name] == pytest.approx(TRUTH[name], rel=0.06, abs=0)
    assert not [code for code in codes(result.warnings) if code.startswith("map_")]
    assert ("jsc_assumed" in codes(result.warnings)) == (not capture.sweeps)
    assert result.maps["rs"].shape == result.maps["j0"].shape == CAMERA.shape
    assert np.isnan(result.maps["rs"][384, round(CAMERA.busbar_columns(CLEAN)[4])])


@pytest.mark.parametrize(
    "defect",
    [BrokenFinger(2, 3, 1.5, 7), PoorFiring(-3, 2), RecombinationSpot(3, -3), Crack(-2, -4), DeadArea(4, 4)],
    ids=lambda defect: type(defect).__name__,
)
def test_a_defect_is_found_once_and_by_its_kind(defect):
    cell = Cell(PRESETS["perc"], defects=[defect])
    (found,), (true,) = tester.analyze(electroluminescence(cell, CAMERA)).defects, cell.truth(CAMERA).defects
    assert matches(found, true)
    least = 0.25 if isinstance(defect, Crack) else 0.6  # most of a crack's current is not the diode's that glows
    assert least < found.power_loss_pct / true["power_loss_pct"] < 1.6


def test_the_flat_field_keeps_vignetting_out_of_the_lateral_share():
    camera = Camera((512, 512), vignetting=0.5)
    capture = electroluminescence(Cell(replace(PRESETS["perc"], texture=0)), camera, sweeps=False)
    flat_field = camera.flat_field.reshape(32, 16, 32, 16).mean(axis=(1, 3))
    assert tester.analyze(capture).values["lateral_share_pct"] > 4
    assert tester.analyze(replace(capture, flat_field=flat_field)).values["lateral_share_pct"] < 0.7


def test_a_dead_column_moves_no_mean():
    def kill_column(pixels):
        pixels[:, 300] = 0
        return pixels

    sound, spoiled = tester.analyze(CAPTURE), tester.analyze(with_pixels(CAPTURE, kill_column))
    assert spoiled.defects == ()
    assert spoiled.values[MAP_VALUES[1]] == pytest.approx(sound.values[MAP_VALUES[1]], rel=2e-3, abs=0)


def retaken(index, exposure_factor=1, **options):
    isc_share, exposure_s = FRAMES[index]
    return el_image(CLEAN, CAMERA, isc_share, exposure_factor * exposure_s, **options).pixels


@pytest.mark.parametrize(
    ("index", "pixels", "code"),
    [
        (LOW, lambda: retaken(BACKGROUND), "frame_black"),
        (HIGH, lambda: np.zeros(CAMERA.shape, np.uint16), "frame_black"),
        (HIGH, lambda: retaken(HIGH, 6), "frame_saturated"),
        (HIGH, lambda: CAPTURE.images[LOW].pixels, "frame_stale"),
        (HIGH, lambda: retaken(LOW), "frame_stale"),
        (LOW, lambda: retaken(HIGH), "frame_stale"),
        (BACKGROUND, lambda: retaken(HIGH), "frame_stale"),
        (BACKGROUND, lambda: retaken(LOW), "frame_stale"),
        (HIGH, lambda: retaken(HIGH, shift_px=(0, 4)), "frame_shifted"),
        (LOW, lambda: retaken(LOW, shift_px=(-9, 0)), "frame_shifted"),
    ],
)
def test_a_spoiled_frame_gives_retest_with_its_cause(index, pixels, code):
    result = tester.analyze(with_image(CAPTURE, index, pixels=pixels()))
    assert (result.verdict, codes(result.reasons), dict(result.maps)) == ("retest", [code], {})
    assert set(MAP_VALUES + LATERAL_VALUES + DEFECT_VALUES) <= set(result.missing)


def test_no_current_gives_retest():
    result = tester.analyze(with_image(CAPTURE, LOW, current_a=0.0))
    assert (result.verdict, codes(result.reasons)) == ("retest", ["el_current_low"])


@pytest.mark.parametrize("condition", ["shorted", "dead", "shunted", "high_rs", "leaky"])
def test_a_bad_cell_is_not_taken_for_a_bad_frame(condition):
    cell = Population("perc", 3).cell(0, condition)
    result = tester.analyze(electroluminescence(cell, Camera((256, 256)), sweeps=False))
    assert (result.verdict, codes(result.reasons)) in [("pass", []), ("fail", ["dark_cell"])]
    assert condition != "shorted" or result.verdict == "fail"


def test_two_frames_without_an_operating_point_still_show_their_geometry():
    result = tester.analyze(with_image(CAPTURE, LOW, voltage_v=None))
    assert "needs voltage_v" in result.missing[MAP_VALUES[0]]
    assert len(result.geometry.busbars_px) == 10


@pytest.mark.filterwarnings("error")
@settings(max_examples=15)
@given(st.integers(0, 70), st.integers(0, 70), st.integers(0, 2**32), st.integers(1, 2))
def test_frames_of_any_size_and_content_give_a_result(rows, columns, seed, count):
    random = np.random.default_rng(seed)
    blocks = random.choice([0, 40, 900, 1000, 1000, 1000], (rows // 9 + 1, columns // 9 + 1))
    pixels = np.kron(blocks, np.ones((9, 9), np.uint16))[:rows, :columns].astype(np.uint16)
    images = [Image("biased", pixels, 0, 0.6, -1, 0.1), Image("biased", 10 * pixels, 0, 0.68, -10, 0.1)]
    result = tester.analyze(Capture("any", 240, images=tuple(images[:count])), all_stages=True)
    assert all((name in result.values) != (name in result.missing) for name in MAP_VALUES + DEFECT_VALUES)

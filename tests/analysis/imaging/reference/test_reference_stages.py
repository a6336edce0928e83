import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import tester
from firmware_sim.cell import Camera
from tester.analysis.imaging.reference.stages import STAGES
from tester.model.capture import Capture, Image
from tester.model.grid import Grid
from tester.model.recipe import Recipe
from tests.analysis.imaging.el.simulated import electroluminescence, lone
from tests.analysis.imaging.reference.diodes import thermal_v
from tests.analysis.imaging.simulated import photograph
from tests.studies.reference_methods import disagreement, finger_trace, flawed_cell, spot_contrast, with_series

CELL, CAMERA = flawed_cell(), Camera((512, 512))
FINGER, SPOT = (defect["box"] for defect in CELL.truth(CAMERA).defects)
FIVE = photograph(CELL, CAMERA)
SERIES = with_series(FIVE, CELL, CAMERA)
EL = electroluminescence(CELL, CAMERA, sweeps=False)
GRID = Grid(100, 2.0, 100, 20, 50, 1)
EXTRA_VALUES = {name for stage in STAGES for name in stage.provides}


def analyze(capture, recipe=None):
    return tester.analyze(capture, recipe, all_stages=True)


@pytest.mark.parametrize("capture", [FIVE, SERIES], ids=["five", "series"])
@pytest.mark.parametrize("name", ["rs_kampwerth", "rs_trupke"])
def test_a_reference_map_agrees_with_cdcr_and_the_truth(capture, name):
    maps = analyze(capture).maps
    assert np.isfinite(maps[name]).sum() > 0.97 * np.isfinite(maps["rs"]).sum()
    assert disagreement(maps[name], maps["rs"]) < 0.1
    assert disagreement(maps[name], CAMERA.true_maps(CELL)[0]) < 0.1


def test_the_lateral_correction_weakens_a_broken_fingers_trace():
    maps = analyze(SERIES).maps
    before, after = (finger_trace(maps[name], FINGER) for name in ("j01", "j01_corrected"))
    assert before < -0.08
    assert abs(after) < abs(before) / 3


def test_the_lateral_correction_takes_a_recombining_spot_out_of_the_rs_map():
    maps = analyze(SERIES).maps
    assert spot_contrast(maps["rs_difference"], SPOT) > 1.6
    assert spot_contrast(maps["rs_corrected"], SPOT) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("capture", [FIVE, EL], ids=["pl", "el"])
def test_lateral_current_grows_with_light_and_ends_at_short_circuit(capture):
    result = analyze(capture)
    lateral = result.curves["lateral_current"]["j_lateral_ma_cm2"].reshape(3, -1)
    assert (np.diff(lateral[:, 0]) > 0).all()
    assert (np.diff(lateral, axis=1) < 0).all()
    assert not lateral[:, -1].any()
    assert result.curves["lateral_classes"]["area_pct"].size == 16


def test_el_frames_beside_the_five_add_fuyukis_maps_and_change_nothing_else():
    alone, both = analyze(FIVE), analyze(replace(FIVE, images=FIVE.images + EL.images))
    assert "two EL frames" in alone.missing["map_rs_fuyuki_median_ohm_cm2"]
    assert alone.values.items() <= both.values.items()
    assert disagreement(both.maps["rs_fuyuki"], both.maps["rs"]) < 0.15


@pytest.mark.parametrize(
    "capture",
    [FIVE, EL, lone(EL.images[2].pixels), replace(FIVE, images=FIVE.images[1:]), replace(FIVE, area_cm2=None)],
    ids=["pl", "el", "lone", "four", "no-area"],
)
def test_each_extra_value_is_given_or_missing_with_a_reason_and_only_on_request(capture):
    result, default = analyze(capture), tester.analyze(capture)
    assert all((name in result.values) != bool(result.missing.get(name)) for name in EXTRA_VALUES)
    assert not EXTRA_VALUES & {*default.values, *default.missing}
    assert result.verdict == default.verdict


def test_the_laplacian_says_what_it_needs():
    name = "map_j0_laplacian_median_a_cm2"
    assert "[grid]" in analyze(EL).missing[name]
    assert "pixels from finger to finger" in analyze(EL, Recipe(grid=GRID)).missing[name]


def test_the_laplacian_stage_reads_j0_between_resolved_fingers():
    """Each frame is the closed form U0 - 2·Vt·ln cos(a·y) of a strip of emitter between two perfect fingers."""
    vt, j0, from_middle_cm = thermal_v(25), 4e-13, (np.arange(400) % 20 - 10) * 0.01
    images = []
    for middle_v, exposure_s in ((0.56, 1.0), (0.63, 0.15)):
        a = np.sqrt(GRID.sheet_ohm_sq * j0 * np.exp(middle_v / vt) / (2 * vt))
        voltage_v = middle_v - 2 * vt * np.log(np.cos(a * from_middle_cm))
        counts = 2e4 * exposure_s * np.exp((voltage_v - 0.56) / vt) * np.where(from_middle_cm < -0.095, 0.3, 1)
        pixels = np.pad(np.tile(counts[:, None], 400), 20).round().astype(np.uint16)
        current_a = -16 * j0 * np.exp(voltage_v / vt).mean()
        images.append(Image("biased", pixels, 0, voltage_v.max(), current_a, exposure_s, 25))
    result = analyze(Capture("strips", 16, images=tuple(images)), Recipe(grid=GRID))
    assert result.values["map_j0_laplacian_median_a_cm2"] == pytest.approx(j0, rel=0.1, abs=0)


@pytest.mark.parametrize("measure", [photograph, lambda *seen: electroluminescence(*seen, sweeps=False)])
def test_all_stages_together_take_less_than_ten_times_the_frames_memory(measure):
    capture = measure(CELL, Camera())
    capture = replace(capture, images=capture.images[len(capture.images) == 3 :], flat_field=np.ones((8, 8)))
    analyze(SERIES)  # imports are no part of it
    tracemalloc.start()
    analyze(capture)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * sum(image.pixels.nbytes for image in capture.images)

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import tester
from firmware_sim.cell import PRESETS, BrokenFinger, Camera, Cell, Crack, DeadArea, Placement
from tests.analysis.imaging.el.simulated import el_image, lone

SIDE = 400
Y, X = np.mgrid[:SIDE, :SIDE] / SIDE
BUSBARS = (0.25, 0.75)
# Kind and cause: a point on the defect, as shares of the side.
FLAWS = {
    ("dead_area", None): (0.12, 0.08),
    ("high_rs", "broken_finger"): (0.7, 0.3),
    ("crack", None): (0.35, 0.55),
    ("dark_area", None): (0.6, 0.88),
}


def glow(flawed):
    """A cell that fills its frame, with chamfers, solder pads, a dim rim and a strong glow along two busbars."""
    to_busbar = np.min([abs(X - busbar) for busbar in BUSBARS], axis=0)
    to_edge = 0.5 - np.maximum(abs(X - 0.5), abs(Y - 0.5))
    light = (0.55 + 0.45 * np.exp(-to_busbar / 0.07)) * (1 - 0.5 * np.exp(-to_edge / 0.005))
    light *= 1 - 0.3 * ((X - 0.5) ** 2 + (Y - 0.5) ** 2)
    light[to_busbar < np.where(np.sin(40 * Y) > 0.5, 0.016, 0.008)] *= 0.2
    light[abs(X - 0.5) + abs(Y - 0.5) > 0.91] = 0
    if flawed:
        light[X / 0.22 + Y / 0.33 < 1] *= 0.1
        light *= 1 - 0.25 * np.exp(-(((Y - 0.7) / 0.008) ** 2)) * np.where(X > 0.25, (0.7 - X) / 0.45, 0).clip(0)
        light[(abs(Y + X - 0.9) < 0.004) & (abs(X - 0.55) < 0.12)] *= 0.7
        light *= 1 - 0.55 * np.exp(-((Y - 0.6) ** 2 + (X - 0.88) ** 2) / 0.05**2)
    return ndimage.gaussian_filter(light, 1)


def on_a_table(plane):
    return np.pad(plane, ((60, 45), (150, 70)))


VIEWS = {
    "as-is": lambda plane: plane,
    "transposed": np.transpose,
    "small": lambda plane: ndimage.zoom(plane[::-1], 0.6, order=1),
    "large": lambda plane: ndimage.zoom(plane, (2.6, 2.9), order=1),
    "turned": lambda plane: ndimage.rotate(on_a_table(plane), 1.5, order=1, reshape=False),
    "turned-far": lambda plane: ndimage.rotate(on_a_table(plane).T, 6, order=1, reshape=False),
}


def analyze(plane, counts=230, offset=5):
    return tester.analyze(
        lone((np.random.default_rng(0).poisson(30 * 230 * plane) * counts / 6900 + offset).astype("u2"))
    )


def holds(box, point):
    return box[0] <= point[0] <= box[2] and box[1] <= point[1] <= box[3]


@pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)
def test_each_defect_is_found_however_the_cell_lies_and_nothing_else(view):
    result = analyze(view(glow(flawed=True)))
    assert len(result.geometry.busbars_px) == 2
    assert sorted((defect.kind, defect.cause) for defect in result.defects) == sorted(FLAWS)
    for defect in result.defects:
        y, x = FLAWS[defect.kind, defect.cause]
        assert holds(defect.box, ndimage.center_of_mass(view(1.0 * (np.hypot(Y - y, X - x) < 0.02))))


@pytest.mark.parametrize(("counts", "offset"), [(230, 5), (100, 110), (50_000, 900)])
def test_chamfers_pads_rim_and_glow_are_no_defects(counts, offset):
    result = analyze(glow(flawed=False), counts, offset)
    geometry = result.geometry
    assert (result.verdict, result.defects, geometry.busbar_direction) == ("pass", (), "vertical")
    assert geometry.busbars_px == pytest.approx([SIDE * busbar for busbar in BUSBARS], abs=1)
    assert geometry.chamfer_px == pytest.approx(0.09 * SIDE, abs=4)
    assert geometry.box == pytest.approx((0, 0, SIDE - 1, SIDE - 1), abs=2)


def test_a_dead_strip_along_one_side_is_not_taken_for_the_background():
    (strip,) = analyze(on_a_table(glow(flawed=False) * (X > 0.12))).defects
    assert strip.kind == "dead_area"
    assert (strip.box[1], strip.box[3]) == pytest.approx((150, 150 + 0.12 * SIDE), abs=6)


def test_a_dim_outer_bay_is_still_part_of_the_cell():
    result = analyze(glow(flawed=False) * np.where(X > 0.75, 0.2, 1))
    assert len(result.geometry.busbars_px) == 2
    assert any(holds(defect.box, (SIDE / 2, 0.9 * SIDE)) for defect in result.defects)


def test_a_simulated_cell_with_resolved_fingers_and_ten_busbars():
    defects = [BrokenFinger(2, 3, 1.5, 2), Crack(-3, -4), DeadArea(4.5, -4)]
    cell, camera = Cell(PRESETS["topcon"], defects=defects, placement=Placement(0, 0, -1.2)), Camera(bit_depth=8)
    result = tester.analyze(replace(lone(el_image(cell, camera, 1, 0.04).pixels), area_cm2=330.1))
    assert result.geometry.busbars_px == pytest.approx(camera.busbar_columns(cell), abs=1.5)
    assert result.geometry.rotation_deg == pytest.approx(-1.2, abs=0.1)
    truth = {defect["kind"]: defect for defect in cell.truth(camera).defects}
    assert {defect.kind for defect in result.defects} == set(truth)
    for defect in result.defects:
        assert holds(truth[defect.kind]["box"], np.mean([defect.box[:2], defect.box[2:]], axis=0))
        assert defect.power_loss_pct is None
    dead = next(defect for defect in result.defects if defect.kind == "dead_area")
    assert dead.area_cm2 == pytest.approx(truth["dead_area"]["area_cm2"], rel=0.15)


@pytest.mark.parametrize(
    ("pixels", "code"),
    [
        (np.zeros((300, 300)), "frame_black"),
        (np.random.default_rng(0).normal(256, 30, (300, 300)), "frame_black"),
        (np.minimum(600 * glow(flawed=True), 255), "frame_saturated"),
    ],
    ids=["zeros", "noise", "clipped"],
)
def test_a_frame_that_shows_nothing_gives_retest(pixels, code):
    result = tester.analyze(lone(pixels.astype(np.uint16)))
    assert (result.verdict, [reason.code for reason in result.reasons]) == ("retest", [code])
    assert "defect_count" in result.missing


def test_hot_pixels_and_dead_lines_of_the_sensor_are_no_defects():
    random = np.random.default_rng(0)
    pixels = random.poisson(1500 * glow(flawed=False)) + 50
    pixels[random.random(pixels.shape) < 0.002] = 4095
    pixels[:, 170] = pixels[210:212] = 0
    assert tester.analyze(lone(pixels.astype(np.uint16))).defects == ()


@pytest.mark.parametrize(
    ("dead", "busbars"),
    [((abs(X - 0.4) < 0.017), 5), (np.hypot(X, Y) < 0.5, 5), (X < 0.1, 4)],
    ids=["strip", "quarter", "outer bay"],
)
def test_a_dead_area_hides_no_busbar_and_is_found_where_it_is(dead, busbars):
    light = np.where(abs(X % 0.2 - 0.1) < 0.004, 0.3, 1.0) * ~dead
    result = analyze(on_a_table(ndimage.gaussian_filter(light, 1)))
    (defect,) = result.defects
    assert (defect.kind, len(result.geometry.busbars_px)) == ("dead_area", busbars)
    assert holds(defect.box, ndimage.center_of_mass(on_a_table(dead)))

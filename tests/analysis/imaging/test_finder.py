import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tester.analysis.imaging.finder import find_cell
from tests.analysis.imaging.diodes import wafer, waves


def frame_of(silicon, offset=100):
    glow = 4000 * silicon * (1 + 0.2 * waves(silicon.shape))
    return (np.random.default_rng(0).poisson(glow) + offset).astype(np.uint16)


@given(
    shape=st.sampled_from([(220, 220), (400, 520), (701, 640)]),
    rotation_deg=st.floats(-3, 3),
    chamfer=st.sampled_from([0, 0.05, 0.12]),
    busbars=st.integers(0, 12),
    fill=st.floats(0.7, 0.93),
    turned=st.booleans(),
)
def test_the_outline_is_that_of_the_drawing(shape, rotation_deg, chamfer, busbars, fill, turned):
    centres, side = (np.arange(busbars) + 0.5) / max(busbars, 1) - 0.5, fill * min(shape)
    silicon = wafer(shape, rotation_deg, chamfer, centres, fill)
    silicon = np.rot90(silicon) if turned else silicon
    outline = find_cell(frame_of(silicon))

    assert np.degrees(outline.rotation_rad) == pytest.approx(rotation_deg, abs=0.1 + 60 / side)
    assert (outline.height_px, outline.width_px) == pytest.approx((side, side), abs=2.5)
    hidden_px = 2 * (np.ceil(0.016 * side) + 3) if busbars else 0  # by a busbar on the cut, and a sliver before it
    assert -3 < outline.chamfer_px - chamfer * side < 4 + hidden_px
    assert outline.busbar_direction == (("horizontal" if turned else "vertical") if busbars else None)
    assert [busbar.offset_px for busbar in outline.busbars] == pytest.approx(centres * side, abs=1.2)
    assert not (outline.active(margin_px=2) & (silicon == 0)).any()
    assert outline.active()[silicon == 1].mean() > 0.93


@pytest.mark.parametrize("busbars", [10, 12, 14])
def test_busbars_at_a_sixteenth_of_the_frame_hide_no_cell(busbars):
    centres = (np.arange(busbars) + 0.5) / busbars - 0.5
    outline = find_cell(frame_of(wafer((640, 640), busbars=centres, fill=busbars / 16)))
    assert (outline.height_px, outline.width_px, len(outline.busbars)) == pytest.approx(
        (40 * busbars, 40 * busbars, busbars), abs=0.9
    )


def test_a_cell_that_fills_the_frame():
    geometry = find_cell(frame_of(wafer((300, 300), chamfer=0.1, busbars=(-0.25, 0.25), fill=1))).geometry()
    assert (geometry.box, geometry.rotation_deg) == ((0, 0, 299, 299), 0)
    assert geometry.busbars_px == pytest.approx((74.5, 224.5), abs=0.5)


def test_a_dead_corner_is_no_chamfer_and_moves_no_edge():
    silicon = wafer((400, 400), rotation_deg=1)
    whole = find_cell(frame_of(silicon))
    silicon[np.add.outer(np.arange(400), np.arange(400)) < 190] = 0
    broken = find_cell(frame_of(silicon))
    assert broken.geometry().box == pytest.approx(whole.geometry().box, abs=1)
    assert broken.chamfer_px == pytest.approx(whole.chamfer_px, abs=2)


@pytest.mark.parametrize("busbars", [(), (-0.25, 0.25)])
def test_resolved_fingers_are_not_busbars(busbars):
    silicon = wafer((1000, 1000), busbars=busbars)
    silicon[::12] = silicon[1::12] = 0
    assert len(find_cell(frame_of(silicon)).busbars) == len(busbars)


@pytest.mark.parametrize("pixels", [np.zeros((200, 200), np.uint16), np.ones((3, 900), np.uint16)])
def test_nothing_to_find(pixels):
    assert find_cell(pixels) is None


def test_busbar_distance():
    outline = find_cell(frame_of(wafer((400, 400), busbars=(-0.25, 0.25))))
    expected = abs(abs(4 * np.arange(100) + 1.5 - 199.5) - 90)
    np.testing.assert_allclose(outline.busbar_distance(4), np.tile(expected, (100, 1)), atol=1)

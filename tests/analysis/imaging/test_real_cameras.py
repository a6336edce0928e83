"""What a real camera and a real nest do to the frames must neither invent a defect nor hide one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import tester
from tester.model.capture import Capture, Image
from tests.analysis.imaging.diodes import (
    AREA_CM2,
    BACKGROUND,
    HEAVY,
    J0_A_CM2,
    LIGHT,
    RS_OHM_CM2,
    Diodes,
    thermal_v,
    wafer,
    with_image,
    with_pixels,
)

SHAPE = (256, 256)
FIVE_BUSBARS = (-0.4, -0.2, 0.0, 0.2, 0.4)


def cell(optics=None, **options):
    return Diodes.textured(SHAPE, optics, **{"offset": 300, "photons_per_count": 1, **options})


def el_pair(optics, rs=RS_OHM_CM2, offset=300):
    """Two frames of uniform diodes, with no background frame. Where `rs` is raised, the glow falls as 1 / Rs."""
    images = []
    for current_a_cm2, exposure_s in ((0.004, 0.1), (0.04, 0.02)):
        voltage_v = thermal_v(25) * np.log(current_a_cm2 / J0_A_CM2) + current_a_cm2 * RS_OHM_CM2
        counts = np.random.default_rng(0).poisson(1e7 * current_a_cm2 * exposure_s * optics * RS_OHM_CM2 / rs) + offset
        images.append(
            Image("biased", counts.astype(np.uint16), 0, voltage_v, -current_a_cm2 * AREA_CM2, exposure_s, 25)
        )
    return Capture("el", AREA_CM2, images=tuple(images))


def codes(notes):
    return [note.code for note in notes]


def assert_sound(result, busbars=3):
    assert (result.verdict, result.defects, len(result.geometry.busbars_px)) == ("pass", (), busbars)
    assert result.values["map_rs_mean_ohm_cm2"] == pytest.approx(RS_OHM_CM2, rel=0.02)


@pytest.mark.parametrize("count", [2, 5, 16])
@pytest.mark.parametrize("turned", [False, True])
def test_wires_thinner_than_a_pixel_are_busbars_and_no_cracks(count, turned):
    optics = wafer(SHAPE, busbars=())
    optics[:, np.rint(127.5 + 230 * ((np.arange(count) + 0.5) / count - 0.5)).astype(int)] *= 0.7
    assert_sound(tester.analyze(cell(optics.T if turned else optics).capture()), count)


@pytest.mark.parametrize("strip", [np.s_[:, 100:108], np.s_[100:108]], ids=["along", "across"])
def test_a_dead_strip_is_not_the_only_busbar(strip):
    optics = np.maximum(wafer(SHAPE, busbars=()) * 0.5, wafer(SHAPE, busbars=FIVE_BUSBARS))
    optics[strip] = 0
    result = tester.analyze(cell(optics).capture())
    assert len(result.geometry.busbars_px) == 5
    assert [defect.kind for defect in result.defects] == ["dead_area"]


@pytest.mark.parametrize("strip", [np.s_[:, :40], np.s_[216:]], ids=["left", "bottom"])
def test_a_dim_strip_along_the_edge_is_part_of_the_cell(strip):
    rs = np.full(SHAPE, RS_OHM_CM2)
    rs[strip] *= 10
    result = tester.analyze(el_pair(wafer(SHAPE), rs))
    assert result.geometry.box == pytest.approx((13, 13, 242, 242), abs=1)
    assert result.values["defect_area_pct"] > 8


@pytest.mark.parametrize("fill", [0.9, 1.0])
def test_a_chuck_and_probe_bars_that_reflect_the_lamp(fill):
    silicon = wafer(SHAPE, fill=fill)
    reflection = (9000 * (1 - silicon)).astype(np.uint16)
    assert_sound(tester.analyze(with_pixels(cell(silicon).capture(), lambda pixels: pixels + reflection)))


@pytest.mark.parametrize("index", range(5))
@pytest.mark.parametrize("rows", [np.s_[200:], np.s_[100:106]], ids=["cut short", "lost packets"])
def test_a_frame_that_arrived_in_part_is_no_dead_area(index, rows):
    capture = cell().capture()
    pixels = capture.images[index].pixels.copy()
    pixels[rows] = 0
    result = tester.analyze(with_image(capture, index, pixels=pixels))
    assert (result.verdict, codes(result.reasons)) == ("retest", ["frame_black"])


def test_a_cell_that_turned_between_frames():
    def capture(rotation_deg):
        silicon = wafer((512, 512), rotation_deg, busbars=FIVE_BUSBARS)
        return Diodes.textured((512, 512), ndimage.gaussian_filter(silicon, 1.2)).capture()

    result = tester.analyze(with_image(capture(0), HEAVY, pixels=capture(1).images[HEAVY].pixels))
    assert (result.verdict, codes(result.reasons)) == ("retest", ["frame_shifted"])
    assert "turned" in result.reasons[0].message


@pytest.mark.parametrize("index", [LIGHT, HEAVY])
def test_a_tremor_of_one_pixel_is_no_defect(index):
    capture = Diodes.textured((512, 512), ndimage.gaussian_filter(wafer((512, 512)), 0.6), offset=300).capture()
    result = tester.analyze(with_image(capture, index, pixels=np.roll(capture.images[index].pixels, 1, axis=1)))
    assert (result.verdict, result.defects) == ("pass", ())


@pytest.mark.parametrize("full_scale", [1022, 4080, 4094, 16380])
def test_a_camera_that_clips_just_below_its_depth(full_scale):
    result = tester.analyze(cell(counts=full_scale, offset=20, full_scale=full_scale).capture())
    assert (result.verdict, codes(result.reasons)) == ("retest", ["frame_saturated"])


def test_unequal_exposures_with_no_dark_place_in_view():
    def capture(light_s):
        return cell(np.ones(SHAPE), exposures_s=(0.1, light_s, 0.04), offset=3000).capture()

    assert_sound(tester.analyze(capture(0.005)), busbars=0)
    # Here both backgrounds gathered about the same light, so nothing shows the offset.
    assert "of its own exposure" in tester.analyze(capture(0.02)).missing["map_rs_mean_ohm_cm2"]


def test_noise_is_no_high_rs_and_is_owned_up_to():
    result = tester.analyze(cell(counts=40, offset=20).capture())
    assert result.values["high_rs_count"] == 0
    assert set(codes(result.warnings)) == {"frames_noisy"}


def test_frames_that_give_a_negative_rs_do_not_pass():
    capture = cell().capture()
    result = tester.analyze(with_image(capture, HEAVY, exposure_s=2 * capture.images[HEAVY].exposure_s))
    assert (result.verdict, codes(result.reasons)) == ("retest", ["frame_stale"])


def test_one_load_listed_twice_is_named():
    images = cell().capture().images
    capture = replace(cell().capture(), images=(*images[:HEAVY], replace(images[LIGHT]), images[BACKGROUND]))
    with pytest.raises(tester.InputError, match="two different loads"):
        tester.cdcr(capture)


@pytest.mark.parametrize("offset", [300, 6000])
def test_el_black_is_read_beside_the_cell_past_dead_columns_and_under_a_large_offset(offset):
    def kill_columns(pixels):
        pixels[:, 3:6] = 0
        return pixels

    result = tester.analyze(with_pixels(el_pair(wafer(SHAPE), offset=offset), kill_columns))
    assert_sound(result)
    assert "background_assumed" not in codes(result.warnings)


def test_the_blurred_rim_of_a_dead_area_in_el_is_no_second_defect():
    rows, columns = np.indices((512, 512))
    optics = ndimage.gaussian_filter(wafer((512, 512)) * (np.hypot(rows - 200, columns - 190) > 40), 1.5)
    assert [defect.kind for defect in tester.analyze(el_pair(optics)).defects] == ["dead_area"]

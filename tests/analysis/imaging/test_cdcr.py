from dataclasses import replace

import numpy as np
import pytest

import tester
from tester.analysis.findings import Findings
from tester.analysis.imaging.cross_check import cross_check
from tester.kernels import cpu
from tester.model.capture import Capture, Image
from tester.model.imaging_settings import ImagingSettings
from tester.model.recipe import Recipe, StageChoice
from tests.analysis.imaging.diodes import BACKGROUND, CALIBRATION, HEAVY, LIGHT, Diodes, wafer, with_image, with_pixels
from tests.analysis.imaging.twin import cdcr_twin

MEANS = ("map_rs_mean_ohm_cm2", "map_j0_mean_a_cm2")


def means(capture):
    values = tester.analyze(capture).values
    return np.array([values[name] for name in MEANS])


def assert_recovers(cell, capture, rtol):
    maps, on_cell = tester.cdcr(capture), cell.optics > 0
    for found, true in zip(maps, (cell.rs, cell.j0), strict=True):
        assert found.dtype == np.float32
        np.testing.assert_array_equal(np.isnan(found), ~on_cell)
        np.testing.assert_allclose(found[on_cell], true[on_cell], rtol=rtol)


@pytest.mark.parametrize("target", cpu.targets())
def test_every_target_is_within_1e_4_of_the_twin(target):
    random = np.random.default_rng(0)
    rs, j0 = np.geomspace([0.1, 2e-13], [3, 2e-12], 301).T
    cell = Diodes(*np.meshgrid(rs, j0), random.uniform(0.3, 1, (301, 301)), (25, 26, 27.5), counts=12000)
    capture = cell.capture()
    with cpu.forced(target):
        np.testing.assert_allclose(tester.cdcr(capture), cdcr_twin(capture), rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"temperatures_c": (31.0, 32.5, 34.0)},
        {"exposures_s": (0.13, 0.02, 0.05), "offset": 900},
    ],
    ids=["plain", "warming", "unequal exposures"],
)
def test_the_maps_are_those_of_the_diodes(options):
    cell = Diodes.textured(**options)
    assert_recovers(cell, cell.capture(), 3e-3)


def test_the_order_of_frames_and_extra_frames_do_not_matter():
    cell = Diodes.textured()
    capture = cell.capture()
    wrong = capture.images[LIGHT]
    extras = (
        replace(wrong, kind="open_circuit"),
        replace(wrong, current_a=2 * wrong.current_a, voltage_v=0.6),
        replace(wrong, irradiance_w_m2=0.0),
    )
    assert_recovers(cell, replace(capture, images=(*extras, *reversed(capture.images))), 3e-3)


@pytest.mark.parametrize(("bits", "shift"), [(8, 0), (10, 0), (12, 0), (12, 4), (14, 0), (16, 0)])
def test_saturated_pixels_are_masked_at_any_depth(bits, shift):
    cell = Diodes.textured(counts=0.6 * 2**bits, full_scale=2**bits - 1, photons_per_count=2 ** (16 - bits))
    cell.optics[100:103, 100:103] = 3
    capture = with_pixels(cell.capture(), lambda pixels: pixels << shift)
    masked = cell.optics != 1
    np.testing.assert_array_equal(np.isnan(tester.cdcr(capture).rs), masked)
    np.testing.assert_allclose(means(capture), [cell.rs[~masked].mean(), cell.j0[~masked].mean()], rtol=0.01)


def test_a_stated_full_scale_masks_what_reaches_it():
    capture = with_image(Diodes.textured(optics=np.ones((256, 256))).capture(), LIGHT, saturation_counts=15000)
    brightest = np.max([image.pixels for image in capture.images], axis=0)
    np.testing.assert_array_equal(np.isnan(tester.cdcr(capture).j0), brightest >= 15000)


def test_shot_noise_does_not_bias_the_means_or_the_maps_median():
    cell = Diodes.textured((512, 512), counts=250, photons_per_count=1, offset=20)
    capture, on_cell = cell.capture(), cell.optics > 0
    maps = tester.cdcr(capture)
    assert np.nanstd(maps.rs / cell.rs) > 0.1
    np.testing.assert_allclose(means(capture), [cell.rs[on_cell].mean(), cell.j0[on_cell].mean()], rtol=0.005)
    np.testing.assert_allclose(np.nanmedian([maps.rs / cell.rs, maps.j0 / cell.j0], axis=(1, 2)), 1, rtol=0.01)


@pytest.mark.parametrize("side", [150, 256, 800])
@pytest.mark.parametrize("stuck_at", [0, 777, 65535])
@pytest.mark.parametrize("frames", [range(5), [HEAVY]], ids=["all frames", "one frame"])
def test_a_dead_column_moves_no_mean_and_is_no_defect(side, stuck_at, frames):
    capture = sound = Diodes.textured((side, side), offset=777).capture()
    for index in frames:
        pixels = capture.images[index].pixels.copy()
        pixels[:, side // 3] = stuck_at
        capture = with_image(capture, index, pixels=pixels)
    result = tester.analyze(capture)
    assert (result.verdict, result.defects, len(result.geometry.busbars_px)) == ("pass", (), 3)
    assert np.isnan(result.maps["rs"][:, side // 3]).all()
    np.testing.assert_allclose(means(capture), means(sound), rtol=1e-3)


def test_light_scattered_onto_metal_and_background_is_masked_in_the_result():
    silicon = wafer((400, 400), rotation_deg=1.5)
    result = tester.analyze(Diodes.textured((400, 400), 0.12 + 0.88 * silicon).capture())
    mapped = np.isfinite(result.maps["rs"])
    assert np.mean(mapped[silicon == 0]) < 0.04
    assert np.mean(mapped[silicon == 1]) > 0.98
    assert result.defects == ()


def test_the_flat_field_keeps_vignetting_out_of_the_lateral_share():
    def falloff(side):
        across = (np.arange(side) + 0.5) / side - 0.5
        return 1 - across**2 - across[:, None] ** 2

    capture = Diodes.textured(optics=wafer((256, 256)) * falloff(256)).capture()
    raw, flat = (tester.analyze(replace(capture, flat_field=field)).values for field in (None, falloff(32)))
    assert raw["lateral_share_pct"] > 3 > 0.1 > flat["lateral_share_pct"]
    assert flat["map_rs_mean_ohm_cm2"] == raw["map_rs_mean_ohm_cm2"]


def test_out_is_filled_again_and_other_maps_are_never_touched():
    first, second = Diodes.textured(), Diodes.textured()
    second.rs *= 2
    maps, result = tester.cdcr(first.capture()), tester.analyze(first.capture())
    row, kept = result.maps["rs"][100], result.maps["rs"][100].copy()
    del result
    assert tester.cdcr(second.capture(), out=maps) is maps
    for _ in range(6):
        tester.analyze(second.capture())
    assert np.nanmean(maps.rs / second.rs) == pytest.approx(1, rel=1e-3)
    np.testing.assert_array_equal(row, kept)
    with pytest.raises(tester.InputError, match="maps to fill"):
        tester.cdcr(Diodes.textured((32, 32)).capture(), out=maps)


@pytest.mark.parametrize(
    ("index", "named"),
    list(enumerate(["open_circuit", "short_circuit frame at 200", "two biased", "two biased", "frame at 1200"])),
)
def test_a_missing_frame_is_named(index, named):
    capture = Diodes.textured((32, 32)).capture()
    capture = replace(capture, images=capture.images[:index] + capture.images[index + 1 :])
    with pytest.raises(tester.InputError, match=named):
        tester.cdcr(capture)
    missing = tester.analyze(capture).missing
    assert named in missing["map_rs_mean_ohm_cm2"] == missing["defect_count"] == missing["lateral_share_pct"]


@pytest.mark.parametrize(
    ("index", "name", "value"),
    [
        (CALIBRATION, "voltage_v", None),
        (CALIBRATION, "voltage_v", 612.0),
        (LIGHT, "exposure_s", 0.0),
        (LIGHT, "temperature_c", float("nan")),
        (BACKGROUND, "current_a", None),
    ],
)
def test_a_bad_operating_point_is_named(index, name, value):
    with pytest.raises(tester.InputError, match=name):
        tester.cdcr(with_image(Diodes.textured((32, 32)).capture(), index, **{name: value}))


@pytest.mark.parametrize("shape", [(0, 0), (1, 1), (1, 300), (7, 9), (9, 5000), (12, 12)])
def test_frames_of_any_size_give_a_mean_or_a_reason(shape):
    capture = Diodes.textured((12, 5000), np.ones((12, 5000))).capture()
    result = tester.analyze(with_pixels(capture, lambda pixels: pixels[: shape[0], : shape[1]]))
    assert (MEANS[0] in result.values) == (min(shape) >= 9) != (MEANS[0] in result.missing)


def test_a_capture_without_light_is_left_to_the_other_stages():
    capture = Capture("el", images=(Image("biased", np.full((64, 64), 900, np.uint16)),))
    only_these = Recipe(analysis=StageChoice(add=("maps", "defects", "lateral", "cross_check"), skip=("all",)))
    result = tester.analyze(capture, only_these)
    assert (result.values, result.missing, result.warnings, result.geometry) == ({}, {}, (), None)


@pytest.mark.parametrize(
    ("iv_rs", "voc_v", "codes"),
    [(0.7, 0.612, []), (1.2, 0.612, ["map_rs_disagrees"]), (0.3, 0.63, ["map_rs_disagrees", "map_j0_disagrees"])],
)
def test_cross_check(iv_rs, voc_v, codes):
    maps = dict(zip(MEANS, (0.6, 1.6e-12), strict=True))  # j0 and the I-V values are those of Glatthaar's cell
    findings = Findings(values={"rs_mlm_ohm_cm2": iv_rs, "voc_v": voc_v, "jsc_ma_cm2": 33.0, **maps})
    cross_check(findings, ImagingSettings())
    assert [note.code for note in findings.warnings] == codes

"""The extra stages: reference maps and lateral-current maps. Each that cannot run says what it needs."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tester.analysis.imaging.camera import FEWEST_COUNTS, ceiling_counts
from tester.analysis.imaging.el.frames import select_pair
from tester.analysis.imaging.el.maps import ElMaps, flat_frames
from tester.analysis.imaging.el.stages import map_pair
from tester.analysis.imaging.frame_checks import Objection
from tester.analysis.imaging.frames import Exposure, FrameSet, has_pl_set, pair_with_background
from tester.analysis.imaging.lateral import coarse_j01, lateral_balance, lateral_classes, lateral_current
from tester.analysis.imaging.lateral_maps import lateral_corrected_rs, lateral_maps
from tester.analysis.imaging.outline import Outline
from tester.analysis.imaging.reference.laplacian import laplacian_j0
from tester.analysis.imaging.reference.luminescence import Luminescence, local_voltage
from tester.analysis.imaging.reference.series_resistance import difference_rs, kampwerth_rs, trupke_rs
from tester.analysis.imaging.stages import MAP_VALUES
from tester.analysis.imaging.tiles import TileMaps
from tester.analysis.stage import Stage, Work
from tester.kernels import luminescence as kernels
from tester.kernels.grids import quantile, smooth
from tester.model.capture import Image, Map
from tester.model.errors import InputError, require
from tester.model.physics import STC_IRRADIANCE_W_M2

_USUAL_FINGER_PITCH_MM = 1.5
_FEWEST_PIXELS_PER_PITCH = 6
_FINGER_SHADE = 0.93  # of the brightness around it
_CURVE_IRRADIANCES_W_M2 = (200.0, 500.0, 1000.0)
_CURVE_LOADS = np.linspace(0, 1, 11)


def _pl_frames(work: Work) -> FrameSet:
    if frames := work.kept(FrameSet):
        return frames
    if has_pl_set(work.capture):
        raise InputError(work.findings.missing.get(MAP_VALUES[0], "needs the maps stage"))
    raise InputError("needs photoluminescence frames: one at open circuit and two under load, with backgrounds")


def _lit(work: Work, exposure: Exposure) -> Luminescence:
    """A lit frame, masked like the C-DCR maps and where it is saturated itself."""
    image, area_cm2 = exposure.image, _pl_frames(work).area_cm2
    rate = kernels.net_rate(
        image.pixels,
        exposure.background.pixels,
        background_scale=exposure.background_scale,
        black_counts=exposure.black,
        floor_counts=FEWEST_COUNTS,
        saturation_counts=ceiling_counts(image),
        exposure_s=exposure.exposure_s,
    )
    np.copyto(rate, np.nan, where=np.isnan(work.findings.maps["rs"]))
    current_a_cm2, photocurrent_a_cm2 = abs(image.current_a or 0) / area_cm2, exposure.photocurrent_a / area_cm2
    return Luminescence(rate, exposure.voltage_v, current_a_cm2, photocurrent_a_cm2, exposure.temperature_c)


def _brightest_open_circuit(work: Work) -> Exposure:
    """Of those that have a background."""
    images = [image for image in work.capture.images if image.kind == "open_circuit" and image.irradiance_w_m2 > 0]
    for image in sorted(images, key=lambda each: -each.irradiance_w_m2):
        try:
            return pair_with_background(work.capture, image)
        except InputError:
            continue
    return _pl_frames(work).calibration


def _el_maps(work: Work) -> ElMaps:
    """The EL frames' maps, also where they were taken beside photoluminescence."""
    mapped = work.kept(ElMaps) or work.kept(Objection) or map_pair(work, select_pair(work.capture))
    work.keep(mapped)
    if isinstance(mapped, Objection):
        raise InputError(mapped.note.message)
    return mapped


def _el_frames(work: Work) -> list[Luminescence]:
    mapped = _el_maps(work)
    return flat_frames(mapped.pair, mapped.outline, None, work.recipe.imaging.dim_share)


def _keep_map(work: Work, name: str, pixels: Map) -> Map:
    pixels.flags.writeable = False
    work.findings.maps[name] = pixels
    return pixels


def _pixel_mm(outline: Outline, area_cm2: float) -> float:
    return math.sqrt(100 * area_cm2 / outline.area_px)


def _voltage(work: Work) -> list[float]:
    if has_pl_set(work.capture):
        frames = _pl_frames(work)
        calibration, frame = _lit(work, frames.calibration), _lit(work, frames.heavy_load)
    else:
        calibration, frame = _el_frames(work)
    return [quantile(_keep_map(work, "voltage", local_voltage(frame, calibration)), 0.5)]


def _trupke(work: Work) -> list[float]:
    frames = _pl_frames(work)
    open_circuit = _lit(work, _brightest_open_circuit(work))
    j0_a_cm2 = open_circuit.photocurrent_a_cm2 * math.exp(-open_circuit.excitation)
    rs = trupke_rs(_lit(work, frames.heavy_load), _lit(work, frames.calibration), j0_a_cm2)
    return [quantile(_keep_map(work, "rs_trupke", rs), 0.5)]


def _kampwerth(work: Work) -> list[float]:
    frames = _pl_frames(work)

    def in_series(image: Image) -> bool:
        same_light = math.isclose(image.irradiance_w_m2, frames.heavy_load.image.irradiance_w_m2, rel_tol=0.03)
        return same_light and image.kind != "short_circuit"

    series = [_lit(work, pair_with_background(work.capture, image)) for image in filter(in_series, work.capture.images)]
    return [quantile(_keep_map(work, "rs_kampwerth", kampwerth_rs(_lit(work, frames.calibration), series)), 0.5)]


def _fuyuki(work: Work) -> list[float]:
    mapped = _el_maps(work)
    _keep_map(work, "rs_fuyuki", mapped.pixels.rs)
    _keep_map(work, "j0_fuyuki", mapped.pixels.j0)
    return [quantile(mapped.tiles.rs, 0.5), quantile(mapped.tiles.j0, 0.5)]


def _laplacian(work: Work) -> list[float]:
    mapped, grid = _el_maps(work), work.recipe.grid
    if grid is None:
        raise InputError("needs the sheet resistance and the finger pitch: the recipe's [grid] table")
    pixel_mm = _pixel_mm(mapped.outline, mapped.pair.area_cm2)
    pitch_px = grid.finger_pitch_mm / pixel_mm
    require(
        pitch_px >= _FEWEST_PIXELS_PER_PITCH,
        f"needs {_FEWEST_PIXELS_PER_PITCH} pixels from finger to finger, and the frames have {pitch_px:.1f}",
    )
    low, high = _el_frames(work)
    voltage_v = local_voltage(high, low)
    np.copyto(voltage_v, np.nan, where=low.rate < _FINGER_SHADE * smooth(low.rate, round(pitch_px), round(pitch_px)))
    j0 = laplacian_j0(
        voltage_v,
        sheet_ohm_sq=grid.sheet_ohm_sq,
        pixel_cm=pixel_mm / 10,
        temperature_c=high.temperature_c,
    )
    return [quantile(kernels.tile_means(_keep_map(work, "j0_laplacian", j0), round(4 * pitch_px), 0), 0.5)]


def _lateral_curves(work: Work) -> list[float]:
    tiles = work.kept(TileMaps) or (None if has_pl_set(work.capture) else _el_maps(work).tiles)
    if tiles is None:
        raise InputError(work.findings.missing.get(MAP_VALUES[0], "needs the maps stage"))
    j01 = coarse_j01(tiles.glow)
    balance, classes = lateral_balance(j01), lateral_classes(j01)
    work.findings.add_curve("lateral_classes", area_pct=100 * classes.area_share, relative_loss=classes.relative_loss)
    irradiance_w_m2 = np.repeat(_CURVE_IRRADIANCES_W_M2, _CURVE_LOADS.size)
    photocurrent = tiles.jsc_a_cm2 * irradiance_w_m2 / STC_IRRADIANCE_W_M2
    external = photocurrent * np.tile(_CURVE_LOADS, len(_CURVE_IRRADIANCES_W_M2))
    lateral = lateral_current(
        balance, rs_ohm_cm2=tiles.rs_mean, photocurrent_a_cm2=photocurrent, external_a_cm2=external
    )
    work.findings.add_curve(
        "lateral_current", irradiance_w_m2=irradiance_w_m2, j_ma_cm2=1e3 * external, j_lateral_ma_cm2=1e3 * lateral
    )
    return [100 * balance.bad_area_share]


def _lateral_maps(work: Work) -> list[float]:
    frames, outline, grid = _pl_frames(work), work.kept(Outline), work.recipe.grid
    assert outline  # kept with the frames
    open_circuit = _lit(work, _brightest_open_circuit(work))
    if (flat_field := work.capture.flat_field) is not None:
        open_circuit = replace(open_circuit, rate=open_circuit.rate / kernels.enlarge(flat_field, frames.shape))
    pitch_mm = grid.finger_pitch_mm if grid else _USUAL_FINGER_PITCH_MM
    maps = lateral_maps(open_circuit, work.findings.maps["rs"], pitch_mm / _pixel_mm(outline, frames.area_cm2))
    for name in ("rlat", "j01", "j01_corrected"):
        _keep_map(work, name, getattr(maps, name))
    loads = _lit(work, frames.light_load), _lit(work, frames.heavy_load)
    _keep_map(work, "rs_difference", difference_rs(*loads))
    return [quantile(_keep_map(work, "rs_corrected", lateral_corrected_rs(maps, *loads)), 0.5)]


def _extra(name: str, method: Callable[[Work], list[float]], *provides: str) -> Stage:
    def run(work: Work) -> None:
        try:
            values = method(work)
        except InputError as error:
            work.findings.withhold(provides, str(error))
            return
        for value_name, value in zip(provides, values, strict=True):
            work.findings.report(value_name, value)

    return Stage(name, run, provides, "extra", "images")


STAGES = (
    _extra("local_voltage", _voltage, "map_voltage_median_v"),
    _extra("trupke", _trupke, "map_rs_trupke_median_ohm_cm2"),
    _extra("kampwerth", _kampwerth, "map_rs_kampwerth_median_ohm_cm2"),
    _extra("fuyuki", _fuyuki, "map_rs_fuyuki_median_ohm_cm2", "map_j0_fuyuki_median_a_cm2"),
    _extra("laplacian", _laplacian, "map_j0_laplacian_median_a_cm2"),
    _extra("lateral_curves", _lateral_curves, "lateral_bad_area_pct"),
    _extra("lateral_maps", _lateral_maps, "map_rs_corrected_median_ohm_cm2"),
)

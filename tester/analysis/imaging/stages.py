"""The photoluminescence stages, in the order they run. They leave a capture with no lit frame alone."""

import math

import numpy as np

from tester.analysis.findings import Findings
from tester.analysis.imaging.cdcr import Maps, refusals_as_input_errors, terms_of
from tester.analysis.imaging.cross_check import cross_check
from tester.analysis.imaging.defects import find_defects, high_rs_threshold
from tester.analysis.imaging.finder import find_lit_cell
from tester.analysis.imaging.frame_checks import FrameSamples, Objection, check_frames
from tester.analysis.imaging.frames import FrameSet, has_pl_set, select_frames
from tester.analysis.imaging.lateral import LATERAL_VALUES, coarse_j01, report_lateral
from tester.analysis.imaging.outline import Outline
from tester.analysis.imaging.tiles import TileMaps, fine_factor, tile_maps
from tester.analysis.imaging.valuation import DEFECT_VALUES, report_defects
from tester.analysis.stage import Stage, Work
from tester.kernels.buffers import empty_map
from tester.kernels.cdcr import Terms, solve_and_tile
from tester.model.errors import InputError
from tester.model.imaging_settings import ImagingSettings
from tester.model.note import Note

MAP_VALUES = ("map_rs_mean_ohm_cm2", "map_j0_mean_a_cm2", "map_coverage_pct")
_CLIPPED_SHARE_TO_WARN = 0.01
_DROWNED_SHARE_TO_WARN = 0.03


def _maps(work: Work) -> None:
    if not has_pl_set(work.capture):
        return
    findings, settings = work.findings, work.recipe.imaging
    try:
        frames = select_frames(work.capture)
    except InputError as error:
        findings.withhold(MAP_VALUES, str(error))
        return
    terms, samples = terms_of(frames, settings.dim_share), FrameSamples(frames)
    objection = check_frames(frames, samples, terms, settings.max_saturated_share)
    if objection := objection or _map_cell(work, frames, samples, terms):
        objection.record(findings, MAP_VALUES)


def _map_cell(work: Work, frames: FrameSet, samples: FrameSamples, terms: Terms) -> Objection | None:
    calibration = frames.calibration
    outline = find_lit_cell(calibration, samples.black_counts, samples.background_is_bright)
    if outline is None:
        return Objection(Note("cell_not_found", f"{calibration.label} shows no cell"), "either")
    maps = Maps(empty_map(frames.shape), empty_map(frames.shape))
    with refusals_as_input_errors():
        sums = solve_and_tile(*frames.pixels, terms, *maps, fine_factor(frames.shape), outline.bands())
    tiles = tile_maps(sums, terms, outline, frames, work.capture.flat_field)
    if not (tiles.rs_mean > 0 and tiles.j0_mean > 0):
        message = "the frames give no positive Rs and j0: one does not fit its exposure, voltage or temperature"
        return Objection(Note("frame_stale", message), "either")
    _warn_of_assumptions(work.findings, frames, samples)
    report_maps(work.findings, maps, tiles, outline, work.recipe.imaging)
    for record in (frames, outline, tiles):
        work.keep(record)
    return None


def _warn_of_assumptions(findings: Findings, frames: FrameSet, samples: FrameSamples) -> None:
    for each in frames.exposures:
        if each.image.temperature_c is None:
            message = f"a frame has no temperature; {each.temperature_c:.1f} °C was assumed"
            findings.warn("frame_temperature_assumed", message)
        if not math.isclose(each.background_scale, 1, rel_tol=0.01):
            findings.warn("background_scaled", f"{each.label} has a background of another exposure, which was scaled")
    if (share := samples.drowned_share()) > _DROWNED_SHARE_TO_WARN:
        findings.warn("frames_noisy", f"{share:.0%} of the cell is lost in a frame's noise, which biases the maps")


def report_maps(findings: Findings, maps: Maps, tiles: TileMaps, outline: Outline, settings: ImagingSettings) -> None:
    findings.geometry = outline.geometry()
    for name, pixels in zip(maps._fields, maps, strict=True):
        pixels.flags.writeable = False
        findings.maps[name] = pixels
    for name, value in zip(MAP_VALUES, (tiles.rs_mean, tiles.j0_mean, 100 * tiles.coverage), strict=True):
        findings.report(name, value)
    clipped_share = np.count_nonzero(tiles.clipped) * tiles.factor**2 / outline.area_px
    if clipped_share > _CLIPPED_SHARE_TO_WARN:
        findings.warn("pixels_saturated", f"{clipped_share:.0%} of the cell is saturated and left out of the maps")
    if (ratio := high_rs_threshold(tiles, settings)) > settings.high_rs_ratio:
        findings.warn("frames_noisy", f"noise raised high_rs_ratio to {ratio:.1f}, and may bias the means")


def _mapped(work: Work, names: tuple[str, ...]) -> tuple[FrameSet, Outline, TileMaps] | None:
    """What the maps stage left. Without it, `names` are withheld for the reason that the maps are."""
    frames, outline, tiles = work.kept(FrameSet), work.kept(Outline), work.kept(TileMaps)
    if frames and outline and tiles:
        return frames, outline, tiles
    if has_pl_set(work.capture):
        work.findings.withhold(names, work.findings.missing.get(MAP_VALUES[0], "needs the maps stage"))
    return None


def _defects(work: Work) -> None:
    if mapped := _mapped(work, DEFECT_VALUES):
        frames, outline, tiles = mapped
        defects = find_defects(
            tiles, outline, frames.area_cm2, work.recipe.imaging, frames.calibration.background.pixels
        )
        report_defects(work.findings, defects, outline, frames.area_cm2)


def _lateral(work: Work) -> None:
    if mapped := _mapped(work, LATERAL_VALUES):
        frames, _, tiles = mapped
        j01 = coarse_j01(tiles.glow)
        report_lateral(
            work.findings, j01, rs_ohm_cm2=tiles.rs_mean, jsc_a_cm2=tiles.jsc_a_cm2, area_cm2=frames.area_cm2
        )


def _cross_check(work: Work) -> None:
    if work.kept(TileMaps):
        cross_check(work.findings, work.recipe.imaging)


STAGES = (
    Stage("maps", _maps, MAP_VALUES, needs="images"),
    Stage("defects", _defects, DEFECT_VALUES, needs="images"),
    Stage("lateral", _lateral, LATERAL_VALUES, needs="images"),
    Stage("cross_check", _cross_check, (), needs="images"),
)

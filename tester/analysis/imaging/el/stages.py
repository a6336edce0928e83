"""The stages of a capture whose frames were all taken in the dark. They leave any other alone."""

from tester.analysis.findings import Findings
from tester.analysis.imaging.cross_check import cross_check, iv_rs_ohm_cm2
from tester.analysis.imaging.defects import find_defects
from tester.analysis.imaging.el.checks import check_lone, check_pair
from tester.analysis.imaging.el.frames import ElFrame, ElPair, el_images, select_pair
from tester.analysis.imaging.el.maps import ElMaps, el_maps, flat_frames, without_false_cracks
from tester.analysis.imaging.finder import find_cell
from tester.analysis.imaging.frame_checks import Objection
from tester.analysis.imaging.frames import has_pl_set
from tester.analysis.imaging.lateral import LATERAL_VALUES, coarse_j01, report_lateral
from tester.analysis.imaging.stages import MAP_VALUES, report_maps
from tester.analysis.imaging.valuation import DEFECT_VALUES, report_defects
from tester.analysis.stage import Stage, Work
from tester.model.errors import InputError
from tester.model.note import Note

_ALL_VALUES = MAP_VALUES + LATERAL_VALUES + DEFECT_VALUES


def map_pair(work: Work, pair: ElPair) -> ElMaps | Objection:
    """Check and map two EL frames, scaled to the I-V curves' Rs where there is one."""
    settings, values = work.recipe.imaging, work.findings.values
    if objection := check_pair(pair, settings.max_saturated_share):
        return objection
    if (outline := find_cell(pair.low.image.pixels, pair.low.black_counts)) is None:
        return _no_cell(pair.low)
    iv_rs = iv_rs_ohm_cm2(work.findings)
    try:
        return el_maps(
            pair,
            outline,
            flat_frames(pair, outline, work.capture.flat_field, settings.dim_share),
            rs_ohm_cm2=iv_rs if iv_rs and iv_rs > 0 else None,
            jsc_a_cm2=values.get("jsc_ma_cm2", 0) / 1e3,
        )
    except InputError as error:
        return Objection(Note("el_unmappable", str(error)), "either")


def _no_cell(frame: ElFrame) -> Objection:
    return Objection(Note("cell_not_found", f"{frame.label} shows no cell"), "either")


def _maps(work: Work) -> None:
    if has_pl_set(work.capture):
        return
    try:
        pair = select_pair(work.capture)
    except InputError as error:
        work.findings.withhold(MAP_VALUES + LATERAL_VALUES, str(error))
        return
    mapped = map_pair(work, pair)
    work.keep(mapped)
    if isinstance(mapped, Objection):
        mapped.record(work.findings, _ALL_VALUES)
    else:
        _report_maps(work, mapped)
        _warn_of_assumptions(work.findings, mapped)
        cross_check(work.findings, work.recipe.imaging)


def _report_maps(work: Work, mapped: ElMaps) -> None:
    findings, tiles = work.findings, mapped.tiles
    report_maps(findings, mapped.pixels, tiles, mapped.outline, work.recipe.imaging)
    j01, area_cm2 = coarse_j01(tiles.glow), mapped.pair.area_cm2
    report_lateral(findings, j01, rs_ohm_cm2=tiles.rs_mean, jsc_a_cm2=tiles.jsc_a_cm2, area_cm2=area_cm2)


def _warn_of_assumptions(findings: Findings, mapped: ElMaps) -> None:
    pair, tiles = mapped.pair, mapped.tiles
    if findings.values.get("jsc_ma_cm2", 0) <= 0:
        message = f"with no light curve, losses assume a Jsc of {1e3 * tiles.jsc_a_cm2:.0f} mA/cm²"
        findings.warn("jsc_assumed", message)
    if pair.low.image.temperature_c is None or pair.high.image.temperature_c is None:
        message = f"a frame has no temperature; {pair.low.temperature_c:.1f} °C was assumed"
        findings.warn("frame_temperature_assumed", message)
    if not pair.low.background and not pair.low.black_counts:
        findings.warn("background_assumed", "with no dark frame and no background in view, black was taken as 0 counts")


def _defects(work: Work) -> None:
    if has_pl_set(work.capture) or work.kept(Objection) is not None:
        return
    if mapped := work.kept(ElMaps):
        area_cm2 = mapped.pair.area_cm2
        defects = find_defects(mapped.tiles, mapped.outline, area_cm2, work.recipe.imaging)
        report_defects(work.findings, without_false_cracks(defects, mapped), mapped.outline, area_cm2)
    elif images := el_images(work.capture):
        _inspect_lone(work, ElFrame(work.capture, images[-1]))
    else:
        work.findings.withhold(DEFECT_VALUES, "needs a frame in which the cell is lit or biased")


def _inspect_lone(work: Work, frame: ElFrame) -> None:
    from tester.analysis.imaging.el.lone_frame import inspect_frame  # brings SciPy

    capture, findings = work.capture, work.findings
    if objection := check_lone(frame, work.recipe.imaging.max_saturated_share):
        objection.record(findings, _ALL_VALUES)
    elif found := inspect_frame(frame.image.pixels, capture.area_cm2, capture.flat_field):
        outline, defects = found
        findings.geometry = outline.geometry()
        report_defects(findings, defects, outline, capture.area_cm2)
        if not outline.busbars:
            findings.warn("no_busbars", f"{frame.label} shows no busbars, so the fingers' direction is not known")
    else:
        _no_cell(frame).record(findings, _ALL_VALUES)


STAGES = (
    Stage("el_maps", _maps, MAP_VALUES + LATERAL_VALUES, needs="images"),
    Stage("el_defects", _defects, DEFECT_VALUES, needs="images"),
)

"""Geometry and dark defects of one EL frame, which needs no operating point."""

from tester.analysis.imaging.el.dark_defects import dark_parts
from tester.analysis.imaging.el.upright import set_upright
from tester.analysis.imaging.outline import Outline
from tester.model.capture import Frame, Map
from tester.model.result import Defect


def inspect_frame(pixels: Frame, area_cm2: float | None, flat_field: Map | None) -> tuple[Outline, list[Defect]] | None:
    """None if the frame shows no cell. Only a dead area has a known cost: its share of the cell."""
    if (view := set_upright(pixels, flat_field)) is None:
        return None
    defects = []
    for kind, cause, samples in dark_parts(view):
        share = int(samples.sum()) * view.step_px**2 / view.outline.area_px
        area = None if area_cm2 is None else round(share * area_cm2, 4)
        loss_pct = round(100 * share, 4) if kind == "dead_area" else None
        defects.append(Defect(kind, view.frame_box(samples), area, loss_pct, cause))
    return view.outline, defects

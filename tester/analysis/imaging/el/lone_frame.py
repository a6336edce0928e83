"""Geometry and dark defects of one EL frame, which needs no operating point."""

from tester.analysis.imaging.el.dark_defects import dark_parts
from tester.analysis.imaging.el.upright import set_upright
from tester.analysis.imaging.outline import Outline
from tester.model.capture import Frame, Map
from tester.model.result import Defect


def inspect_frame(pixels: Frame, area_cm2: float | None, flat_field: Map | None) -> tuple[Outline, list[Defect]] | None:
    """None if the frame shows no cell. Without an operating point, a defect's cost is not known."""
    if (view := set_upright(pixels, flat_field)) is None:
        return None
    defects = []
    for kind, cause, samples in dark_parts(view):
        share = int(samples.sum()) * view.step_px**2 / view.outline.area_px
        area = None if area_cm2 is None else round(share * area_cm2, 4)
        defects.append(Defect(kind, view.frame_box(samples), area, cause=cause))
    return view.outline, defects

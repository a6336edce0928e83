"""Tells the busbars' shadows from those of the fingers, in the cell's two mean profiles."""

from statistics import median

import numpy as np

from tester.analysis.imaging.outline import Busbar, Direction, Outline
from tester.kernels.scans import envelope
from tester.model.capture import Map

_WIDEST_BUSBAR = 0.05  # of the cell
_SHALLOWEST_DIP = 0.15
_SHALLOWEST_BUSBAR = 0.35
_MOST_BUSBARS = 30  # any more are fingers
_NARROWEST_BUSBAR_PX = 1.1  # any less is a dead line of the sensor


def find_busbars(outline: Outline, across: Map, down: Map) -> tuple[Direction | None, tuple[Busbar, ...]]:
    """`across` and `down` are profiles above black, along the cell's own axes and indexed like the frame."""
    vertical = _shadows(across, outline.centre_px[1], outline.width_px)
    horizontal = _shadows(down, outline.centre_px[0], outline.height_px)
    if not vertical and not horizontal:
        return None, ()
    if _typical_width(vertical) >= _typical_width(horizontal):
        return "vertical", vertical
    return "horizontal", horizontal


def _typical_width(busbars: tuple[Busbar, ...]) -> float:
    return median(busbar.width_px for busbar in busbars) if busbars else 0.0


def _shadows(profile: Map, centre: float, size: float) -> tuple[Busbar, ...]:
    first = max(round(centre - size / 2) + 2, 0)
    inside = profile[first : round(centre + size / 2) - 1]
    if inside.size < 3:
        return ()
    depth = 1 - inside / np.maximum(envelope(inside, round(_WIDEST_BUSBAR * size / 2) + 1), 1e-3)
    depth[0] = depth[-1] = 0
    dipped = depth > _SHALLOWEST_DIP
    borders = np.flatnonzero(dipped[1:] != dipped[:-1]) + 1
    if not borders.size:
        return ()
    peaks = np.maximum.reduceat(depth, borders)[::2]
    shaded_px = np.add.reduceat(depth, borders)[::2]
    chosen = (peaks > _SHALLOWEST_BUSBAR) & (shaded_px > _NARROWEST_BUSBAR_PX)
    if peaks.size > _MOST_BUSBARS:
        chosen &= shaded_px > 3 * median(shaded_px.tolist())
    chosen &= shaded_px > 0.3 * shaded_px.max()  # busbars are alike
    busbars = []
    for start, end in borders.reshape(-1, 2)[chosen].tolist():
        dip = depth[start:end].tolist()
        half = max(dip) / 2
        deep = [index for index, value in enumerate(dip) if value >= half]
        busbars.append(Busbar(first + start + (deep[0] + deep[-1]) / 2 - centre, deep[-1] - deep[0] + 1.0))
    return tuple(busbars) if len(busbars) <= _MOST_BUSBARS else ()

"""Finds the cell in one frame, from a few scan lines in each direction."""

import math
from bisect import bisect
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

import numpy as np

from tester.analysis.imaging.busbars import find_busbars
from tester.analysis.imaging.camera import View
from tester.analysis.imaging.frames import Exposure
from tester.analysis.imaging.outline import Outline
from tester.kernels import scans
from tester.model.capture import Floats, Frame, Map

_LINES = 16
_LINE_THICKNESS_PX = 4
_EDGE_SHARE = 0.3  # of the cell's brightness: low, since rims are dimmer than the middle
_DIM_SHARE = 0.04  # a strip that is dimmer still passes for background
_NARROWEST_STRIP = 0.02  # of the cell
_SMALLEST_CELL_PX = 8
_LARGEST_CHAMFER = 0.16  # of the shorter side
_LARGEST_SLOPE = math.tan(math.radians(10))


@dataclass(frozen=True)
class _Scan:
    """The lines of one direction that cross the cell."""

    positions: Floats
    lines: Map
    starts: Floats
    ends: Floats

    def slopes(self) -> list[float]:
        """Of both edges, between lines far apart. An edge that lies outside the frame gives none."""
        positions, limit = self.positions.tolist(), self.lines.shape[1] - 0.5
        slopes = []
        for edge in (self.starts.tolist(), self.ends.tolist()):
            seen = [point for point in zip(positions, edge, strict=True) if -0.5 < point[1] < limit]
            if 3 * len(seen) > len(positions):
                seen = seen[1:-1]  # the outermost may lie on a chamfer
                pairs = zip(seen, seen[(len(seen) + 1) // 2 :], strict=False)
                slopes += [(far[1] - near[1]) / (far[0] - near[0]) for near, far in pairs if far[0] > near[0]]
        return slopes

    def extent(self, slope: float) -> tuple[float, float]:
        """Where both edges meet position 0. Chamfers and dead parts only move an edge inward, so lean outward."""
        drift = slope * self.positions
        outer = len(drift) // 4
        return sorted((self.starts - drift).tolist())[outer], sorted((self.ends - drift).tolist())[-1 - outer]


def find_cell(pixels: Frame, black_counts: float | None = None) -> Outline | None:
    """The cell's outline and busbars, or None if nothing glows. The cell may fill the frame.

    `black_counts` is what an unlit pixel reads. Without it, the darkest part of the frame stands in, if it is dark.
    """
    return _find(View(pixels), black_counts)


def find_lit_cell(exposure: Exposure, black_counts: float, background_is_bright: bool) -> Outline | None:
    """A background may be bright in places: metal that reflects the lamp, or a part of the cell that is cut off.

    Neither is left in the net counts. But a chuck lies all around the cell, and a part that is cut off at one side.
    """
    raw = _find(View(exposure.image.pixels), black_counts, exposure)
    if not background_is_bright:
        return raw
    net = _find(exposure.net_view, exposure.black, exposure)
    if not net or not raw:
        return net
    moves_px = sorted(abs(one - other) for one, other in zip(net.geometry().box, raw.geometry().box, strict=True))
    at_one_side = moves_px[3] > _NARROWEST_STRIP * net.width_px and moves_px[2] <= 1 + moves_px[3] / 8
    return raw if at_one_side and raw.area_px > net.area_px and len(raw.busbars) >= len(net.busbars) else net


def _find(view: View, black_counts: float | None, exposure: Exposure | None = None) -> Outline | None:
    shape = view.pixels.shape
    if min(shape) < _SMALLEST_CELL_PX:
        return None
    scanned = [view.lines(axis, _LINES, _LINE_THICKNESS_PX, uneven=True) for axis in (0, 1)]
    black, level = _levels(scanned[0][1], black_counts)
    rows, columns = (_crossing(positions, lines, black, level - black) for positions, lines in scanned)
    if level - black < 1 or min(len(rows.lines), len(columns.lines)) < 2:
        return None

    # Turning the cell clockwise moves its top edge down to the right, and its left edge left toward the bottom.
    slope = _agreed_slope(columns.slopes() + [-each for each in rows.slopes()], max(4 / min(shape), 0.004))
    (left, right), (top, bottom) = rows.extent(-slope), columns.extent(slope)
    if min(right - left, bottom - top) < _SMALLEST_CELL_PX:
        return None
    row = ((top + bottom) + slope * (left + right)) / 2 / (1 + slope**2)
    column = (left + right) / 2 - slope * row
    rotation = math.atan(slope)
    height, width = (bottom - top) * math.cos(rotation), (right - left) * math.cos(rotation)
    outline = Outline((shape[0], shape[1]), (row, column), height, width, rotation)

    across = scans.shifted_mean(rows.lines, -slope * (rows.positions - row)) - black
    down = scans.shifted_mean(columns.lines, slope * (columns.positions - column)) - black
    direction, busbars = find_busbars(outline, across, down)
    # The chuck may show nowhere but in the corners.
    corners, corners_black = (exposure.net_view, exposure.black) if exposure else (view, black)
    chamfer_px = _chamfer(corners, outline, corners_black + _EDGE_SHARE * (level - black))
    return Outline(outline.frame_shape, (row, column), height, width, rotation, chamfer_px, direction, busbars)


def _levels(lines: Map, black: float | None) -> tuple[float, float]:
    """Counts off the cell and on it."""
    ordered = np.sort(lines.ravel()[:: lines.size // 2000 | 1])
    darkest, bright = float(ordered[ordered.size // 200]), float(ordered[int(0.95 * ordered.size)])
    if black is None:
        black = darkest if darkest < 0.35 * bright else 0.0
    first_glowing = ordered.searchsorted(np.float32(black + 0.15 * (bright - black)))
    return black, float(ordered[(first_glowing + ordered.size - 1) // 2])


def _crossing(positions: Floats, lines: Map, black: float, glow: float) -> _Scan:
    edges = scans.lit_spans(lines, black + _EDGE_SHARE * glow)
    crosses = edges[1] > edges[0]
    positions, lines, edges = positions[crosses], lines[crosses], edges[:, crosses]
    if len(lines):
        _take_in_dim_strip(edges, lines, black, glow)
    return _Scan(positions, lines, edges[0], edges[1])


def _take_in_dim_strip(edges: Floats, lines: Map, black: float, glow: float) -> None:
    """Move an edge out, in place, past a bay that has lost its contact or a strip that recombines strongly.

    Such a strip has an even width, unlike noise; ends sharply, unlike a halo; and lies at one side, unlike a chuck.
    """
    dim = scans.lit_spans(lines, black + _DIM_SHARE * glow)
    middle, quarter = len(lines) // 2, len(lines) // 4
    ordered = [sorted(side) for side in abs(dim - edges).tolist()]
    side = int(ordered[1][middle] > ordered[0][middle])
    gaps, others = ordered[side], ordered[1 - side]
    is_wide = gaps[middle] > _NARROWEST_STRIP * (edges[1, middle] - edges[0, middle]) + 2 > others[middle]
    if not is_wide or gaps[quarter] < 0.75 * gaps[middle]:
        return
    outward = (2 * side - 1) * np.arange(3, 4 + gaps[middle] / 4)
    rows = np.arange(len(lines))[:, None]
    within, beyond = (
        np.median(lines[rows, np.rint(dim[side, :, None] + steps).astype(int).clip(0, lines.shape[1] - 1)]) - black
        for steps in (-outward, outward)
    )
    if within > max(_DIM_SHARE * glow, 3 * beyond):
        edges[side] = dim[side]


def _agreed_slope(slopes: list[float], tolerance: float) -> float:
    """Zero unless the edges are straight: a dark patch at the border of a cropped frame also looks like an edge."""
    ordered = sorted(slope for slope in slopes if abs(slope) < _LARGEST_SLOPE)
    runs = (ordered[first : bisect(ordered, slope + tolerance)] for first, slope in enumerate(ordered))
    agreeing: list[float] = max(runs, key=len, default=[])
    return fmean(agreeing) if len(agreeing) >= max(5, len(slopes) / 3) else 0.0


def _chamfer(view: View, outline: Outline, edge_level: float) -> float:
    """From how far each corner's diagonal stays dark. Two corners must agree: one alone is broken or dead."""
    steps = np.arange(0.5, _LARGEST_CHAMFER / 2 * min(outline.height_px, outline.width_px) + 5)
    down = np.array([[-1], [-1], [1], [1]]) * (outline.height_px / 2 - steps)
    right = np.array([[-1], [1], [-1], [1]]) * (outline.width_px / 2 - steps)
    cos, sin = math.cos(outline.rotation_rad), math.sin(outline.rotation_rad)
    rows = np.rint(outline.centre_px[0] + down * cos + right * sin).astype(np.intp)
    columns = np.rint(outline.centre_px[1] + right * cos - down * sin).astype(np.intp)
    diagonals = view.take(np.ravel_multi_index((rows, columns), outline.frame_shape, mode="clip"))
    above = diagonals > edge_level
    stays_above = above[:, :-2] & above[:, 1:-1] & above[:, 2:]  # one pixel alone may be noise
    cuts = sorted((2.0 * lit.index(True) for lit in stays_above.tolist() if True in lit), reverse=True)
    for larger, smaller in pairwise(cuts):
        if larger - smaller <= 0.25 * larger + 2:
            return (larger + smaller) / 2 if smaller > 3 else 0.0
    return 0.0

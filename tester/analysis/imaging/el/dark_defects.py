"""Names the dark parts of one EL frame by their shape. Lengths are in samples of the upright view.

Busbars are upright there, so fingers run along the rows. Each threshold is a fixed contrast or a multiple of the
frame's own scatter, whichever is more, so that noise and grain make the rules cautious and not wrong.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tester.analysis.imaging.el.upright import Mask, Upright, row_quantiles
from tester.kernels.grids import Region, bridge, label_regions, quantile, smooth
from tester.model.capture import Map

_MARGIN = 3.0  # beside busbars and the edge, where light fades in a sound cell too
_RIM = 8.0  # the same for lines, since no edge is quite straight
_FRINGE = 14.0  # solder pads and a dim rim reach this far, so a defect must reach further
_LEAST_IN_CORE = 0.3
_HEALTHY = 0.7  # the quantile of a row or column that stands for its sound part

_DEAD = (0.35, 0.25)  # share of the healthy brightness: throughout, and somewhere
_BLACK = 0.15
_DEAD_FADE = 6
_DARK = (0.72, 0.62)
_SMALLEST_AREA = 120  # 0.05 % of a square cell

_STREAK_DEPTH = (0.025, 0.06)  # throughout, and somewhere
_STREAK_REACH = (4, 8, 14)  # to the sound rows on both sides
_SHORTEST_STREAK = 12

_CRACK_BLUR = 1.3
_CRACK_DEPTH = (0.015, 0.04)
_CRACK_ARM = 7
_CRACK_DIRECTIONS = 12
_SHORTEST_CRACK = 28
_CRACK_GAP = 5

_MOST_PARTS = 64  # of a kind, so that the worst frame takes bounded time and memory
_SIGMAS = (3.5, 8.0)


class DarkPart(NamedTuple):
    kind: str
    cause: str | None
    samples: Mask


def dark_parts(view: Upright) -> Iterator[DarkPart]:
    active = view.active(_MARGIN, _MARGIN)
    if not active.any():
        return
    hidden = max((busbar.width_px for busbar in view.outline.busbars), default=0) / view.step_px + 2 * _MARGIN
    bay = view.glow.shape[1] / max(len(view.outline.busbars), 1)
    core = view.active(_FRINGE, min(_FRINGE, bay / 8))

    def beyond_fringe(parts: list[Mask]) -> list[Mask]:
        return [part for part in parts if (part & core).sum() >= _LEAST_IN_CORE * part.sum()]

    relative = _relative_brightness(view.glow, active)
    # A dead strip along the busbars would be its own reference, so compare with the whole cell too.
    dimmest = np.minimum(relative, view.glow / np.float32(max(quantile(view.glow[active], 0.5), 1e-3)))
    dead = [area for area in beyond_fringe(_areas(dimmest, *_DEAD, hidden)) if _is_dead(area, dimmest)]
    yield from (DarkPart("dead_area", None, area) for area in dead)
    relative[_grown(_union(dead, active), _DEAD_FADE)] = np.nan

    inner = view.active(_RIM, _MARGIN) & np.isfinite(relative)
    cracks = beyond_fringe(_cracks(relative, inner))
    yield from (DarkPart("crack", None, crack) for crack in cracks)
    cracked = _grown(_union(cracks, active), _CRACK_GAP)

    within = view.active(_FRINGE, _MARGIN)
    broad = [
        area
        for area in beyond_fringe(_areas(np.where(within, relative, np.nan), *_DARK, hidden))
        if not _is_streak(area)
    ]
    for area in broad:
        if (area & ~cracked).sum() < area.sum() / 3:
            continue  # the crack itself
        yield DarkPart("high_rs", "cracked", area) if (area & cracked).any() else DarkPart("dark_area", None, area)

    explained = _union(broad, active) | cracked
    for streak in beyond_fringe(_streaks(np.where(inner, relative, np.nan))):
        if (streak & explained).sum() < streak.sum() / 3:
            yield (
                DarkPart("high_rs", "broken_finger", streak)
                if view.outline.busbars
                else DarkPart("dark_area", None, streak)
            )


def _union(masks: list[Mask], like: Mask) -> Mask:
    union = np.zeros_like(like)
    for mask in masks:
        union |= mask
    return union


def _grown(mask: Mask, reach: float) -> Mask:
    return ndimage.maximum_filter(mask, 2 * round(reach) + 1)


def _relative_brightness(glow: Map, active: Mask) -> Map:
    """Brightness over that of a sound cell: the glow along the busbars, the fingers and vignetting drop out."""
    relative = np.where(active, glow, np.nan).astype(np.float32)
    columns = row_quantiles(relative.T, _HEALTHY)
    relative /= np.maximum(columns, max(0.75 * quantile(columns, _HEALTHY), 1e-3))  # a whole column may be dead
    rows = np.nan_to_num(row_quantiles(relative, _HEALTHY), nan=1.0).clip(0.75, None)
    relative /= ndimage.median_filter(rows, len(rows) // 4 | 1, mode="nearest")[:, None]
    fingers = row_quantiles(np.divide(relative, smooth(relative, 5, 0).clip(0.05, None)), 0.6)
    relative /= fingers.clip(0.5, None)[:, None]
    return relative


def _levels(response: Map, floors: tuple[float, float]) -> tuple[float, float]:
    """Growth and seed levels, from the response's median and its scatter, grain included."""
    middle = quantile(response, 0.5)
    scatter = (quantile(response, 0.75) - middle) / 0.675
    if math.isnan(scatter):
        return floors
    grow, seed = (max(floor, middle + sigmas * scatter) for floor, sigmas in zip(floors, _SIGMAS, strict=True))
    return grow, seed


def _areas(relative: Map, throughout: float, somewhere: float, hidden: float) -> list[Mask]:
    """The largest dark regions, joined across the `hidden` width of a busbar."""
    darkness = -smooth(relative, 2, 2)
    bridge(darkness, 1, math.ceil(hidden) + 1)
    labels, regions = label_regions(darkness, -throughout, -somewhere)
    return [labels == region.label for region in _largest(regions) if region.tiles >= _SMALLEST_AREA]


def _largest(regions: list[Region]) -> list[Region]:
    return sorted(regions, key=lambda region: -region.tiles)[:_MOST_PARTS]


def _is_dead(area: Mask, relative: Map) -> bool:
    """It is black, or it ends at an edge. What lies behind a high resistance is dim and fades."""
    around = relative[_grown(area, _DEAD_FADE) & ~_grown(area, _DEAD_FADE / 2)]
    return quantile(relative[area], 0.5) < _BLACK or not quantile(around, 0.5) < _DARK[0]


def _extent(samples: Mask) -> tuple[int, int]:
    return int(samples.any(axis=1).sum()), int(samples.any(axis=0).sum())


def _is_streak(samples: Mask) -> bool:
    height, length = _extent(samples)
    return length >= max(_SHORTEST_STREAK, 2.5 * height) and height <= 2 * _STREAK_REACH[-1]


def _streaks(relative: Map) -> list[Mask]:
    """Dark lines along the fingers."""
    along = smooth(relative, 1, 3)
    depth = np.fmax.reduce([_valley_depth(along, reach) for reach in _STREAK_REACH])
    labels, regions = label_regions(depth, *_levels(depth, _STREAK_DEPTH))
    streaks = []
    for region in _largest(regions):
        samples = labels == region.label
        if _is_streak(samples & (depth > 0.4 * region.peak)):
            streaks.append(samples)
    return streaks


def _valley_depth(grid: Map, reach: int) -> Map:
    """The share by which each sample is darker than both the one `reach` rows above and the one as far below."""
    padded = np.pad(grid, ((reach, reach), (0, 0)), constant_values=np.nan)
    sides = np.minimum(padded[: -2 * reach], padded[2 * reach :]).clip(0.05, None)
    return np.divide(sides - grid, sides)


def _cracks(relative: Map, inner: Mask) -> list[Mask]:
    """Thin lines and sharp steps that do not follow the fingers. Pieces join across small gaps."""
    sharpness, along_fingers = _line_response(relative)
    sharpness[~inner | (smooth(relative, 7, 7) < _DEAD[1])] = np.nan  # in the dark, noise draws lines
    levels = _levels(sharpness, _CRACK_DEPTH)
    sharpness[along_fingers] = np.nan
    labels, regions = label_regions(sharpness, *levels)
    lines = np.isin(labels, [region.label for region in _largest(regions) if region.length >= 2 * _CRACK_ARM])
    groups, count = ndimage.label(_grown(lines, _CRACK_GAP) & inner)
    cracks = [lines & (groups == label) for label in range(1, count + 1)]
    return [crack for crack in cracks if math.hypot(*_extent(crack)) >= _SHORTEST_CRACK]


def _line_response(relative: Map) -> tuple[Map, Mask]:
    """About the contrast of a thin dark line through each sample, and whether the best line follows the fingers."""
    masked = np.isnan(relative)
    nearest = ndimage.distance_transform_edt(masked, return_distances=False, return_indices=True)
    level = 2 * np.sqrt(np.nan_to_num(relative[tuple(nearest)], nan=1.0).clip(0, None))  # evens out shot noise
    down, right, mixed = (
        3 * _CRACK_BLUR**2 * ndimage.gaussian_filter(level, _CRACK_BLUR, order=order, truncate=6)
        for order in ((2, 0), (0, 2), (1, 1))
    )
    best, along_fingers = np.full_like(level, -np.inf), np.zeros_like(masked)
    for index in range(_CRACK_DIRECTIONS):
        angle = math.pi * index / _CRACK_DIRECTIONS
        # The bend across the line less that along it, which is nothing on a round spot.
        bend = math.cos(2 * angle) * (down - right) - 2 * math.sin(2 * angle) * mixed
        # A line goes on in both directions; a spot or a corner does not.
        response = np.minimum(*(ndimage.correlate(bend, _arm(angle + turn)) for turn in (0, math.pi)))
        along_fingers = np.where(response > best, index == 0, along_fingers)
        np.maximum(best, response, out=best)
    return best, along_fingers


def _arm(angle: float) -> Map:
    weights = np.zeros((2 * _CRACK_ARM + 1,) * 2, np.float32)
    steps = np.arange(_CRACK_ARM + 1)
    rows, columns = (np.rint(_CRACK_ARM + steps * part).astype(int) for part in (math.sin(angle), math.cos(angle)))
    np.add.at(weights, (rows, columns), 1 / steps.size)
    return weights

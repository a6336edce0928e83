"""Tells the busbars' shadows from fingers, cracks and dead strips, in the cell's mean profiles."""

from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tester.analysis.imaging.outline import Busbar, Direction, Outline
from tester.kernels.grids import quantile
from tester.kernels.scans import envelope
from tester.model.capture import Map

MOST_BUSBARS = 30  # any more are fingers
_WIDEST_BUSBAR = 0.05  # of the cell
_RIM = 0.012  # of the cell; no busbar lies so near the edge
_PLAIN_DIP, _FAINT_DIP = 0.15, 0.06
_SHALLOWEST_BUSBAR = 0.35
_NARROWEST_BUSBAR_PX = 1.1  # any less may be a dead line of the sensor
_PITCH_TOLERANCE = 0.06
_WIDEST_MARGIN = 1.35  # from the edge to the first busbar, in pitches
_DEAD_SHARE = 0.25
_ALIKE = 2.5  # a factor in the light that two shadows take


class Shadow(NamedTuple):
    offset_px: float  # from the cell's centre
    width_px: float  # at half its depth
    depth: float  # the share of the light that it takes where it is darkest
    shaded_px: float  # the width of a black line that takes as much in all


def find_busbars(outline: Outline, across: Map, down: Map) -> tuple[Direction | None, tuple[Busbar, ...]]:
    """`across` and `down` are profiles above black, along the cell's own axes and indexed like the frame."""
    profiles: dict[Direction, _Profile] = {
        "vertical": _Profile(across, outline.centre_px[1], outline.width_px),
        "horizontal": _Profile(down, outline.centre_px[0], outline.height_px),
    }
    plain = {direction: profile.plain_shadows() for direction, profile in profiles.items()}
    found = {
        direction: shadows
        for direction, shadows in plain.items()
        if profiles[direction].is_comb(shadows) and _beyond_doubt(shadows)
    }
    if not found:  # they are as thin as a pixel, or something else is as dark
        found = {
            direction: with_comb(plain[direction], comb)
            for direction, profile in profiles.items()
            if (comb := find_comb(profile.faint_shadows(), profile.size))
        }
    if not found:
        found = {
            direction: shadows
            for direction, shadows in plain.items()
            if len(shadows) > 1 or (shadows and abs(shadows[0].offset_px) < _WIDEST_BUSBAR * profiles[direction].size)
        }
    if not found:
        return None, ()
    direction = max(found, key=lambda each: median(shadow.depth * shadow.shaded_px for shadow in found[each]))
    return direction, tuple(Busbar(shadow.offset_px, shadow.width_px) for shadow in found[direction])


def find_comb(shadows: list[Shadow], size: float) -> list[Shadow]:
    """The darkest set of shadows that are alike, evenly spaced and span the cell. Empty if there is none."""
    shadows = sorted(sorted(shadows, key=lambda shadow: -shadow.shaded_px)[: 2 * MOST_BUSBARS])
    combs = [
        teeth
        for index, first in enumerate(shadows)
        for after, second in enumerate(shadows[index + 1 :], start=index + 2)
        if first.offset_px + size / 2 < _WIDEST_MARGIN * (second.offset_px - first.offset_px)
        and _alike(first, second)
        and _spans(teeth := _continued([first, second], shadows[after:]), size)
    ]
    best = max(combs, key=lambda teeth: len(teeth) * min(tooth.shaded_px for tooth in teeth), default=[])
    # Among the many faint shadows of fingers or grain, a few always fall in step.
    rivals = sum(shadow.shaded_px > min(tooth.shaded_px for tooth in best) / 1.5 for shadow in shadows) if best else 0
    return best if len(best) <= MOST_BUSBARS and rivals <= 1.5 * len(best) + 1 else []


def _continued(teeth: list[Shadow], shadows: list[Shadow]) -> list[Shadow]:
    """With those of the shadows that keep the pitch. One tooth may be hidden by a flaw, and is filled in."""
    may_skip = True
    for shadow in shadows:
        first, last = teeth[0], teeth[-1]
        pitch, gap = (last.offset_px - first.offset_px) / (len(teeth) - 1), shadow.offset_px - last.offset_px
        if may_skip and _is_step(gap - pitch, pitch) and _alike(first, shadow):
            teeth += shadow._replace(offset_px=last.offset_px + gap / 2), shadow
            may_skip = False
        elif _is_step(gap, pitch) and _alike(first, shadow):
            teeth.append(shadow)
    return teeth


def with_comb(plain: list[Shadow], comb: list[Shadow]) -> list[Shadow]:
    """One plain shadow out of step with the comb is a flaw. Several that are like it are busbars, unevenly spaced."""
    extra = [
        shadow
        for shadow in plain
        if _alike(shadow, comb[0]) and all(abs(shadow.offset_px - tooth.offset_px) > tooth.width_px for tooth in comb)
    ]
    return sorted(comb + extra) if len(extra) > 1 or len(comb) == 2 else comb


def _beyond_doubt(shadows: list[Shadow]) -> bool:
    """Whether they are so dark that no others like them can have been missed."""
    depth, shaded_px = min(each.depth for each in shadows), min(each.shaded_px for each in shadows)
    return depth > 1.3 * _SHALLOWEST_BUSBAR and shaded_px > 1.3 * _NARROWEST_BUSBAR_PX


def _alike(one: Shadow, other: Shadow) -> bool:
    return 1 / _ALIKE < one.shaded_px / other.shaded_px < _ALIKE


def _is_step(gap_px: float, pitch_px: float) -> bool:
    return abs(gap_px - pitch_px) <= _PITCH_TOLERANCE * pitch_px + 1


def _spans(teeth: list[Shadow], size: float) -> bool:
    """Whether no tooth is missing at either end. Any two shadows are evenly spaced, so a pair must be centred too."""
    first, last = teeth[0].offset_px, teeth[-1].offset_px
    pitch = (last - first) / (len(teeth) - 1)
    margin = (size / 2 - min(-first, last)) / pitch
    return margin < _WIDEST_MARGIN and (len(teeth) > 2 or (margin > 0.15 and abs(first + last) < 0.06 * size))


class _Profile:
    """The share of the light that is missing at each place across the cell."""

    def __init__(self, brightness: Map, centre: float, size: float) -> None:
        first = max(round(centre - size / 2) + 2, 0)
        inside = brightness[first : round(centre + size / 2) - 1]
        self.size, self.origin_px = size, first - centre
        self.depth: NDArray[np.floating] = np.zeros(2, np.float32)
        if inside.size >= 3:
            level = inside.copy()  # without the peaks of hot pixels, between which all would seem shaded
            np.minimum(inside[1:-1], np.maximum(inside[:-2], inside[2:]), out=level[1:-1])
            unshaded = envelope(level, round(_WIDEST_BUSBAR * size / 2) + 1)
            # Where the cell is dead, noise would draw shadows.
            self.depth = (unshaded - level) / np.maximum(unshaded, max(_DEAD_SHARE * float(unshaded.max()), 1e-3))
            self.depth[0] = self.depth[-1] = 0

    def faint_shadows(self) -> list[Shadow]:
        """All that stand out from the noise, which the lower quartile of the depths gauges."""
        return self._measured(self._dips(_FAINT_DIP + 2 * max(quantile(self.depth, 0.25), 0)))

    def plain_shadows(self) -> list[Shadow]:
        """Those that only metal or a dead strip can cast."""
        dips = self._dips(_PLAIN_DIP)
        if not dips.size:
            return []
        peaks = np.maximum.reduceat(self.depth, dips.ravel())[::2]
        shaded_px = np.add.reduceat(self.depth, dips.ravel())[::2]
        fingers_px = median(shaded_px.tolist()) if len(dips) > MOST_BUSBARS else 0
        least_px = max(_NARROWEST_BUSBAR_PX, 3 * fingers_px, 0.3 * float(shaded_px.max()))
        shadows = self._measured(dips[(peaks > _SHALLOWEST_BUSBAR) & (shaded_px > least_px)])
        return shadows if len(shadows) <= MOST_BUSBARS else []

    def is_comb(self, shadows: list[Shadow]) -> bool:
        gaps = [after.offset_px - before.offset_px for before, after in pairwise(shadows)]
        return bool(gaps) and _is_step(max(gaps), min(gaps)) and _spans(shadows, self.size)

    def _dips(self, least_depth: float) -> NDArray[np.intp]:
        """A row for each: where it starts, and where it has ended."""
        dipped = self.depth > least_depth
        return (np.flatnonzero(dipped[1:] != dipped[:-1]) + 1).reshape(-1, 2)

    def _measured(self, dips: NDArray[np.intp]) -> list[Shadow]:
        shadows = []
        for start, end in dips.tolist():
            dip = self.depth[start:end].tolist()
            depth = max(dip)
            deep = [index for index, value in enumerate(dip) if 2 * value >= depth]
            offset_px = self.origin_px + start + (deep[0] + deep[-1]) / 2
            if abs(offset_px) < (0.5 - _RIM) * self.size:
                shadows.append(Shadow(offset_px, deep[-1] - deep[0] + 1.0, depth, sum(dip)))
        return shadows

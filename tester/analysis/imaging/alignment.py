"""Whether the cell lay still between two frames."""

import math
from typing import NamedTuple

import numpy as np

from tester.analysis.imaging.camera import View
from tester.model.capture import Map

_LINES = 3
_LINE_THICKNESS_PX = 8
_FEWEST_STEPS = 32
_HARMLESS_PX = 1
_LEAST_CORRELATION = 0.5
_BEYOND_DOUBT = 0.9


class _Edges(NamedTuple):
    """The steps in brightness along one axis, which the cell's edges, busbars and fingers dominate."""

    lines: Map  # brightness
    steps: Map  # of all lines together


Fingerprint = tuple[_Edges, _Edges]


def fingerprint(view: View) -> Fingerprint:
    """Down the frame, and across it."""
    down, across = (view.lines(axis, _LINES, _LINE_THICKNESS_PX)[1] for axis in (1, 0))
    return _Edges(down, _steps(down.sum(axis=0))), _Edges(across, _steps(across.sum(axis=0)))


def shift_px(reference: Fingerprint, other: Fingerprint) -> tuple[int, int]:
    """Rows and columns by which the cell has moved. Zero unless a shift fits clearly better than none."""
    return _lag(reference[0].steps, other[0].steps), _lag(reference[1].steps, other[1].steps)


def has_turned(reference: Fingerprint, other: Fingerprint) -> bool:
    """Whether the outer lines of either axis have moved apart, which all lines together do not show."""
    for one, two in zip(reference, other, strict=True):
        if one.steps @ two.steps <= _BEYOND_DOUBT:
            first, last = (_lag(_steps(one.lines[k]), _steps(two.lines[k])) for k in (0, -1))
            if first * last < 0 and abs(first + last) <= 2:
                return True
    return False


def _steps(profile: Map) -> Map:
    steps = profile[1:] - profile[:-1]
    return steps / (math.sqrt(steps @ steps) or 1)


def _lag(reference: Map, other: Map) -> int:
    in_place = float(reference @ other)
    if in_place > _BEYOND_DOUBT or reference.size < _FEWEST_STEPS:
        return 0
    reach = reference.size // (32 if in_place > _LEAST_CORRELATION else 2)  # a good match cannot be far off
    padding = np.zeros(reach, np.float32)
    correlation = np.correlate(np.concatenate((padding, other, padding)), reference)
    best = int(correlation.argmax())
    clearly_better = 1 - in_place > 1.3 * (1 - correlation[best]) + 0.05
    moved = clearly_better and correlation[best] > _LEAST_CORRELATION and abs(best - reach) > _HARMLESS_PX
    return best - reach if moved else 0

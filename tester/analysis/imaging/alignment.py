"""Whether the cell lay still between two frames."""

import math

import numpy as np

from tester.kernels.scans import scan_lines
from tester.model.capture import Frame, Map

_LINES = 3
_LINE_THICKNESS_PX = 8
_FEWEST_STEPS = 32
_HARMLESS_PX = 1
_LEAST_CORRELATION = 0.5
_BEYOND_DOUBT = 0.9

Fingerprint = tuple[Map, Map]


def fingerprint(pixels: Frame) -> Fingerprint:
    """The steps in brightness down and across the frame, which edges, busbars and fingers dominate."""
    return _steps(pixels, 1), _steps(pixels, 0)


def shift_px(reference: Fingerprint, other: Fingerprint) -> tuple[int, int]:
    """Rows and columns by which the cell has moved. Zero unless a shift fits clearly better than none."""
    return _lag(reference[0], other[0]), _lag(reference[1], other[1])


def _steps(pixels: Frame, axis: int) -> Map:
    profile = scan_lines(pixels, axis, _LINES, _LINE_THICKNESS_PX)[1].sum(axis=0)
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

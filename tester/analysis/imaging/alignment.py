"""Whether the cell lay still between two frames."""

import math

import numpy as np

from tester.kernels.scans import scan_lines
from tester.model.capture import Frame, Map

_LINES = 4
_LINE_THICKNESS_PX = 4
_REACH = 0.08  # of the frame
_LEAST_CORRELATION = 0.4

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
    reach = int(_REACH * reference.size)
    if not reach:
        return 0
    padding = np.zeros(reach, np.float32)
    correlation = np.correlate(np.concatenate((padding, other, padding)), reference)
    best = int(correlation.argmax())
    clearly_better = 1 - correlation[reach] > 1.3 * (1 - correlation[best]) + 0.05
    return best - reach if clearly_better and correlation[best] > _LEAST_CORRELATION else 0

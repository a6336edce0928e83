"""Sparse looks at a frame, whose cost hardly grows with its size."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tester._core import scans as core
from tester.kernels.arguments import Floats, Frame, Map, require

_GOLDEN = 0.6180339887498949
_SAMPLES_A_ROW = 12
SURVEYED = 144  # the core has room for 256


def sample(frame: Frame, count: int) -> Map:
    """Pixels spread evenly over the frame, at places that depend only on its shape."""
    return _pixels(frame).take(_sample_places(frame.shape, count)).astype(np.float32)


def survey(frames: Sequence[Frame], background: Frame, scale: float) -> tuple[float, int, int]:
    """From one `sample` of each frame: the ninth decile of the first less its scaled background; the highest count of
    them all; and how often that came. In NumPy, these few steps take a fifth of the time of C-DCR itself.
    """
    shape = background.shape
    require(frames and background.size and all(each.shape == shape for each in frames), "needs frames of one size")
    return core.survey(frames, background, scale, _sample_places(shape, SURVEYED), SURVEYED * 9 // 10)


@lru_cache(maxsize=16)
def _sample_places(shape: tuple[int, int], count: int) -> NDArray[np.intp]:
    """A few in each of some rows, to touch few pages. Golden-ratio steps never fall in step with a grid of fingers."""
    order = np.arange(count)
    strip, strips = order // _SAMPLES_A_ROW, -(-count // _SAMPLES_A_ROW)
    rows = (strip + (0.5 + strip * _GOLDEN) % 1) / strips * shape[0]
    columns = (0.5 + order * _GOLDEN) % 1 * shape[1]
    return rows.astype(np.intp) * shape[1] + columns.astype(np.intp)


def scan_lines(frame: Frame, axis: int, count: int, thickness: int, uneven: bool = False) -> tuple[Floats, Map]:
    """Strips of rows (axis 0) or columns (axis 1): their centres, and each averaged into a line.

    Each equal part of the frame has one: in its middle or, if `uneven`, so that they cannot all fall on busbars.
    """
    frame = _pixels(frame)
    require(count >= 1 and 1 <= thickness <= 1024, "needs at least one line, from 1 to 1024 pixels thick")
    size, length = frame.shape[axis], frame.shape[1 - axis]
    thickness = min(thickness, size)
    starts, centres = _strips(size, count, thickness, uneven)
    lines = np.empty((count, length), np.float32)
    (core.scan_columns if axis else core.scan_rows)(frame, starts, thickness, lines)
    return centres, lines


@lru_cache(maxsize=16)
def _strips(size: int, count: int, thickness: int, uneven: bool) -> tuple[NDArray[np.int64], Floats]:
    order = np.arange(count)
    starts = ((order + (0.5 + uneven * order * _GOLDEN) % 1) / count * (size - thickness + 1)).astype(np.int64)
    centres = starts.astype(np.float64) + (thickness - 1) / 2
    centres.flags.writeable = False
    return starts, centres


def lit_spans(lines: Map, level: float) -> Floats:
    """Two rows: where each line first and last stays above `level` for three pixels. NaN if it never does."""
    lines = _values(lines, 2)
    out = np.empty((2, len(lines)))
    core.lit_spans(lines, level, out)
    return out


def shifted_mean(lines: Map, shifts: Floats) -> Map:
    """The mean of lines[k, x + shifts[k]], with shifts rounded and zeros beyond the ends."""
    lines = _values(lines, 2)
    require(shifts.shape == (len(lines),), "each line needs a shift")
    out = np.empty(lines.shape[1], np.float32)
    core.shifted_mean(lines, np.rint(shifts).astype(np.int64), out)
    return out


def envelope(profile: Map, radius: int) -> Map:
    """The profile with every dip up to twice `radius` wide filled in: a grey closing."""
    profile = _values(profile, 1)
    out = np.empty_like(profile)
    core.envelope(profile, min(max(radius, 0), profile.size), out)
    return out


def _pixels(frame: Frame) -> Frame:
    require(frame.ndim == 2 and frame.dtype == np.uint16 and frame.size, "a frame must be a uint16 plane with pixels")
    return np.ascontiguousarray(frame)


def _values(values: Map, dimensions: int) -> Map:
    require(values.ndim == dimensions and values.size, f"needs a {dimensions}-D array that is not empty")
    return np.ascontiguousarray(values, np.float32)

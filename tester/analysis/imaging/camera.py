"""A camera's raw counts: sparse looks at them, where they clip, and which rows never arrived."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tester.kernels.scans import scan_lines
from tester.model.capture import Floats, Frame, Image, Map

FEWEST_COUNTS = 2.5  # above the background; less is no signal
CEILING_COUNTS = 0xFF00  # the full scale of any depth from 8 bits up, once shifted to fill 16
_USUAL_FULL_SCALES = (255, 1023, 4095, 16383)
_ROWS_TRIED = 128
_COLUMNS_TRIED = 16


class View(NamedTuple):
    """A frame, less its background if one is given. Only what is looked at is subtracted."""

    pixels: Frame
    background: Frame | None = None
    background_scale: float = 1.0

    def lines(self, axis: int, count: int, thickness_px: int, *, uneven: bool = False) -> tuple[Floats, Map]:
        positions, lines = scan_lines(self.pixels, axis, count, thickness_px, uneven)
        if self.background is not None:
            lines -= self.background_scale * scan_lines(self.background, axis, count, thickness_px, uneven)[1]
        return positions, lines

    def take(self, places: NDArray[np.intp]) -> NDArray[np.number]:
        counts = self.pixels.take(places)
        return counts if self.background is None else counts - self.background_scale * self.background.take(places)


def ceiling_counts(image: Image) -> int:
    """Counts from here up are clipped for certain."""
    return min(image.saturation_counts or CEILING_COUNTS, CEILING_COUNTS)


def piled_up_counts(samples: Map) -> int | None:
    """The highest count, if it recurs and lies just below a power of two: a file may hold fewer bits than it says."""
    top = int(samples.max())
    return top if _is_at_a_limit(top) and np.count_nonzero(samples == top) > 1 else None


def _is_at_a_limit(counts: int) -> bool:
    return counts > 250 and 128 * counts >= 127 << counts.bit_length()


def likely_full_scale(top: int, times_seen: int) -> int:
    """A guess from the highest count of a sample. Masking just this one value is harmless if it is wrong."""
    if times_seen > 1 and _is_at_a_limit(top):
        return top
    return next((scale for scale in _USUAL_FULL_SCALES if scale >= top), CEILING_COUNTS)


def lost_row(image: Image, others: Sequence[Image]) -> int | None:
    """A row that reads zero throughout, as after a broken transfer, although it is well above zero in all `others`."""
    height, width = image.pixels.shape
    step = max(height // _ROWS_TRIED, 1)
    if image.pixels[::step, width // 2].all():
        return None
    tried = np.s_[::step, :: max(width // _COLUMNS_TRIED, 1)]
    lost = ~image.pixels[tried].any(axis=1)
    for other in others:
        if not lost.any():
            return None
        levels = other.pixels[tried].mean(axis=1)
        lost &= levels > max(3 * FEWEST_COUNTS, levels.max() / 4)
    return next((row for row in (step * np.flatnonzero(lost)).tolist() if not image.pixels[row].any()), None)

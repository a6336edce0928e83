"""Compiled passes over small float32 grids, in which NaN marks a masked tile."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tester._core import grids as core
from tester.kernels.arguments import Frame, Map, require

Labels = NDArray[np.int32]

_QUANTILE_SAMPLES = 2000


class Region(NamedTuple):
    """Connected tiles. Length and width are those of the rectangle with the same second moments."""

    label: int
    tiles: int
    box: tuple[int, int, int, int]  # top, left, bottom, right; inclusive
    peak: float
    length: float
    width: float


def tiled_shape(shape: tuple[int, ...], factor: int) -> tuple[int, int]:
    return -(-shape[0] // factor), -(-shape[1] // factor)


def bin_frame(frame: Frame, factor: int) -> Map:
    """The mean of each square tile. Tiles at the far edges may be smaller."""
    require(frame.ndim == 2 and frame.dtype == np.uint16, "a frame must be a uint16 plane")
    require(1 <= factor <= 2**16, "a tile's side must be from 1 to 65536")
    out = np.empty(tiled_shape(frame.shape, factor), np.float32)
    if out.size:
        core.bin_frame(np.ascontiguousarray(frame), factor, out)
    return out


def lit_means(sums: Map, counts: Map, fewest: float) -> Map:
    """sums / counts, masked where the count is below `fewest`."""
    require(sums.shape == counts.shape, "each sum needs a count")
    out = np.empty(sums.shape, np.float32)
    if out.size:
        core.lit_means(_plane(sums), _plane(counts), fewest, out)
    return out


def smooth(grid: Map, radius_rows: int, radius_columns: int) -> Map:
    """The mean of the unmasked tiles in a box around each. Masked tiles stay masked."""
    require(radius_rows >= 0 and radius_columns >= 0, "a radius cannot be negative")
    grid = _plane(grid)
    out = np.empty_like(grid)
    if out.size:
        core.smooth(grid, radius_rows, min(radius_columns, grid.shape[1]), out)
    return out


def quantile(grid: NDArray[np.floating], share: float) -> float:
    """A quantile of the unmasked tiles, from an even sample of them. NaN if there are none."""
    step = grid.size // _QUANTILE_SAMPLES + 1
    while grid.size and math.gcd(step, grid.shape[-1]) > 1:  # or it would stay in a few columns
        step += 1
    ordered = np.sort(grid.ravel()[::step])
    known = ordered.searchsorted(ordered.dtype.type("nan"))
    return float(ordered[round(share * (known - 1))]) if known else math.nan


def bridge(grid: Map, axis: int, widest: int) -> None:
    """Fill, in place, each masked gap along `axis` of at most `widest` tiles with the lower of its two ends."""
    require(grid.ndim == 2 and grid.dtype == np.float32 and grid.flags.carray, "needs a writable float32 plane")
    core.bridge(grid if axis else grid.T, widest)


def class_means(grid: Map, classes: Labels, ceilings: Map) -> Map:
    """For each class k, the mean of its tiles that are at most ceilings[k]. NaN if there are none."""
    require(classes.shape == grid.shape and ceilings.ndim == 1, "each tile needs a class, and each class a ceiling")
    out = np.empty(ceilings.size, np.float32)
    core.class_means(
        _plane(grid), np.ascontiguousarray(classes, np.int32), np.ascontiguousarray(ceilings, np.float32), out
    )
    return out


def valley_scores(grid: Map, weights: ArrayLike) -> Map:
    """The greatest weighted depth of a valley through each tile, or zero.

    A depth is the share by which the lower neighbour exceeds the tile. The four directions, as (rows, columns) to the
    neighbours, are (0, 2), (2, 0), (1, 1) and (1, -1).
    """
    grid, weights = _plane(grid), np.ascontiguousarray(weights, np.float32)
    require(weights.shape == (4,), "each of the four directions needs a weight")
    out = np.zeros(grid.shape, np.float32)
    core.valley_scores(grid, weights, out)
    return out


def sample_valleys(grid: Map, count: int) -> Map:
    """The depths of `valley_scores` at scattered tiles, a row for each direction. NaN beside masked tiles."""
    grid, out = _plane(grid), np.full((4, count), np.nan, np.float32)
    if min(grid.shape) > 4:
        core.sample_valleys(grid, out)
    return out


def blank_bands(grid: Map, bands: ArrayLike) -> None:
    """For each band (a, b, low, high), mask in place the tiles with low < a * row + b * column < high."""
    require(grid.ndim == 2 and grid.dtype == np.float32 and grid.flags.carray, "needs a writable float32 plane")
    if grid.size:
        core.blank_bands(grid, np.ascontiguousarray(bands, np.float64).reshape(-1, 4))


def label_regions(score: Map, grow: float, seed: float) -> tuple[Labels, list[Region]]:
    """Number from 1 the 8-connected regions that reach `grow` throughout and `seed` somewhere."""
    require(seed >= grow, "the seed level must not be below the growth level")
    labels = np.zeros(score.shape, np.int32)
    regions = []
    for label, found in enumerate(core.label_regions(_plane(score), grow, seed, labels), start=1):
        tiles, box, peak, *moments = found
        y, x, yy, xx, xy = (moment / tiles for moment in moments)
        var_y, var_x, covariance = yy - y * y, xx - x * x, xy - x * y
        spread = math.hypot(var_x - var_y, 2 * covariance)
        length = math.sqrt(6 * (var_x + var_y + spread) + 1)
        width = math.sqrt(6 * (var_x + var_y - spread) + 1)
        regions.append(Region(label, tiles, box, peak, length, width))
    return labels, regions


def _plane(grid: Map) -> Map:
    require(grid.ndim == 2, "a grid must have rows and columns")
    return np.ascontiguousarray(grid, np.float32)

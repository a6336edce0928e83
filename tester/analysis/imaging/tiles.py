"""C-DCR on tiles of pixels: the small maps from which the means and the defects are taken.

Counts are added before the logarithm and the division, so shot noise leaves next to no bias, as it would in a mean of
single pixels. Only pixels that are sound in every frame are added, so a dead line of the sensor changes nothing.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tester.analysis.imaging.outline import Outline
from tester.kernels.cdcr import TILE_FACTORS, Terms
from tester.kernels.grids import halve
from tester.model.capture import Map

RS_CEILING_OHM_CM2 = 20.0  # beyond it the two loads look alike, and noise decides
_FINE_TILES = 256  # along the frame, roughly
_MOST_COARSE_TILES = 181
_LEAST_LIT_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class TileMaps:
    """Grids of `factor` by `factor` pixels, NaN where masked."""

    factor: int
    rs: Map
    j0: Map
    glow: Map  # net counts of the calibration frame, flat-fielded
    unlit: NDArray[np.bool_]  # on the cell and clear of metal, yet too dim to map
    clipped: NDArray[np.bool_]
    fine_factor: int
    fine_glow: Map  # for cracks, which are thin; not flat-fielded
    rs_mean: float
    j0_mean: float
    coverage: float  # the share of the cell, busbars aside, that was mapped
    jsc_a_cm2: float


def fine_factor(shape: tuple[int, ...]) -> int:
    wanted = math.sqrt(shape[0] * shape[1]) / _FINE_TILES
    return min(TILE_FACTORS, key=lambda factor: abs(math.log(factor / wanted)))


def tile_maps(sums: Map, terms: Terms, outline: Outline, jsc_a_cm2: float, flat_field: Map | None) -> TileMaps:
    """From the planes that the fused pass gave at `fine_factor`."""
    fine = fine_factor(outline.frame_shape)
    factor = 2 * fine if math.sqrt(sums[0].size) > _MOST_COARSE_TILES else fine
    calibration, light, heavy, lit, clipped = sums if factor == fine else [halve(plane) for plane in sums]
    active = outline.active(factor)
    mapped = active & (lit > _LEAST_LIT_SHARE * factor**2)
    with np.errstate(all="ignore"):
        calibration = np.where(mapped, calibration, np.float32("nan"))
        rs, j0 = _solve(light / calibration, heavy / calibration, terms)
        glow = calibration / lit
        fine_glow = sums[0] / sums[3]
    if flat_field is not None:
        glow /= _stretched(flat_field, glow.shape)
    clear = outline.active(factor, margin_px=factor / 2 + 1)
    too_bright = clipped > _LEAST_LIT_SHARE * factor**2
    return TileMaps(
        factor=factor,
        rs=rs,
        j0=j0,
        glow=glow,
        unlit=clear & ~mapped & ~too_bright,
        clipped=clear & ~mapped & too_bright,
        fine_factor=fine,
        fine_glow=fine_glow,
        rs_mean=_weighted_mean(rs, lit),
        j0_mean=_weighted_mean(j0, lit),
        coverage=np.count_nonzero(mapped & clear) / max(np.count_nonzero(clear), 1),
        jsc_a_cm2=jsc_a_cm2,
    )


def _solve(light: Map, heavy: Map, terms: Terms) -> tuple[Map, Map]:
    """The equations of `Terms`, except that an Rs too high to resolve reads as the ceiling and is not masked."""
    light *= terms.gain[0]
    heavy *= terms.gain[1]
    light_drop = np.log(light) * terms.thermal_v[0] + terms.offset_v[0]
    heavy_drop = np.log(heavy) * terms.thermal_v[1] + terms.offset_v[1]
    determinant = light * terms.photocurrent[1] - heavy * terms.photocurrent[0]
    for_rs = light * heavy_drop - heavy * light_drop
    rs = np.minimum(for_rs / np.maximum(determinant, 1e-12), RS_CEILING_OHM_CM2)
    j0 = (heavy_drop * terms.photocurrent[0] - light_drop * terms.photocurrent[1]) / for_rs * terms.j0_scale
    rs[rs < -1] = np.nan
    j0[~((rs > 0) & (rs < RS_CEILING_OHM_CM2) & (j0 > 0))] = np.nan
    return rs, j0


def _weighted_mean(grid: Map, weights: Map) -> float:
    known = np.isfinite(grid)
    weights = weights[known]
    return float((grid[known] * weights).sum() / weights.sum()) if weights.size else math.nan


def _stretched(coarse: Map, shape: tuple[int, ...]) -> Map:
    """Bilinear, with both grids' cells spanning the frame."""
    for axis, size in enumerate(shape):
        last = coarse.shape[axis] - 1
        place = np.clip((np.arange(size, dtype=np.float32) + 0.5) * (last + 1) / size - 0.5, 0, last)
        below = place.astype(np.intp)
        weight = np.expand_dims(place % 1, 1 - axis)
        coarse = coarse.take(below, axis) * (1 - weight) + coarse.take(below + 1, axis, mode="clip") * weight
    return coarse

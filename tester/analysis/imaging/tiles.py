"""C-DCR on tiles of pixels: the small maps from which the means and the defects are taken.

Counts are added before the logarithm and the division, so shot noise leaves next to no bias, as it would in a mean of
single pixels. Only pixels that are sound in every frame are added, so a dead line of the sensor changes nothing.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tester.analysis.imaging.frames import FrameSet
from tester.analysis.imaging.outline import Outline
from tester.kernels.cdcr import TILE_FACTORS, Terms
from tester.kernels.grids import halve, lit_means
from tester.kernels.luminescence import enlarge
from tester.model.capture import Map
from tester.model.physics import STC_IRRADIANCE_W_M2

RS_CEILING_OHM_CM2 = 20.0  # beyond it the two loads look alike, and noise decides
_FINE_TILES = 256  # along the frame, roughly
_MOST_COARSE_TILES = 181
_LEAST_LIT_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class TileMaps:
    """Grids of `factor` by `factor` pixels, NaN where masked."""

    factor: int
    rs: Map
    j0: Map
    glow: Map  # net counts of the calibration frame, flat-fielded; NaN also where metal or the edge cuts a tile
    unlit: NDArray[np.bool_]  # on the cell and clear of metal, yet too dim to map
    clipped: NDArray[np.bool_]
    fine_factor: int
    fine_glow: Map  # for cracks, which are thin; not flat-fielded
    rs_mean: float
    j0_mean: float
    coverage: float  # the share of the cell, busbars aside, that was mapped
    jsc_a_cm2: float
    calibration_suns: float = 0.2  # the diode current of `glow`, over Jsc


def fine_factor(shape: tuple[int, ...]) -> int:
    wanted = math.sqrt(shape[0] * shape[1]) / _FINE_TILES
    return min(TILE_FACTORS, key=lambda factor: abs(math.log(factor / wanted)))


def tile_maps(sums: Map, terms: Terms, outline: Outline, frames: FrameSet, flat_field: Map | None) -> TileMaps:
    """From the planes that the fused pass gave at `fine_factor`."""
    fine = fine_factor(outline.frame_shape)
    factor = 2 * fine if math.sqrt(sums[0].size) > _MOST_COARSE_TILES else fine
    calibration, light, heavy, lit, clipped = sums if factor == fine else [halve(plane) for plane in sums]
    fewest = _LEAST_LIT_SHARE * factor**2
    glow = lit_means(calibration, lit, fewest)
    outline.blank(glow, factor)
    with np.errstate(all="ignore"):
        calibration = glow * lit
        rs, j0 = _solve(light / calibration, heavy / calibration, terms)
    if flat_field is not None:
        glow /= enlarge(flat_field, glow.shape)
    clear = outline.active(factor, margin_px=factor / 2 + 1)
    np.copyto(glow, np.float32("nan"), where=~clear)
    unmapped, too_bright = clear & (lit < fewest), lit + clipped >= fewest
    return TileMaps(
        factor=factor,
        rs=rs,
        j0=j0,
        glow=glow,
        unlit=unmapped & ~too_bright,
        clipped=unmapped & too_bright,
        fine_factor=fine,
        fine_glow=lit_means(sums[0], sums[3], _LEAST_LIT_SHARE * fine**2),
        rs_mean=_weighted_mean(rs, lit),
        j0_mean=_weighted_mean(j0, lit),
        coverage=1 - int(np.count_nonzero(unmapped)) / max(int(np.count_nonzero(clear)), 1),
        jsc_a_cm2=frames.jsc_a_cm2,
        calibration_suns=frames.calibration.image.irradiance_w_m2 / STC_IRRADIANCE_W_M2,
    )


def _solve(light: Map, heavy: Map, terms: Terms) -> tuple[Map, Map]:
    """The equations of `Terms`, except that an Rs too high to resolve reads as the ceiling and is not masked."""
    light *= terms.gain[0]
    heavy *= terms.gain[1]
    light_drop, heavy_drop = np.log(light), np.log(heavy)
    for drop, thermal_v, offset_v in zip((light_drop, heavy_drop), terms.thermal_v, terms.offset_v, strict=True):
        drop *= thermal_v
        drop += offset_v
    light_current, heavy_current = terms.photocurrent
    for_rs = light * heavy_drop - heavy * light_drop
    determinant = light * heavy_current - heavy * light_current
    rs = for_rs / determinant
    j0 = (heavy_drop * (light_current * terms.j0_scale) - light_drop * (heavy_current * terms.j0_scale)) / for_rs
    np.copyto(j0, np.float32("nan"), where=(rs <= 0) | (rs >= RS_CEILING_OHM_CM2) | (j0 <= 0))
    np.copyto(rs, np.float32("nan"), where=rs < -1)
    np.copyto(rs, RS_CEILING_OHM_CM2, where=(rs > RS_CEILING_OHM_CM2) | (determinant <= 0))
    return rs, j0


def _weighted_mean(grid: Map, weights: Map) -> float:
    known = np.isfinite(grid)
    weights = weights[known]
    return float((grid[known] * weights).sum() / weights.sum()) if weights.size else math.nan

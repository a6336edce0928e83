"""C-DCR on tiles of pixels: the small maps from which the means and the defects are taken.

Counts are added before the logarithm and the division, so shot noise leaves next to no bias, as it would in a mean of
single pixels. Only pixels that are sound in every frame are added, so a dead line of the sensor changes nothing.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tester.analysis.imaging.frames import FrameSet
from tester.analysis.imaging.outline import Outline
from tester.kernels.cdcr import TILE_FACTORS, Terms, solve_tiles
from tester.kernels.grids import lit_means, quantile
from tester.kernels.luminescence import enlarge
from tester.model.capture import Map
from tester.model.physics import STC_IRRADIANCE_W_M2

RS_CEILING_OHM_CM2 = 20.0  # beyond it the two loads look alike, and noise decides
_FINE_TILES = 256  # along the frame, roughly
_MOST_COARSE_TILES = 181
_LEAST_LIT_SHARE = 0.5
_SCATTER_STEP = 16
_HARMLESS_SCATTER = 0.1  # of the mean


@dataclass(frozen=True, eq=False)
class TileMaps:
    """Grids of `factor` by `factor` pixels, NaN where masked."""

    factor: int
    rs: Map
    j0: Map
    glow: Map  # net counts of the calibration frame, flat-fielded; NaN unless clear
    clear: NDArray[np.bool_]  # on the cell, and cut neither by metal nor by the edge
    unlit: NDArray[np.bool_]  # clear, yet too dim to map
    clipped: NDArray[np.bool_]
    fine_factor: int
    fine_glow: Map  # for cracks, which are thin; not flat-fielded
    rs_mean: float
    j0_mean: float
    coverage: float  # the share of the cell, busbars aside, that was mapped
    jsc_a_cm2: float
    calibration_suns: float = 0.2  # the diode current of `glow`, over Jsc

    @cached_property
    def rs_scatter_ohm_cm2(self) -> float:
        """The noise of one tile, from the steps between neighbours."""
        scatter = _scatter(self.rs[::_SCATTER_STEP])
        if scatter > _HARMLESS_SCATTER * self.rs_mean:  # it may be the rise along the fingers
            scatter = min(scatter, _scatter(self.rs.T[::_SCATTER_STEP]))
        return scatter


def _scatter(lines: Map) -> float:
    """Four in five steps of normal noise are within 1.81 standard deviations."""
    step = quantile(abs(lines[:, 1:] - lines[:, :-1]), 0.8)
    return 0.0 if math.isnan(step) else step / 1.81


def fine_factor(shape: tuple[int, ...]) -> int:
    wanted = math.sqrt(shape[0] * shape[1]) / _FINE_TILES
    return min(TILE_FACTORS, key=lambda factor: abs(math.log(factor / wanted)))


def coarse_factor(shape: tuple[int, ...]) -> int:
    fine = fine_factor(shape)
    return 2 * fine if math.sqrt(shape[0] * shape[1]) > _MOST_COARSE_TILES * fine else fine


def tile_maps(sums: Map, terms: Terms, outline: Outline, frames: FrameSet, flat_field: Map | None) -> TileMaps:
    """From the planes that the fused pass gave at `fine_factor`."""
    fine, factor = fine_factor(outline.frame_shape), coarse_factor(outline.frame_shape)
    masks = outline.bands(factor), outline.bands(factor, margin_px=factor / 2 + 1)
    solved = solve_tiles(sums, factor // fine, terms, masks, _LEAST_LIT_SHARE * factor**2, RS_CEILING_OHM_CM2)
    clipped, unlit = solved.unmapped == 1, solved.unmapped == 2
    mapped, *others = (int(np.count_nonzero(each)) for each in (solved.unmapped == 0, clipped, unlit))
    return TileMaps(
        factor=factor,
        rs=solved.rs,
        j0=solved.j0,
        glow=solved.glow if flat_field is None else solved.glow / enlarge(flat_field, solved.glow.shape),
        clear=solved.unmapped >= 0,
        unlit=unlit,
        clipped=clipped,
        fine_factor=fine,
        fine_glow=lit_means(sums[0], sums[3], _LEAST_LIT_SHARE * fine**2),
        rs_mean=solved.rs_mean,
        j0_mean=solved.j0_mean,
        coverage=mapped / max(mapped + sum(others), 1),
        jsc_a_cm2=frames.jsc_a_cm2,
        calibration_suns=frames.calibration.image.irradiance_w_m2 / STC_IRRADIANCE_W_M2,
    )

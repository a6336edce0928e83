"""The classes of lateral current put back on the cell, and the maps that they correct (Carstensen et al., eq. 7)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tester.analysis.imaging.lateral import LateralBalance, lateral_balance, lateral_classes, lateral_current
from tester.analysis.imaging.reference.luminescence import Luminescence
from tester.analysis.imaging.reference.series_resistance import difference_rs
from tester.kernels import luminescence as kernels
from tester.kernels.grids import smooth
from tester.model.capture import Map
from tester.model.errors import require

_MEDIAN_PITCHES = 7


@dataclass(frozen=True, eq=False)
class LateralMaps:
    """Float32, in the frame's shape, NaN where masked."""

    balance: LateralBalance
    rs_mean_ohm_cm2: float
    rlat: Map  # Ω·cm²: voltage lost per lateral current density; negative where the current comes from
    j01: Map  # A/cm² at 25 °C, after Fuyuki
    j01_corrected: Map


def lateral_maps(open_circuit: Luminescence, rs_ohm_cm2: ArrayLike, finger_pitch_px: float) -> LateralMaps:
    """Rlat, and the j01 map before and after the voltage that lateral currents drop is taken out of it.

    The paper's drop, Rlat·Ilat, is first order in k = Rs·jp/Vt. Behind a broken finger k is well above 1, and the
    pixel's own diode takes up most of the current, so the correction divides the drop by 1 + k.
    """
    require(open_circuit.photocurrent_a_cm2 > 0, "lateral currents need a lit open-circuit frame")
    require(0 < finger_pitch_px < math.inf, f"finger_pitch_px must be positive, not {finger_pitch_px}")
    rate, rs = kernels.as_maps(open_circuit.rate, rs_ohm_cm2)
    factor = max(1, round(finger_pitch_px))
    glow = smooth(kernels.tile_means(rate, factor), 1, 1)
    coarse_j01 = 1 / np.where(glow > 0, glow, np.nan)
    balance = lateral_balance(coarse_j01)
    relative_loss = kernels.enlarge(
        _median_filtered(lateral_classes(coarse_j01).map_back(coarse_j01)), rate.shape, factor
    )

    def j01(gain: float) -> Map:
        """Scaled to the mean that the photocurrent and the open-circuit voltage give (eq. 2)."""
        values = kernels.undo_lateral(rate, rs, relative_loss, gain)
        values *= open_circuit.photocurrent_a_cm2 * math.exp(-open_circuit.excitation) / _mean(values, factor)
        return values

    plain, corrected = j01(0.0), j01(open_circuit.photocurrent_a_cm2 / open_circuit.thermal_v)
    rlat = np.multiply(relative_loss, rs, out=relative_loss)
    rlat *= 1 / balance.share if balance.share else 0.0
    return LateralMaps(balance, max(_mean(rs, factor), 0.0), rlat, plain, corrected)


def lateral_corrected_rs(maps: LateralMaps, light_load: Luminescence, heavy_load: Luminescence) -> Map:
    """`difference_rs` less the part that comes from the lateral current's change between the two loads, in Ω·cm²."""
    rs = difference_rs(light_load, heavy_load)
    require(rs.shape == maps.rlat.shape, f"frames of unequal size: {rs.shape} and {maps.rlat.shape}")
    loads = (light_load, heavy_load)
    light, heavy = lateral_current(
        maps.balance,
        rs_ohm_cm2=maps.rs_mean_ohm_cm2,
        photocurrent_a_cm2=[frame.photocurrent_a_cm2 for frame in loads],
        external_a_cm2=[frame.current_a_cm2 for frame in loads],
        temperature_c=heavy_load.temperature_c,
    ).tolist()
    rs += maps.rlat * ((heavy - light) / (heavy_load.current_a_cm2 - light_load.current_a_cm2))
    return rs


def _median_filtered(grid: ArrayLike) -> Map:
    """Neighbouring sources and drains short each other, so only the broad pattern drops a voltage."""
    from scipy import ndimage

    nearest = ndimage.distance_transform_edt(np.isnan(grid), return_distances=False, return_indices=True)
    return ndimage.median_filter(np.asarray(grid, np.float32)[tuple(nearest)], _MEDIAN_PITCHES, mode="nearest")


def _mean(pixels: Map, factor: int) -> float:
    tiles = kernels.tile_means(pixels, factor, least_share=0)
    require(np.isfinite(tiles).any(), "the Rs map and the open-circuit frame have no unmasked pixel in common")
    return float(np.nanmean(tiles))

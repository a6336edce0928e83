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

_MEDIAN_PITCHES = 5
_BALANCING_STEPS = 5


@dataclass(frozen=True, eq=False)
class LateralMaps:
    """Float32, in the frame's shape, NaN where masked."""

    balance: LateralBalance
    rs_mean_ohm_cm2: float
    relative_loss: Map  # of each pixel's class, median-filtered (eq. 5, 6)
    rlat: Map  # Ω·cm²: voltage lost per lateral current density; negative where the current comes from
    j01: Map  # A/cm² at 25 °C, after Fuyuki
    j01_corrected: Map


def lateral_maps(open_circuit: Luminescence, rs_ohm_cm2: ArrayLike, finger_pitch_px: float) -> LateralMaps:
    """Rlat, and the j01 map before and after the voltage that lateral currents drop is taken out of it.

    The paper's drop, Rlat·Ilat, is first order in k = Rs·jp/Vt, and overshoots behind a broken finger or in a strong
    spot, where k or the contrast is well above 1. So the correction keeps the diode in full: a pixel whose
    surroundings have a relative j01 of ρ lies x thermal voltages above the terminals, with x = k·(1 - ρ·exp(x)).
    """
    require(open_circuit.photocurrent_a_cm2 > 0, "lateral currents need a lit open-circuit frame")
    require(0 < finger_pitch_px < math.inf, f"finger_pitch_px must be positive, not {finger_pitch_px}")
    rate, rs = kernels.as_maps(open_circuit.rate, rs_ohm_cm2)
    factor = max(1, round(finger_pitch_px))
    rs_mean, gain = max(_mean(rs, factor), 0.0), open_circuit.photocurrent_a_cm2 / open_circuit.thermal_v
    apparent = np.reciprocal(rate, out=np.full_like(rate, np.nan), where=rate > 0)
    coarse = _relative_j01(smooth(kernels.tile_means(apparent, factor), 1, 1), rs_mean, gain)
    balance = lateral_balance(coarse)

    relative_loss = kernels.enlarge(_median_filtered(lateral_classes(coarse).map_back(coarse)), rate.shape, factor)
    rlat = relative_loss * rs
    rlat *= 1 / balance.share if balance.share else 0.0
    corrected = kernels.open_circuit_gain(kernels.enlarge(_median_filtered(coarse), rate.shape, factor), rs, gain)
    corrected *= apparent
    for j01 in (apparent, corrected):  # to the mean that the photocurrent and the voltage give (eq. 2)
        j01 *= open_circuit.photocurrent_a_cm2 * math.exp(-open_circuit.excitation) / _mean(j01, factor)
    return LateralMaps(balance, rs_mean, relative_loss, rlat, apparent, corrected)


def lateral_corrected_rs(maps: LateralMaps, light_load: Luminescence, heavy_load: Luminescence) -> Map:
    """`difference_rs` in Ω·cm², over each pixel's own change in current: the cell's, and the lateral one (eq. 7)."""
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
    step_a_cm2 = heavy_load.current_a_cm2 - light_load.current_a_cm2
    own_step = maps.relative_loss * ((light - heavy) / step_a_cm2 / (maps.balance.share or 1))
    own_step += 1
    own_step[own_step <= 0] = np.nan
    return np.divide(rs, own_step, out=rs)


def _relative_j01(apparent: Map, rs_ohm_cm2: float, gain: float) -> Map:
    """ρ from Fuyuki's j01, which reads ρ·exp(-x), in the unit that makes the cell's currents balance."""
    relative, rs = apparent / np.float32(_mean(apparent, 1)), np.full_like(apparent, rs_ohm_cm2)
    for _ in range(_BALANCING_STEPS):
        current = relative * kernels.open_circuit_gain(relative, rs, 2 * gain)
        # Newton's step, in logarithms, toward a mean diode current equal to the photocurrent.
        relative /= _mean(current, 1) ** (_mean(current, 1) / _mean(current / (1 + 2 * gain * rs * current), 1))
    return relative * np.sqrt(kernels.open_circuit_gain(relative, rs, 2 * gain))


def _median_filtered(grid: ArrayLike) -> Map:
    """Neighbouring sources and drains short each other, so only the broad pattern drops a voltage."""
    from scipy import ndimage

    nearest = ndimage.distance_transform_edt(np.isnan(grid), return_distances=False, return_indices=True)
    return ndimage.median_filter(np.asarray(grid, np.float32)[tuple(nearest)], _MEDIAN_PITCHES, mode="nearest")


def _mean(pixels: Map, factor: int) -> float:
    tiles = kernels.tile_means(pixels, factor, least_share=0)
    require(np.isfinite(tiles).any(), "the Rs map and the open-circuit frame leave too few pixels unmasked")
    return float(np.nanmean(tiles))

"""Rs maps from photoluminescence that need no j0 map. Results are in Ω·cm², NaN where masked."""

import math
from collections.abc import Sequence

from tester.analysis.imaging.reference.luminescence import Luminescence, local_voltage, log_ni2_ratio
from tester.kernels import luminescence as kernels
from tester.model.capture import Map
from tester.model.errors import require

_FURTHEST_EXTRAPOLATION = 10.0  # a factor in brightness
_SAME_LIGHT = 0.05


def trupke_rs(frame: Luminescence, calibration: Luminescence, j0_a_cm2: float) -> Map:
    """Rs = (U - V)/(jp - j0·exp(U/Vt)), with one j0 (at 25 °C) for the whole cell (Glatthaar et al., eq. 2, 3).

    `frame` is lit and draws most of the photocurrent. Where the true j0 is higher, Rs reads low.
    """
    require(frame.photocurrent_a_cm2 > 0, "Trupke's method needs a lit frame")
    require(0 < j0_a_cm2 < math.inf, f"j0_a_cm2 must be positive, not {j0_a_cm2}")
    voc_v = frame.thermal_v * (math.log(frame.photocurrent_a_cm2 / j0_a_cm2) - log_ni2_ratio(frame.temperature_c))
    voltage_v = local_voltage(frame, calibration)
    return kernels.trupke(voltage_v, frame.voltage_v, frame.thermal_v, voc_v, frame.photocurrent_a_cm2)


def kampwerth_rs(reference: Luminescence, series: Sequence[Luminescence]) -> Map:
    """Rs = ΔV/Δjp between two light levels at which a pixel is equally bright. It needs no calibration and no j0.

    `series` holds two or more frames at one light level, brighter than that of `reference`. For each pixel,
    V - Vt·ln(rate) is taken as linear in the rate between the two frames that enclose the reference's brightness,
    which is exact for a diode behind a resistance. If none do, the nearest two are extrapolated, by a factor of
    ten in brightness at most.
    """
    require(len(series) >= 2, f"Kampwerth's method needs two or more frames at one light level, not {len(series)}")
    photocurrents = [frame.photocurrent_a_cm2 for frame in series]
    photocurrent = sum(photocurrents) / len(series)
    require(
        max(photocurrents) - min(photocurrents) <= _SAME_LIGHT * photocurrent, "the series must share one light level"
    )
    step_a_cm2 = photocurrent - reference.photocurrent_a_cm2
    require(step_a_cm2 > _SAME_LIGHT * photocurrent, "the series must be lit more brightly than the reference frame")
    ordered = sorted(series, key=lambda frame: frame.excitation)
    # Each terminal voltage less the junction voltage that, at its temperature, matches the reference frame.
    offsets_v = [frame.thermal_v * (frame.excitation - reference.excitation) for frame in ordered]
    target, *rates = kernels.as_maps(reference.rate, *(frame.rate for frame in ordered))
    thermals_v = [frame.thermal_v for frame in ordered]
    return kernels.kampwerth(target, rates, offsets_v, thermals_v, _FURTHEST_EXTRAPOLATION, 1 / step_a_cm2)


def difference_rs(light_load: Luminescence, heavy_load: Luminescence) -> Map:
    """The change in a pixel's voltage above the terminals', over the change in the cell's current.

    This is the map that Carstensen et al. correct: it takes every pixel to carry the cell's mean current.
    """
    step_a_cm2 = heavy_load.current_a_cm2 - light_load.current_a_cm2
    require(step_a_cm2 > 0, "the heavy load must draw more current than the light one")
    gain = heavy_load.thermal_v / step_a_cm2
    return kernels.log_ratio(
        heavy_load.rate, light_load.rate, gain, gain * (light_load.excitation - heavy_load.excitation)
    )

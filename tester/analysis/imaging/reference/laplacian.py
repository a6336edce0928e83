"""j0 from the curvature of an EL voltage map between the fingers (Glatthaar et al. 2009, as described in 2010)."""

import math

from numpy.typing import ArrayLike

from tester.analysis.imaging.reference.luminescence import log_ni2_ratio
from tester.kernels import luminescence as kernels
from tester.model.capture import Map
from tester.model.errors import require
from tester.model.physics import STC_TEMPERATURE_C, thermal_voltage_v

_ORIGIN_V = 0.65  # keeps the exponential within float32


def laplacian_j0(
    voltage_v: ArrayLike,
    *,
    sheet_ohm_sq: float,
    pixel_cm: float,
    step_px: int = 1,
    temperature_c: float = STC_TEMPERATURE_C,
) -> Map:
    """j0 = ∇²U/Rsheet·exp(-U/Vt), in A/cm² at 25 °C, from the junction voltage U of a cell in the dark.

    Mask the metal with NaN: a pixel whose neighbours at `step_px` touch it is NaN too. Noise falls with the square
    of the step. Negative values are kept, so that a mean stays unbiased. Blur makes j0 read low.
    """
    require(0 < sheet_ohm_sq < math.inf and 0 < pixel_cm < math.inf, "sheet_ohm_sq and pixel_cm must be positive")
    require(step_px >= 1, f"step_px must be a positive number of pixels, not {step_px}")
    thermal_v = thermal_voltage_v(temperature_c)
    gain = math.exp(-_ORIGIN_V / thermal_v - log_ni2_ratio(temperature_c)) / (sheet_ohm_sq * (step_px * pixel_cm) ** 2)
    return kernels.laplacian(voltage_v, step_px, gain, thermal_v, _ORIGIN_V)

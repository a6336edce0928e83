"""A frame as the methods on arrays take it, and its calibration to junction voltage."""

import math
from dataclasses import dataclass

from tester.kernels import luminescence as kernels
from tester.model.capture import Map
from tester.model.errors import require
from tester.model.physics import SILICON_GAP_V, STC_TEMPERATURE_C, thermal_voltage_v


@dataclass(frozen=True, eq=False)
class Luminescence:
    """A frame with its background taken off, and its operating point. Generated current is positive."""

    rate: Map  # counts per second, or any unit that the frames share; NaN where masked
    voltage_v: float  # at the terminals
    current_a_cm2: float = 0.0  # at the terminals; negative in EL
    photocurrent_a_cm2: float = 0.0  # the short-circuit current under this frame's light
    temperature_c: float = STC_TEMPERATURE_C

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", kernels.as_maps(self.rate)[0])
        require(abs(self.voltage_v) <= 2, f"voltage_v must be from -2 to 2, not {self.voltage_v}")
        require(math.isfinite(self.current_a_cm2), "current_a_cm2 must be finite")
        require(0 <= self.photocurrent_a_cm2 < math.inf, "photocurrent_a_cm2 must be zero or positive")
        require(-50 <= self.temperature_c <= 200, f"temperature_c must be from -50 to 200, not {self.temperature_c}")

    @property
    def thermal_v(self) -> float:
        return thermal_voltage_v(self.temperature_c)

    @property
    def excitation(self) -> float:
        """ln(diode current / j0 at 25 °C) of a junction at the terminal voltage."""
        return self.voltage_v / self.thermal_v + log_ni2_ratio(self.temperature_c)


def log_ni2_ratio(temperature_c: float) -> float:
    """ln(ni²(T)/ni²(25 °C)). Both j0 and the glow at a given voltage follow ni²."""
    warm, standard = thermal_voltage_v(temperature_c), thermal_voltage_v()
    return 3 * math.log(warm / standard) + SILICON_GAP_V * (1 / standard - 1 / warm)


def local_voltage(frame: Luminescence, calibration: Luminescence) -> Map:
    """Each pixel's junction voltage in V, from rate = C·exp(V/Vt) (Glatthaar et al., eq. 1).

    `calibration` is a dim frame, at open circuit or at a low forward bias, in which every junction is taken to be
    at the terminal voltage.
    """
    offset_v = frame.voltage_v + frame.thermal_v * (calibration.excitation - frame.excitation)
    return kernels.log_ratio(frame.rate, calibration.rate, frame.thermal_v, offset_v)

"""Two diodes, a shunt and a resistance-limited edge diode (Fong et al. 2011, eq. 14), without their Rs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tester.model.capture import Floats
from tester.model.physics import STC_TEMPERATURE_C, thermal_voltage_v

MAX_EXPONENT = 150.0  # a fit's wild trial step must not overflow


def diode_growth(junction_v: Floats, slope_v: float) -> Floats:
    """exp(U/slope) - 1."""
    return np.expm1(np.minimum(junction_v / slope_v, MAX_EXPONENT))


def edge_current_a(junction_v: Floats, saturation_a: float, edge_ohm: float, slope_v: float) -> Floats:
    """IH = I0H·(exp((U - IH·RH)/slope) - 1), solved for IH."""
    from scipy.special import wrightomega

    if saturation_a == 0 or edge_ohm == 0:
        return saturation_a * diode_growth(junction_v, slope_v)
    offset = saturation_a * edge_ohm / slope_v
    return slope_v / edge_ohm * wrightomega(np.log(offset) + offset + junction_v / slope_v) - saturation_a


@dataclass(frozen=True)
class TwoDiodes:
    """Ideality factors are 1 for `i01_a`, and 2 for `i02_a` and the edge diode."""

    photocurrent_a: float
    i01_a: float
    i02_a: float
    shunt_s: float
    i0h_a: float = 0.0
    rh_ohm: float = 0.0
    temperature_c: float = STC_TEMPERATURE_C

    def current_a(self, junction_v: ArrayLike) -> Floats:
        """Generated current at the junction voltage U. The terminals are then at V = U - I·Rs."""
        return self.current_and_conductance(np.asarray(junction_v, dtype=np.float64))[0]

    def current_and_conductance(self, junction_v: Floats) -> tuple[Floats, Floats]:
        """I and -dI/dU."""
        vt = thermal_voltage_v(self.temperature_c)
        first_a = self.i01_a * diode_growth(junction_v, vt)
        second_a = self.i02_a * diode_growth(junction_v, 2 * vt)
        edge_a = edge_current_a(junction_v, self.i0h_a, self.rh_ohm, 2 * vt)
        edge_s = (edge_a + self.i0h_a) / (2 * vt + self.rh_ohm * (edge_a + self.i0h_a))
        return (
            self.photocurrent_a - first_a - second_a - edge_a - self.shunt_s * junction_v,
            (first_a + self.i01_a) / vt + (second_a + self.i02_a) / (2 * vt) + edge_s + self.shunt_s,
        )

"""What the I-V stages hand each other. Volts, amperes and ohms; generated current is positive.

Arrays are finite and share one length within a record. A number that the data do not give is NaN.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from tester.model.capture import Floats


class CurveParameters(NamedTuple):
    """The key points of a light curve, from local fits. Each `u_` is a standard uncertainty from noise."""

    isc_a: float
    voc_v: float
    imp_a: float
    vmp_v: float
    pmp_w: float
    slope_isc_s: float = math.nan  # -dI/dV at short circuit
    slope_voc_ohm: float = math.nan  # -dV/dI at open circuit
    u_isc_a: float = math.nan
    u_voc_v: float = math.nan
    u_imp_a: float = math.nan
    u_vmp_v: float = math.nan
    u_pmp_w: float = math.nan
    u_slope_isc_s: float = math.nan
    noise_a: float = math.nan  # of one current reading
    noise_v: float = math.nan  # of one voltage reading
    pivot_v: float = math.nan  # the voltage about which noise tilts the fit of Isc
    rise_a: float = 0.0  # the most that the current climbs with voltage; on a steady curve, only noise

    @property
    def complete(self) -> bool:
        return self.isc_a > 0 and self.voc_v > 0 and self.pmp_w > 0

    @property
    def ff_pct(self) -> float:
        corner_w = self.isc_a * self.voc_v
        return 100 * self.pmp_w / corner_w if corner_w > 0 else math.nan


@dataclass(frozen=True, eq=False)
class Curve:
    """Points in order of voltage, one for each."""

    voltage_v: Floats
    current_a: Floats


@dataclass(frozen=True, eq=False)
class SteadyCurve(Curve):
    """A sweep freed of the lamp's changes and of capacitance, at the temperature measured."""

    u_charge_v: float  # what removing the capacitance adds to Voc's uncertainty
    u_charge_w: float  # and to Pmp's
    opening_a: float  # at the power point, the current on the way down less that on the way up


@dataclass(frozen=True, eq=False)
class LightCurve(Curve):
    """A steady curve at 25 °C and its nominal irradiance."""

    parameters: CurveParameters
    irradiance_w_m2: float | None = None  # unknown only for a loose file other than the main one
    name: str = ""
    u_temperature_k: float = 0.0  # of the reading that it was corrected with, against the other curves'
    u_charge_v: float = 0.0  # the part of Voc's uncertainty that comes from removing capacitance


@dataclass(frozen=True, eq=False)
class LightCurves:
    """Kept when the main curve has all its key points."""

    main: LightCurve
    levels: tuple[LightCurve, ...]  # every sound curve, the main one too, in order of Isc
    unsteady: str = ""  # if not empty, why capacitance spoils any comparison of the curves


@dataclass(frozen=True, eq=False)
class DarkCurve(Curve):
    """The steady dark forward curve at 25 °C, from about -50 mV up, so with negative current."""


@dataclass(frozen=True, eq=False)
class ReverseCurve(Curve):
    """The dark curve below 0 V, as measured, without clipped points. Its current is positive."""


@dataclass(frozen=True, eq=False)
class SunsVoc:
    """Open-circuit voltage at 25 °C, in order of irradiance."""

    irradiance_w_m2: Floats
    voltage_v: Floats


@dataclass(frozen=True, eq=False)
class RsCurve:
    """Series resistance along the main curve, in order of current, where noise leaves it readable."""

    current_a: Floats
    voltage_v: Floats
    rs_ohm: Floats
    u_rs_ohm: Floats
    rs_mpp_ohm: float
    u_rs_mpp_ohm: float


@dataclass(frozen=True, eq=False)
class CorrectedCurve(Curve):
    """The main curve against junction voltage U = V + I·Rs(I), with Rs held constant beyond its ends."""

    parameters: CurveParameters  # its fill factor is the pseudo fill factor
    photocurrent_a: float  # IL

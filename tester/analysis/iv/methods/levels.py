"""Methods that compare light levels. Generated current is positive, and resistances are in ohms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tester.analysis.iv.methods.curves import area_w, paired, regress
from tester.analysis.iv.methods.one_diode import MIN_LEVEL_RATIO, OneDiode
from tester.analysis.iv.records import LightCurve
from tester.kernels.iv import Level, multi_light
from tester.model.capture import Floats
from tester.model.errors import require
from tester.model.physics import STC_IRRADIANCE_W_M2, STC_TEMPERATURE_C, thermal_voltage_v

ABOVE_POWER_POINT = 0.98  # the share of Imp that stands for Mette's "slightly above Vmpp"


def _slope_at_equal_diode_current(curves: Sequence[LightCurve], diode_a: float) -> float:
    """-dV/dI through the point of each curve that lies `diode_a` below its Isc."""
    isc_a = np.array([curve.parameters.isc_a for curve in curves])
    require(isc_a.max() >= MIN_LEVEL_RATIO * isc_a.min(), "needs light levels at least 4 % apart")
    levels = [Level(curve.voltage_v, curve.current_a, curve.parameters.isc_a, 0.0, 0.0) for curve in curves]
    rs_ohm = float(multi_light(levels, 0, [diode_a])[1, 0])
    require(math.isfinite(rs_ohm), "needs more points in the knee of each curve")
    return rs_ohm


def rs_double_light_ohm(main: LightCurve, other: LightCurve) -> float:
    """Rs = -ΔV/ΔIsc at the main curve's power point (Cotfas et al. 2008, method 4; Fong et al. 2011, eq. 3)."""
    return _slope_at_equal_diode_current((main, other), main.parameters.isc_a - main.parameters.imp_a)


def rs_intensities_ohm(main: LightCurve, others: Sequence[LightCurve]) -> float:
    """The line through three or more levels, just above the main curve's Vmp (Mette et al. 2007, eq. 6; IEC 60891)."""
    require(len(others) >= 2, "needs three light levels")
    key = main.parameters
    return _slope_at_equal_diode_current((main, *others), key.isc_a - ABOVE_POWER_POINT * key.imp_a)


def general_area(curves: Sequence[LightCurve], *, temperature_c: float = STC_TEMPERATURE_C) -> OneDiode:
    """Cotfas et al. (2008), method 14 (eq. 18), on three or more levels.

    With g = 1/Rsh, each gives Voc - A/Isc = Isc·Rs/2 + m·Vt + g·Voc·(Voc/2 - m·Vt)/Isc.
    """
    require(len(curves) >= 3, "needs three light levels")
    isc_a = np.array([curve.parameters.isc_a for curve in curves])
    voc_v = np.array([curve.parameters.voc_v for curve in curves])
    lost_v = voc_v - np.array([area_w(curve) for curve in curves]) / isc_a
    slope_v = 0.0
    for _ in range(4):  # the product of g and m is a small term, so m may lag a pass behind
        rs_ohm, slope_v, shunt_s = regress(lost_v, isc_a / 2, 1.0, voc_v * (voc_v / 2 - slope_v) / isc_a)
    ideality = slope_v / thermal_voltage_v(temperature_c)
    return OneDiode(float(rs_ohm), float(ideality), float(1 / shunt_s) if shunt_s > 0 else math.inf)


def rs_flash_lamp_ohm(voc_v: float, load_v: float, load_ohm: float) -> float:
    """Cotfas et al. (2008), method 6 (eq. 7): Rs = RL·(Voc/VL - 1).

    The flash must be so intense that the junction stays at Voc while the cell drives the load.
    """
    require(0 < load_v <= voc_v < math.inf, "the voltage on the load must be above 0 and at most Voc")
    require(0 < load_ohm < math.inf, "the load must be above 0 ohm")
    return load_ohm * (voc_v / load_v - 1)


def rs_jl_jsc_ohm(
    photocurrent_a: ArrayLike, isc_a: ArrayLike, ideality: float, *, temperature_c: float = STC_TEMPERATURE_C
) -> float:
    """Cotfas et al. (2008), method 8 (eq. 9): ln(IL - Isc) rises with Isc at the rate Rs/(m·Vt).

    Give only levels so concentrated that Isc falls clearly short of IL, which is extrapolated from dim light.
    """
    photocurrent, isc = paired(photocurrent_a, isc_a, at_least=2)
    require((photocurrent > isc).all(), "needs light so concentrated that Isc falls short of the photocurrent")
    return float(regress(np.log(photocurrent - isc), isc, 1.0)[0] * ideality * thermal_voltage_v(temperature_c))


@dataclass(frozen=True)
class RsCubic:
    """Rs = c0 + c1·x + c2·x² + c3·x³, where x is suns - 1, so that c0 is Rs at one sun."""

    coefficients_ohm: tuple[float, ...]

    def at(self, irradiance_w_m2: ArrayLike) -> Floats:
        excess = np.asarray(irradiance_w_m2, dtype=np.float64) / STC_IRRADIANCE_W_M2 - 1
        return np.asarray(np.polyval(self.coefficients_ohm[::-1], excess), dtype=np.float64)


def fit_rs_cubic(irradiance_w_m2: ArrayLike, rs_ohm: ArrayLike) -> RsCubic:
    """The cubic of Rs against irradiance (Cotfas et al. 2008, Fig. 6). It holds only between the levels given."""
    irradiance, rs = paired(irradiance_w_m2, rs_ohm, at_least=1)
    require(np.unique(irradiance).size >= 4, "needs four light levels of known irradiance")
    excess = irradiance / STC_IRRADIANCE_W_M2 - 1
    return RsCubic(tuple(regress(rs, 1.0, excess, excess**2, excess**3).tolist()))

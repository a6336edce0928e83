"""The methods of Cotfas et al. (2008) that read Rs from one light curve. Numbers are the paper's.

Generated current is positive, and resistances are in ohms. All assume one diode and a constant Rs.
"""

import math

import numpy as np

from tester.analysis.iv.methods.curves import area_w, regress, voc_slope_ohm
from tester.analysis.iv.methods.one_diode import Diode, OneDiode
from tester.analysis.iv.parameters import voltage_at
from tester.analysis.iv.records import Curve, LightCurve
from tester.model.errors import require
from tester.model.physics import STC_TEMPERATURE_C, thermal_voltage_v


def _knee(curve: LightCurve) -> tuple[float, float, float, float]:
    """Isc, Voc, Imp and Vmp."""
    key = curve.parameters
    require(0 < key.imp_a < key.isc_a and 0 < key.vmp_v < key.voc_v, "needs a curve with a knee")
    return key.isc_a, key.voc_v, key.imp_a, key.vmp_v


def rs_voc_slope_ohm(curve: LightCurve, ideality: float, *, temperature_c: float = STC_TEMPERATURE_C) -> float:
    """Method 3 (eq. 3): Rs = Rso - m·Vt/Isc, with Rso = -dV/dI at open circuit."""
    return voc_slope_ohm(curve) - ideality * thermal_voltage_v(temperature_c) / curve.parameters.isc_a


def rs_power_point_ohm(curve: LightCurve) -> float:
    """Method 5 (eq. 5, 6): Rs = Vm/Im - 1/(B·(Isc - Im)), where B = 1/(m·Vt) follows from dP/dV = 0."""
    isc, voc, imp, vmp = _knee(curve)
    slope_per_v = (imp / (isc - imp) + math.log(1 - imp / isc)) / (2 * vmp - voc)
    return vmp / imp - 1 / (slope_per_v * (isc - imp))


def rs_area_ohm(curve: LightCurve, ideality: float = 1.0, *, temperature_c: float = STC_TEMPERATURE_C) -> float:
    """Method 7 (eq. 8): Rs = 2·(Voc - A/Isc - m·Vt)/Isc. With m = 1 it is eq. 10 of Mette et al. (2007)."""
    isc, voc, _, _ = _knee(curve)
    return 2 * (voc - area_w(curve) / isc - ideality * thermal_voltage_v(temperature_c)) / isc


def rs_simple_power_point_ohm(curve: LightCurve) -> float:
    """Method 9 (eq. 10): Rs = Voc/Isc - Vm/Im. It holds only where Rs dominates the curve."""
    isc, voc, imp, vmp = _knee(curve)
    return voc / isc - vmp / imp


def rs_quadrants_ohm(
    curve: LightCurve, reverse: Curve, diode: Diode, *, temperature_c: float = STC_TEMPERATURE_C
) -> float:
    """Method 10 (eq. 13): Rs = (m·Vt/Im)·ln((Ir·P + Vr - Vm - Im·P)/(I0·P)) - Vm/Im.

    `reverse` is the same cell in the same light, and may be `curve` itself. Its points from -1 V to 0 V give
    P = Rs + Rsh as their slope and (Vr, Ir) as their mean.
    """
    _, _, imp, vmp = _knee(curve)
    ohmic = (reverse.voltage_v >= -1.0) & (reverse.voltage_v <= 0)
    voltage_v, current_a = reverse.voltage_v[ohmic], reverse.current_a[ohmic]
    require(voltage_v.size >= 3, "needs three points between -1 V and 0 V")
    conductance_s = -regress(current_a, voltage_v, 1.0)[0]
    diode_a = current_a.mean() - imp + (voltage_v.mean() - vmp) * conductance_s
    require(diode_a > 0, "the reverse slope leaves no diode current at the power point")
    junction_v = diode.ideality * thermal_voltage_v(temperature_c) * math.log(diode_a / diode.saturation_a)
    return (junction_v - vmp) / imp


def rs_two_diode_ohm(curve: LightCurve, *, temperature_c: float = STC_TEMPERATURE_C) -> float:
    """Method 11 (eq. 14): the mean of method 3 for m = 1 and m = 2."""
    return rs_voc_slope_ohm(curve, 1.5, temperature_c=temperature_c)


def rs_two_points_ohm(
    curve: LightCurve,
    ideality: float,
    *,
    shares_of_imp: tuple[float, float] = (0.97, 0.7),
    temperature_c: float = STC_TEMPERATURE_C,
) -> float:
    """Method 12 (eq. 15): Rs = (m·Vt·ln((Isc - I2)/(Isc - I1)) - (V2 - V1))/(I2 - I1)."""
    isc, _, imp, _ = _knee(curve)
    first_a, second_a = currents_a = imp * np.array(shares_of_imp)
    require(first_a != second_a and currents_a.max() < isc, "needs two different currents below Isc")
    first_v, second_v = voltage_at(curve, currents_a, isc)
    require(math.isfinite(first_v + second_v), "needs more points in the knee")
    junction_step_v = ideality * thermal_voltage_v(temperature_c) * math.log((isc - second_a) / (isc - first_a))
    return float((junction_step_v - (second_v - first_v)) / (second_a - first_a))


def jia_anderson(curve: LightCurve, *, temperature_c: float = STC_TEMPERATURE_C) -> OneDiode:
    """Method 13 (eq. 16, 17): Rs = (Vm/Im)·(X - Im)/(X + Im), X = (Isc - Im)·(Voc/Vt + ln(1 - Im/Isc)).

    Exact only for m = 1.
    """
    isc, voc, imp, vmp = _knee(curve)
    vt = thermal_voltage_v(temperature_c)
    log_diode_share = math.log(1 - imp / isc)
    x_a = (isc - imp) * (voc / vt + log_diode_share)
    rs_ohm = vmp / imp * (x_a - imp) / (x_a + imp)
    exponent = np.logaddexp(log_diode_share + voc / vt, math.log(imp / isc) + isc * rs_ohm / (2 * vt))
    return OneDiode(rs_ohm, float((vmp + imp * rs_ohm) / (vt * exponent)))


def fit_without_j0(curve: LightCurve, *, temperature_c: float = STC_TEMPERATURE_C) -> OneDiode:
    """Method 15 (eq. 20): V = Voc - I·Rs + m·Vt·ln(1 - I/Isc + exp((Isc·Rs - Voc)/(m·Vt))).

    Fitted from the power point to open circuit. The exponential is tiny, so it is taken from the pass before.
    """
    isc, voc, imp, _ = _knee(curve)
    chosen = (curve.current_a >= 0) & (curve.current_a <= imp)
    voltage_v, current_a = curve.voltage_v[chosen], curve.current_a[chosen]
    require(voltage_v.size >= 4, "needs four points between the power point and open circuit")
    offset = 0.0
    for _ in range(3):
        rs_ohm, slope_v = regress(voltage_v - voc, -current_a, np.log(1 - current_a / isc + offset))
        require(slope_v > 0 and isc * rs_ohm < voc, "the curve is not that of a diode")
        offset = math.exp((isc * rs_ohm - voc) / slope_v)
    return OneDiode(float(rs_ohm), float(slope_v / thermal_voltage_v(temperature_c)))


def five_points(curve: LightCurve, *, temperature_c: float = STC_TEMPERATURE_C) -> OneDiode:
    """Method 16, from Isc, Voc, the power point and the slopes Rso and Rsho at the two ends.

    With K = Isc - Voc/Rsho: m·Vt = (Vm + Rso·Im - Voc)/(ln((Isc - Vm/Rsho - Im)/K) + Im/K), and Rs = Rso - m·Vt/K.
    """
    isc, voc, imp, vmp = _knee(curve)
    shunt_s, rso = curve.parameters.slope_isc_s, voc_slope_ohm(curve)
    require(math.isfinite(shunt_s), "needs more points around short circuit")
    diode_at_voc_a, diode_at_vmp_a = isc - voc * shunt_s, isc - vmp * shunt_s - imp
    require(min(diode_at_voc_a, diode_at_vmp_a) > 0, "the slope at short circuit leaves no diode current")
    slope_v = (vmp + rso * imp - voc) / (math.log(diode_at_vmp_a / diode_at_voc_a) + imp / diode_at_voc_a)
    rsh_ohm = 1 / shunt_s if shunt_s > 0 else math.inf
    return OneDiode(rso - slope_v / diode_at_voc_a, slope_v / thermal_voltage_v(temperature_c), rsh_ohm)


def ideal_curve(curve: LightCurve, diode: Diode, *, temperature_c: float = STC_TEMPERATURE_C) -> OneDiode:
    """The paper's new method (eq. 22-24): Rs = (Videal(Im) - Vm)/Im and Rsh = Vm/(Iideal(Vm) - Im).

    Each puts the whole gap to the ideal curve down to one resistance, so Rsh reads far too low.
    """
    isc, _, imp, vmp = _knee(curve)
    slope_v = diode.ideality * thermal_voltage_v(temperature_c)
    ideal_v = slope_v * math.log1p((isc - imp) / diode.saturation_a)
    gap_a = isc - diode.saturation_a * math.expm1(vmp / slope_v) - imp
    return OneDiode((ideal_v - vmp) / imp, diode.ideality, vmp / gap_a if gap_a > 0 else math.inf)

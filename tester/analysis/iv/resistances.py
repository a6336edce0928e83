"""The quick, reliable series resistances of Mette et al. (2007). Each is NaN where its data do not reach."""

import math
from typing import NamedTuple

import numpy as np

from tester.analysis.iv.parameters import key_points
from tester.analysis.iv.records import Curve, CurveParameters, LightCurve, SunsVoc
from tester.analysis.iv.temperature import voltage_drift_v_k
from tester.kernels import iv as kernels
from tester.model.physics import STC_IRRADIANCE_W_M2, thermal_voltage_v

_PSEUDO_DEFICITS = np.geomspace(0.01, 1.0, 30)  # shares of Isc
_LEAST_DARK_REACH = 0.75  # of Isc


class Estimate(NamedTuple):
    value: float
    uncertainty: float


def dark_rs_ohm(dark: Curve, parameters: CurveParameters) -> float:
    """Rd = (Vdark(Isc) - Voc)/Isc: the resistance on the dark current's path."""
    return dark_and_light_dark(dark, parameters)[0].value


def light_dark_rs_ohm(dark: Curve, parameters: CurveParameters) -> float:
    """Rs = (Vdark(Isc - Imp) - (Isc - Imp)·Rd - Vmp)/Imp. If the dark curve ends far below Isc, Rd is taken as Rs."""
    return dark_and_light_dark(dark, parameters)[1].value


def suns_voc_rs_ohm(
    suns_voc: SunsVoc, parameters: CurveParameters, irradiance_w_m2: float = STC_IRRADIANCE_W_M2
) -> float:
    """Rs = (Vsuns - Vmp)/Imp, with Vsuns at 1 - Imp/Isc times the light curve's irradiance."""
    return from_suns_voc(pseudo_curve(suns_voc, parameters.isc_a, irradiance_w_m2), parameters).value


def shaded_rs_ohm(main: LightCurve, shaded: LightCurve) -> float:
    """Rs = (Voc,sh - V(Isc - Isc,sh))/(Isc - Isc,sh), best with the shaded Isc near Isc - Imp."""
    return from_shaded(main, shaded).value


def pseudo_curve(suns_voc: SunsVoc, isc_a: float, irradiance_w_m2: float = STC_IRRADIANCE_W_M2) -> Curve:
    """The light curve that the cell would have with no series resistance: I = Isc·(1 - G/G0) at Voc(G)."""
    matrix = (1.0, 0.0, 0.0, 0.0, -isc_a / irradiance_w_m2, isc_a)
    return Curve(*kernels.translate(suns_voc.voltage_v, suns_voc.irradiance_w_m2, matrix))


def pseudo_ff_pct(pseudo: Curve, parameters: CurveParameters) -> float:
    """The fill factor of a Suns-Voc curve. One of a few flashes is filled in along the diode's law first."""
    deficits_a = parameters.isc_a * _PSEUDO_DEFICITS
    voltage_v = kernels.voltages(pseudo.voltage_v, pseudo.current_a, parameters.isc_a, deficits_a)[:, 0]
    filled = key_points(*kernels.translate(voltage_v, parameters.isc_a - deficits_a), parameters.isc_a)
    voc_v = voltage_v[-1] if voltage_v[-1] > 0 else parameters.voc_v
    return 100 * filled.pmp_w / (parameters.isc_a * float(voc_v))


def dark_and_light_dark(dark: Curve, p: CurveParameters, u_temperature_k: float = 0.0) -> tuple[Estimate, Estimate]:
    deficit_a = p.isc_a - p.imp_a
    # A flash tester's dark sweep may end a little short of Isc. Voc then follows it down an ideal diode's line.
    forward_a = min(max(-float(dark.current_a[-1]), _LEAST_DARK_REACH * p.isc_a), p.isc_a)
    lower_v = thermal_voltage_v() * math.log(p.isc_a / forward_a)
    at_top, at_knee = kernels.voltages(dark.voltage_v, dark.current_a, 0.0, [forward_a, deficit_a]).tolist()
    u_top_v = _combined(at_top[1], p.u_voc_v, 0.1 * lower_v, _u_between_v(p.voc_v, u_temperature_k))
    dark_rs = Estimate((at_top[0] - p.voc_v + lower_v) / forward_a, u_top_v / forward_a)
    u_knee_v = _u_knee_v(at_knee, p, u_temperature_k)
    if math.isnan(dark_rs.value):
        return dark_rs, Estimate((at_knee[0] - p.vmp_v) / p.isc_a, u_knee_v / p.isc_a)
    return dark_rs, Estimate((at_knee[0] - deficit_a * dark_rs.value - p.vmp_v) / p.imp_a, u_knee_v / p.imp_a)


def from_suns_voc(pseudo: Curve, p: CurveParameters, u_temperature_k: float = 0.0) -> Estimate:
    reading = kernels.voltages(pseudo.voltage_v, pseudo.current_a, p.isc_a, [p.isc_a - p.imp_a])[0].tolist()
    return Estimate((reading[0] - p.vmp_v) / p.imp_a, _u_knee_v(reading, p, u_temperature_k) / p.imp_a)


def from_shaded(main: LightCurve, shaded: LightCurve) -> Estimate:
    full, dim = main.parameters, shaded.parameters
    voltage_v, variance, slope_ohm, _ = kernels.voltages(main.voltage_v, main.current_a, full.isc_a, [dim.isc_a])[0]
    u_between_v = _u_between_v(dim.voc_v, main.u_temperature_k)
    u_v = _combined(variance, dim.u_voc_v, slope_ohm * full.u_isc_a, slope_ohm * dim.u_isc_a, u_between_v)
    current_a = full.isc_a - dim.isc_a
    return Estimate(float(dim.voc_v - voltage_v) / current_a, u_v / current_a)


def _u_knee_v(reading: list[float], p: CurveParameters, u_temperature_k: float) -> float:
    """Of another curve's voltage less Vmp. An error along the light curve cancels; one across it is that of Pmp."""
    _, variance, slope_ohm, _ = reading
    return _combined(variance, p.u_pmp_w / p.imp_a, slope_ohm * p.u_isc_a, _u_between_v(p.vmp_v, u_temperature_k))


def _u_between_v(voltage_v: float, u_temperature_k: float) -> float:
    return math.sqrt(2) * u_temperature_k * voltage_drift_v_k(voltage_v)


def _combined(variance: float, *uncertainties: float) -> float:
    return math.hypot(math.sqrt(variance), *uncertainties)

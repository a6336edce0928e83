"""Bringing a curve to 25 °C. Every procedure is an affine map of (V, I), given as the six numbers of `translate`."""

import math

from tester.analysis.iv.records import Curve, CurveParameters
from tester.kernels import iv as kernels
from tester.model.iv_settings import TemperatureCorrection
from tester.model.physics import (
    SILICON_GAP_V,
    STC_IRRADIANCE_W_M2,
    STC_TEMPERATURE_C,
    ZERO_CELSIUS_K,
    thermal_voltage_v,
)

Matrix = tuple[float, float, float, float, float, float]

HIGHEST_SILICON_VOC_V = 0.8
_IEC_EPSILON_V = 1.232
_READING_STEP_K = 0.1


def correct_temperature(
    curve: Curve,
    parameters: CurveParameters,
    temperature_c: float,
    settings: TemperatureCorrection,
    *,
    rs_ohm: float = 0.0,
    irradiance_w_m2: float = STC_IRRADIANCE_W_M2,
    to_irradiance_w_m2: float | None = None,
) -> Curve:
    """A light curve at 25 °C, by the silicon formula or by procedure 1, 2 or 4 of IEC 60891.

    `parameters` are those of the curve as measured. `rs_ohm` is used unless the settings give their own.
    The curve stays at its irradiance unless `to_irradiance_w_m2` names another.
    """
    to_w_m2 = to_irradiance_w_m2 or irradiance_w_m2
    matrix = temperature_matrix(curve, parameters, temperature_c, settings, rs_ohm, irradiance_w_m2, to_w_m2)
    return Curve(*kernels.translate(curve.voltage_v, curve.current_a, matrix))


def temperature_matrix(
    curve: Curve,
    parameters: CurveParameters,
    temperature_c: float,
    settings: TemperatureCorrection,
    rs_ohm: float,
    irradiance_w_m2: float,
    to_w_m2: float,
) -> Matrix:
    warm_k = temperature_c - STC_TEMPERATURE_C
    rs_ohm = rs_ohm if settings.rs_ohm is None else settings.rs_ohm
    gain = to_w_m2 / irradiance_w_m2
    isc_a = parameters.isc_a if parameters.isc_a > 0 else float(curve.current_a.max(initial=0.0))
    brighter_a = isc_a * (gain - 1)
    isc_drift = (settings.isc_pct_k or 0.0) / 100 * warm_k
    cooler_a = -isc_a * gain * isc_drift / (1 + isc_drift)

    if settings.method == "silicon":
        shunt_s = parameters.slope_isc_s if parameters.slope_isc_s * rs_ohm < 0.5 else 0.0
        matrix = silicon_matrix(temperature_c, rs_ohm, max(shunt_s, 0.0), brighter_a + cooler_a)
    elif settings.method == "iec1":
        added_a = brighter_a - (settings.isc_a_k or 0.0) * warm_k * to_w_m2 / STC_IRRADIANCE_W_M2
        bend_ohm = (settings.kappa_ohm_k or 0.0) * warm_k
        added_v = (bend_ohm - rs_ohm) * added_a - (settings.voc_v_k or 0.0) * warm_k
        matrix = (1.0, bend_ohm, added_v, 0.0, 1.0, added_a)
    elif settings.method == "iec2":
        voc_v = parameters.voc_v if parameters.voc_v > 0 else float(curve.voltage_v.max(initial=1e-3))
        scale, bend_ohm = gain / (1 + isc_drift), (settings.kappa_ohm_k or 0.0) * warm_k
        added_v = _iec2_shift_v(settings, voc_v, warm_k, irradiance_w_m2, to_w_m2)
        matrix = (1.0, bend_ohm * scale - (rs_ohm + bend_ohm) * (scale - 1), added_v, 0.0, scale, 0.0)
    else:
        share = warm_k / (temperature_c + ZERO_CELSIUS_K)
        added_v = share * (settings.epsilon_v or _IEC_EPSILON_V) - (1 - share) * rs_ohm * brighter_a
        matrix = (1 - share, 0.0, added_v, 0.0, 1.0, brighter_a + cooler_a)
    return matrix


def with_measured_isc(moved: CurveParameters, measured: CurveParameters, matrix: Matrix) -> CurveParameters:
    """The key points of a moved curve, with the fit of Isc carried over from the curve as measured.

    A warm cell's curve moves away from 0 V, so a new fit would have to extrapolate.
    """
    v_by_v, v_by_i, added_v, i_by_v, i_by_i, added_a = matrix
    slope_s = max(measured.slope_isc_s, 0.0)
    moved_slope_s = (i_by_i * slope_s - i_by_v) / (v_by_v - v_by_i * slope_s)
    return moved._replace(
        isc_a=i_by_i * measured.isc_a + added_a + moved_slope_s * (v_by_i * measured.isc_a + added_v),
        slope_isc_s=measured.slope_isc_s - slope_s + moved_slope_s,
        u_isc_a=measured.u_isc_a,
        u_slope_isc_s=measured.u_slope_isc_s,
        noise_a=measured.noise_a,
        pivot_v=measured.pivot_v,
    )


def silicon_matrix(temperature_c: float, rs_ohm: float = 0.0, shunt_s: float = 0.0, added_a: float = 0.0) -> Matrix:
    """At equal diode current the junction voltage U = V + I·Rs gains (1.206 V + 3·Vt - U)·(T - T0)/T.

    The shunt does not warm as the diode does, so its current follows the new U. `added_a` is added photocurrent.
    """
    share = (temperature_c - STC_TEMPERATURE_C) / (temperature_c + ZERO_CELSIUS_K)
    gap_v = SILICON_GAP_V + 3 * thermal_voltage_v(temperature_c)
    # The gain of U, as a function of (V, I, 1).
    by_v, by_i, constant_v = -share, -share * rs_ohm, share * gap_v
    terminal = 1 + rs_ohm * shunt_s
    return (
        1 + terminal * by_v,
        terminal * by_i,
        terminal * constant_v - rs_ohm * added_a,
        -shunt_s * by_v,
        1 - shunt_s * by_i,
        added_a - shunt_s * constant_v,
    )


def _iec2_shift_v(
    settings: TemperatureCorrection, voc_v: float, warm_k: float, from_w_m2: float, to_w_m2: float
) -> float:
    b1 = thermal_voltage_v() / voc_v if settings.b1 is None else settings.b1  # an ideal diode's

    def voc_ratio(irradiance_w_m2: float) -> float:
        dimness = math.log(STC_IRRADIANCE_W_M2 / irradiance_w_m2)
        return 1 + b1 * dimness + (settings.b2 or 0.0) * dimness**2

    before = voc_ratio(from_w_m2)
    measured_share = 1 / before + (settings.voc_pct_k or 0.0) / 100 * before * warm_k  # of Voc at standard conditions
    return voc_v / measured_share / voc_ratio(to_w_m2) - voc_v


def voltage_drift_v_k(voltage_v: float) -> float:
    """How much a silicon junction at this voltage loses for each kelvin; for other cells, a typical figure."""
    if voltage_v > HIGHEST_SILICON_VOC_V:
        return 0.0025 * voltage_v
    return (SILICON_GAP_V + 3 * thermal_voltage_v() - voltage_v) / (STC_TEMPERATURE_C + ZERO_CELSIUS_K)


def reading_uncertainty_k(settings: TemperatureCorrection, temperatures_c: list[float]) -> float:
    """The recipe's figure, or that of a 0.1 K step. Curves that are all said to be at 25 °C were not corrected."""
    if settings.uncertainty_k is not None:
        return settings.uncertainty_k
    corrected = any(temperature_c != STC_TEMPERATURE_C for temperature_c in temperatures_c)
    return _READING_STEP_K / math.sqrt(12) if corrected else 0.0

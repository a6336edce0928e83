"""The multi-light method and the Rs-corrected curve (Fong, McIntosh and Blakers 2011)."""

import math
from collections.abc import Sequence

import numpy as np

from tester.analysis.iv.parameters import key_points
from tester.analysis.iv.records import CorrectedCurve, Curve, CurveParameters, LightCurve, RsCurve
from tester.analysis.iv.temperature import voltage_drift_v_k
from tester.kernels import iv as kernels
from tester.model.errors import require

# Steps of Isc - I as shares of Isc, from open circuit toward short circuit and closest at the knee.
_DEFICITS = np.linspace(1.0, math.sqrt(0.015), 40) ** 2
_LEVEL_RANGE = (0.45, 1.5)  # of the main curve's Isc
_LEAST_SPREAD = 0.02  # of the main curve's Isc


def multi_light(curves: Sequence[Curve], main: int = 0) -> RsCurve | None:
    """Rs along `curves[main]`, from steady curves of one cell at two or more light levels and one temperature.

    On each curve the point at the same Isc - I has the same junction voltage, so Rs is minus the slope of V
    against I through those points (eq. 4; two curves give the double-light method, eq. 3). This is the
    differential resistance. Rs(I) is cut where its uncertainty passes `readable_ohm`. The result is None if
    no two levels reach the power point.
    """
    parameters = [_parameters(curve) for curve in curves]
    levels = _levels(curves, parameters)
    require(0 <= main < len(curves), f"the main curve, {main}, is not among the {len(curves)} curves")
    isc_a, voc_v, imp_a = parameters[main][:3]
    deficits_a = np.empty(len(_DEFICITS) + 1)
    np.multiply(_DEFICITS, isc_a, out=deficits_a[:-1])
    deficits_a[-1] = isc_a - imp_a
    table = kernels.multi_light(levels, main, deficits_a)
    _, rs_mpp_ohm, u_mpp_ohm = table[:, -1].tolist()
    if math.isnan(rs_mpp_ohm):
        return None
    tolerable_ohm = max(1.5 * u_mpp_ohm, readable_ohm(rs_mpp_ohm, voc_v / isc_a))
    rows = ((table[2, :-1] <= tolerable_ohm) & (table[0, :-1] > 0)).nonzero()[0]
    rows = rows if len(rows) else np.array([len(_DEFICITS)])
    kept = table.take(rows, axis=1)
    return RsCurve(isc_a - deficits_a[rows], kept[0], kept[1], kept[2], rs_mpp_ohm, u_mpp_ohm)


def readable_ohm(rs_ohm: float, characteristic_ohm: float) -> float:
    """The largest useful uncertainty: a tenth of Rs, or 0.3 % of Voc/Isc (0.05 Ω·cm²) where Rs is small."""
    return max(0.1 * rs_ohm, 0.003 * characteristic_ohm)


def power_point_rs(curves: Sequence[LightCurve]) -> tuple[float, float]:
    """Rs at the first curve's power point alone, and its uncertainty."""
    levels = _levels(curves, [curve.parameters for curve in curves])
    deficit_a = curves[0].parameters.isc_a - curves[0].parameters.imp_a
    _, rs_ohm, u_rs_ohm = kernels.multi_light(levels, 0, [deficit_a])[:, 0].tolist()
    return rs_ohm, u_rs_ohm


def comparable_levels(curves: Sequence[LightCurve], main: LightCurve) -> list[LightCurve]:
    """The curves near enough to the main one to share its Rs; none unless their levels differ."""
    isc_a = main.parameters.isc_a
    low_a, high_a = _LEVEL_RANGE[0] * isc_a, _LEVEL_RANGE[1] * isc_a
    near = [curve for curve in curves if low_a <= curve.parameters.isc_a <= high_a]
    return near if any(abs(curve.parameters.isc_a - isc_a) > _LEAST_SPREAD * isc_a for curve in near) else []


def correct_for_rs(curve: Curve, rs: RsCurve) -> CorrectedCurve:
    """The curve against U = V + I·Rs(I) (eq. 5), whose fill factor is the pseudo fill factor.

    The photocurrent is Isc plus what the shunt and the diodes take at U = Isc·Rs (eq. 6).
    """
    parameters = _parameters(curve)
    junction_v, current_a = kernels.remove_rs(curve.voltage_v, curve.current_a, rs.current_a, rs.rs_ohm)
    lost_share = min(max(parameters.slope_isc_s * float(rs.rs_ohm[-1]), 0.0), 0.5)
    photocurrent_a = parameters.isc_a / (1 - lost_share)
    return CorrectedCurve(junction_v, current_a, key_points(junction_v, current_a, photocurrent_a), photocurrent_a)


def _parameters(curve: Curve) -> CurveParameters:
    return curve.parameters if isinstance(curve, LightCurve) else key_points(curve.voltage_v, curve.current_a)


def _levels(curves: Sequence[Curve], parameters: list[CurveParameters]) -> list[kernels.Level]:
    shunt_s = _common_slope_s(parameters)
    levels = []
    for curve, p in zip(curves, parameters, strict=True):
        isc_a, u_isc_a, u_offset_v, u_charge_v = p.isc_a, p.u_isc_a if p.u_isc_a > 0 else 0.0, 0.0, 0.0
        if shunt_s is not None:
            isc_a += (shunt_s - p.slope_isc_s) * p.pivot_v
            u_isc_a = math.sqrt(max(u_isc_a**2 - (p.pivot_v * p.u_slope_isc_s) ** 2, 0.0))
        if isinstance(curve, LightCurve):
            u_offset_v, u_charge_v = curve.u_temperature_k * voltage_drift_v_k(p.vmp_v), curve.u_charge_v
        levels.append(kernels.Level(curve.voltage_v, curve.current_a, isc_a, u_isc_a, u_offset_v, u_charge_v))
    return levels


def _common_slope_s(parameters: list[CurveParameters]) -> float | None:
    """The curves' slope at Isc, if they agree on it. Sharing it halves the noise in the differences of their Isc."""
    weights = weighted_s = 0.0
    for p in parameters:
        if not p.u_slope_isc_s > 1e-100:
            return None
        weights += p.u_slope_isc_s**-2
        weighted_s += p.slope_isc_s * p.u_slope_isc_s**-2
    slope_s = weighted_s / weights
    return slope_s if all(abs(p.slope_isc_s - slope_s) < 4 * p.u_slope_isc_s for p in parameters) else None

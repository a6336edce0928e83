"""From a raw sweep to a steady curve: bad points dropped, the lamp levelled and capacitance removed."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tester.analysis.iv.parameters import key_points
from tester.analysis.iv.records import Curve, CurveParameters, SteadyCurve
from tester.kernels import iv as kernels
from tester.model.capture import Floats, Sweep
from tester.model.physics import thermal_voltage_v

_TYPICAL_RS_SHARE = 0.03  # of Voc/Isc
_RS_ROUNDS = 5
_AT_LIMIT = 0.998  # as in the kernel


@dataclass(frozen=True, eq=False)
class Screened:
    """The usable points of a sweep, in the order measured."""

    sweep: Sweep
    points: Floats  # rows: voltage, current, time (or index), monitor
    survey: kernels.Survey
    loop: int  # +1: up and then down; -1: down and then up; 0: neither
    direction: int  # +1 or -1 for a sweep that runs one way; otherwise 0
    clipped: int  # points dropped at a current limit, stated or plain to see

    @property
    def label(self) -> str:
        sweep = self.sweep
        level = f" at {sweep.irradiance_w_m2:g} W/m²" if sweep.irradiance_w_m2 else ""
        return f"sweep '{sweep.name}'" if sweep.name else f"the {sweep.kind} sweep{level}"

    def curve(self, rs_ohm: float, irradiance_w_m2: float | None = None, u_rs_ohm: float = 0.0) -> SteadyCurve:
        """The steady curve; at this irradiance, if one is given and the sweep has a monitor."""
        monitored = irradiance_w_m2 is not None and self.survey.monitor_mean_w_m2 > 0
        level_w_m2 = irradiance_w_m2 if irradiance_w_m2 and monitored else math.nan
        return SteadyCurve(*kernels.steady(self.points, level_w_m2, rs_ohm, self.loop, u_rs_ohm))


def steady_curve(
    voltage_v: ArrayLike,
    current_a: ArrayLike,
    *,
    time_s: ArrayLike | None = None,
    monitor_w_m2: ArrayLike | None = None,
    irradiance_w_m2: float | None = None,
    rs_ohm: float | None = None,
) -> Curve:
    """The steady curve behind a light sweep, given in the order measured. Generated current is positive.

    Spikes and overflow codes are dropped. With a monitor, each point gains Isc·(G0 - G)/G0, where G0 is
    `irradiance_w_m2` or else the monitor's mean. A sweep up and down is combined as
    I = (I↑·U̇↓ - I↓·U̇↑)/(U̇↓ - U̇↑). Both hold the junction voltage U = V + I·Rs constant; without `rs_ohm`,
    the curve's slope at Voc gives it. Without `time_s`, points are taken as evenly timed.
    """
    columns = [None if column is None else np.asarray(column, np.float64) for column in (time_s, monitor_w_m2)]
    voltage, current = np.asarray(voltage_v, np.float64), np.asarray(current_a, np.float64)
    screened = screen(Sweep("light", voltage, current, time_s=columns[0], monitor_w_m2=columns[1]))
    level_w_m2 = irradiance_w_m2 or screened.survey.monitor_mean_w_m2
    return screened.curve(own_rs_ohm(screened, level_w_m2) if rs_ohm is None else rs_ohm, level_w_m2)


def screen(sweep: Sweep) -> Screened:
    light = sweep.kind == "light"
    monitor = sweep.monitor_w_m2 if light else None
    limit_a = sweep.current_limit_a or math.inf
    points, survey = kernels.screen(
        sweep.voltage_v, sweep.current_a, sweep.time_s, monitor, limit_a=limit_a, check_ends=light
    )
    if survey.turns > max(10, len(sweep.voltage_v) // 10):  # not in the order measured, so neighbours mean nothing
        order = sweep.voltage_v.argsort()
        columns = (sweep.voltage_v[order], sweep.current_a[order], None, None if monitor is None else monitor[order])
        points, survey = kernels.screen(*columns, limit_a=limit_a, check_ends=light)
        survey = survey._replace(turns=2)
    clipped, turn = survey.clipped, survey.first_turn
    if survey.points_at_min_a >= 3 and survey.min_a < survey.max_a and _is_limit(points):
        kept = ~_at_lowest(points[1])
        points, clipped, turn = points[:, kept], clipped + survey.points_at_min_a, int(kept[:turn].sum())

    first_way, count = 1 if survey.rising else -1, points.shape[1]
    if survey.turns != 1:
        return Screened(sweep, points, survey, 0, 0 if survey.turns else first_way, clipped)
    if min(turn + 1, count - turn) >= max(5, count // 10):
        return Screened(sweep, points, survey, first_way, 0, clipped)
    # The short way is only the meter going to its start, or back to rest.
    if 2 * turn < count:
        return Screened(sweep, points[:, turn:], survey, 0, -first_way, clipped)
    return Screened(sweep, points[:, : turn + 1], survey, 0, first_way, clipped)


def _is_limit(points: Floats) -> bool:
    """A diode's forward current never levels off, so one value at several voltages is the meter's limit."""
    voltage_v = points[0, _at_lowest(points[1])]
    return bool(np.ptp(voltage_v) > 0.004 * abs(voltage_v.max()))


def _at_lowest(current_a: Floats) -> NDArray[np.bool]:
    """A meter in compliance reads its limit, give or take its noise."""
    lowest_a = float(current_a.min())
    return current_a <= max(lowest_a, _AT_LIMIT * lowest_a)


def typical_rs_ohm(screened: Screened) -> float:
    """A start for the iteration, from the size of the cell alone."""
    survey = screened.survey
    size_a = survey.near_zero_a if screened.sweep.kind == "light" else -survey.min_a
    return _TYPICAL_RS_SHARE * survey.max_v / size_a if size_a > 0 and survey.max_v > 0 else 0.0


def slope_rs_ohm(parameters: CurveParameters) -> float:
    """The slope at Voc less the junction's own: rough, but enough to place the junction voltage. NaN without Voc."""
    if not (parameters.isc_a > 0 and parameters.slope_voc_ohm > 0):
        return math.nan
    shunt_s = max(parameters.slope_isc_s, 0.0)
    diode_s = max(parameters.isc_a - shunt_s * parameters.voc_v, 0.0) / thermal_voltage_v()
    return max(parameters.slope_voc_ohm - 1 / (diode_s + shunt_s), 0.0)


def own_rs_ohm(screened: Screened, irradiance_w_m2: float | None = None) -> float:
    """The series resistance that one sweep gives by itself."""
    least_ohm, most_ohm = _rs_range_ohm(screened)
    rs_ohm = min(max(typical_rs_ohm(screened), least_ohm), most_ohm)
    tolerance_ohm = 0.02 * rs_ohm
    for _ in range(_RS_ROUNDS if screened.loop else 1):
        curve = screened.curve(rs_ohm, irradiance_w_m2)
        if screened.sweep.kind == "light":
            found_ohm = slope_rs_ohm(key_points(curve.voltage_v, curve.current_a))
        else:
            found_ohm = _dark_slope_rs_ohm(curve)
        if math.isnan(found_ohm):
            if not screened.loop:
                break
            found_ohm = rs_ohm / 2  # too high a guess folds the top of the curve away
        found_ohm = min(max(found_ohm, least_ohm), most_ohm)
        rs_ohm, change_ohm = found_ohm, abs(found_ohm - rs_ohm)
        if change_ohm < tolerance_ohm:
            break
    return rs_ohm


def _rs_range_ohm(screened: Screened) -> tuple[float, float]:
    """Rs is at most -dV/dI across the corner where the sweep turns, and nearly that if the cell stores charge."""
    count = screened.points.shape[1]
    turn, reach = int(screened.points[0].argmax()) if screened.loop > 0 else 0, 1 + count // 500
    if not reach <= turn < count - reach:
        return 0.0, math.inf
    (before_v, after_v), (before_a, after_a) = (
        screened.points[:2, [turn - reach, turn + reach]] - screened.points[:2, [turn]]
    ).tolist()
    if not before_a + after_a > 0 > before_v + after_v:
        return 0.0, math.inf
    turn_ohm = -(before_v + after_v) / (before_a + after_a)
    stores_charge = after_a * -before_v > 2 * before_a * -after_v
    return 0.8 * turn_ohm if stores_charge else 0.0, 1.1 * turn_ohm


def _dark_slope_rs_ohm(curve: Curve) -> float:
    forward_a = -0.6 * float(curve.current_a.min(initial=0.0))
    if not forward_a > 0:
        return math.nan
    slope_ohm = float(kernels.voltages(curve.voltage_v, curve.current_a, 0.0, [forward_a])[0, 2])
    return max(slope_ohm - thermal_voltage_v() / forward_a, 0.0)

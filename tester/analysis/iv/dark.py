"""Shunt resistance and reverse current, and the stage that reads the dark sweeps."""

import math

import numpy as np

from tester.analysis.iv.charging import CHARGING_NOTED, charging_share
from tester.analysis.iv.light_stage import Conditions
from tester.analysis.iv.meter import point_noise
from tester.analysis.iv.records import Curve, DarkCurve, LightCurves, ReverseCurve
from tester.analysis.iv.reporting import checked_temperature_c, report_curve, report_dropped, report_times_area
from tester.analysis.iv.resistances import Estimate
from tester.analysis.iv.steady import Screened, own_rs_ohm, screen
from tester.analysis.iv.temperature import HIGHEST_SILICON_VOC_V, silicon_matrix
from tester.analysis.stage import Work
from tester.kernels import iv as kernels
from tester.model.capture import Floats
from tester.model.limits import OVERFLOW_READING
from tester.model.note import Note
from tester.model.physics import STC_TEMPERATURE_C

VALUES = ("rsh_ohm", "rsh_ohm_cm2", "irev_a")

REVERSE_V = -12.0
_REVERSE_SHORTFALL_V = 0.06  # that a sweep may end short of it, as a meter's last step does
_SHUNT_WINDOWS_V = (0.0505, 0.35)  # the second only if no sweep has points enough in the first
_SIGNIFICANT = 4.0  # standard uncertainties
_PLAIN = 30.0  # standard uncertainties: more than chance or rounding gives
_SHUNT_MATTERS_S_CM2 = 2e-4
_ENOUGH_READINGS = 12  # distinct ones, for a fit to know its own noise


def shunt_conductance_s(curve: Curve, window_v: float = _SHUNT_WINDOWS_V[0]) -> Estimate:
    """Minus the slope of a dark curve within ±50 mV, which is 1/Rsh. NaN with fewer than three points there."""
    return Estimate(*kernels.slope(curve.voltage_v, curve.current_a, -window_v, window_v))


def reverse_current_a(curve: Curve, voltage_v: float = REVERSE_V) -> float:
    """The dark current at a reverse voltage, between the points on either side; NaN if the curve ends before it."""
    volts, amperes = curve.voltage_v, curve.current_a
    if len(volts) < 2 or not volts[0] - _REVERSE_SHORTFALL_V <= voltage_v <= volts[-1]:
        return math.nan
    above = max(int(volts.searchsorted(voltage_v)), 1)
    if voltage_v < volts[0]:  # extrapolate over a base that noise cannot tilt
        above = min(int(volts.searchsorted(volts[0] + _REVERSE_SHORTFALL_V)), len(volts) - 1)
    below = above - 1 if voltage_v >= volts[0] else 0
    share = (voltage_v - volts[below]) / (volts[above] - volts[below])
    return float(amperes[below] + share * (amperes[above] - amperes[below]))


def run(work: Work) -> None:
    sweeps = [screen(sweep) for sweep in work.capture.sweeps if sweep.kind == "dark"]
    conditions = work.kept(Conditions)
    for screened in sweeps:
        report_dropped(work.findings, screened)
    strongest = min(sweeps, key=lambda screened: screened.survey.min_a, default=None)
    if strongest and _is_open(work, strongest):
        return
    rs_ohm = conditions.rs_ohm if conditions else own_rs_ohm(strongest) if strongest else 0.0
    curves: list[Curve] = [screened.curve(rs_ohm) for screened in sweeps]
    shunt_s = _report_shunt(work, sweeps, curves)
    _report_reverse(work, sweeps, curves, shunt_s)
    _keep_forward(work, sweeps, curves, rs_ohm, shunt_s)


def _is_open(work: Work, screened: Screened) -> bool:
    """Every cell conducts at half a volt forward, so a sweep with only noise there had no contact."""
    survey, light = screened.survey, work.kept(LightCurves)
    conducts_v = 0.9 * light.main.parameters.voc_v if light else 0.5
    if survey.max_v < conducts_v or screened.clipped or screened.points.shape[1] < 8:
        return False
    if light and -survey.min_a > 0.02 * light.main.parameters.isc_a:
        return False
    if survey.max_a - survey.min_a > 12 * point_noise(screened.points[1]):
        return False
    _blame_contact(work, VALUES, f"{screened.label} shows no current at {survey.max_v:.2f} V")
    return True


def _blame_contact(work: Work, names: tuple[str, ...], message: str) -> None:
    findings = work.findings
    findings.withhold(names, message)
    if not findings.failures and all(fault.code != "no_contact" for fault in findings.faults):
        findings.faults.append(Note("no_contact", message))


def _report_shunt(work: Work, sweeps: list[Screened], curves: list[Curve]) -> float:
    """Report Rsh from the sweep that reads it best. Returns the conductance, or 0 if there is none to speak of."""
    findings, light = work.findings, work.kept(LightCurves)
    slope = _best_slope(sweeps, curves)
    source = "the dark curve's slope"
    if slope is None and light:
        slope = Estimate(light.main.parameters.slope_isc_s, light.main.parameters.u_slope_isc_s)
        source = "the light curve's slope"
        if slope.value > _SIGNIFICANT * slope.uncertainty:
            findings.warn("rsh_from_light", "with no dark curve near 0 V, Rsh is the light curve's slope at Isc")
    if slope is None:
        findings.withhold(VALUES[:2], "needs a dark sweep through 0 V")
        return 0.0
    if slope.value > _SIGNIFICANT * slope.uncertainty:
        rsh_ohm, u_rsh_ohm = 1 / slope.value, slope.uncertainty / slope.value / slope.value
        findings.report("rsh_ohm", rsh_ohm, u_rsh_ohm)
        report_times_area(work, "rsh_ohm_cm2", rsh_ohm, u_rsh_ohm)
        return slope.value
    if witness := _shows_shunt(work, sweeps, curves, slope):
        _blame_contact(work, VALUES[:2], f"{witness.label} shows a shunt, but a finer dark sweep shows no current")
        return 0.0
    findings.withhold(VALUES[:2], f"{source} is too small to measure")
    if (most_s := abs(slope.value) + 3 * slope.uncertainty) > 0:
        findings.bound("rsh_ohm", at_least=1 / most_s)
        findings.bound("rsh_ohm_cm2", at_least=(work.capture.area_cm2 or math.nan) / most_s)
    return 0.0


def _shows_shunt(work: Work, sweeps: list[Screened], curves: list[Curve], finest: Estimate) -> Screened | None:
    """A sweep that shows beyond doubt a shunt that the finest one does not."""
    least_s = _SHUNT_MATTERS_S_CM2 * (work.capture.area_cm2 or math.inf)
    for screened, curve in zip(sweeps, curves, strict=True):
        slope = shunt_conductance_s(curve)
        if slope.value > least_s:
            u_apart_s = math.hypot(
                finest.uncertainty, slope.uncertainty, _least_u_slope_s(screened, _SHUNT_WINDOWS_V[0])
            )
            if slope.value > 2 * _SIGNIFICANT * u_apart_s:
                return screened
    return None


def _best_slope(sweeps: list[Screened], curves: list[Curve]) -> Estimate | None:
    for window_v in _SHUNT_WINDOWS_V:
        slopes = [shunt_conductance_s(curve, window_v) for curve in curves]
        fitted = [place for place, slope in enumerate(slopes) if slope.uncertainty >= 0]
        best = Estimate(math.nan, math.inf)
        for place in sorted(fitted, key=lambda place: slopes[place].uncertainty):
            slope, voltage_v = slopes[place], curves[place].voltage_v
            if slope.uncertainty >= best.uncertainty:
                break
            readings = voltage_v.searchsorted(window_v) - voltage_v.searchsorted(-window_v)
            if readings >= _ENOUGH_READINGS and slope.value > _PLAIN * slope.uncertainty > 0:
                return slope
            u_slope_s = max(slope.uncertainty, _least_u_slope_s(sweeps[place], window_v))
            if u_slope_s < best.uncertainty:
                best = Estimate(slope.value, u_slope_s)
        if best.uncertainty < math.inf:
            return best
    # A short holds the meter at its limit throughout. The voltage is measured, so those points are still the cell's.
    whole = [Curve(*kernels.translate(s.sweep.voltage_v, s.sweep.current_a)) for s in sweeps if s.clipped]
    return next((slope for slope in map(shunt_conductance_s, whole) if slope.value > 0), None)


def _least_u_slope_s(screened: Screened, window_v: float) -> float:
    """A few readings, or coarsely rounded ones, can lie on a line by chance. The rest of the sweep shows the meter."""
    voltage_v, current_a = screened.points[:2]
    inside = abs(voltage_v) <= window_v
    if len(set(current_a[inside].tolist())) >= _ENOUGH_READINGS:
        return 0.0
    if inside.sum() < 3 or not (spread_v := float(voltage_v[inside].std())) > 0:
        return 0.0
    steps_a = abs(np.diff(current_a))
    # Neighbours that read the same show rounding. One such pair may be the turn.
    rounding_a = float(steps_a[steps_a > 0].min(initial=math.inf)) if (steps_a == 0).sum() > 1 else 0.0
    noise_a = point_noise(current_a[voltage_v < max(_SHUNT_WINDOWS_V[1], window_v)])
    from_noise_a = noise_a / math.sqrt(inside.sum())
    return math.hypot(from_noise_a, max(rounding_a - 2 * noise_a, 0.0) / 12) / spread_v


def _report_reverse(work: Work, sweeps: list[Screened], curves: list[Curve], shunt_s: float) -> None:
    findings = work.findings
    reverse = [pair for pair in zip(sweeps, curves, strict=True) if pair[0].survey.min_v < -0.3 or _held_a(pair[0])]
    if not reverse:
        findings.withhold(["irev_a"], f"needs a dark sweep to {REVERSE_V:g} V")
        return
    screened, whole = max(reverse, key=lambda pair: (_held_a(pair[0]), -pair[0].survey.min_v))
    end = int(whole.voltage_v.searchsorted(0.0))
    curve = ReverseCurve(whole.voltage_v[:end], whole.current_a[:end])
    if end > 1:
        work.keep(curve)
        report_curve(findings, "iv_reverse", curve)
    irev_a = reverse_current_a(curve)
    if _fell_silent(curve, irev_a, shunt_s):
        _blame_contact(
            work, ("irev_a",), f"{screened.label} shows no current at {REVERSE_V:g} V, though the cell leaks"
        )
        return
    if not math.isnan(irev_a) and not _levels_off(curve, irev_a):
        findings.report("irev_a", max(irev_a, 0.0))
        return
    least_a = max(_held_a(screened), screened.survey.max_a, 0.0)
    if math.isnan(irev_a) and not _held_a(screened):
        reason = f"{screened.label} ends at {screened.survey.min_v:.3g} V"
    else:
        reason = f"{screened.label} met the current limit of {least_a:.3g} A before {REVERSE_V:g} V"
        findings.warn("reverse_clipped", reason)
    findings.withhold(["irev_a"], reason)
    findings.bound("irev_a", at_least=least_a)


def _fell_silent(curve: ReverseCurve, irev_a: float, shunt_s: float) -> bool:
    """Whether only noise is left at -12 V, where the shunt or the sweep's own start promises far more."""
    settled = curve.voltage_v.searchsorted(-1.0)  # the first volt may hold the end of a discharge
    promised_a = max([-REVERSE_V * shunt_s, *curve.current_a[:settled].tolist()])
    if not irev_a < 0.1 * promised_a or len(curve.current_a) < 8:
        return False
    return irev_a <= 6 * point_noise(curve.current_a) < 0.1 * promised_a


def _held_a(screened: Screened) -> float:
    """The reverse current at which the meter held a sweep that did not get to -12 V, or 0."""
    limit_a, sweep = screened.sweep.current_limit_a, screened.sweep
    if not (limit_a and screened.survey.clipped) or screened.survey.min_v <= REVERSE_V:
        return 0.0
    return limit_a if ((sweep.current_a > 0.99 * limit_a) & (sweep.current_a < OVERFLOW_READING)).any() else 0.0


def _levels_off(curve: ReverseCurve, irev_a: float) -> bool:
    """Leakage grows at least in step with the voltage. One that has stopped growing met a limit that was not stated."""
    before_a = reverse_current_a(curve, REVERSE_V + 0.3)
    if not abs(irev_a - before_a) < 0.003 * irev_a:
        return False
    top = curve.current_a > 0.997 * irev_a
    below = np.unique(curve.current_a[~top])
    step_a = np.diff(below).min(initial=math.inf)
    rounded = step_a > 0.01 * irev_a and len(below) < (~top).sum()
    return not rounded and point_noise(curve.current_a) < 0.002 * irev_a if len(top) > 4 else False


def _keep_forward(work: Work, sweeps: list[Screened], curves: list[Curve], rs_ohm: float, shunt_s: float) -> None:
    """Join the forward sweeps at 25 °C. Where they overlap, the one with the smaller currents is the finer."""
    conditions, light = work.kept(Conditions), work.kept(LightCurves)
    parts: list[tuple[Floats, Floats]] = []
    reached_v = -0.06
    for screened, curve in sorted(zip(sweeps, curves, strict=True), key=lambda pair: -pair[0].survey.min_a):
        if screened.survey.max_v < max(reached_v, 0.02):
            continue
        if light and charging_share(screened, light.main.parameters) > CHARGING_NOTED:
            message = f"{screened.label} ran one way too fast to be freed of capacitance, so it gives no Rs"
            work.findings.warn("capacitance_not_removed", message)
            continue
        temperature_c = checked_temperature_c(work, screened, conditions.temperature_c if conditions else 25.0)
        is_silicon = conditions.is_silicon if conditions else screened.survey.max_v < HIGHEST_SILICON_VOC_V + 0.1
        voltage_v, current_a = curve.voltage_v, curve.current_a
        # Below a tenth of a volt there is only the shunt, which the formula leaves as it is.
        if is_silicon and temperature_c != STC_TEMPERATURE_C and screened.survey.max_v > 0.1:
            junction_s = shunt_s if shunt_s * rs_ohm < 0.5 else 0.0
            matrix = silicon_matrix(temperature_c, rs_ohm, junction_s)
            voltage_v, current_a = kernels.translate(voltage_v, current_a, matrix)
        first = int(voltage_v.searchsorted(reached_v, side="right"))
        if first < len(voltage_v):
            parts.append((voltage_v[first:], current_a[first:]))
            reached_v = float(voltage_v[-1])
    if reached_v > 0.2:
        voltages, currents = zip(*parts, strict=True)
        dark = DarkCurve(np.concatenate(voltages), np.concatenate(currents))
        work.keep(dark)
        report_curve(work.findings, "iv_dark", dark)

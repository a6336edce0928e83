"""What is wrong with a light sweep, and whether the measurement or the cell is to blame."""

import math
from typing import Literal, NamedTuple

import numpy as np

from tester.analysis.iv.charging import OPENING_SPOILS, unexplained_opening_a
from tester.analysis.iv.meter import SHARPEST_IDEALITY, has_flat_top, point_noise, rounding_step, stalls_at_top
from tester.analysis.iv.records import Curve, CurveParameters, SteadyCurve
from tester.analysis.iv.steady import Screened
from tester.model.capture import Capture
from tester.model.limits import OVERFLOW_READING
from tester.model.note import Note
from tester.model.physics import STC_IRRADIANCE_W_M2, thermal_voltage_v

KeyPoint = Literal["isc", "voc", "pmp"]
EVERYTHING: tuple[KeyPoint, ...] = ("isc", "voc", "pmp")

_GOOD_CONTACT_OHM = 10.0
_GOOD_CONTACT_OHM_CM2 = 25.0  # for the fine probes of a small cell: it drops a volt at one sun
_LAMP_TOLERANCE = 0.2  # of nominal: how far the monitor correction is trusted
_MOST_RIPPLE = 0.03  # RMS, of nominal
_MOST_PMP_NOISE = 0.002
_FAIR_W_CM2 = 0.018  # at one sun
_MOST_STEP = 0.01  # of Isc: a jump in the current, or between the two ways of a sweep
_SOFT_FF_PCT = 72.0  # below this, the knee may reach into the flat part
_SHORTED_VOC_V = 0.15
_DEAD_A_CM2 = 1e-3  # at one sun
_UNSTEADY = "the contact or the light was unsteady"


class Problem(NamedTuple):
    kind: Literal["fault", "gap", "failure"]  # as in Findings
    note: Note
    spoils: tuple[KeyPoint, ...] = ()  # beside those that the curve does not give


def _fault(code: str, message: str, spoils: tuple[KeyPoint, ...] = EVERYTHING) -> Problem:
    return Problem("fault", Note(code, message), spoils)


def lamp_problem(screened: Screened, nominal_w_m2: float | None) -> Problem | None:
    """What the monitor cell shows."""
    mean_w_m2, ripple_w_m2 = screened.survey.monitor_mean_w_m2, screened.survey.monitor_ripple_w_m2
    if nominal_w_m2 is None or math.isnan(mean_w_m2):
        return None
    if abs(mean_w_m2 - nominal_w_m2) > _LAMP_TOLERANCE * nominal_w_m2:
        code = "misfire" if mean_w_m2 < nominal_w_m2 / 2 else "wrong_irradiance"
        return _fault(code, f"{screened.label}: the monitor read {mean_w_m2:.0f} W/m², not {nominal_w_m2:g}")
    if ripple_w_m2 > _MOST_RIPPLE * nominal_w_m2:
        return _fault("lamp_flicker", f"{screened.label}: the light varied by {ripple_w_m2 / nominal_w_m2:.1%} RMS")
    return None


def curve_problem(capture: Capture, screened: Screened, curve: SteadyCurve, p: CurveParameters) -> Problem | None:
    """The first thing wrong with a steady curve, as measured, whose key points are `p`."""
    suns = (screened.sweep.irradiance_w_m2 or STC_IRRADIANCE_W_M2) / STC_IRRADIANCE_W_M2
    least_a = max(_DEAD_A_CM2 * suns * (capture.area_cm2 or 0.0), 10 * p.noise_a if p.noise_a > 0 else 0.0)
    is_cell = p.complete and p.isc_a > least_a and p.voc_v > _SHORTED_VOC_V
    if not is_cell and (problem := _no_working_cell(capture, screened, suns)):
        return problem
    if stalls_at_top(screened):
        message = f"{screened.label} met a current limit at {screened.survey.max_a:.4g} A, before short circuit"
        return _fault("clipped_current", message)
    fair_w = _FAIR_W_CM2 * suns * (capture.area_cm2 or 0.0)
    return (
        _broken_off(screened, curve, p)
        or _jumps(screened)
        or _cut_off(screened, p)
        or _ways_part(screened, curve, p, fair_w)
        or _misshapen(screened, p)
        or _incomplete(screened, curve, p)
        or _too_noisy(screened, p, fair_w)
        or _straight(capture, screened, p, suns)
    )


def _good_contact(capture: Capture) -> bool:
    most_ohm = max(_GOOD_CONTACT_OHM, _GOOD_CONTACT_OHM_CM2 / (capture.area_cm2 or math.inf))
    return capture.contact_ohm is not None and capture.contact_ohm <= most_ohm


def _no_working_cell(capture: Capture, screened: Screened, suns: float) -> Problem | None:
    """Open, shorted, dark or dead. Clipped points count here: they show that current flows."""
    sweep, label = screened.sweep, screened.label
    voltage_v, current_a = screened.points[:2]
    if screened.clipped:
        valid = (abs(sweep.voltage_v) < OVERFLOW_READING) & (abs(sweep.current_a) < OVERFLOW_READING)
        voltage_v, current_a = sweep.voltage_v[valid], sweep.current_a[valid]
    if len(voltage_v) < 5:
        return _fault("too_few_points", f"{label} has only {len(voltage_v)} usable points")
    area_cm2, lit = capture.area_cm2 or 0.0, screened.survey.monitor_mean_w_m2 > 0
    noise_a, peak_a = point_noise(current_a), float(abs(current_a).max())

    if peak_a <= max(8 * noise_a, 0.02 * _DEAD_A_CM2 * suns * area_cm2):
        if lit and _good_contact(capture):
            return Problem("failure", Note("dead_cell", "no current flows, under light and good contact"), EVERYTHING)
        return _fault("no_contact", f"{label} shows no current: the probes missed the cell, or the nest is empty")

    short_a = max(8 * noise_a, 0.005 * area_cm2 if area_cm2 else 0.1 * peak_a)
    drawn = (current_a < -short_a) & (voltage_v < 2 * _SHORTED_VOC_V) & (voltage_v > -0.01)
    if drawn.any() and not (current_a[voltage_v > _SHORTED_VOC_V] > 8 * noise_a).any():
        message = f"the cell is shorted: it draws {-current_a[drawn].min():.3g} A below {2 * _SHORTED_VOC_V} V"
        return Problem("failure", Note("shorted_cell", message), EVERYTHING)

    forward_a = current_a[voltage_v >= min(0.0, voltage_v.max())]
    photocurrent_a = float(np.median(np.sort(forward_a)[-5:]))
    covers_isc = voltage_v.min() < 0.25 * voltage_v.max()
    least_a = max(8 * noise_a, _DEAD_A_CM2 * suns * area_cm2 if lit and area_cm2 else 0.002 * peak_a)
    if not covers_isc or photocurrent_a > least_a:
        return None
    if current_a[voltage_v > -0.05].max(initial=0.0) > max(5 * least_a, 0.3 * peak_a):
        return _fault("contact_lost", f"{label} shows a photocurrent only for a moment")
    if not lit:
        return _fault("no_light", f"{label} shows a diode but no photocurrent: the lamp was off, or the cell is dead")
    if peak_a < 5 * least_a and not _good_contact(capture):
        return _fault("poor_contact", f"{label} carries almost no current either way")
    message = f"the cell gives {max(photocurrent_a, 0):.2g} A under {screened.survey.monitor_mean_w_m2:.0f} W/m²"
    return Problem("failure", Note("dead_cell", message), EVERYTHING)


def _broken_off(screened: Screened, curve: Curve, p: CurveParameters) -> Problem | None:
    """A cell's current goes on through zero. One that stays there has lost its contact."""
    if p.complete or not p.isc_a > 0:
        return None
    idle_v = curve.voltage_v[abs(curve.current_a) < 0.005 * p.isc_a]
    if len(idle_v) < 3 or idle_v[-1] - idle_v[0] < 0.015 * idle_v[-1]:
        return None
    return _fault("contact_lost", f"{screened.label} carries no current from {idle_v[0]:.3f} to {idle_v[-1]:.3f} V")


def _jumps(screened: Screened) -> Problem | None:
    jump_a, top_a = screened.survey.jump_a, screened.survey.max_a
    if jump_a <= _MOST_STEP * top_a or jump_a <= 3 * rounding_step(screened.points[1]):
        return None
    code = "contact_lost" if jump_a > top_a / 2 else "irregular_sweep"
    return _fault(code, f"{screened.label}: the current jumps by {jump_a:.3g} A: {_UNSTEADY}")


def _cut_off(screened: Screened, p: CurveParameters) -> Problem | None:
    if not has_flat_top(screened, p):
        return None
    message = f"{screened.label} is cut off flat at {screened.survey.max_a:.4g} A"
    return _fault("clipped_current", message, ("isc", "pmp"))


def _ways_part(screened: Screened, curve: SteadyCurve, p: CurveParameters, fair_w: float) -> Problem | None:
    """A sweep up and down whose two ways cannot be combined."""
    if not abs(curve.opening_a) > _MOST_STEP * p.isc_a > 0 or p.pmp_w < fair_w / 2:
        return None  # so poor a cell is poor either way
    noise_a = p.noise_a + (p.noise_v * p.imp_a / p.vmp_v if p.noise_v > 0 else 0.0)
    parting = f"{screened.label}: up and down differ by {abs(curve.opening_a) / p.isc_a:.1%} of Isc at the power point"
    first_a, last_a = screened.points[1, [0, -1]]
    droop_a = abs(first_a - last_a) if screened.loop > 0 and not _is_watched(screened) else 0.0  # it cancels
    if p.complete and unexplained_opening_a(screened, curve, p) > _MOST_STEP * p.isc_a + droop_a + 6 * noise_a:
        return _fault("hysteresis", f"{parting}: the cell, its contact or the light changed during the sweep", ())
    if curve.opening_a > OPENING_SPOILS * p.isc_a and not is_series_limited(p):
        return _fault("capacitance", f"{parting}, which is too much to remove: sweep slower", ("voc", "pmp"))
    return None


def _is_watched(screened: Screened) -> bool:
    """Whether a monitor followed the light point by point."""
    return screened.survey.monitor_ripple_w_m2 > 0


def _misshapen(screened: Screened, p: CurveParameters) -> Problem | None:
    """Shapes that no steady cell has."""
    label = screened.label
    if is_series_limited(p) and screened.loop:
        return None  # its knee lies in the quick part of a list sweep, and comes out rippled
    if wander := _wander(screened, p):
        scatter = f"the current wanders by {wander:.1%} near short circuit"
        if wander < 0.1:
            return _fault("lamp_flicker", f"{label}: {scatter}, and no monitor reading of the light explains it")
        return _fault("poor_contact", f"{label}: {scatter}")
    if p.rise_a > 0.03 * p.isc_a + 10 * p.noise_a:
        if screened.direction < 0 and p.rise_a < 0.8 * p.isc_a:
            return _fault(
                "capacitance", f"{label} ran down too fast: stored charge adds to its current", ("voc", "pmp")
            )
        return _fault(
            "irregular_sweep", f"{label}: the current climbs by {p.rise_a:.3g} A as the voltage rises: {_UNSTEADY}"
        )
    if p.noise_v > 0.006 * p.voc_v:
        return _fault("irregular_sweep", f"{label} scatters by {1e3 * p.noise_v:.0f} mV near open circuit")
    if p.isc_a > 0 and p.vmp_v > 2 * _SHORTED_VOC_V:
        # At the power point of one diode with no resistances, Isc - Imp = Imp·m·Vt/Vmp.
        deficit_a = p.isc_a - p.imp_a + 3 * (p.u_imp_a if p.u_imp_a > 0 else 0.0)
        if deficit_a * p.vmp_v < SHARPEST_IDEALITY * thermal_voltage_v() * p.imp_a:
            causes = "the current was clipped, contact was lost, or the sweep ran down too fast"
            return _fault("irregular_sweep", f"{label} is squarer than a diode can be: {causes}")
    return None


def is_series_limited(p: CurveParameters) -> bool:
    """Whether Rs is above about 3 Ω·cm² on a silicon cell, and the curve is smooth enough to say so."""
    return p.slope_voc_ohm * p.isc_a > 0.2 * p.voc_v and p.noise_v < 0.002 * p.voc_v


def _wander(screened: Screened, p: CurveParameters) -> float:
    """The RMS share by which the flat part strays, if that is more than noise from point to point; else 0."""
    share, least = p.noise_a / p.isc_a if p.isc_a > 0 else 0.0, 0.003
    unwatched = screened.loop and not _is_watched(screened)
    if not (share > least or unwatched):
        return 0.0
    flat = abs(screened.points[0]) < 0.4 * (p.voc_v if p.complete else screened.survey.max_v)
    voltage_v, current_a, time, _ = screened.points[:, flat]
    if len(time) < 12 or not np.isfinite(time).all():
        return 0.0
    if p.ff_pct < _SOFT_FF_PCT and p.rise_a < least * p.isc_a + 8 * point_noise(current_a):
        return 0.0  # a poor cell's curve bends here, but it only ever falls
    if unwatched and not share > least and abs(p.slope_isc_s) * p.voc_v < 0.2 * p.isc_a:
        # Combining the two ways hides part of a flicker, so look at the raw points. A steady droop is harmless.
        terms = np.column_stack([np.ones(len(time)), voltage_v, time - time[0]])
        residual_a = current_a - terms @ np.linalg.lstsq(terms, current_a)[0]
        share, least = float(residual_a.std()) / p.isc_a, 0.002
    return share if share > least and share * p.isc_a > 3 * point_noise(current_a) else 0.0


def _incomplete(screened: Screened, curve: Curve, p: CurveParameters) -> Problem | None:
    if p.complete:
        return None
    label, survey = screened.label, screened.survey
    if not p.isc_a > 0 and screened.clipped:
        return _fault("clipped_current", f"{label} met the current limit before short circuit", ())
    if not p.isc_a > 0 and survey.invalid:
        return _fault("clipped_current", f"{label} overflowed the meter's range near short circuit", ())
    if not len(curve.voltage_v):
        return _fault("too_few_points", f"{label} has no usable points")
    first_v, last_v, last_a = curve.voltage_v[0], curve.voltage_v[-1], curve.current_a[-1]
    if not p.isc_a > 0:
        code, message = "sweep_incomplete", f"{label} starts at {first_v:.3f} V, too far from short circuit"
        if first_v < 0.25 * last_v:
            code, message = "too_few_points", f"{label} has too few points near short circuit"
    elif not p.voc_v > 0 and last_a > 0:
        lacks = "open circuit" if p.pmp_w > 0 else "the power point"
        code, message = "sweep_incomplete", f"{label} ends at {last_v:.3f} V, before {lacks}"
    else:
        where = "near open circuit" if p.pmp_w > 0 else "in the knee"
        code, message = "too_few_points", f"{label} has too few points {where}"
    return Problem("gap", Note(code, message))


def _too_noisy(screened: Screened, p: CurveParameters, fair_w: float) -> Problem | None:
    # A poor cell is held to the watts of a fair one, or the meter's ordinary noise would retest it for ever.
    if p.u_pmp_w > _MOST_PMP_NOISE * max(p.pmp_w, fair_w) and screened.points.shape[1] > 40:
        flickers = screened.survey.monitor_ripple_w_m2 > 0.01 * screened.survey.monitor_mean_w_m2
        message = f"{screened.label} is too noisy: Pmp is uncertain by {p.u_pmp_w / p.pmp_w:.2%}"
        return _fault("lamp_flicker" if flickers else "noisy_sweep", message, ())
    return None


def _straight(capture: Capture, screened: Screened, p: CurveParameters, suns: float) -> Problem | None:
    resistance_ohm_cm2 = p.slope_voc_ohm * (capture.area_cm2 or 0.0)
    if p.ff_pct < 30 and resistance_ohm_cm2 * suns > 40 and not _good_contact(capture):
        message = f"{screened.label} is a straight line of {p.slope_voc_ohm:.3g} Ω, as through a poor contact"
        return _fault("poor_contact", message)
    return None

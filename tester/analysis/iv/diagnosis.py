"""What is wrong with a light sweep, and whether the measurement or the cell is to blame."""

import math
from typing import Literal, NamedTuple

import numpy as np

from tester.analysis.iv.records import Curve, CurveParameters
from tester.analysis.iv.steady import Screened
from tester.analysis.iv.temperature import HIGHEST_SILICON_VOC_V
from tester.model.capture import Capture, Floats
from tester.model.note import Note
from tester.model.physics import STC_IRRADIANCE_W_M2, thermal_voltage_v

KeyPoint = Literal["isc", "voc", "pmp"]
EVERYTHING: tuple[KeyPoint, ...] = ("isc", "voc", "pmp")

_GOOD_CONTACT_OHM = 10.0
_LAMP_TOLERANCE = 0.2  # of nominal: how far the monitor correction is trusted
_MOST_RIPPLE = 0.03  # RMS, of nominal
_MOST_PMP_NOISE = 0.002
_SHORTED_VOC_V = 0.15
_DEAD_A_CM2 = 1e-3  # at one sun
_UNSTEADY = "the contact or the light was unsteady"
_SHARPEST_IDEALITY = 0.6  # Auger recombination alone gives 2/3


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


def curve_problem(capture: Capture, screened: Screened, curve: Curve, p: CurveParameters) -> Problem | None:
    """The first thing wrong with a steady curve, as measured, whose key points are `p`."""
    suns = (screened.sweep.irradiance_w_m2 or STC_IRRADIANCE_W_M2) / STC_IRRADIANCE_W_M2
    least_a = max(_DEAD_A_CM2 * suns * (capture.area_cm2 or 0.0), 10 * p.noise_a if p.noise_a > 0 else 0.0)
    is_cell = p.complete and p.isc_a > least_a and p.voc_v > _SHORTED_VOC_V
    if not is_cell and (problem := _no_working_cell(capture, screened, suns)):
        return problem
    if _stalls_at_top(screened):
        message = f"{screened.label} met a current limit at {screened.survey.max_a:.4g} A, before short circuit"
        return _fault("clipped_current", message)
    if screened.survey.points_at_max_a >= 5 and _has_flat_top(screened):
        message = f"{screened.label} is cut off flat at {screened.survey.max_a:.4g} A"
        return _fault("clipped_current", message, ("isc", "pmp"))
    return (
        _broken_off(screened, curve, p)
        or _misshapen(screened, p)
        or _incomplete(screened, curve, p)
        or _untrustworthy(capture, screened, p)
    )


def _good_contact(capture: Capture) -> bool:
    return capture.contact_ohm is not None and capture.contact_ohm <= _GOOD_CONTACT_OHM


def _no_working_cell(capture: Capture, screened: Screened, suns: float) -> Problem | None:
    """Open, shorted, dark or dead. Clipped points count here: they show that current flows."""
    sweep, label = screened.sweep, screened.label
    voltage_v, current_a = screened.points[:2]
    if screened.clipped:
        valid = (abs(sweep.voltage_v) < 1e30) & (abs(sweep.current_a) < 1e30)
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
        return Problem("failure", Note("shorted_cell", message), ("voc", "pmp"))

    forward_a = current_a[voltage_v >= min(0.0, voltage_v.max())]
    photocurrent_a = float(np.median(np.sort(forward_a)[-5:]))
    covers_isc = voltage_v.min() < 0.25 * voltage_v.max()
    least_a = max(8 * noise_a, _DEAD_A_CM2 * suns * area_cm2 if lit and area_cm2 else 0.002 * peak_a)
    if not covers_isc or photocurrent_a > least_a:
        return None
    if not lit:
        return _fault("no_light", f"{label} shows a diode but no photocurrent: the lamp was off, or the cell is dead")
    if peak_a < 5 * least_a and not _good_contact(capture):
        return _fault("poor_contact", f"{label} carries almost no current either way")
    message = f"the cell gives {max(photocurrent_a, 0):.2g} A under {screened.survey.monitor_mean_w_m2:.0f} W/m²"
    return Problem("failure", Note("dead_cell", message), EVERYTHING)


def point_noise(values: Floats) -> float:
    """The scatter from one point to the next, from the median second difference."""
    return float(np.median(abs(np.diff(values, 2)))) / 1.652


def _has_flat_top(screened: Screened) -> bool:
    """A run of equal currents is a clip if it ends more sharply than any diode could, rounding allowed for."""
    voltage_v, current_a = screened.points[:2]
    deficit_a = screened.survey.max_a - current_a
    if not (deficit_a == 0).any():
        return False
    distance_v = voltage_v - voltage_v[deficit_a == 0].max()
    near = (distance_v > 0) & (distance_v < 0.1)
    implied_a = deficit_a[near] * np.exp(-distance_v[near] / (_SHARPEST_IDEALITY * thermal_voltage_v()))
    return bool(implied_a.max(initial=0) > max(2 * _rounding_step(current_a), 5e-4 * screened.survey.max_a))


def _rounding_step(current_a: Floats) -> float:
    """The step to which the highest currents were rounded, or 0."""
    top = np.unique(current_a)[-5:]
    gaps = np.diff(top)
    if len(gaps) < 2:
        return 0.0
    decade = 10.0 ** math.floor(math.log10(1.001 * gaps[-1]))
    for step in (gaps[-1], gaps.min(), decade, decade / 10):
        if (abs(gaps / step - np.round(gaps / step)) < 0.02).all():
            return float(step)
    return 0.0


def _broken_off(screened: Screened, curve: Curve, p: CurveParameters) -> Problem | None:
    """A cell's current goes on through zero. One that stays there has lost its contact."""
    if p.complete or not p.isc_a > 0:
        return None
    idle_v = curve.voltage_v[abs(curve.current_a) < 0.005 * p.isc_a]
    if len(idle_v) < 3 or idle_v[-1] - idle_v[0] < 0.015 * idle_v[-1]:
        return None
    return _fault("contact_lost", f"{screened.label} carries no current from {idle_v[0]:.3f} to {idle_v[-1]:.3f} V")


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
        if deficit_a * p.vmp_v < _SHARPEST_IDEALITY * thermal_voltage_v() * p.imp_a:
            causes = "the current was clipped, contact was lost, or the sweep ran down too fast"
            return _fault("irregular_sweep", f"{label} is squarer than a diode can be: {causes}")
    return None


def is_series_limited(p: CurveParameters) -> bool:
    """Whether Rs is above about 3 Ω·cm² on a silicon cell, and the curve is smooth enough to say so."""
    return p.slope_voc_ohm * p.isc_a > 0.2 * p.voc_v and p.noise_v < 0.002 * p.voc_v


def _wander(screened: Screened, p: CurveParameters) -> float:
    """The RMS share by which the flat part strays, if that is more than noise from point to point; else 0."""
    share, least = p.noise_a / p.isc_a if p.isc_a > 0 else 0.0, 0.003
    unwatched = screened.loop and not screened.survey.monitor_ripple_w_m2 > 0
    if not (share > least or unwatched):
        return 0.0
    voltage_v, current_a, time, _ = screened.points[:, abs(screened.points[0]) < 0.4 * screened.survey.max_v]
    if len(time) < 12 or not np.isfinite(time).all():
        return 0.0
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
    first_v, last_v, last_a = curve.voltage_v[0], curve.voltage_v[-1], curve.current_a[-1]
    if not p.isc_a > 0:
        if screened.clipped:
            return _fault("clipped_current", f"{label} met the current limit before short circuit", ())
        if survey.invalid:
            return _fault("clipped_current", f"{label} overflowed the meter's range near short circuit", ())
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


def _stalls_at_top(screened: Screened) -> bool:
    """A meter in compliance holds its current, so the sweep begins or ends on one point, far from 0 V."""
    points, survey = screened.points, screened.survey
    run = max(5, points.shape[1] // 25)
    if points.shape[1] <= 2 * run:
        return False
    for end, held in ((0, slice(run)), (-1, slice(-run, None))):
        at_top = points[0, end] > 0.25 * survey.max_v and points[1, end] > 0.98 * survey.max_a > 0
        if at_top and np.ptp(points[0, held]) < 0.002 * survey.max_v:
            return True
    return False


def _untrustworthy(capture: Capture, screened: Screened, p: CurveParameters) -> Problem | None:
    if p.u_pmp_w > _MOST_PMP_NOISE * p.pmp_w and screened.points.shape[1] > 40:
        flickers = screened.survey.monitor_ripple_w_m2 > 0.01 * screened.survey.monitor_mean_w_m2
        message = f"{screened.label} is too noisy: Pmp is uncertain by {p.u_pmp_w / p.pmp_w:.2%}"
        return _fault("lamp_flicker" if flickers else "noisy_sweep", message, ())
    resistance_ohm_cm2 = p.slope_voc_ohm * (capture.area_cm2 or 0.0)
    suns = (screened.sweep.irradiance_w_m2 or STC_IRRADIANCE_W_M2) / STC_IRRADIANCE_W_M2
    if p.ff_pct < 30 and resistance_ohm_cm2 * suns > 40 and not _good_contact(capture):
        message = f"{screened.label} is a straight line of {p.slope_voc_ohm:.3g} Ω, as through a poor contact"
        return _fault("poor_contact", message)
    return None


def charging_share(screened: Screened, p: CurveParameters) -> float:
    """About what share of the power a silicon cell's stored charge adds or takes in a one-way sweep.

    The charging current is the diode current times τ·V̇/Vt. The lifetime τ is judged from Voc: 0.2 ms at 688 mV,
    and e times more for each 28 mV. NaN if the sweep has no times.
    """
    if screened.sweep.time_s is None:
        return math.nan
    if not screened.direction or not p.complete or p.voc_v > HIGHEST_SILICON_VOC_V:
        return 0.0
    voltage_v, _, time_s, _ = screened.points
    knee = np.flatnonzero(abs(voltage_v - p.vmp_v) < 0.08 * p.voc_v)
    if len(knee) < 2 or not (duration_s := time_s[knee[-1]] - time_s[knee[0]]) > 0:
        return math.nan
    rate_v_s = abs(voltage_v[knee[-1]] - voltage_v[knee[0]]) / duration_s
    lifetime_s = min(2e-4 * math.exp((p.voc_v - 0.688) / 0.028), 2e-3)
    return float(lifetime_s * rate_v_s / p.vmp_v)

"""The light sweeps of a capture, as steady curves at 25 °C."""

import math
from dataclasses import dataclass

from tester.analysis.iv.diagnosis import EVERYTHING, Problem, curve_problem, lamp_problem
from tester.analysis.iv.mlm import power_point_rs, readable_ohm
from tester.analysis.iv.parameters import key_points
from tester.analysis.iv.records import Curve, CurveParameters, LightCurve, SteadyCurve
from tester.analysis.iv.reporting import checked_temperature_c, report_dropped
from tester.analysis.iv.steady import Screened, own_rs_ohm, screen, typical_rs_ohm
from tester.analysis.iv.temperature import (
    HIGHEST_SILICON_VOC_V,
    reading_uncertainty_k,
    temperature_matrix,
    with_measured_isc,
)
from tester.analysis.stage import Work
from tester.kernels import iv as kernels
from tester.model.iv_settings import TemperatureCorrection
from tester.model.note import Note
from tester.model.physics import STC_IRRADIANCE_W_M2, STC_TEMPERATURE_C

_WORKING_FF_PCT = 50.0
_MOST_NONLINEARITY = 0.03
_RS_ROUNDS = 3
_RS_SETTLED = 0.6  # MLM depends only weakly on the Rs that went in, so a step this large is the last


@dataclass(frozen=True, eq=False)
class Flash:
    """One light sweep and its conditions."""

    screened: Screened
    irradiance_w_m2: float | None
    temperature_c: float
    u_temperature_k: float


@dataclass(frozen=True, eq=False)
class Level:
    """What came of one flash."""

    flash: Flash
    warm: SteadyCurve  # steady and at the nominal irradiance, but at the temperature measured
    warm_parameters: CurveParameters
    curve: LightCurve


@dataclass(frozen=True, eq=False)
class Light:
    """Every light sweep, the main one first."""

    levels: list[Level]
    problems: list[Problem | None]
    rs_ohm: float  # with which the curves were corrected
    rs_is_mlm: bool  # else it is the main curve's slope


def read_light(work: Work) -> Light | None:
    flashes = _flashes(work)
    if not flashes:
        return None
    levels, rs_ohm, rs_is_mlm = _settle(flashes, work.recipe.temperature)
    problems = [
        lamp_problem(level.flash.screened, level.flash.irradiance_w_m2)
        or curve_problem(work.capture, level.flash.screened, level.warm, level.warm_parameters)
        for level in levels
    ]
    if not any(problems):
        problems[0] = _unequal_response(levels) or _odd_flash(levels)
    elif problems[0] and problems[0].kind == "failure":
        problems[0] = _alive_elsewhere(levels, problems) or problems[0]
    return Light(levels, problems, rs_ohm, rs_is_mlm)


def _alive_elsewhere(levels: list[Level], problems: list[Problem | None]) -> Problem | None:
    """A dead or shorted cell is so under every flash. If another shows a working cell, the probes are to blame."""
    for level, problem in zip(levels[1:], problems[1:], strict=True):
        if problem is None and level.curve.parameters.ff_pct > _WORKING_FF_PCT:
            message = f"{levels[0].flash.screened.label} shows no working cell, but {level.flash.screened.label} does"
            return Problem("fault", Note("contact_lost", message), EVERYTHING)
    return None


def _odd_flash(levels: list[Level]) -> Problem | None:
    """With no monitor, other flashes that agree with each other are witnesses against the main one."""
    main, *others = levels
    if main.flash.screened.survey.monitor_mean_w_m2 > 0 or not main.curve.parameters.ff_pct > _WORKING_FF_PCT:
        return None
    nominal_w_m2 = main.flash.irradiance_w_m2 or STC_IRRADIANCE_W_M2
    ratios = [
        level.curve.parameters.isc_a / level_w_m2 / (main.curve.parameters.isc_a / nominal_w_m2)
        for level in others
        if (level_w_m2 := level.flash.irradiance_w_m2 or 0.0) > 0.4 * nominal_w_m2
    ]
    agree = len(ratios) >= 2 and max(ratios) / min(ratios) - 1 < _MOST_NONLINEARITY / 3
    if not agree or min(abs(ratio - 1) for ratio in ratios) < _MOST_NONLINEARITY:
        return None
    message = f"{main.flash.screened.label} has {1 / ratios[0]:.1%} of the Isc that the other flashes imply"
    return Problem("fault", Note("unequal_response", message), EVERYTHING)


def _unequal_response(levels: list[Level]) -> Problem | None:
    """Photocurrent is in proportion to the monitor's reading, unless something changed between the flashes."""
    main = levels[0].curve
    if main.parameters.slope_isc_s * main.parameters.voc_v > 0.1 * main.parameters.isc_a:
        return None  # its resistances may cost it current even at short circuit
    responses = [
        level.curve.parameters.isc_a / level.flash.irradiance_w_m2
        for level in levels
        if level.flash.irradiance_w_m2
        and level.curve.parameters.isc_a > 0
        and level.flash.screened.survey.monitor_mean_w_m2 > 0.4 * (main.irradiance_w_m2 or 0.0)
    ]
    if len(responses) < 2 or (spread := max(responses) / min(responses) - 1) < _MOST_NONLINEARITY:
        return None
    message = f"for the same light, Isc differs by {spread:.1%} between the flashes"
    return Problem("fault", Note("unequal_response", message), EVERYTHING)


def is_uncorrectable(parameters: CurveParameters, settings: TemperatureCorrection) -> bool:
    return settings.method == "silicon" and parameters.voc_v > HIGHEST_SILICON_VOC_V


def _flashes(work: Work) -> list[Flash]:
    sweeps = [screen(sweep) for sweep in work.capture.sweeps if sweep.kind == "light"]
    if not sweeps:
        return []
    main = min(sweeps, key=lambda screened: abs((screened.sweep.irradiance_w_m2 or math.inf) - STC_IRRADIANCE_W_M2))
    sweeps.sort(key=lambda screened: screened is not main)
    findings = work.findings
    if main.sweep.temperature_c is None:
        findings.warn("temperature_assumed", "no temperature was given: 25 °C is assumed")
    main_c = checked_temperature_c(work, main)
    temperatures_c = [checked_temperature_c(work, screened, main_c) for screened in sweeps]
    u_temperature_k = reading_uncertainty_k(work.recipe.temperature, temperatures_c)

    flashes = []
    for screened, temperature_c in zip(sweeps, temperatures_c, strict=True):
        report_dropped(findings, screened)
        irradiance_w_m2, monitor_w_m2 = screened.sweep.irradiance_w_m2, screened.survey.monitor_mean_w_m2
        if not irradiance_w_m2:
            irradiance_w_m2 = monitor_w_m2 if monitor_w_m2 > 1 else None
            if screened is main:
                if irradiance_w_m2 is None or abs(irradiance_w_m2 / STC_IRRADIANCE_W_M2 - 1) < 0.05:
                    irradiance_w_m2 = STC_IRRADIANCE_W_M2
                findings.warn("irradiance_assumed", f"no irradiance was given: {irradiance_w_m2:.0f} W/m² is assumed")
        flashes.append(Flash(screened, irradiance_w_m2, temperature_c, u_temperature_k))
    return flashes


def _settle(flashes: list[Flash], settings: TemperatureCorrection) -> tuple[list[Level], float, bool]:
    """The corrections need Rs, and Rs needs the corrected curves: iterate, by MLM if there are levels for it."""
    main = flashes[0]
    rs_ohm = typical_rs_ohm(main.screened)
    for _ in range(_RS_ROUNDS):
        # A rough pass needs only the main curve and the one furthest from it.
        found_ohm, u_rs_ohm = _mlm_rs_ohm([_level(flash, settings, rs_ohm) for flash in _widest_pair(flashes)])
        if math.isnan(found_ohm):
            rs_ohm = own_rs_ohm(main.screened, main.irradiance_w_m2)
            break
        rs_ohm, step_ohm = found_ohm, abs(found_ohm - rs_ohm)
        if step_ohm <= _RS_SETTLED * rs_ohm:
            break
    # An error in Rs moves all curves alike, so it counts for the main curve's Voc but not between the curves.
    levels = [_level(flash, settings, rs_ohm, u_rs_ohm if flash is main else 0.0) for flash in flashes]
    return levels, rs_ohm, not math.isnan(found_ohm)


def _widest_pair(flashes: list[Flash]) -> list[Flash]:
    main_a = flashes[0].screened.survey.near_zero_a
    near = [flash for flash in flashes[1:] if 0.45 * main_a < flash.screened.survey.near_zero_a < 1.5 * main_a]
    return [flashes[0], max(near, key=lambda flash: abs(flash.screened.survey.near_zero_a - main_a))] if near else []


def _mlm_rs_ohm(levels: list[Level]) -> tuple[float, float]:
    """Rs at the first level's power point, and its uncertainty; NaN and 0 if it is not to be believed."""
    curves = [level.curve for level in levels if level.curve.parameters.complete]
    if len(curves) < 2:
        return math.nan, 0.0
    rs_ohm, u_rs_ohm = power_point_rs(curves)
    p = curves[0].parameters
    plausible = 0 <= rs_ohm < p.vmp_v / p.imp_a and u_rs_ohm <= readable_ohm(rs_ohm, p.voc_v / p.isc_a)
    return (rs_ohm, u_rs_ohm) if plausible else (math.nan, 0.0)


def _level(flash: Flash, settings: TemperatureCorrection, rs_ohm: float, u_rs_ohm: float = 0.0) -> Level:
    warm = flash.screened.curve(rs_ohm, flash.irradiance_w_m2, u_rs_ohm)
    curve: Curve = warm
    parameters = warm_parameters = key_points(warm.voltage_v, warm.current_a)
    if flash.temperature_c != STC_TEMPERATURE_C and not is_uncorrectable(parameters, settings):
        level_w_m2 = flash.irradiance_w_m2 or STC_IRRADIANCE_W_M2
        matrix = temperature_matrix(warm, parameters, flash.temperature_c, settings, rs_ohm, level_w_m2, level_w_m2)
        curve = Curve(*kernels.translate(warm.voltage_v, warm.current_a, matrix))
        parameters = with_measured_isc(key_points(curve.voltage_v, curve.current_a), warm_parameters, matrix)
    if warm.u_charge_v:
        parameters = parameters._replace(
            u_voc_v=math.hypot(parameters.u_voc_v, warm.u_charge_v),
            u_pmp_w=math.hypot(parameters.u_pmp_w, warm.u_charge_w),
        )
    conditions = flash.irradiance_w_m2, flash.screened.sweep.name, flash.u_temperature_k, warm.u_charge_v
    return Level(flash, warm, warm_parameters, LightCurve(curve.voltage_v, curve.current_a, parameters, *conditions))

"""The stage that gives the main curve's values, and the verdict on the light sweeps."""

import math
from typing import NamedTuple

from tester.analysis.findings import Findings
from tester.analysis.iv.charging import CHARGING_NOTED, CHARGING_SPOILS, OPENING_NOTED, charging_share
from tester.analysis.iv.diagnosis import KeyPoint, Problem, is_series_limited
from tester.analysis.iv.light import Level, Light, is_uncorrectable, read_light
from tester.analysis.iv.parameters import key_points
from tester.analysis.iv.records import LightCurves
from tester.analysis.iv.reporting import report_curve, report_per_area
from tester.analysis.iv.temperature import voltage_drift_v_k
from tester.analysis.stage import Work
from tester.kernels import iv as kernels
from tester.model.note import Note
from tester.model.physics import STC_IRRADIANCE_W_M2, STC_TEMPERATURE_C

_RESTS_ON: dict[KeyPoint, tuple[str, ...]] = {
    "isc": ("isc_a", "jsc_ma_cm2", "ff_pct"),
    "voc": ("voc_v", "ff_pct"),
    "pmp": ("imp_a", "vmp_v", "pmp_w", "efficiency_pct", "ff_pct"),
}
VALUES = ("isc_a", "voc_v", "imp_a", "vmp_v", "pmp_w", "jsc_ma_cm2", "ff_pct", "efficiency_pct")


class Conditions(NamedTuple):
    """What the other sweeps borrow from the light ones."""

    rs_ohm: float
    temperature_c: float
    is_silicon: bool
    opposed: bool  # one-way sweeps ran in opposite directions, at an unknown speed


def run(work: Work) -> None:
    findings, light = work.findings, read_light(work)
    if light is None:
        findings.withhold(VALUES, "needs a light sweep")
        return
    main, problem = light.levels[0], light.problems[0]
    charging, unsteady, opposed = _judge_capacitance(findings, light)
    problem = problem or charging
    _blame(findings, problem, light.problems[1:])

    is_silicon = not is_uncorrectable(main.warm_parameters, work.recipe.temperature)
    if not is_silicon and main.flash.temperature_c != STC_TEMPERATURE_C:
        message = f"Voc is too high for one silicon cell, so the values stay at {main.flash.temperature_c:g} °C"
        findings.warn("temperature_not_corrected", f"{message}; a recipe can give IEC 60891 coefficients")
    if not problem:
        _warn_of_opening(findings, light)
    spoiled = _spoiled(main, problem)
    _report_values(work, main, spoiled, problem)
    _report_measured(findings, main, light.rs_ohm, problem)
    report_curve(findings, "iv", main.curve, from_v=-0.05)
    if problem and spoiled:
        _report_bounds(work, main, problem)
    if not spoiled:
        work.keep(Conditions(light.rs_ohm, main.flash.temperature_c, is_silicon, opposed))
        sound = [main.curve] + [
            level.curve
            for level, trouble in zip(light.levels[1:], light.problems[1:], strict=True)
            if not _spoiled(level, trouble)
        ]
        sound.sort(key=lambda curve: curve.parameters.isc_a)
        work.keep(LightCurves(main.curve, tuple(sound), unsteady))


def _blame(findings: Findings, main: Problem | None, others: list[Problem | None]) -> None:
    """Only the main curve can condemn the cell. Once it has, the other curves have nothing to add."""
    problems = [main]
    if main is None or main.kind == "gap":
        problems += [other._replace(kind="gap") if other and other.kind == "failure" else other for other in others]
    lists = {"fault": findings.faults, "gap": findings.gaps, "failure": findings.failures}
    for problem in filter(None, problems):
        notes = lists[problem.kind]
        if all(note.code != problem.note.code for note in notes):
            notes.append(problem.note)


def _judge_capacitance(findings: Findings, light: Light) -> tuple[Problem | None, str, bool]:
    """For one-way sweeps: the main curve's problem, why curves cannot be compared, and whether they are opposed."""
    one_way = [level for level in light.levels if level.flash.screened.direction]
    shares = [charging_share(level.flash.screened, level.warm_parameters) for level in one_way]
    opposed = len({level.flash.screened.direction for level in one_way}) > 1
    worst = max((share for share in shares if share > 0), default=0.0)
    if worst <= (CHARGING_NOTED / 10 if opposed else CHARGING_NOTED):
        if opposed := opposed and any(map(math.isnan, shares)):
            message = "the light curves were swept in opposite directions: any capacitance biases Rs"
            findings.warn("capacitance_not_removed", message)
        return None, "", opposed
    message = f"a fast one-way sweep cannot be freed of capacitance, which may shift its power by {worst:.2%}"
    findings.warn("capacitance_not_removed", message)
    problem = None
    if one_way[0] is light.levels[0] and shares[0] > CHARGING_SPOILS:
        problem = Problem("fault", Note("capacitance", f"{message}: sweep up and down, or slower"), ("voc", "pmp"))
    return problem, message, False


def _warn_of_opening(findings: Findings, light: Light) -> None:
    """For a sweep up and down whose two ways are combined, but not exactly."""
    main = light.levels[0]
    opening = main.warm.opening_a / main.warm_parameters.isc_a
    if is_series_limited(main.warm_parameters):
        if main.flash.screened.loop and (abs(opening) > OPENING_NOTED / 8 or main.warm_parameters.ff_pct < 50):
            message = "the knee lies far down, where the corrections are rough: Pmp may be 1 to 2 % off"
            findings.warn("low_knee", message)
    elif opening > OPENING_NOTED and not light.rs_is_mlm:
        message = "the sweep is fast and one level gives only a rough Rs to combine its ways: Pmp may be 0.5 % off"
        findings.warn("capacitance_not_removed", message)


def _spoiled(level: Level, problem: Problem | None) -> set[KeyPoint]:
    p = level.curve.parameters
    found: dict[KeyPoint, float] = {"isc": p.isc_a, "voc": p.voc_v, "pmp": p.pmp_w}
    return {point for point, value in found.items() if not value > 0}.union(problem.spoils if problem else ())


def _report_values(work: Work, main: Level, spoiled: set[KeyPoint], problem: Problem | None) -> None:
    findings, p = work.findings, main.curve.parameters
    if spoiled and problem is None:
        problem = Problem("gap", Note("sweep_incomplete", "at 25 °C the sweep no longer covers the whole curve"))
        findings.gaps.append(problem.note)
    if problem:
        findings.withhold([name for point in sorted(spoiled) for name in _RESTS_ON[point]], problem.note.message)

    u_kelvin = main.flash.u_temperature_k
    warm_voc_v, warm_vmp_v = u_kelvin * voltage_drift_v_k(p.voc_v), u_kelvin * voltage_drift_v_k(p.vmp_v)
    if "isc" not in spoiled:
        findings.report("isc_a", p.isc_a, p.u_isc_a)
        report_per_area(work, "jsc_ma_cm2", 1e3 * p.isc_a, 1e3 * p.u_isc_a)
    if "voc" not in spoiled:
        findings.report("voc_v", p.voc_v, math.hypot(p.u_voc_v, warm_voc_v))
    if "pmp" not in spoiled:
        u_pmp_w = math.hypot(p.u_pmp_w, p.imp_a * warm_vmp_v)
        findings.report("imp_a", p.imp_a, p.u_imp_a)
        findings.report("vmp_v", p.vmp_v, math.hypot(p.u_vmp_v, warm_vmp_v))
        findings.report("pmp_w", p.pmp_w, u_pmp_w)
        scale = efficiency_scale(main.curve.irradiance_w_m2)
        report_per_area(work, "efficiency_pct", scale * p.pmp_w, scale * u_pmp_w)
    if not spoiled:
        from_temperature = warm_vmp_v / p.vmp_v - warm_voc_v / p.voc_v
        u_relative = math.hypot(p.u_pmp_w / p.pmp_w, p.u_isc_a / p.isc_a, p.u_voc_v / p.voc_v, from_temperature)
        findings.report("ff_pct", p.ff_pct, p.ff_pct * u_relative)


def efficiency_scale(irradiance_w_m2: float | None) -> float:
    """From W/cm² to per cent."""
    return 1e6 / (irradiance_w_m2 or STC_IRRADIANCE_W_M2)


def _report_measured(findings: Findings, main: Level, rs_ohm: float, problem: Problem | None) -> None:
    """The steady curve at the temperature and the mean irradiance that it had."""
    flash, p = main.flash, main.warm_parameters
    nominal_w_m2, monitor_w_m2 = flash.irradiance_w_m2 or STC_IRRADIANCE_W_M2, flash.screened.survey.monitor_mean_w_m2
    if monitor_w_m2 > 0 and p.isc_a > 0:
        added_a = p.isc_a * (monitor_w_m2 / nominal_w_m2 - 1)
        matrix = (1.0, 0.0, -added_a * rs_ohm, 0.0, 1.0, added_a)
        p = key_points(*kernels.translate(main.warm.voltage_v, main.warm.current_a, matrix))
    found: dict[KeyPoint, tuple[str, float]] = {
        "isc": ("isc_a", p.isc_a),
        "voc": ("voc_v", p.voc_v),
        "pmp": ("pmp_w", p.pmp_w),
    }
    for point, (name, value) in found.items():
        if value > 0 and not (problem and point in problem.spoils):
            findings.measured[name] = value
    findings.measured["temperature_c"] = flash.temperature_c
    findings.measured["irradiance_w_m2"] = nominal_w_m2 if math.isnan(monitor_w_m2) else monitor_w_m2


def _report_bounds(work: Work, main: Level, problem: Problem) -> None:
    """Current only falls as voltage rises, so a curve that was measured soundly still bounds what it misses."""
    findings, voltage_v, current_a = work.findings, main.curve.voltage_v, main.curve.current_a
    if problem.kind == "fault" or len(voltage_v) < 2:
        return
    if problem.kind == "gap" and current_a[-1] > 0:
        if "voc_v" in findings.missing:
            findings.bound("voc_v", at_least=voltage_v[-1])
    elif "pmp_w" in findings.missing:
        corners_w = voltage_v[1:].clip(min=0) * current_a[:-1]
        most_w = max(float(corners_w.max()), 0.0)
        if voltage_v[0] < 0.25 * voltage_v[-1] or problem.kind == "failure":
            findings.bound("pmp_w", at_most=most_w)
            if area_cm2 := work.capture.area_cm2:
                findings.bound(
                    "efficiency_pct", at_most=efficiency_scale(main.curve.irradiance_w_m2) * most_w / area_cm2
                )

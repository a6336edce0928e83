"""Putting I-V values, curves and remarks into the findings."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from tester.analysis.findings import Findings
from tester.analysis.iv.records import Curve
from tester.analysis.iv.steady import Screened
from tester.analysis.stage import Work
from tester.model.note import Note
from tester.model.physics import STC_TEMPERATURE_C

NO_AREA = "the cell's area is not known"
_CURVE_POINTS = 80
_MOST_DROPPED = 0.1


def report_times_area(work: Work, name: str, value: float, uncertainty: float | None = None) -> None:
    """Report a resistance in Ω·cm²."""
    if area_cm2 := work.capture.area_cm2:
        work.findings.report(name, value * area_cm2, None if uncertainty is None else uncertainty * area_cm2)
    else:
        work.findings.withhold([name], NO_AREA)


def report_per_area(work: Work, name: str, value: float, uncertainty: float | None = None) -> None:
    if area_cm2 := work.capture.area_cm2:
        work.findings.report(name, value / area_cm2, None if uncertainty is None else uncertainty / area_cm2)
    else:
        work.findings.withhold([name], NO_AREA)


def report_curve(findings: Findings, name: str, curve: Curve, from_v: float = -math.inf) -> None:
    """Keep a curve in few enough points for every cell's record."""
    first = max(int(curve.voltage_v.searchsorted(from_v)) - 1, 0)
    rows = _thinned(first, len(curve.voltage_v))
    findings.add_curve(name, voltage_v=curve.voltage_v[rows], current_a=curve.current_a[rows])


@functools.lru_cache(maxsize=256)
def _thinned(first: int, end: int) -> NDArray[np.intp]:
    return np.linspace(first, end - 1, min(end - first, _CURVE_POINTS)).round().astype(np.intp)


def report_dropped(findings: Findings, screened: Screened) -> None:
    survey = screened.survey
    if survey.invalid:
        findings.warn("overflow_dropped", f"{screened.label}: dropped {_points(survey.invalid)} with no valid reading")
    if survey.spikes:
        findings.warn("spike_dropped", f"{screened.label}: dropped {_points(survey.spikes)} far off the curve")
    if survey.spikes > max(3, _MOST_DROPPED * len(screened.sweep.voltage_v)):
        findings.faults.append(Note("noisy_sweep", f"{screened.label} has {survey.spikes} spikes"))


def _points(count: int) -> str:
    return "1 point" if count == 1 else f"{count} points"


def checked_temperature_c(work: Work, screened: Screened, fallback_c: float = STC_TEMPERATURE_C) -> float:
    """The sweep's temperature, or the fallback. One that is out of the recipe's range is a fault."""
    temperature_c, settings = screened.sweep.temperature_c, work.recipe.temperature
    if temperature_c is None:
        return fallback_c
    if not settings.min_c <= temperature_c <= settings.max_c:
        code = "cold_cell" if temperature_c < settings.min_c else "hot_cell"
        if all(fault.code != code for fault in work.findings.faults):
            trusted = f"the correction to 25 °C is trusted from {settings.min_c:g} to {settings.max_c:g} °C"
            work.findings.faults.append(Note(code, f"the cell was at {temperature_c:.1f} °C; {trusted}"))
    return temperature_c if -200 < temperature_c < 300 else fallback_c

"""Putting a method's numbers into the findings: per area, and only where they mean something."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from tester.analysis.iv.methods.readings import REPEATS, Readings
from tester.analysis.stage import Work
from tester.model.errors import InputError

NEEDS_AREA = "needs the cell's area"
MAX_RELATIVE_UNCERTAINTY = 0.5
SMALL_RS_OHM_CM2 = 0.05  # an Rs near zero is still worth reporting if it is known this well
ZERO_RS_OHM_CM2 = 0.005  # a cell without Rs may read this far below zero
IDEALITY_RANGE = (0.5, 5.0)


@dataclass(frozen=True)
class Method:
    """Values that come from one calculation, which gives them for the whole cell, in ohms and amperes."""

    values: tuple[str, ...]
    estimate: Callable[[Readings], Sequence[float] | float]


@contextmanager
def attempt(work: Work, names: Sequence[str]) -> Iterator[None]:
    """Turn a method's refusal into the reason why its values are missing."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as refusal:
        work.findings.withhold(names, str(refusal))
    except (ArithmeticError, ValueError, RuntimeError) as error:  # an optional method must never stop the line
        work.findings.withhold(names, f"its equations have no solution for these data ({error})")


def area_of(work: Work) -> float:
    if work.capture.area_cm2 is None:
        raise InputError(NEEDS_AREA)
    return work.capture.area_cm2


def run_method(work: Work, method: Method) -> None:
    """Report a method's values, each with its spread over the noisy repeats of the curves."""
    readings = Readings.of(work)
    with attempt(work, method.values):
        values = np.atleast_1d(method.estimate(readings))
        again = []
        for repeat in readings.repeats:
            with suppress(ArithmeticError, ValueError):
                again.append(np.atleast_1d(method.estimate(repeat)))
        if len(again) < REPEATS / 2:
            raise InputError("the curves are too noisy for it")
        for name, value, spread in zip(method.values, values, np.std(again, axis=0, ddof=1), strict=True):
            report(work, name, float(value), float(spread))


def report(work: Work, name: str, value: float, uncertainty: float | None = None) -> None:
    """Report a value of the whole cell in the unit that its name ends in, or say why not."""
    area_cm2 = work.capture.area_cm2
    if name.endswith("_cm2"):
        if area_cm2 is None:
            work.findings.withhold([name], NEEDS_AREA)
            return
        factor = 1 / area_cm2 if name.endswith(("_a_cm2", "_per_ohm_cm2")) else area_cm2
        value, uncertainty = value * factor, None if uncertainty is None else uncertainty * factor
    if objection := _objection(work, name, value, uncertainty or 0.0):
        work.findings.withhold([name], objection)
    else:
        work.findings.report(name, value, uncertainty)


def _objection(work: Work, name: str, value: float, uncertainty: float) -> str:
    is_rs = name.startswith("rs_")
    if not math.isfinite(value + uncertainty) or (value == 0 and not is_rs):
        return "these data do not resolve it"
    if name.startswith("cubic_"):  # a coefficient may well be zero, and the cubic needs all four
        return ""
    if uncertainty > max(MAX_RELATIVE_UNCERTAINTY * abs(value), SMALL_RS_OHM_CM2 if is_rs else 0.0):
        return f"these data do not resolve it: {value:.2g} ± {uncertainty:.2g}"
    if name.startswith("ideality") and not IDEALITY_RANGE[0] <= value <= IDEALITY_RANGE[1]:
        return f"it reads {value:.2g}, which is no ideality factor: its model does not suit this cell"
    if is_rs and not -max(2 * uncertainty, ZERO_RS_OHM_CM2) <= value <= _highest_rs_ohm_cm2(work):
        return f"it reads {value:.3g} Ω·cm², which this cell cannot have: its model does not suit the cell"
    return ""


def _highest_rs_ohm_cm2(work: Work) -> float:
    """The junction stays below Voc at the power point, so Rs drops less than Voc - Vmp."""
    light = Readings.of(work).light
    if light is None or work.capture.area_cm2 is None:
        return math.inf
    key = light.main.parameters
    return work.capture.area_cm2 * (key.voc_v - key.vmp_v) / key.imp_a

"""Whether a recipe's steps give what its rules need. A mistake here sends every cell to retest."""

import math
from collections.abc import Iterator
from dataclasses import replace

from tester.grading.bins import EVERYTHING, Known, conditions
from tester.model.note import Note
from tester.model.recipe import Recipe
from tester.model.rules import Limit
from tester.model.steps import LightStep
from tester.station.evaluate import evaluate
from tester.station.textbook import SILICON_JSC_A_CM2, textbook_capture

_WIDEST_RANGE = 50  # times Isc; a sweep to just past Voc needs two or three


def audit_steps(recipe: Recipe) -> Iterator[Note]:
    """Codes: `current_unsuited`, `steps_spoiled`, `value_unmeasured` and `no_uncertainty`."""
    if not recipe.steps:  # it serves for analysing files
        return
    if note := next(_unsuited_currents(recipe), None):
        yield note
    result = evaluate(textbook_capture(recipe), replace(recipe, limits=(), bins=()))
    if result.reasons:
        reason = result.reasons[0]
        yield Note("steps_spoiled", f"a textbook cell gets {result.verdict}: {reason.message} ({reason.code})")
        return
    known = Known(result.values, result.bounds)
    absent = [limit.value for limit in recipe.limits if not _can_be_met(limit, *known.range(limit.value))]
    absent += [name for rule in recipe.bins for name in conditions(rule) if known.range(name) == EVERYTHING]
    for name in dict.fromkeys(absent):
        yield Note("value_unmeasured", f"a rule names {name}: {result.missing.get(name, 'no step measures it')}")
    for number, limit in enumerate(recipe.limits, 1):
        if limit.guard_band and limit.value in result.values and limit.value not in result.uncertainty:
            yield Note("no_uncertainty", f"limit[{number}] has a guard band, but {limit.value} has no uncertainty")


def _can_be_met(limit: Limit, least: float, most: float) -> bool:
    """A bound will do if it is on the limit's side: "at least" can meet a min, but never a max."""
    return (limit.min is None or math.isfinite(least)) and (limit.max is None or math.isfinite(most))


def _unsuited_currents(recipe: Recipe) -> Iterator[Note]:
    """Catches an area in mm² or m², and a light level in suns."""
    for number, step in enumerate(recipe.steps, 1):
        if recipe.area_cm2 and isinstance(step, LightStep):
            isc_a = SILICON_JSC_A_CM2 * recipe.area_cm2 * step.irradiance_w_m2 / 1000
            if not isc_a < step.current_limit_a < _WIDEST_RANGE * isc_a:
                yield Note(
                    "current_unsuited",
                    f"step {number} has a limit of {step.current_limit_a:g} A, but {recipe.area_cm2:g} cm² of "
                    f"silicon give about {isc_a:.4g} A at {step.irradiance_w_m2:g} W/m²",
                )

"""From a cell's values to its verdict and bin."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from tester.grading.bins import Known, ends, sort_into_bin
from tester.model.note import Note
from tester.model.recipe import Recipe
from tester.model.result import Verdict
from tester.model.rules import DEFAULT_REJECT_BIN, Limit

_NOTHING: Mapping[str, Any] = MappingProxyType({})


@dataclass(frozen=True)
class Outcome:
    verdict: Verdict
    bin: str | None = None
    reasons: tuple[Note, ...] = ()


def grade(
    recipe: Recipe,
    values: Mapping[str, float],
    *,
    uncertainty: Mapping[str, float] = _NOTHING,
    bounds: Mapping[str, Mapping[str, float]] = _NOTHING,
    missing: Mapping[str, str] = _NOTHING,
    faults: Sequence[Note] = (),
    gaps: Sequence[Note] = (),
    failures: Sequence[Note] = (),
) -> Outcome:
    """Decide, in this order.

    1. A fault of the measurement gives `retest`: a bad measurement is not a bad cell.
    2. A cell that is known to fail, by a value or a bound, fails whatever else is unknown.
    3. A gap in the measurement, or an unknown that a limit or a bin needs, gives `retest`.
    4. The cell passes, into the first bin that matches.
    """
    if faults:
        return Outcome("retest", reasons=tuple(faults))
    known = Known(values, bounds)
    broken = [(limit, note) for limit in recipe.limits if (note := _breach(limit, known, uncertainty))]
    if broken or failures:
        fallback = DEFAULT_REJECT_BIN if recipe.limits or recipe.bins else None
        reasons = (*failures, *(note for _, note in broken), *gaps)
        return Outcome("fail", broken[0][0].bin if broken else fallback, reasons)

    def absent(name: str, rule: str) -> Note:
        why = "it has no uncertainty for the guard band" if name in values else missing.get(name, "it was not measured")
        return Note("value_missing", f"{rule} needs {name}: {why}")

    unproven = [absent(limit.value, "a limit") for limit in recipe.limits if not _is_met(limit, known, uncertainty)]
    if gaps or unproven:
        return Outcome("retest", reasons=(*gaps, *dict.fromkeys(unproven)))
    sorting = sort_into_bin(recipe.bins, known)
    if sorting.needs:
        return Outcome("retest", reasons=(absent(sorting.needs, "a bin rule"),))
    return Outcome("pass", sorting.bin)


def _breach(limit: Limit, known: Known, uncertainty: Mapping[str, float]) -> Note | None:
    least, most = known.range(limit.value)
    low, high = ends(limit)
    if most < low:
        about = "" if least == most else "at most "
        return Note("below_limit", f"{limit.value} is {about}{_shown(most, low)}, below the limit of {low:g}")
    if least > high:
        about = "" if least == most else "at least "
        return Note("above_limit", f"{limit.value} is {about}{_shown(least, high)}, above the limit of {high:g}")
    band = limit.guard_band * uncertainty.get(limit.value, 0.0)
    if least == most and not low + band <= least <= high - band:
        end = low if least < low + band else high
        return Note(
            "in_guard_band", f"{limit.value} is {_shown(least, end)}, within {band:.2g} of the limit of {end:g}"
        )
    return None


def _is_met(limit: Limit, known: Known, uncertainty: Mapping[str, float]) -> bool:
    least, most = known.range(limit.value)
    low, high = ends(limit)
    lacks_uncertainty = limit.guard_band > 0 and least == most and limit.value not in uncertainty
    return low <= least and most <= high and math.isfinite(min(abs(least), abs(most))) and not lacks_uncertainty


def _shown(value: float, limit: float) -> str:
    """Enough digits to differ from the limit."""
    return next((text for digits in range(4, 17) if float(text := f"{value:.{digits}g}") != limit), f"{value:g}")

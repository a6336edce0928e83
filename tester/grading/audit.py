"""Mistakes in a recipe's limits and bin rules that its syntax does not show."""

import math
from collections.abc import Collection, Iterator
from itertools import combinations

from tester.grading.bins import EVERYTHING, Interval, conditions, ends, intersection
from tester.model.errors import InputError, suggestion
from tester.model.note import Note
from tester.model.recipe import Recipe
from tester.model.rules import UNSORTED_BIN

Box = dict[str, Interval]  # the cells whose values all lie in these half-open intervals
_MAX_BOXES = 5000


def check_names(recipe: Recipe, known: Collection[str]) -> None:
    """Refuse a rule on a value that no stage gives: it would send every cell to retest."""
    named = [(f"limit[{number}]", limit.value) for number, limit in enumerate(recipe.limits, 1)]
    named += [(f"bin[{number}]", name) for number, rule in enumerate(recipe.bins, 1) for name in conditions(rule)]
    for place, name in named:
        if name not in known:
            raise InputError(f"{place}: the recipe's stages give no value '{name}'{suggestion(name, known)}")


def audit_rules(recipe: Recipe) -> list[Note]:
    """Codes: `limits_conflict`, `bin_unreachable`, `bins_overlap` and `bins_leave_gap`."""
    passing: Box = {}
    for limit in recipe.limits:
        low, most = ends(limit)
        high = math.nextafter(most, math.inf)  # a limit includes its max
        passing[limit.value] = intersection(passing.get(limit.value, EVERYTHING), (low, high))
    if conflicts := [name for name, (low, high) in passing.items() if low >= high]:
        return [Note("limits_conflict", f"no cell can meet all the limits on {name}") for name in conflicts]
    return [*_overlaps(recipe), *_coverage(recipe, passing)]


def _label(recipe: Recipe, index: int) -> str:
    return f"bin[{index + 1}] '{recipe.bins[index].name}'"


def _overlaps(recipe: Recipe) -> Iterator[Note]:
    """A narrow rule before a wide one is meant. Rules on the same values that share only a strip are not."""
    boxes = [conditions(rule) for rule in recipe.bins]
    for (earlier, first), (later, second) in combinations(enumerate(boxes), 2):
        shared = _common(first, second)
        differing = [name for name in first if first[name] != second.get(name)]
        if first.keys() == second.keys() and len(differing) == 1 and shared not in (None, first, second):
            message = f"{_label(recipe, earlier)} and {_label(recipe, later)} both take {_describe(shared or {})}"
            yield Note("bins_overlap", f"{message}; the first wins")


def _coverage(recipe: Recipe, passing: Box) -> Iterator[Note]:
    unclaimed = [passing]
    for index, rule in enumerate(recipe.bins):
        box = conditions(rule)
        if _common(box, passing) is None:
            yield Note("bin_unreachable", f"{_label(recipe, index)} can never match: no passing cell has such values")
        elif all(_common(box, part) is None for part in unclaimed):
            yield Note("bin_unreachable", f"{_label(recipe, index)} can never match: earlier rules take all its cells")
        unclaimed = [rest for part in unclaimed for rest in _without(part, box)]
        if len(unclaimed) > _MAX_BOXES:
            return
    if recipe.bins and unclaimed:
        sorted_on = {name for rule in recipe.bins for name in conditions(rule)}
        example = _describe({name: span for name, span in unclaimed[0].items() if name in sorted_on})
        yield Note("bins_leave_gap", f"a passing cell with {example} matches no rule and goes to '{UNSORTED_BIN}'")


def _common(first: Box, second: Box) -> Box | None:
    box = {name: intersection(first.get(name, EVERYTHING), second.get(name, EVERYTHING)) for name in first | second}
    return box if all(low < high for low, high in box.values()) else None


def _without(box: Box, hole: Box) -> Iterator[Box]:
    if _common(box, hole) is None:
        yield box
        return
    for name, (hole_low, hole_high) in hole.items():
        low, high = box.get(name, EVERYTHING)
        if low < hole_low:
            yield box | {name: (low, hole_low)}
        if hole_high < high:
            yield box | {name: (hole_high, high)}
        box = box | {name: intersection((low, high), (hole_low, hole_high))}


def _describe(box: Box) -> str:
    def one(name: str, low: float, high: float) -> str:
        if math.isinf(low):
            return f"{name} below {high:g}"
        return f"{name} from {low:g}" + ("" if math.isinf(high) else f" to {high:g}")

    return " and ".join(one(name, *span) for name, span in box.items() if span != EVERYTHING)

"""Ordered bin rules for passing cells."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from tester.model.rules import UNSORTED_BIN, BinRule, Classes, Limit, Span

Interval = tuple[float, float]
EVERYTHING: Interval = (-math.inf, math.inf)


@dataclass(frozen=True)
class Known:
    """What is known of each value: a number, a bound or nothing."""

    values: Mapping[str, float]
    bounds: Mapping[str, Mapping[str, float]]

    def range(self, name: str) -> Interval:
        if math.isfinite(value := self.values.get(name, math.nan)):
            return value, value
        bound = self.bounds.get(name, {})
        return bound.get("at_least", -math.inf), bound.get("at_most", math.inf)


class Sorting(NamedTuple):
    bin: str | None = None
    needs: str | None = None  # the value without which the bin cannot be told


def intersection(first: Interval, second: Interval) -> Interval:
    return max(first[0], second[0]), min(first[1], second[1])


def conditions(rule: BinRule) -> dict[str, Interval]:
    """The half-open interval that a rule asks of each value."""
    asked = {name: ends(span) for name, span in rule.when.items()}
    if classes := rule.classes:
        asked[classes.value] = intersection(asked.get(classes.value, EVERYTHING), (classes.min, classes.max))
    return asked


def sort_into_bin(rules: Sequence[BinRule], known: Known) -> Sorting:
    for rule in rules:
        matches = {name: _lies_in(known.range(name), interval) for name, interval in conditions(rule).items()}
        if False in matches.values():
            continue
        if undecided := [name for name, match in matches.items() if match is None]:
            return Sorting(needs=undecided[0])
        if rule.classes is None:
            return Sorting(rule.name)
        if rule.classes.value not in known.values:
            return Sorting(needs=rule.classes.value)
        return Sorting(rule.name + _class_label(rule.classes, known.values[rule.classes.value]))
    return Sorting(UNSORTED_BIN if rules else None)


def ends(rule: Span | Limit) -> Interval:
    """An end that is left open lies at infinity."""
    return -math.inf if rule.min is None else rule.min, math.inf if rule.max is None else rule.max


def _lies_in(known: Interval, interval: Interval) -> bool | None:
    (least, most), (low, high) = known, interval
    if most < low or least >= high:
        return False
    return True if low <= least and (most < high or high == math.inf) else None


def _class_label(classes: Classes, value: float) -> str:
    """In decimals, so that a cell of exactly 22.3 falls in class 22.3 and not in 22.2."""
    start, width, exact = (Decimal(repr(float(number))) for number in (classes.min, classes.width, value))
    start, width = start.normalize(), width.normalize()
    return f"{start + (exact - start) // width * width:f}"

"""The command tree that scripts see: tables of constants, functions and checked attributes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from firmware_sim.tsp.errors import CommandError, ScriptError

Check = Callable[[Any], Any]


@dataclass(frozen=True)
class Attribute:
    get: Callable[[], Any]
    set: Callable[[Any], None] | None = None


@dataclass(frozen=True)
class Table:
    """A table that scripts cannot add to. Passed to a function, it arrives as `stands_for`."""

    members: dict[Any, Any]
    stands_for: object = None
    item: Callable[[int], Any] | None = None  # serves table[n]


def setting(owner: object, name: str, check: Check, then: Callable[[], None] | None = None) -> Attribute:
    """An attribute that is kept in `owner.name`."""

    def store(value: Any) -> None:
        setattr(owner, name, check(value))
        if then:
            then()

    return Attribute(lambda: getattr(owner, name), store)


def number(low: float = -math.inf, high: float = math.inf) -> Check:
    def check(value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
            raise ScriptError("a number was expected")
        if value > high:
            raise CommandError(1101)
        if value < low:
            raise CommandError(1102)
        return float(value)

    return check


def integer(low: float, high: float) -> Check:
    within = number(low, high)
    return lambda value: int(within(value))


def boolean(value: Any) -> bool:
    return value if isinstance(value, bool) else bool(integer(0, 1)(value))


def numbers(table: Any, check: Check) -> list[float]:
    """The items of a Lua array."""
    items = [table[index] for index in range(1, len(table) + 1)] if hasattr(table, "values") else []
    if not items or not set(map(type, items)) <= {int, float}:
        raise ScriptError("a table of numbers was expected")
    for extreme in (min(items), max(items)):
        check(extreme)
    number()(sum(items))  # NaN hides from min and max
    return items

"""A recipe's limits and bin rules. They are data, never code."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from tester.model.errors import require

DEFAULT_REJECT_BIN = "reject"
UNSORTED_BIN = "unsorted"  # a passing cell that no rule takes


def _check_ends(low: float | None, high: float | None) -> None:
    require(low is not None or high is not None, "needs min, max or both")
    require(all(end is None or math.isfinite(end) for end in (low, high)), "min and max must be finite")
    require(low is None or high is None or low < high, f"min ({low}) must be below max ({high})")


@dataclass(frozen=True)
class Limit:
    """A cell fails unless min <= value <= max. The first broken limit names the reject bin."""

    value: str
    min: float | None = None
    max: float | None = None
    bin: str = DEFAULT_REJECT_BIN
    guard_band: float = 0.0  # standard uncertainties by which the value must clear the limit

    def __post_init__(self) -> None:
        _check_ends(self.min, self.max)
        require(self.bin, "bin must not be empty")
        require(0 <= self.guard_band <= 10, "guard_band must be from 0 to 10 standard uncertainties")


@dataclass(frozen=True)
class Span:
    """min <= value < max, so that neighbouring bins share an edge and no cell."""

    min: float | None = None
    max: float | None = None

    def __post_init__(self) -> None:
        _check_ends(self.min, self.max)


@dataclass(frozen=True)
class Classes:
    """Equal classes of one value from min up to max, each named by its lower edge."""

    value: str
    min: float
    max: float
    width: float

    def __post_init__(self) -> None:
        _check_ends(self.min, self.max)
        require(self.width > 0 and (self.max - self.min) / self.width <= 1000, "width must give 1 to 1000 classes")


@dataclass(frozen=True)
class BinRule:
    """A bin for passing cells. The first rule that matches wins; with `classes`, the name is their prefix."""

    name: str
    when: Mapping[str, Span] = field(default_factory=dict)
    classes: Classes | None = None

    def __post_init__(self) -> None:
        require(self.name or self.classes, "a bin needs a name")

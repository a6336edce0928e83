"""The measurement steps of a recipe. docs/steps.md describes each."""

import math
from dataclasses import dataclass
from typing import Literal

from tester.model.capture import ImageKind
from tester.model.errors import require

MAX_STEP_POINTS = 25_000  # each way; both ways must fit a source meter's buffer
MAX_STEP_MS = 600_000.0


def _require_positive(step: object, *names: str) -> None:
    for name in names:
        require(0 < getattr(step, name) < math.inf, f"{name} must be positive")


def _require_duration(step: object, *names: str) -> None:
    for name in names:
        require(0 < getattr(step, name) <= MAX_STEP_MS, f"{name} must be above 0 and at most {MAX_STEP_MS:.0f}")


@dataclass(frozen=True, kw_only=True)
class SweepStep:
    """A voltage staircase at an even pace in time: quick up to `knee_v`, if given, and slow from there on."""

    end_v: float
    current_limit_a: float  # also picks the meter's range
    start_v: float = 0.0
    knee_v: float | None = None
    knee_share: float = 0.8  # of the points, from the knee to the end
    sweep_ms: float = 20.0  # each way
    points: int = 200  # each way
    both_ways: bool = True
    settle_ms: float = 1.0  # before the first point
    name: str = ""

    def __post_init__(self) -> None:
        _require_positive(self, "current_limit_a")
        _require_duration(self, "sweep_ms", "settle_ms")
        require(math.isfinite(self.start_v) and math.isfinite(self.end_v), "start_v and end_v must be finite")
        require(self.start_v != self.end_v, "start_v and end_v must differ")
        require(5 <= self.points <= MAX_STEP_POINTS, f"points must be from 5 to {MAX_STEP_POINTS}")
        require(0.05 <= self.knee_share <= 0.95, "knee_share must be from 0.05 to 0.95")
        low_v, high_v = sorted((self.start_v, self.end_v))
        require(self.knee_v is None or low_v < self.knee_v < high_v, "knee_v must lie between start_v and end_v")


@dataclass(frozen=True, kw_only=True)
class LightStep(SweepStep):
    kind: Literal["light"] = "light"
    irradiance_w_m2: float = 1000.0
    start_v: float = -0.02

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_positive(self, "irradiance_w_m2")


@dataclass(frozen=True, kw_only=True)
class ShadedStep(SweepStep):
    """A light sweep at about Isc - Imp, for the shaded method of Rs."""

    kind: Literal["shaded"] = "shaded"
    irradiance_w_m2: float = 100.0
    start_v: float = -0.02

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_positive(self, "irradiance_w_m2")


@dataclass(frozen=True, kw_only=True)
class DarkStep(SweepStep):
    kind: Literal["dark"] = "dark"


@dataclass(frozen=True, kw_only=True)
class ReverseStep(SweepStep):
    kind: Literal["reverse"] = "reverse"
    end_v: float = -12.1  # a little past -12 V, so that the current there is interpolated
    sweep_ms: float = 10.0
    points: int = 50
    both_ways: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.end_v < 0, "end_v of a reverse sweep must be negative")


@dataclass(frozen=True, kw_only=True)
class SunsVocStep:
    """The open-circuit voltage under a row of short flashes."""

    kind: Literal["suns_voc"] = "suns_voc"
    irradiances_w_m2: tuple[float, ...] = (1100.0, 1000.0, 600.0, 300.0, 150.0, 80.0, 50.0, 35.0, 20.0)
    settle_ms: float = 15.0
    measure_ms: float = 2.0
    name: str = ""

    def __post_init__(self) -> None:
        _require_duration(self, "settle_ms", "measure_ms")
        require(3 <= len(self.irradiances_w_m2) <= 100, "irradiances_w_m2 needs 3 to 100 levels")
        require(all(0 < level < math.inf for level in self.irradiances_w_m2), "irradiances_w_m2 must be positive")


@dataclass(frozen=True, kw_only=True)
class PlStep:
    """A photoluminescence frame. A biased one draws `isc_share` of an earlier short-circuit frame's current."""

    kind: Literal["pl"] = "pl"
    bias: ImageKind
    irradiance_w_m2: float
    exposure_ms: float
    current_limit_a: float
    isc_share: float | None = None
    settle_ms: float = 5.0
    name: str = ""

    def __post_init__(self) -> None:
        _require_positive(self, "irradiance_w_m2", "current_limit_a")
        _require_duration(self, "exposure_ms", "settle_ms")
        require((self.bias == "biased") == (self.isc_share is not None), 'isc_share goes with bias = "biased"')
        require(self.isc_share is None or 0 < self.isc_share < 1, "isc_share must be between 0 and 1")


@dataclass(frozen=True, kw_only=True)
class ElStep:
    """An electroluminescence frame, in the dark. With no current it is the background of its exposure."""

    kind: Literal["el"] = "el"
    current_a: float  # driven forward through the cell
    exposure_ms: float
    settle_ms: float = 5.0
    name: str = ""

    def __post_init__(self) -> None:
        _require_duration(self, "exposure_ms", "settle_ms")
        require(0 <= self.current_a < math.inf, "current_a is the forward current: zero or positive")


Step = LightStep | ShadedStep | DarkStep | ReverseStep | SunsVocStep | PlStep | ElStep

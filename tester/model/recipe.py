"""One product: how to measure, analyse and grade it."""

import math
from dataclasses import dataclass, field

from tester.model.errors import require
from tester.model.grid import Grid
from tester.model.imaging_settings import ImagingSettings
from tester.model.iv_settings import TemperatureCorrection
from tester.model.rules import BinRule, Limit
from tester.model.steps import Step

RECIPE_FORMAT = 1


@dataclass(frozen=True)
class Budget:
    cycle_ms: float = 1000.0  # the pace that the line expects; a slower cell is reported, not refused
    deadline_ms: float = 5000.0  # a measurement that is not done by then ends in retest
    analysis_ms: float = 1000.0  # optional stages that have not begun by then are shed

    def __post_init__(self) -> None:
        for name, duration_ms in vars(self).items():
            require(0 < duration_ms <= 3.6e6, f"{name} must be above 0 and at most an hour")


@dataclass(frozen=True)
class StageChoice:
    """Changes to the default stages, by name. Adding "all" runs every stage."""

    add: tuple[str, ...] = ()
    skip: tuple[str, ...] = ()


@dataclass(frozen=True)
class Recipe:
    name: str = ""
    area_cm2: float | None = None
    budget: Budget = Budget()
    temperature: TemperatureCorrection = field(default_factory=TemperatureCorrection)
    grid: Grid | None = None
    imaging: ImagingSettings = field(default_factory=ImagingSettings)
    analysis: StageChoice = StageChoice()
    steps: tuple[Step, ...] = field(default=(), metadata={"key": "step"})
    limits: tuple[Limit, ...] = field(default=(), metadata={"key": "limit"})
    bins: tuple[BinRule, ...] = field(default=(), metadata={"key": "bin"})
    text: str = field(default="", repr=False, metadata={"key": None})  # the file, for the store
    sha256: str = field(default="", metadata={"key": None})

    def __post_init__(self) -> None:
        require(self.area_cm2 is None or 0 < self.area_cm2 < math.inf, "area_cm2 must be positive")

"""What the stages have found so far on one cell."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from tester.model.capture import Floats, Map
from tester.model.note import Note
from tester.model.result import Defect, Geometry


@dataclass
class Findings:
    """Filled by one thread, stage after stage, and then frozen into a Result."""

    values: dict[str, float] = field(default_factory=dict)
    measured: dict[str, float] = field(default_factory=dict)
    uncertainty: dict[str, float] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)
    bounds: dict[str, dict[str, float]] = field(default_factory=dict)
    curves: dict[str, dict[str, Floats]] = field(default_factory=dict)
    maps: dict[str, Map] = field(default_factory=dict)
    defects: list[Defect] = field(default_factory=list)
    geometry: Geometry | None = None
    warnings: list[Note] = field(default_factory=list)
    faults: list[Note] = field(default_factory=list)  # the measurement cannot be trusted: retest
    gaps: list[Note] = field(default_factory=list)  # part is spoiled: retest, unless the rest shows a failure
    failures: list[Note] = field(default_factory=list)  # the cell is bad whatever the recipe: shorted, dead

    def report(self, name: str, value: float, uncertainty: float | None = None) -> None:
        if not math.isfinite(value):
            self.withhold([name], "the data give no finite value")
            return
        self.values[name] = float(value)
        self.missing.pop(name, None)
        if uncertainty is not None and math.isfinite(uncertainty):
            self.uncertainty[name] = float(uncertainty)

    def withhold(self, names: Iterable[str], reason: str) -> None:
        """Put values under `missing`. The first reason given stands."""
        for name in names:
            self.values.pop(name, None)
            self.uncertainty.pop(name, None)
            self.missing.setdefault(name, reason)

    def bound(self, name: str, *, at_least: float = math.nan, at_most: float = math.nan) -> None:
        ends = {"at_least": at_least, "at_most": at_most}
        if known := {end: float(value) for end, value in ends.items() if math.isfinite(value)}:
            self.bounds[name] = known

    def add_curve(self, name: str, **columns: ArrayLike) -> None:
        """Keep a curve's rows in which every column is finite."""
        table = np.array(list(columns.values()), dtype=np.float64)
        table = table[:, np.isfinite(table).all(axis=0)]
        if table.size:
            table.flags.writeable = False
            self.curves[name] = dict(zip(columns, table, strict=True))

    def warn(self, code: str, message: str) -> None:
        if (note := Note(code, message)) not in self.warnings:
            self.warnings.append(note)

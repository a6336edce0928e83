"""What a reader found in one file, and what the user said about it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from tester.model.capture import Floats, SweepKind
from tester.model.note import Note

DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True)
class Hints:
    """The command line's flags. Each overrides the file."""

    area_cm2: float | None = None
    temperature_c: float | None = None
    irradiances_w_m2: tuple[float, ...] = ()
    columns: tuple[str, ...] = ()  # stands in for a table's header
    decimal: DecimalMark | None = None


@dataclass(frozen=True, eq=False)
class Curve:
    """A curve in volts and amperes, or A/cm², with the file's own signs."""

    voltage_v: Floats
    current: Floats
    per_area: bool = False
    unit_assumed: bool = False  # the file gives the current no unit: it is as written
    kind: SweepKind | None = None
    irradiance_w_m2: float | None = None
    temperature_c: float | None = None
    time_s: Floats | None = None
    monitor_w_m2: Floats | None = None
    thermometer_c: Floats | None = None  # point by point, until the table is cut into sweeps
    isc_a: Floats | None = None  # the light level of an Isc-Voc curve; per area, like the current
    label: str = ""  # tells it from the file's other curves


@dataclass
class Contents:
    curves: list[Curve] = field(default_factory=list)
    area_cm2: float | None = None
    cell_id: str | None = None
    reported: dict[str, float] = field(default_factory=dict)  # the tester's own results, under our names
    warnings: list[Note] = field(default_factory=list)

    def warn(self, code: str, message: str) -> None:
        if (note := Note(code, message)) not in self.warnings:
            self.warnings.append(note)


@dataclass(eq=False)
class Source:
    """A curve, and the file that is to blame for it."""

    path: Path
    contents: Contents
    curve: Curve

    @property
    def name(self) -> str:
        return f"{self.path.name} {self.curve.label}".strip()

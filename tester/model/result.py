"""What is known about one cell, and its record as JSON or msgpack."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from tester.model.capture import Floats, Map
from tester.model.note import Note

RECORD_FORMAT = 1

Verdict = Literal["pass", "fail", "retest"]
Record = dict[str, Any]


@dataclass(frozen=True)
class Defect:
    kind: str  # high_rs, high_j0, crack or dead_area
    box: tuple[int, int, int, int]  # top, left, bottom, right; pixels, inclusive
    area_cm2: float | None = None
    power_loss_pct: float | None = None
    cause: str | None = None  # such as broken_finger


@dataclass(frozen=True)
class Geometry:
    """Where the cell lies in its frames, in pixels."""

    frame_shape: tuple[int, int]
    box: tuple[int, int, int, int]
    rotation_deg: float = 0.0
    chamfer_px: float = 0.0
    busbar_direction: Literal["vertical", "horizontal"] | None = None
    busbars_px: tuple[float, ...] = ()  # centres, across the busbars' direction


@dataclass(frozen=True, eq=False)
class Result:
    """Keys are those of docs/results.md. Numbers are finite: what is unknown is absent."""

    cell_id: str
    verdict: Verdict
    bin: str | None = None
    reasons: tuple[Note, ...] = ()
    values: Mapping[str, float] = field(default_factory=dict)
    measured: Mapping[str, float] = field(default_factory=dict)
    uncertainty: Mapping[str, float] = field(default_factory=dict)
    missing: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[Note, ...] = ()
    bounds: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    curves: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
    defects: tuple[Defect, ...] = ()
    geometry: Geometry | None = None
    reported: Mapping[str, float] = field(default_factory=dict)
    maps: Mapping[str, Map] = field(default_factory=dict)  # by name, such as rs and j0; not part of the record

    def to_record(self) -> Record:
        record: Record = {
            "format": RECORD_FORMAT,
            "cell_id": self.cell_id,
            "verdict": self.verdict,
            "bin": self.bin,
            "reasons": [asdict(note) for note in self.reasons],
            "values": dict(self.values),
            "measured": dict(self.measured),
            "uncertainty": dict(self.uncertainty),
            "missing": dict(self.missing),
            "warnings": [asdict(note) for note in self.warnings],
            "bounds": {name: dict(bound) for name, bound in self.bounds.items()},
            "curves": {
                name: {axis: column.tolist() for axis, column in curve.items()} for name, curve in self.curves.items()
            },
            "defects": [_known_fields(defect) for defect in self.defects],
        }
        if self.geometry:
            record["geometry"] = _known_fields(self.geometry)
        if self.reported:
            record["reported"] = dict(self.reported)
        return record


def _known_fields(part: Defect | Geometry) -> Record:
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in vars(part).items()
        if value is not None
    }

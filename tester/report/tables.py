"""The rows of the report's tables. Positions along a bar are in percent of its length."""

from collections import defaultdict
from dataclasses import dataclass

from tester.model.result import Record
from tester.model.rs_methods import RS_METHODS, RsMethod
from tester.report.figures import bound_text

_FF_LOSSES = {"ff_loss_rs_pct": "Series resistance", "ff_loss_j02_pct": "J02", "ff_loss_shunt_pct": "Shunt"}
_GRID_PARTS = {f"grid_{part}_ohm_cm2": part.title() for part in ("emitter", "contact", "finger", "busbar", "base")}
_SCALE_OVER_REFERENCE = 2.0


@dataclass(frozen=True)
class MethodRow:
    method: RsMethod
    value: float
    position: float  # may lie off the scale, on which the first row stands in the middle
    half_width: float  # the standard uncertainty


@dataclass(frozen=True)
class Share:
    label: str
    value: float
    length: float


@dataclass(frozen=True)
class Comparison:
    name: str
    ours: float | None
    theirs: float
    difference_pct: float | None


def method_rows(record: Record) -> list[MethodRow]:
    values = record["values"]
    methods = [method for method in RS_METHODS if method.value in values]
    if not methods:
        return []
    scale = 100 / (_SCALE_OVER_REFERENCE * (abs(values[methods[0].value]) or 1.0))
    return [
        MethodRow(
            method,
            values[method.value],
            scale * values[method.value],
            scale * record["uncertainty"].get(method.value, 0),
        )
        for method in methods
    ]


def fill_factor_losses(record: Record) -> list[Share]:
    return _shares(record, _FF_LOSSES) if {"ff_ideal_pct", "ff_pct"} <= record["values"].keys() else []


def grid_budget(record: Record) -> list[Share]:
    return _shares(record, _GRID_PARTS)


def comparisons(record: Record) -> list[Comparison]:
    """Another tester's own results beside ours."""
    rows = []
    for name, theirs in record.get("reported", {}).items():
        ours = record["values"].get(name)
        rows.append(Comparison(name, ours, theirs, 100 * (ours / theirs - 1) if ours is not None and theirs else None))
    return rows


def missing_by_reason(record: Record) -> dict[str, list[str]]:
    names = defaultdict(list)
    for name, reason in record["missing"].items():
        names[reason].append(f"{name} {bound_text(record, name)}".strip())
    return names


def _shares(record: Record, labels: dict[str, str]) -> list[Share]:
    parts = {label: record["values"][name] for name, label in labels.items() if name in record["values"]}
    largest = max([0.0, *parts.values()]) or 1.0
    return [Share(label, value, 100 * max(value, 0) / largest) for label, value in parts.items()]

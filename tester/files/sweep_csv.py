"""The CSV file of one sweep in a capture folder."""

import io
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from tester.files.text import read_bytes
from tester.model.capture import Floats, Sweep, SweepKind
from tester.model.errors import naming, require
from tester.model.limits import MAX_SWEEP_POINTS, MAX_TABLE_BYTES
from tester.model.note import Note

_FIELDS = {"time_s": "time_s", "voltage_v": "voltage_v", "current_a": "current_a", "irradiance_w_m2": "monitor_w_m2"}


def write_sweep(path: Path, sweep: Sweep) -> None:
    """Numbers get the shortest digits that read back exactly, so that a saved capture gives the same values."""
    columns = {name: values for name, field in _FIELDS.items() if (values := getattr(sweep, field)) is not None}
    if sweep.kind == "suns_voc" and not sweep.current_a.any():
        del columns["current_a"]
    table = np.column_stack(list(columns.values()))
    # The JSON encoder is ten times as quick as repr, and the cycle waits for the GIL meanwhile; but it has no NaN.
    nested = msgspec.json.encode(table.tolist()).decode() if np.isfinite(table).all() else repr(table.tolist())
    rows = nested[2:-2].replace(" ", "").replace("],[", "\n")
    path.write_text(f"{','.join(columns)}\n{rows}\n", encoding="ascii")


def read_sweep_columns(path: Path, kind: SweepKind, warnings: list[Note]) -> dict[str, Any]:
    """The arrays of a `Sweep`, by field."""
    data = read_bytes(path, MAX_TABLE_BYTES)
    with naming(path):
        require(data.count(b"\n") <= 2 * MAX_SWEEP_POINTS, f"too many rows: the limit is {MAX_SWEEP_POINTS:,} points")
        columns = _as_written(data) or _as_edited(data, path.name, warnings)
        for name in ("voltage_v", "irradiance_w_m2" if kind == "suns_voc" else "current_a"):
            require(_FIELDS[name] in columns, f"a {kind} sweep needs a column '{name}'")
        points = columns["voltage_v"].size
        require(points <= MAX_SWEEP_POINTS, f"{points:,} points: the limit is {MAX_SWEEP_POINTS:,}")
        return {"current_a": np.zeros(points)} | columns


def _as_written(data: bytes) -> dict[str, Floats] | None:
    header, _, body = data.partition(b"\n")
    names = header.decode("latin-1").strip().split(",")
    if not set(names) <= _FIELDS.keys() or len(set(names)) < len(names):
        return None
    try:
        table = np.loadtxt(io.BytesIO(body), delimiter=",", ndmin=2) if body.strip() else np.empty((0, len(names)))
        return {_FIELDS[name]: column for name, column in zip(names, table.T, strict=True)}
    except ValueError:
        return None


def _as_edited(data: bytes, name: str, warnings: list[Note]) -> dict[str, Floats]:
    """A file that has been through a spreadsheet, or was made by hand."""
    from tester.files.contents import Hints
    from tester.files.tables.reader import open_document, read_tables

    contents = read_tables(open_document(data), Hints(), split=False)
    require(len(contents.curves) == 1, f"a sweep's file must hold one curve, not {len(contents.curves)}")
    curve = contents.curves[0]
    require(not curve.per_area and not curve.unit_assumed, "the current column must be 'current_a', or name its unit")
    warnings += [Note(note.code, f"{name}: {note.message}") for note in contents.warnings]
    found = {
        "voltage_v": curve.voltage_v,
        "current_a": None if curve.kind == "suns_voc" else curve.current,
        "time_s": curve.time_s,
        "monitor_w_m2": curve.monitor_w_m2,
    }
    return {field: values for field, values in found.items() if values is not None}

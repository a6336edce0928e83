"""Results as a flat table, in CSV or Parquet. Memory does not grow with the number of cells."""

import csv
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

import msgspec

from tester.files.spreadsheet import as_text
from tester.model.errors import InputError
from tester.model.result import Record

_TEXT_COLUMNS = (
    "cell_id",
    "lot",
    "verdict",
    "bin",
    "reasons",
    "warnings",
    "recipe",
    "recipe_sha256",
    "calibration",
    "request_id",
)
_NUMBER_GROUPS = {"values": "", "measured": "measured_", "uncertainty": "uncertainty_", "timing_ms": "timing_ms_"}
# The writer keeps an index entry for each row group, so groups are large. Rows wait for theirs in Arrow's compact form.
_ROWS_A_BATCH = 512
_BATCHES_A_GROUP = 32

NumberColumns = dict[str, tuple[str, str]]  # by title: the record's group and key


def number_columns(records: Iterable[Record]) -> NumberColumns:
    """Every number that any of the records holds. Recipes differ, so this takes a pass of its own."""
    seen: dict[str, dict[str, Any]] = {group: {} for group in _NUMBER_GROUPS}
    for record in records:
        for group, names in seen.items():
            names.update(record.get(group, ()))
    return {_NUMBER_GROUPS[group] + name: (group, name) for group, names in seen.items() for name in names}


def _texts(record: Record) -> list[str | None]:
    recipe = record.get("recipe", {})
    flat = {"recipe": recipe.get("name"), "recipe_sha256": recipe.get("sha256")}
    flat |= {key: " ".join(note["code"] for note in record.get(key, ())) for key in ("reasons", "warnings")}
    return [flat[column] if column in flat else record.get(column) for column in _TEXT_COLUMNS]


def _numbers(record: Record, columns: NumberColumns) -> list[float | None]:
    groups = {group: record.get(group, {}) for group in _NUMBER_GROUPS}
    return [groups[group].get(name) for group, name in columns.values()]


def write_csv(records: Iterable[Record], columns: NumberColumns, stream: TextIO) -> None:
    writer = csv.writer(stream)
    writer.writerow(["seq", "time", *_TEXT_COLUMNS, *columns])
    for record in records:
        texts = (as_text(text or "") for text in _texts(record))
        # The JSON encoder gives the same digits as repr, several times as fast.
        digits = msgspec.json.encode(_numbers(record, columns))[1:-1].decode().replace("null", "")
        writer.writerow([record["seq"], record["time"], *texts, *(digits.split(",") if columns else ())])


def require_parquet() -> None:
    try:
        import pyarrow.parquet  # noqa: F401
    except ImportError as error:
        raise InputError("Parquet needs pyarrow: install inline-tester with its `parquet` extra") from error


def write_parquet(records: Iterable[Record], columns: NumberColumns, path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    schema = pa.schema(
        [("seq", pa.int64()), ("time", pa.timestamp("us", "UTC"))]
        + [(name, pa.string()) for name in _TEXT_COLUMNS]
        + [(name, pa.float64()) for name in columns]
    )
    rows = ([r["seq"], datetime.fromisoformat(r["time"]), *_texts(r), *_numbers(r, columns)] for r in records)
    batches = (pa.record_batch(list(zip(*run, strict=True)), schema=schema) for run in _runs(rows, _ROWS_A_BATCH))
    with pq.ParquetWriter(path, schema, compression="zstd", use_dictionary=list(_TEXT_COLUMNS)) as writer:
        for group in _runs(batches, _BATCHES_A_GROUP):
            writer.write_table(pa.Table.from_batches(group))
            group.clear()  # or it would be held while the next one fills


def _runs(items: Iterator[Any], length: int) -> Iterator[list[Any]]:
    while run := list(islice(items, length)):
        yield run

"""Other testers' exports, recognised by content. To add one, write a module like these and list it."""

from collections.abc import Callable
from typing import NamedTuple

from tester.files.contents import Contents
from tester.files.exports import halm, labview, loana
from tester.files.tables.cells import Row, tidy
from tester.files.tables.reader import Document
from tester.model.errors import naming, require
from tester.model.limits import MAX_SWEEP_POINTS

_HEAD_ROWS = 300


class Format(NamedTuple):
    name: str
    recognises: Callable[[list[Row]], bool]
    read: Callable[[list[Row]], Contents]


FORMATS = (
    Format("h.a.l.m.", halm.recognises, halm.read),
    Format("LOANA", loana.recognises, loana.read),
    Format("LabVIEW J-V", labview.recognises, labview.read),
)


def read_export(document: Document) -> Contents | None:
    """None if the file is in none of the formats."""
    if document.sheets is not None:
        rows = [row for sheet in document.sheets.values() for row in sheet if any(row)]
        return _read(export, rows) if (export := _format_of(rows[:_HEAD_ROWS])) else None
    require(document.text.count("\n") <= MAX_SWEEP_POINTS, f"too many rows: the limit is {MAX_SWEEP_POINTS:,}")
    lines = [line for line in tidy(document.text).split("\n") if line.strip("\t;, ")]
    head = lines[:_HEAD_ROWS]
    # Testers write tabs; a spreadsheet may have saved the file since.
    for separator in sorted("\t;,", key=lambda sign: -sum(sign in line for line in head)):
        if export := _format_of(_rows(head, separator)):
            return _read(export, _rows(lines, separator))
    return None


def _rows(lines: list[str], separator: str) -> list[Row]:
    return [[cell.strip(' "') for cell in line.split(separator)] for line in lines]


def _format_of(head: list[Row]) -> Format | None:
    return next((export for export in FORMATS if export.recognises(head)), None)


def _read(export: Format, rows: list[Row]) -> Contents:
    with naming(f"as a {export.name} export"):
        return export.read(rows)

"""A table's columns of numbers, and what their headings say they hold."""

import re
from dataclasses import dataclass, replace

import numpy as np

from tester.files.contents import DecimalMark, Hints
from tester.files.tables.layout import Table
from tester.files.tables.numbers import column_values, split_unit
from tester.files.tables.vocabulary import UNITS, Heading, Quantity, fold, read_heading, unit_of
from tester.model.capture import Floats
from tester.model.errors import InputError, require
from tester.model.limits import OVERFLOW_READING

COLUMNS_FLAG = "name the columns in order, as in --columns 'V[mV],I[mA]' (- skips one)"
_MOST_LISTED = 8
_UNIT_COLUMN = re.compile("units?|einheit|unite|unidad|单位")  # as in a Keithley's buffer


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # from 1
    heading: Heading
    values: Floats  # scaled by the unit, if there is one

    def __str__(self) -> str:
        return f"'{self.heading.text}'" if self.heading.text else f"column {self.number}"


def readings(values: Floats) -> Floats:
    return values[np.abs(values) < OVERFLOW_READING]


def typical(values: Floats) -> float | None:
    found = readings(values)
    return float(np.median(found)) if found.size else None


def varies(values: Floats) -> bool:
    found = readings(values)
    return bool(found.size and np.ptp(found) > 0.1 * np.max(np.abs(found)))


def in_proportion(first: Floats, second: Floats) -> bool:
    with np.errstate(all="ignore"):
        ratios = np.abs(readings(first / second))
    if not ratios.size:
        return False
    low, high = np.percentile(ratios, [5, 95])
    return bool(high - low < 0.01 * high)


def listed(columns: list[Column]) -> str:
    return ", ".join(map(str, columns[:_MOST_LISTED])) + (", ..." if len(columns) > _MOST_LISTED else "")


def read_columns(table: Table, mark: DecimalMark | None, hints: Hints) -> list[Column]:
    indices = table.numeric_columns()
    header = _header(table, indices, hints)
    columns = [_column(table, index, header, mark) for index in indices]
    return columns if holding(columns, "current", "density") else list(map(_as_current_if_swept, columns))


def _as_current_if_swept(column: Column) -> Column:
    """People head a curve's current Isc or Jsc; a true short-circuit current never changes its sign."""
    heading, found = column.heading, readings(column.values)
    if heading.quantity != "isc" or not heading.unit or not found.size:
        return column
    if min(found.max(), -found.min()) < 0.02 * np.ptp(found):
        return column
    return replace(column, heading=replace(heading, quantity=UNITS[heading.unit][0]))


def _header(table: Table, indices: list[int], hints: Hints) -> list[str]:
    if hints.columns:
        if len(hints.columns) == len(indices):  # naming only the columns of numbers is enough
            names = dict(zip(indices, hints.columns, strict=True))
            return [names.get(index, "-") for index in range(indices[-1] + 1)]
        require(len(hints.columns) > indices[-1], f"--columns names {len(hints.columns)} of {len(indices)} columns")
        return list(hints.columns)
    header, width = table.header, indices[-1] + 1
    filled = sum(map(bool, header))
    if header and len(header) < width:
        if len(header) == width - 1 and is_counter(_column(table, 0, [], "point").values):
            return ["", *header]  # R writes no name for its row numbers
        require(
            filled != width / 2, "each row has twice the header's cells; a comma cannot be separator and decimal mark"
        )
        raise InputError(f"the header has {len(header)} cells, but the rows have {width}: {COLUMNS_FLAG}")
    return header


def _column(table: Table, index: int, header: list[str], mark: DecimalMark | None) -> Column:
    title, next_title, *_ = [*header[index : index + 2], "", ""]
    digits, units = zip(*map(split_unit, table.column(index)), strict=True)
    if _UNIT_COLUMN.fullmatch(fold(next_title)):
        units = tuple(table.column(index + 1))
    values = np.array(column_values(digits, mark))
    heading = Heading(title, "other") if title == "-" else read_heading(title)
    spelt = {written: unit for written in set(units) if (unit := unit_of(written))}
    if not spelt or heading.quantity == "other":
        return Column(index + 1, heading, values * heading.scale)
    # Each cell carries its own unit, as in "12.5 mA".
    sizes = [UNITS[spelt[written]][1] if written in spelt else heading.scale for written in units]
    unit = next(iter(spelt.values()))
    quantity = heading.quantity if heading.quantity in ("voc", "isc") else UNITS[unit][0]
    return Column(index + 1, replace(heading, quantity=quantity, unit=unit), values * sizes)


def holding(columns: list[Column], *quantities: Quantity) -> list[Column]:
    """The columns of the first quantity that has any; set points and processed copies only if there is no other."""
    for quantity in quantities:
        if found := [column for column in columns if column.heading.quantity == quantity]:
            return [column for column in found if not column.heading.secondary] or found
    return []


def is_counter(values: Floats) -> bool:
    return bool(values.size > 1 and np.all(np.diff(values) == 1))

"""Which columns of a table are voltage and current."""

from dataclasses import dataclass, replace

import numpy as np

from tester.files.contents import Contents, DecimalMark, Hints
from tester.files.tables.layout import Table
from tester.files.tables.numbers import column_values, split_unit
from tester.files.tables.vocabulary import UNITS, Heading, Quantity, read_heading, unit_of
from tester.model.capture import Floats
from tester.model.errors import InputError, require

COLUMNS_FLAG = "name the columns in order, as in --columns 'V[mV],I[mA]' (- skips one)"
OVERFLOW = 1e30  # meters send 9.9e37 for a reading out of range


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # from 1
    heading: Heading
    values: Floats  # scaled by the unit, if there is one

    def __str__(self) -> str:
        return f"'{self.heading.text}'" if self.heading.text else f"column {self.number}"


def readings(values: Floats) -> Floats:
    return values[np.abs(values) < OVERFLOW]


def read_columns(table: Table, mark: DecimalMark | None, hints: Hints, contents: Contents) -> list[Column]:
    indices = table.numeric_columns()
    header = _header(table, indices, hints)
    columns = [_column(table, index, header[index] if index < len(header) else "", mark) for index in indices]
    if not holding(columns, "current", "density"):
        columns = list(map(_as_current_if_swept, columns))
    named = {column.heading.quantity for column in columns}
    if named & {"voltage", "voc"} and named & {"current", "density", "isc", "irradiance"}:
        return columns
    return _guess_roles(columns, header, contents)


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
        if len(header) == width - 1 and _is_counter(_column(table, 0, "", "point").values):
            return ["", *header]  # R writes no name for its row numbers
        require(
            filled != width / 2, "each row has twice the header's cells; a comma cannot be separator and decimal mark"
        )
        raise InputError(f"the header has {len(header)} cells, but the rows have {width}: {COLUMNS_FLAG}")
    return header


def _column(table: Table, index: int, title: str, mark: DecimalMark | None) -> Column:
    digits, units = zip(*map(split_unit, table.column(index)), strict=True)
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


def _is_counter(values: Floats) -> bool:
    return bool(values.size > 1 and np.all(np.diff(values) == 1))


def _evenness(values: Floats) -> float:
    """Near 1 for the swept quantity, near 0 for one that idles and then plunges."""
    distinct = readings(values)
    distinct = distinct[np.diff(distinct, prepend=np.nan) != 0]
    if distinct.size < 4:
        return 0.0
    low, lower, upper, high = np.percentile(distinct, [2, 25, 75, 98])
    middle = float(np.median(distinct))
    return float(min(middle - low, high - middle, upper - lower) / (high - low) * 2) if high > low else 0.0


def _varies(values: Floats) -> bool:
    found = readings(values)
    return bool(found.size and np.ptp(found) > 0.1 * np.max(np.abs(found)))


def _could_be_voltage(column: Column) -> bool:
    found = readings(column.values)
    if not _varies(found):
        return False
    ends_near_voc = any(0.2 <= end <= 3 or 200 <= end <= 3000 for end in (found.max(), -found.min()))
    return ends_near_voc or bool(-30 < found.min() < -3 and abs(found.max()) < 0.2)  # or a reverse sweep


def _guess_roles(columns: list[Column], header: list[str], contents: Contents) -> list[Column]:
    """Tell voltage from current by the numbers, where names do not. Anything doubtful is refused."""
    voltages, currents = holding(columns, "voltage"), holding(columns, "current", "density")
    unnamed = [column for column in columns if column.heading.quantity is None]
    if len(columns) > 2:
        unnamed = [column for column in unnamed if _varies(column.values) and not _is_counter(column.values)]
    found = f"found {', '.join(map(str, columns))}" if any(header) else f"{len(columns)} unnamed columns of numbers"
    if not voltages:
        voltages = [column for column in unnamed if _could_be_voltage(column)]
        swept = [column for column in voltages if _evenness(column.values) > 0.5]
        voltages = swept if len(voltages) > 1 and len(swept) == 1 else voltages
    if not currents:
        currents = [column for column in unnamed if len(voltages) > 1 or column not in voltages]
        currents = [column for column in currents if not _is_counter(column.values)]
        if len(currents) > 1:  # a clock runs evenly; a current does not
            currents = [column for column in currents if _evenness(column.values) < 0.8]
    require(currents or len(voltages) > 1, f"no current column ({found}): {COLUMNS_FLAG}")
    require(voltages, f"no voltage column ({found}): {COLUMNS_FLAG}")
    named_current = bool(currents and currents[0].heading.quantity)
    clear = len(voltages) == 1 and (len(currents) == 1 or named_current)
    if clear and not (named_current or voltages[0].heading.quantity):
        clear = _evenness(voltages[0].values) > _evenness(currents[0].values) / 2
    require(clear, f"cannot tell which columns are voltage and current ({found}): {COLUMNS_FLAG}")
    contents.warn("columns_assumed", f"{voltages[0]} was taken for the voltage and {currents[0]} for the current")
    roles: dict[Column, Quantity] = {voltages[0]: "voltage"}
    if not named_current:
        roles[currents[0]] = "current"
    return [
        replace(column, heading=replace(column.heading, quantity=roles[column])) if column in roles else column
        for column in columns
    ]

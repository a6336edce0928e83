"""Telling voltage from current by the numbers, where names do not. Anything doubtful is refused."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from tester.files.contents import Contents
from tester.files.tables.columns import (
    COLUMNS_FLAG,
    Column,
    holding,
    in_proportion,
    is_counter,
    listed,
    readings,
    varies,
)
from tester.files.tables.vocabulary import Quantity, names_curve
from tester.model.capture import Floats
from tester.model.errors import require

_MOST_UNNAMED = 12  # among which products and copies are sought


def with_roles(columns: list[Column], contents: Contents) -> list[Column]:
    """The columns, at least one of them a voltage."""
    titled = [column for column in columns if _is_titled_curve(column)]
    if holding(columns, "voltage") and titled and not holding(columns, "current", "density"):
        contents.warn("columns_assumed", f"the current was taken to be in {listed(titled)}")
        return [_as(column, "current", unit=None) if column in titled else column for column in columns]
    if holding(columns, "voltage", "voc") and holding(columns, "current", "density", "isc", "irradiance"):
        return columns
    voltages, currents = _side_by_side(columns) or _one_curve(columns)
    contents.warn(
        "columns_assumed", f"{listed(voltages)} was taken for the voltage and {listed(currents)} for the current"
    )
    roles: dict[Column, Quantity] = dict.fromkeys(voltages, "voltage")
    roles |= {column: "current" for column in currents if column.heading.quantity is None}
    return [_as(column, roles[column], column.heading.unit) if column in roles else column for column in columns]


def _as(column: Column, quantity: Quantity, unit: str | None) -> Column:
    heading = replace(column.heading, quantity=quantity, unit=unit)
    return Column(column.number, heading, column.values * (heading.scale / column.heading.scale))


def _is_titled_curve(column: Column) -> bool:
    """In a heading such as "500 W/m2", the unit is not that of the numbers."""
    heading = column.heading
    is_open = heading.quantity is None or (heading.quantity == "irradiance" and heading.text[0].isdigit())
    return is_open and names_curve(heading.text) and varies(column.values)


def _side_by_side(columns: list[Column]) -> tuple[list[Column], list[Column]] | None:
    """V, I, V, I."""
    voltages, currents = columns[::2], columns[1::2]
    if len(columns) < 4 or len(columns) % 2 or any(column.heading.quantity for column in columns):
        return None
    swept = all(_could_be_voltage(column) and _evenness(column.values) > 0.8 for column in voltages)
    plunging = all(varies(column.values) and _evenness(column.values) < 0.5 for column in currents)
    return (voltages, currents) if swept and plunging and len(_underived(currents)) == len(currents) else None


def _one_curve(columns: list[Column]) -> tuple[list[Column], list[Column]]:
    voltages, currents = holding(columns, "voltage"), holding(columns, "current", "density")
    unnamed = [column for column in columns if column.heading.quantity is None]
    if len(columns) > 2:
        unnamed = [column for column in unnamed if varies(column.values) and not is_counter(column.values)]
        unnamed = [column for column in _underived([*voltages, *currents, *unnamed]) if column in unnamed]
    headed = any(column.heading.text for column in columns)
    found = f"found {listed(columns)}" if headed else f"{len(columns)} unnamed columns of numbers"
    voltages = voltages or _likely_voltages(unnamed)
    if not currents:
        currents = [column for column in unnamed if len(voltages) > 1 or column not in voltages]
        currents = [column for column in currents if not is_counter(column.values)]
        if len(currents) > 1:  # a clock runs evenly; a current does not
            currents = [column for column in currents if _evenness(column.values) < 0.8]
    require(currents or len(voltages) > 1, f"no current column ({found}): {COLUMNS_FLAG}")
    require(voltages, f"no voltage column ({found}): {COLUMNS_FLAG}")
    named_current = bool(currents and currents[0].heading.quantity)
    clear = len(voltages) == 1 and (len(currents) == 1 or named_current)
    if clear and not (named_current or voltages[0].heading.quantity or voltages[0] is columns[0]):
        clear = _evenness(voltages[0].values) > _evenness(currents[0].values) / 2
    require(clear, f"cannot tell which columns are voltage and current ({found}): {COLUMNS_FLAG}")
    return voltages, currents


def _likely_voltages(unnamed: list[Column]) -> list[Column]:
    possible = [column for column in unnamed if _could_be_voltage(column)]
    swept = [column for column in possible if _evenness(column.values) > 0.5]
    if len(swept) > 1:  # a clock is never negative
        swept = [column for column in swept if readings(column.values).min() < 0]
    return swept if len(swept) == 1 else possible


def _underived(columns: list[Column]) -> list[Column]:
    """Without a column that follows from those before it: a power, or a current again as a density."""
    if len(columns) > _MOST_UNNAMED:
        return columns
    kept: list[Column] = []
    for column in columns:
        # Two even columns, a clock and a voltage, are in proportion by chance.
        sources = [earlier.values for earlier in kept if _evenness(earlier.values) < 0.8]
        sources += [first.values * second.values for first, second in combinations(kept, 2)]
        if column.heading.quantity or not any(in_proportion(column.values, source) for source in sources):
            kept.append(column)
    return kept


def _evenness(values: Floats) -> float:
    """Near 1 for the swept quantity, near 0 for one that idles and then plunges."""
    distinct = readings(values)
    distinct = distinct[np.diff(distinct, prepend=np.nan) != 0]
    if distinct.size < 4:
        return 0.0
    low, lower, upper, high = np.percentile(distinct, [2, 25, 75, 98])
    middle = float(np.median(distinct))
    return float(min(middle - low, high - middle, upper - lower) / (high - low) * 2) if high > low else 0.0


def _could_be_voltage(column: Column) -> bool:
    found = readings(column.values)
    if not varies(found):
        return False
    ends_near_voc = any(0.2 <= end <= 3 or 200 <= end <= 3000 for end in (found.max(), -found.min()))
    is_reverse_sweep = -30 < found.min() < -3 and abs(found.max()) < 0.2
    return bool(ends_near_voc or is_reverse_sweep)

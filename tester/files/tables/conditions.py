"""Area, temperature and irradiance from the words around a table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from tester.files.contents import Contents, DecimalMark, Hints
from tester.files.tables.cells import Row, count_numbers
from tester.files.tables.numbers import is_number, split_unit, to_float
from tester.files.tables.statements import Statement, find_statements
from tester.files.tables.vocabulary import UNITS, Quantity, fold, level_in, names_dark, read_heading, to_celsius
from tester.model.errors import require

_FLAGS: dict[Quantity, str] = {
    "area": "--area-cm2",
    "temperature": "--temperature-c",
    "irradiance": "--irradiance-w-m2",
}
_NOT_THE_LIGHT = re.compile(r"\bp|mpp|max|eff|power|leistung|功率|soak|bias|ref|calib|correct|standard|stc|toleran|±")
_UNIT_OF_LIGHT = re.compile("sun|sonne|w.?c?m", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9]\d?[.,]\d{3}")
_ONE_SUN_MW_CM2 = (90.0, 110.0)
_LEAST_PLAIN_C = 5.0  # with no unit, a smaller number is a switch or a coefficient
_BRIGHTEST_TITLE_W_M2 = 1500.0  # "3 Sun" is a date


@dataclass(frozen=True)
class Conditions:
    area_cm2: float | None = None
    temperature_c: float | None = None
    irradiance_w_m2: float | None = None


def mentions_condition(row: Row) -> bool:
    return any(find_statements("\t".join(row)))


def read_conditions(rows: list[Row], mark: DecimalMark | None, hints: Hints, contents: Contents) -> Conditions:
    """What the rows state, leaving unread what a flag overrides."""
    overridden = {
        "area": hints.area_cm2,
        "temperature": hints.temperature_c,
        "irradiance": hints.irradiances_w_m2 or None,
    }
    found: dict[Quantity, float] = {}
    rows = [row for row in rows if len(set(levels_across(row)) - {0.0}) < 2]  # those belong to single curves
    statements = [statement for line in _lines(rows) for statement in find_statements(line)]
    measured = {statement.quantity for statement in statements if not statement.is_set_point}
    for statement in statements:
        if overridden[statement.quantity] is not None or (statement.is_set_point and statement.quantity in measured):
            continue
        if (value := _value(statement, mark, contents)) is None:
            continue
        first = found.setdefault(statement.quantity, value)
        # Temperatures at the start and the end may differ a little.
        agree = abs(first - value) <= (2.0 if statement.quantity == "temperature" else 0.02 * abs(first))
        flag = _FLAGS[statement.quantity]
        require(agree, f"the file states two values of {statement.quantity}, {first:g} and {value:g}: give {flag}")
    irradiance_w_m2 = found.get("irradiance") or (None if hints.irradiances_w_m2 else _level_in_titles(rows, contents))
    return Conditions(found.get("area"), found.get("temperature"), irradiance_w_m2)


def sensor_reading_c(value: float, unit: str | None, contents: Contents) -> float | None:
    """With no sensor, programs write 0 or something like -999."""
    temperature_c = to_celsius(value, unit)
    if value and temperature_c > -273 and (unit or abs(value) > _LEAST_PLAIN_C):
        return temperature_c
    contents.warn("temperature_ignored", f"a temperature of {value:g} was taken for no reading; see --temperature-c")
    return None


def levels_across(row: Row) -> list[float]:
    """The light levels along a row, with 0 for dark: from "0.5 sun, dark", or from "Irradiance (W/m2), 500, 1000"."""
    if not _UNIT_OF_LIGHT.search(" ".join(row)):
        return []
    levels, size_w_m2 = [], 0.0
    for cell in filter(None, row):
        if is_number(cell):
            levels += [size_w_m2 * to_float(split_unit(cell)[0], None)] if size_w_m2 else []
        elif (level := level_in(cell)) or names_dark(cell):
            levels.append(level or 0.0)
        else:
            heading = read_heading(cell)
            size_w_m2 = heading.scale if heading.quantity == "irradiance" and heading.unit else 0.0
    return levels


def _level_in_titles(rows: list[Row], contents: Contents) -> float | None:
    """The level in words such as "Cell 7 at 500 W/m2", if they name just one."""
    titles = [fold(" ".join(row)) for row in rows]
    levels = {level_in(title) or 0.0 for title in titles if not _NOT_THE_LIGHT.search(title)}
    levels = {level for level in levels if 0 < level <= _BRIGHTEST_TITLE_W_M2}
    if len(levels) != 1:
        return None
    (level,) = levels
    contents.warn("irradiance_inferred", f"{level:g} W/m² was taken from the words above the table")
    return level


def _lines(rows: list[Row]) -> Iterator[str]:
    """Each row as a line, and each label with the number beneath it."""
    yield from ("\t".join(filter(None, row)) for row in rows)
    for labels, values in pairwise(rows):
        if count_numbers(labels) == 0 and (is_number(values[0]) or count_numbers(values) >= 2):
            yield from (f"{label}\t{value}" for label, value in zip(labels, values, strict=False))


def _value(statement: Statement, mark: DecimalMark | None, contents: Contents) -> float | None:
    """In cm², °C or W/m²; None for a field that nobody filled in."""
    quantity, unit = statement.quantity, statement.unit
    # Whatever mark the table has, 1.000 is a thousand in W/m², and no cell has a thousand cm², °C or suns.
    if unit == "w/m2" and _GROUPED.fullmatch(statement.digits):
        mark = "point" if "," in statement.digits else "comma"
    elif unit in ("cm2", "sun") or quantity == "temperature":
        mark = None
    value = to_float(statement.digits, mark) * to_float(statement.times or "1", mark)
    if quantity == "temperature":
        return sensor_reading_c(value, unit, contents)
    if value == 0 or (value < 0 and quantity == "irradiance"):  # -999 stands for no sensor here too
        return None
    if unit:
        return value * UNITS[unit][1]
    strange = None if value == 100 and "%" in (statement.strange_unit or "") else statement.strange_unit
    require(not strange, f"the {quantity} is in '{strange}', a unit that is not known: give {_FLAGS[quantity]}")
    if quantity == "area":
        contents.warn("area_unit_assumed", f"the area of {value:g} has no unit; cm² was assumed")
        return value
    is_near_one_sun = _ONE_SUN_MW_CM2[0] <= value <= _ONE_SUN_MW_CM2[1]
    is_clear = is_near_one_sun or not 2 < value <= 150
    require(is_clear, f"an irradiance of {value:g} may be W/m², mW/cm² or %: give {_FLAGS[quantity]}")
    assumed, size_w_m2 = ("mW/cm²", 10.0) if is_near_one_sun else ("W/m²", 1.0) if value > 2 else ("suns", 1e3)
    contents.warn("irradiance_unit_assumed", f"the irradiance of {value:g} has no known unit; {assumed} was assumed")
    return value * size_w_m2

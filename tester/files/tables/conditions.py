"""Area, temperature and irradiance from the words around a table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from tester.files.contents import Contents, DecimalMark, Hints
from tester.files.tables.cells import Row, count_numbers
from tester.files.tables.numbers import DIGITS, is_number, plain_digits, split_unit, to_float
from tester.files.tables.vocabulary import (
    UNITS,
    WORDS,
    Quantity,
    fold,
    level_in,
    names_dark,
    read_heading,
    to_celsius,
    unit_of,
)
from tester.model.errors import InputError, require

_FLAGS: dict[Quantity, str] = {
    "area": "--area-cm2",
    "temperature": "--temperature-c",
    "irradiance": "--irradiance-w-m2",
}
# These count only with a unit that fits.
_SYMBOLS = {
    "area": "a|size|(?:zell)?groe?(?:ß|ss)e",
    "temperature": "t|tcell|tc|tmeas",
    "irradiance": "[eg]|ee|sun(?=[\t=:])|p_?in|(?:light|incident|input)[ _]power(?:[ _]density)?|light|licht|measured at"
    "|(?:puissance|potencia) incidente",
}
_OF_THE_CELL = (
    r"(?:[ _]+(?:of|the|der|de|la|du|cellule|cell|zelle|celula|celda|sample|device|activ[ea]|totale?|level|is"
    r"|start|measured|actual|avg|average|mean|solar|solaire"
    r"|under|test|del|dispositivo|muestra|efectiva|utile|area)(?![a-z]))*"
    r"(?: ?\d(?= ?[(\[:=]|\t\d))?"  # the number of a sensor
)
_STATEMENTS = {
    quantity: re.compile(
        rf"(?<![a-z/])(?:{WORDS[quantity]}|(?P<symbol>{_SYMBOLS[quantity]}))(?![a-z]){_OF_THE_CELL}"
        rf"(?P<before>[^\t=:]{{0,18}}?)(?:[\s=:,;]+| - )(?:(?P<between>[^\d\s][^\t]{{0,8}})\t)?"
        rf"(?P<digits>{DIGITS})(?![\d.:/-])(?: ?(?:±|\+/?-) ?[\d.,]+)?"
        rf"(?: ?(?P<side>[cm]m)? ?[x×] ?(?P<times>{DIGITS}))?(?=[ \t]*(?P<after>[^\t,;|]*))"
    )
    for quantity in _FLAGS
}
_OF_SOMETHING_ELSE = re.compile(
    r"(ambient|room|monitor|ref\w*|contact|air|umgebung|raum|busbar|finger|环境|参考|colou?r|anneal\w*|firing"
    r"|deposition|drying|curing|resistance[ x*]*)s?[ _.]*(cell|zellen?)?[ _]*$"
)
_SET_POINT = re.compile(r"(\b(set|set ?point|target|nominal|soll|standard|stc|corrected to)|标准|设定)[ _-]*$")
_ELSEWHERE = re.compile("umgebung|raum|monitor|referenz")
_NOT_THE_LIGHT = re.compile(r"\bp|mpp|max|eff|power|leistung|功率|soak|bias|ref|calib|correct|standard|stc|toleran|±")
_GROUPED = re.compile(r"[1-9]\d?[.,]\d{3}")
_ONE_SUN_MW_CM2 = (90.0, 110.0)
_BRIGHTEST_TITLE_W_M2 = 1500.0  # "3 Sun" is a date


@dataclass(frozen=True)
class _Statement:
    quantity: Quantity
    digits: str
    unit: str | None
    strange_unit: str | None
    times: str  # the second side of an area such as 10 x 10
    is_set_point: bool


@dataclass(frozen=True)
class Conditions:
    area_cm2: float | None = None
    temperature_c: float | None = None
    irradiance_w_m2: float | None = None


def mentions_condition(row: Row) -> bool:
    return any(_statements("\t".join(row)))


def read_conditions(rows: list[Row], mark: DecimalMark | None, hints: Hints, contents: Contents) -> Conditions:
    """What the rows state, leaving unread what a flag overrides."""
    overridden = {
        "area": hints.area_cm2,
        "temperature": hints.temperature_c,
        "irradiance": hints.irradiances_w_m2 or None,
    }
    found: dict[Quantity, float] = {}
    rows = [row for row in rows if len(set(levels_across(row)) - {0.0}) < 2]  # those belong to single curves
    statements = [statement for line in _lines(rows) for statement in _statements(line)]
    measured = {statement.quantity for statement in statements if not statement.is_set_point}
    for statement in statements:
        if overridden[statement.quantity] is not None or (statement.is_set_point and statement.quantity in measured):
            continue
        value = _value(statement, mark, contents)
        if not (is_reading_c(value) if statement.quantity == "temperature" else value):
            continue  # a field that nobody filled in
        first = found.setdefault(statement.quantity, value)
        # Temperatures at the start and the end may differ a little.
        agree = abs(first - value) <= (2.0 if statement.quantity == "temperature" else 0.02 * abs(first))
        flag = _FLAGS[statement.quantity]
        require(agree, f"the file states two values of {statement.quantity}, {first:g} and {value:g}: give {flag}")
    irradiance_w_m2 = found.get("irradiance") or (None if hints.irradiances_w_m2 else _level_in_titles(rows, contents))
    return Conditions(found.get("area"), found.get("temperature"), irradiance_w_m2)


def is_reading_c(temperature_c: float | None) -> bool:
    """With no sensor, programs write 0 or something like -999."""
    return temperature_c is not None and temperature_c != 0 and temperature_c > -273


def levels_across(row: Row) -> list[float]:
    """The light levels along a row, with 0 for dark: from "0.5 sun, dark", or from "Irradiance (W/m2), 500, 1000"."""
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


def _statements(line: str) -> Iterator[_Statement]:
    text = fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z][A-Za-z])", " ", line[:2000]))
    for quantity, pattern in _STATEMENTS.items():
        for match in pattern.finditer(text):
            if _OF_SOMETHING_ELSE.search(text[: match.start()]) or _ELSEWHERE.match(match[0]):
                continue
            before = re.sub(r"^[\s_/,.]*((in|en) )?", "", f"{match['before']} {match['between'] or ''}").strip(" :=")
            after = match["after"].strip()
            spelt = [before, after, *(" ".join(after.split()[:count]).rstrip(").") for count in (2, 1))]
            unit = next((unit for piece in spelt if (unit := unit_of(piece)) and UNITS[unit][0] == quantity), None)
            if quantity == "irradiance" and match[0].startswith("sun"):
                unit = unit or "sun"
            if match["side"] and after.startswith(match["side"]):
                unit = f"{match['side']}2"
            if unit is None and match["symbol"]:
                continue
            if (before and not unit_of(before) and not re.fullmatch(r"[(\[].*[)\]]", before)) or after == "am":
                continue  # another thing altogether, such as "temperature coefficient" or an air mass
            if text[: match.start()].rstrip(" _").endswith("lamp") and not (quantity == "irradiance" and unit):
                continue
            strange = before or next(iter(re.findall(r"^\S*m\S{0,3}$|^%", after)), None)
            digits, times = plain_digits(match["digits"]), plain_digits(match["times"] or "")
            if times and (quantity != "area" or unit is None or re.match(r"[\^*-]", after)):
                unit, strange = None, f"x {times} {after}".strip()  # a power of ten, or lengths
            is_set_point = bool(_SET_POINT.search(text[: match.start()]))
            yield _Statement(quantity, digits, unit, None if unit else strange, times, is_set_point)


def _value(statement: _Statement, mark: DecimalMark | None, contents: Contents) -> float:
    quantity, unit, flag = statement.quantity, statement.unit, _FLAGS[statement.quantity]
    # Whatever mark the table has, 1.000 is a thousand in W/m², and no cell has a thousand cm², °C or suns.
    if unit == "w/m2" and _GROUPED.fullmatch(statement.digits):
        mark = "point" if "," in statement.digits else "comma"
    elif unit in ("cm2", "sun") or quantity == "temperature":
        mark = None
    value = to_float(statement.digits, mark) * to_float(statement.times or "1", mark)
    if quantity == "temperature":
        return to_celsius(value, unit) if value else 0.0
    if unit:
        return value * UNITS[unit][1]
    is_plain = statement.strange_unit is None or ("%" in statement.strange_unit and value == 100)
    if quantity == "irradiance" and is_plain and _ONE_SUN_MW_CM2[0] <= value <= _ONE_SUN_MW_CM2[1]:
        contents.warn("irradiance_unit_assumed", f"the irradiance of {value:g} was taken for mW/cm², or % of a sun")
        return value * UNITS["mw/cm2"][1]
    if statement.strange_unit:
        raise InputError(f"the {quantity} is in '{statement.strange_unit}', a unit that is not known: give {flag}")
    if value == 0:
        return value
    if quantity == "area":
        contents.warn("area_unit_assumed", f"the area of {value:g} has no unit; cm² was assumed")
        return value
    require(not 2 < value <= 150, f"an irradiance of {value:g} may be W/m², mW/cm² or %: give {flag}")
    assumed = "W/m²" if value > 2 else "suns"
    contents.warn("irradiance_unit_assumed", f"the irradiance of {value:g} has no unit; {assumed} was assumed")
    return value if value > 2 else value * UNITS["sun"][1]

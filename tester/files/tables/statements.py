"""Finding phrases such as "Fläche [mm²]: 24430" or "T = 25 °C" in a line of words."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from tester.files.tables.numbers import DIGITS, plain_digits
from tester.files.tables.vocabulary import UNITS, WORDS, Quantity, fold, unit_of

# These count only with a unit that fits.
_SYMBOLS: dict[Quantity, str] = {
    "area": "a|size|(?:zell)?groe?(?:ß|ss)e",
    "temperature": "t|tcell|tc|tmeas",
    "irradiance": "[eg]|ee|sun(?=[\t=:])|p_?in|(?:light|incident|input)[ _]power(?:[ _]density)?|light|licht"
    "|measured at|(?:puissance|potencia) incidente",
}
_FILLERS = (
    "of|the|der|de|del|la|du|is|under|test|solar|solaire|cell|cellule|zelle|celula|celda|sample|muestra|device"
    "|dispositivo|activ[ea]|totale?|efectiva|utile|area|level|start|measured|actual|avg|average|mean"
)
_AFTER_THE_NAME = (
    rf"(?![a-z])(?:[ _]+(?:{_FILLERS})(?![a-z]))*"
    r"(?: ?\d(?= ?[(\[:=]|\t\d))?"  # the number of a sensor
    r"(?P<before>[^\t=:]{0,18}?)"  # a unit, or more words
    r"(?:[\s=:,;]+| - )"
    r"(?:(?P<between>[^\d\s][^\t]{0,8})\t)?"  # a unit in a cell of its own
    rf"(?P<digits>{DIGITS})(?![\d.:/-])"
    r"(?: ?(?:±|\+/?-) ?[\d.,]+)?"
    rf"(?: ?(?P<side>[cm]m)? ?[x×] ?(?P<times>{DIGITS}))?"
    r"(?=[ \t]*(?P<after>[^\t,;|]*))"
)
_PATTERNS = {
    quantity: re.compile(rf"(?<![a-z/])(?:{WORDS[quantity]}|(?P<symbol>{symbols})){_AFTER_THE_NAME}")
    for quantity, symbols in _SYMBOLS.items()
}
_OF_SOMETHING_ELSE = re.compile(
    r"(ambient|room|monitor|ref\w*|contact|beam|spot|air|umgebung|raum|busbar|finger|环境|参考|colou?r|anneal\w*|firing"
    r"|deposition|drying|curing|resistance[ x*]*)s?[ _.]*(cell|zellen?)?[ _]*$"
)
_ELSEWHERE = re.compile("umgebung|raum|monitor|referenz")
_OF_THE_MAKING = re.compile("annealed|hot ?plate|baked|getempert")
_IN_A_PATH = re.compile(r"\b[a-z]:[\\/][^\t]*$")
_SET_POINT = re.compile(r"(\b(set|set ?point|target|nominal|soll|standard|stc|corrected to)|标准|设定)[ _-]*$")


@dataclass(frozen=True)
class Statement:
    quantity: Quantity
    digits: str
    unit: str | None
    strange_unit: str | None
    times: str  # the second side of an area such as 10 x 10
    is_set_point: bool


def find_statements(line: str) -> Iterator[Statement]:
    text = fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z][A-Za-z])", " ", line[:2000]))
    for quantity, pattern in _PATTERNS.items():
        for match in pattern.finditer(text):
            lead, after = text[: match.start()], match["after"].strip()
            before = re.sub(r"^[\s_/,.]*((in|en) )?", "", f"{match['before']} {match['between'] or ''}").strip(" :=")
            unit = _unit(quantity, match, before, after)
            if _ELSEWHERE.match(match[0]) or not _is_of_the_cell(quantity, lead, unit):
                continue
            if (unit is None and match["symbol"]) or _names_another_thing(before, after):
                continue
            strange = before or next(iter(re.findall(r"^\S*m\S{0,3}$|^%", after)), None)
            digits, times = plain_digits(match["digits"]), plain_digits(match["times"] or "")
            if times and (quantity != "area" or unit is None or re.match(r"[\^*-]", after)):
                unit, strange = None, f"x {times} {after}".strip()  # a power of ten, or lengths
            yield Statement(quantity, digits, unit, None if unit else strange, times, bool(_SET_POINT.search(lead)))


def _unit(quantity: Quantity, match: re.Match[str], before: str, after: str) -> str | None:
    if match["side"] and after.startswith(match["side"]):
        return f"{match['side']}2"
    pieces = [before, after, *(" ".join(after.split()[:count]).rstrip(").") for count in (2, 1))]
    fitting = (unit for piece in pieces if (unit := unit_of(piece)) and UNITS[unit][0] == quantity)
    return next(fitting, "sun" if match[0].startswith("sun") else None)


def _is_of_the_cell(quantity: Quantity, lead: str, unit: str | None) -> bool:
    """Whether the words that lead up to a statement leave it one about the cell under test."""
    if lead.rstrip(" _").endswith("lamp"):
        return quantity == "irradiance" and unit is not None
    if quantity == "temperature" and _OF_THE_MAKING.search(lead):
        return False
    return not (_OF_SOMETHING_ELSE.search(lead) or _IN_A_PATH.search(lead))


def _names_another_thing(before: str, after: str) -> bool:
    """As do "temperature coefficient 0.4", "illumination (s) 10" and "illumination 1.5 AM"."""
    if unit := unit_of(before):
        return UNITS[unit][0] == "time"
    return after == "am" or bool(before and not re.fullmatch(r"[(\[].*[)\]]", before))

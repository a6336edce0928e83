"""The words and units of this trade, in English, German, French, Spanish and Chinese."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

Quantity = Literal["voltage", "current", "density", "time", "irradiance", "temperature", "area", "voc", "isc", "other"]

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_AREAS_CM2 = {"cm2": 1.0, "mm2": 1e-2, "m2": 1e4, "dm2": 1e2, "um2": 1e-8, "in2": 6.4516}
# Each unit with its quantity and its size in V, A, A/cm², s, W/m² or cm². Temperatures have `to_celsius`.
UNITS: dict[str, tuple[Quantity, float]] = {
    **{f"{prefix}v": ("voltage", size) for prefix, size in _PREFIXES.items() if prefix in ("", "m", "u")},
    **{f"{prefix}a": ("current", size) for prefix, size in _PREFIXES.items() if prefix != "k"},
    **{
        f"{prefix}a/{area}": ("density", size / area_cm2)
        for prefix, size in _PREFIXES.items()
        for area, area_cm2 in _AREAS_CM2.items()
    },
    **{f"{prefix}s": ("time", size) for prefix, size in _PREFIXES.items() if prefix in ("", "m", "u")},
    **{unit: ("irradiance", size) for unit, size in {"w/m2": 1.0, "kw/m2": 1e3, "mw/cm2": 10.0, "w/cm2": 1e4}.items()},
    "sun": ("irradiance", 1e3),
    **{unit: ("area", size) for unit, size in _AREAS_CM2.items()},
    **dict.fromkeys(("c", "k", "f"), ("temperature", 1.0)),
    **dict.fromkeys(("w", "mw", "uw", "ohm", "%", "hz", "nm"), ("other", 1.0)),
}
_UNIT_SPELLINGS = (
    (r"\\[+-]\((-?\d)\)?|[\^{}$*]", r"\1"),  # Origin's and TeX's superscripts
    (r"(?<=m)(a2|[?\ufffd])$", "2"),  # a ² that a wrong code page spoiled
    (r"milli-?|毫|^[x×]?(10|1e)-0?3", "m"),
    (r"mi[ck]ro-?|μ|微|^[x×]?(10|1e)-0?6", "u"),
    (r"volt(io)?s?( dc)?|伏特?|(?<![a-z])vdc", "v"),
    (r"amp(ere|erio)?s?( dc)?|安培?|(?<![a-z])adc", "a"),
    (r"se[ck](ond|unde|onde)?[sn]?|秒", "s"),
    (r"suns|sonnen?|soleils?|sol(es)?", "sun"),
    (r"平方厘米|sq(r|uare)?\.? ?cm\.?|cm ?sq(uared)?|qcm", "cm2"),
    (r"平方m米|sq(r|uare)?\.? ?mm\.?|mm ?sq(uared)?|qmm", "mm2"),
    (r"°|^['o](?=c$)|deg(rees?)?|grad|(?<=c)elsius|(?<=k)elvin", ""),
    (r"(?<=[aw])[ ._·⋅]*([cm]?m)[-_]?2", r"/\g<1>2"),
    (r"[ _]per[ _]", "/"),
    (r"\s", ""),
)

WORDS: dict[Quantity, str] = {
    "density": r"curr(ent)? ?dens(ity)?|stromdichte|densite( de courant)?|densidad( de corriente)?|电流密度|電流密度",
    "voltage": r"voltage|volts?|\w*spannung|tension|voltaje|poten[tc]i[ae]l|bias|电压|電壓|偏压",
    "current": r"\w*current|curr|amps?|\w*strom(starke)?|courant|corriente|电流|電流",
    "irradiance": r"irradiance|irradiancia|irradiation|irrad|illumination|(light )?intensity|suns|insolation"
    r"|bestrahlung(sstarke)?|einstrahlung|(licht)?intensitat|eclairement|ensoleillement|辐照度?|輻照度?|光强|光強"
    r"|irr|sun level|beleuchtungsstarke|intensite lumineuse|intensidad luminosa|radiacion|光照强度",
    "temperature": r"\w*temperatur[ea]?|temp|温度|溫度",
    "time": r"time|zeit|temps|tiempo|时间|時間",
    "area": r"\w*area|\w*fla?e?che|surface|superficie|aire|面积|面積",
}
# Weaker names count only when they are the whole name: "intensité" alone is current, "V" is voltage.
_SYMBOLS: dict[Quantity, str] = {
    "voltage": "[vu]|ewe",
    "current": "i|intensite|intensidad",
    "density": "j",
    "irradiance": "[eg]|monitor",
    "time": "t",
    "voc": "[vu]oc",
    "isc": "[ij]sc",
}
_SYMBOL_SUFFIX = r"(?: ?(?:cell|zelle|dut|meas|mess|raw|corr?|set|src|out|light|dark|hell|dunkel|fwd|rev|ref|mon))?"
_SECONDARY = re.compile(
    r"set|soll|source|src|force|program|target|nominal|consign|corr(?!iente)|cor\b|fit|smooth|abs|log"
    r"|\bln\b|flt|filt|applied|^control$|stc|korr|translat|normal|修正|校正|设定"
)
_FOREIGN = re.compile(
    r"\b(mon(itor)?|ref(erence|erenz)?|limit|compliance|range|std(ev)?|sigma|err(or)?|lamp|led|ambient|room|coeff\w*"
    r"|power|leistung|puissance|potencia|max|min|step|mpp?|sc|oc|open circuit|short circuit)\b"
    r"|shunt|settl|integration|delay|dwell|monitor|referenz|leerlauf|kurzschluss|功率|开路|短路|参考"
    r"|uncertain|unsicher|incert|toleran|deviation|abweich|fehler|noise|photo ?diode|fotodiod|umgebung|误差|环境"
    r"|^d[vuij] d[vuij]\b|^(d|delta|δ|sd) ?[vuij]$|^[vui] ?pd$|^t ?(amb|air|room|ref|mon|lamp)"
)
# Per area, the cell's own power has the units of irradiance.
_CELL_POWER = re.compile(
    r"p ?(load|out|el|cell|dens\w*)? ?\d*$|(cell |output )?(power|leistung|puissance|potencia|功率)"
)
_LEVEL = re.compile(r"(?<![\d/^m])(1 000|\d+(?:[.,]\d+)?)[ _-]?([km]?w[/_]?c?m\^?2|suns?|sonnen?)(?![a-z])")
_DARK = re.compile("dark|dunkel|obscurite|oscur|暗")
_CURVE = re.compile(r"\b(light|illuminated|hell|forward|reverse|backward|fwd?|rev|rv|pixel)\b|正扫|反扫|光照")
_SPANS: dict[Quantity, tuple[Quantity, ...]] = {
    "current": ("current", "density"),
    "density": ("density", "current"),
    "voc": ("voltage",),
    "isc": ("current", "density"),
    "time": ("time", "temperature"),  # T
    "irradiance": ("irradiance", "current"),  # "intensity (A)", a common mistranslation
}


@dataclass(frozen=True)
class Heading:
    """What a column holds."""

    text: str
    quantity: Quantity | None = None
    unit: str | None = None  # a key of UNITS
    strange_unit: str | None = None  # written like a unit, but not one that fits
    secondary: bool = False  # a set point or a processed copy: used only if there is no other

    @property
    def scale(self) -> float:
        return UNITS[self.unit][1] if self.unit else 1.0


def fold(text: str) -> str:
    """Lower case, without accents."""
    return "".join(sign for sign in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(sign))


def unit_of(text: str) -> str | None:
    spelt = fold(text).strip("()[]<> ")
    for pattern, replacement in _UNIT_SPELLINGS:
        spelt = re.sub(pattern, replacement, spelt)
    return spelt if spelt in UNITS else None


def level_in(text: str) -> float | None:
    """The W/m² in a name such as "I at 500 W/m2 (A)"."""
    level = _LEVEL.search(fold(text))
    unit = unit_of(re.sub("w_?(?=[cm])", "w/", level[2])) if level else None
    if not (level and unit):
        return None
    digits = re.sub(r"(?<=^\d)[., ](?=\d{3}$)", "", level[1]) if unit == "w/m2" and level[1][0] != "0" else level[1]
    return float(digits.replace(",", ".").replace(" ", "")) * UNITS[unit][1]


def names_dark(text: str) -> bool:
    return _DARK.search(fold(text)) is not None


def names_curve(text: str) -> bool:
    """A heading that tells one curve from the next, but not what it holds: "Light", "Reverse", "0.5 sun"."""
    return bool(names_dark(text) or level_in(text) or _CURVE.search(fold(text)))


def to_celsius(value: float, unit: str | None) -> float:
    if unit == "f":
        return (value - 32) / 1.8
    return value - 273.15 if unit == "k" or (unit is None and value > 200) else value


def _name_and_unit(text: str) -> tuple[str, str | None, str | None]:
    """Cut "U [mV]", "I/mA", "Strom in A" or "j_ma_cm2" in two. The third is a bracket that holds no known unit."""
    if "/" in text and (whole := unit_of(text)):  # "mA/cm2" is no "mA" in cm²
        return "", whole, None
    brackets = list(re.finditer(r"[(\[{<]((?:[^()\[\]]|\([^()]*\))*)[)\]}>]", text))
    for bracket in brackets:
        name = f"{text[: bracket.start()]} {text[bracket.end() :]}"
        if (unit := unit_of(re.sub(r"^(in|en) ", "", bracket[1]))) and name.strip():
            return name, unit, None
    for cut in re.finditer(r"\s*(?:\b(?:in|en)\s|[/_\s,:.-])\s*", text):
        is_ratio = "/" in cut[0] and any(bracket.start() < cut.start() < bracket.end() for bracket in brackets)
        if cut.start() and not is_ratio and (unit := unit_of(text[cut.end() :])):
            return text[: cut.start()], unit, None
    looks_like_unit = r"\W*\d*\W*.{0,4}[va](\W.{0,6})?"
    pieces = [bracket[1] for bracket in brackets] + text.split("/", 1)[1:]
    return text, None, next((piece for piece in pieces if re.fullmatch(looks_like_unit, piece)), None)


def _quantity_named(name: str) -> Quantity | None:
    for quantity, words in WORDS.items():
        if re.search(rf"(?<![a-z])(?:{words})(?![a-z])", name):
            return quantity
    for part in (name, *name.split()[:1], *name.split()[-1:]):
        for quantity, symbols in _SYMBOLS.items():
            if re.fullmatch(rf"(?:{symbols}){_SYMBOL_SUFFIX} ?\d*", part):
                return quantity
    return None


@lru_cache(maxsize=4096)
def read_heading(text: str) -> Heading:
    if len(text) > 120:
        return Heading(text)
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|[VI]$)", " ", text)
    raw_name, unit, strange = _name_and_unit(fold(spaced).strip("#%!/ "))
    name = " ".join(re.sub(r"[\W_]+", " ", raw_name).split())
    quantity = _quantity_named(name)
    if unit is None and (whole := unit_of(raw_name)) and (quantity is None or UNITS[whole][0] == quantity):
        unit = whole  # a bare "mV", "Amps" or "suns"
    if unit is None and (inner := re.search(r"(?<![a-z])(?:[mμun]a|mv)(?:[/_ .]cm\^?2)?(?![a-z])", raw_name)):
        unit = unit_of(inner[0])  # "I_mA_light"
    if unit:
        measured = UNITS[unit][0]
        if quantity not in ("voc", "isc") or measured not in _SPANS[quantity]:
            fits = quantity is None or measured in _SPANS.get(quantity, (quantity,)) or len(name) == 1
            if not fits and quantity in ("voltage", "current", "density") and measured != "irradiance":
                return Heading(text, quantity, None, unit)
            if measured == "temperature" and quantity is None and name and not re.search("^t|°|deg", fold(text)):
                fits = False  # coulombs, farads
            quantity = measured if fits else "other"
    foreign = _FOREIGN.search(name) or re.fullmatch(r"[vuij] ?(mon|ref|mpp?|max|min)|pmax|ff|eta", name)
    if _CELL_POWER.match(name) or (foreign and quantity not in ("irradiance", "voc", "isc")):
        return Heading(text, "other")
    return Heading(text, quantity, unit, strange, secondary=bool(_SECONDARY.search(name)))


def is_curve_header(cells: list[str]) -> bool:
    named = {read_heading(cell).quantity for cell in cells}
    return "voltage" in named and bool(named & {"current", "density"})

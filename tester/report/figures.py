"""How a record's numbers and codes are written for people."""

import math
from dataclasses import dataclass

from tester.model.result import Record

_BOUND_SIGNS = {"at_least": "≥", "at_most": "≤"}
_DEFECT_KINDS = {"high_rs": "High Rs", "high_j0": "High j0"}


@dataclass(frozen=True)
class Quantity:
    label: str
    unit: str
    decimals: int | None = None  # None gives four digits, for what depends on the size of the cell


@dataclass(frozen=True)
class Figure:
    label: str
    text: str
    unit: str
    uncertainty: str = ""


QUANTITIES = {
    "efficiency_pct": Quantity("Efficiency", "%", 2),
    "pmp_w": Quantity("Pmp", "W"),
    "voc_v": Quantity("Voc", "V", 4),
    "isc_a": Quantity("Isc", "A"),
    "ff_pct": Quantity("Fill factor", "%", 2),
    "rs_mlm_ohm_cm2": Quantity("Rs", "Ω·cm²", 3),
    "rs_mlm_ohm": Quantity("Rs", "Ω"),
    "rsh_ohm_cm2": Quantity("Rsh", "Ω·cm²"),
    "rsh_ohm": Quantity("Rsh", "Ω"),
    "irev_a": Quantity("Reverse current", "A"),
    "map_rs_mean_ohm_cm2": Quantity("Rs, map mean", "Ω·cm²", 3),
    "map_j0_mean_a_cm2": Quantity("j0, map mean", "A/cm²"),
    "defect_count": Quantity("Defects", "", 0),
    "defect_area_pct": Quantity("Defect area", "%", 1),
    "defect_loss_pct": Quantity("Power lost to defects", "%", 2),
}


def headline(record: Record, most: int) -> list[Figure]:
    """The foremost figures that a record has, one for each label. A bound stands in for a missing value."""
    figures: dict[str, Figure] = {}
    for name, quantity in QUANTITIES.items():
        if name in record["values"]:
            value = record["values"][name]
            text = digits(value) if quantity.decimals is None else f"{value:.{quantity.decimals}f}"
        elif not (text := bound_text(record, name)):
            continue
        figures.setdefault(quantity.label, Figure(quantity.label, text, quantity.unit, uncertainty_text(record, name)))
    return list(figures.values())[:most]


def digits(value: float, count: int = 4) -> str:
    """So many significant digits, with an exponent only for the very large and the very small."""
    if 10 ** (count - 1) <= abs(value) < 1e7 or (abs(value) < 1e7 and value == round(value)):
        return f"{value:,.0f}"
    if 1e-6 <= abs(value) < 1e-4:
        return f"{value:.{count - 1 - math.floor(math.log10(abs(value)))}f}"
    return f"{value:#.{count}g}".rstrip(".")


def uncertainty_text(record: Record, name: str) -> str:
    uncertainty = record["uncertainty"].get(name)
    return f"± {digits(uncertainty, 2)}" if uncertainty else ""


def bound_text(record: Record, name: str) -> str:
    return ", ".join(f"{_BOUND_SIGNS[end]} {digits(value, 3)}" for end, value in record["bounds"].get(name, {}).items())


def in_words(code: str) -> str:
    return _DEFECT_KINDS.get(code) or code.replace("_", " ").capitalize()

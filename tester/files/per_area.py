"""Curves of current density with no area anywhere: they are analysed as one square centimetre of the cell."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from tester.model.note import Note
from tester.model.result import Result

T = TypeVar("T")

AREA_UNKNOWN = Note("area_unknown", "the file gives current density but no area: the curves shown are those of 1 cm²")
_OF_THE_WHOLE_CELL = ("_a", "_w", "_ohm")


def per_area_only(result: Result) -> Result:
    """Withhold what depends on the cell's size, if that is not known."""
    if AREA_UNKNOWN not in result.warnings:
        return result
    withheld = [name for name in result.values if name.endswith(_OF_THE_WHOLE_CELL)]
    return replace(
        result,
        values=_kept(result.values),
        measured=_kept(result.measured),
        uncertainty=_kept(result.uncertainty),
        bounds=_kept(result.bounds),
        missing={**result.missing, **dict.fromkeys(withheld, "the cell's area is not known: give --area-cm2")},
    )


def _kept(named: Mapping[str, T]) -> dict[str, T]:
    return {name: value for name, value in named.items() if not name.endswith(_OF_THE_WHOLE_CELL)}

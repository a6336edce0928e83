"""h.a.l.m. flashers: a section a measurement, each with rows of labels over rows of values, then its points."""

from itertools import pairwise

import numpy as np

from tester.files.contents import Contents, Curve
from tester.files.exports.fields import number, number_columns, renamed
from tester.files.tables.cells import Row
from tester.model.errors import require
from tester.model.physics import STC_TEMPERATURE_C

_POINTS = ("Nr", "[V]Ucor", "[A]Icor", "[W/m2]Ecor")  # "cor": already at 25 °C and the nominal irradiance
_LIGHT_RESULTS = {
    "[A]Isc": ("isc_a", 1.0),
    "[V]Uoc": ("voc_v", 1.0),
    "[A]Impp": ("imp_a", 1.0),
    "[V]Umpp": ("vmp_v", 1.0),
    "[W]Pmpp": ("pmp_w", 1.0),
    "[%]Eta": ("efficiency_pct", 1.0),
    "[%]FF": ("ff_pct", 1.0),
}


def recognises(rows: list[Row]) -> bool:
    return any(set(_POINTS) <= set(row) for row in rows[:60])


def read(rows: list[Row]) -> Contents:
    contents = Contents()
    starts = [index for index, row in enumerate(rows) if "Measurement type" in row]
    first_points = next(index for index, row in enumerate(rows) if set(_POINTS) <= set(row))
    require(starts and starts[0] < first_points, "there is no 'Measurement type' row above the points")
    contents.cell_id = _fields(rows[: starts[0]]).get("Serial number") or None
    for start, stop in pairwise([*starts, len(rows)]):
        _read_section(rows[start:stop], contents)
    return contents


def _fields(rows: list[Row]) -> dict[str, str]:
    return {label: value for labels, values in pairwise(rows) for label, value in zip(labels, values, strict=False)}


def _read_section(rows: list[Row], contents: Contents) -> None:
    header = next((index for index, row in enumerate(rows) if set(_POINTS) <= set(row)), None)
    if header is None:
        contents.warn("table_skipped", "a section has no points; the file may be cut short")
        return
    fields = _fields(rows[:header])
    area_mm2 = next((number(value) for label, value in fields.items() if label.endswith("Cell area")), None)
    contents.area_cm2 = area_mm2 / 100 if area_mm2 else contents.area_cm2
    kind = fields.get("Measurement type", "")
    require(kind, "a section does not state its measurement type")
    is_dark = kind.startswith("D")
    area_cm2 = contents.area_cm2 or np.nan
    if not is_dark:
        contents.reported |= renamed(fields, _LIGHT_RESULTS | {"[Ohm]Rser": ("rs_mlm_ohm_cm2", area_cm2)})
    contents.reported |= renamed(fields, {"[Ohm]Rshunt": ("rsh_ohm_cm2", area_cm2)}) if kind == "DFL" else {}

    counter, *points = number_columns(rows[header + 1 :], list(map(rows[header].index, _POINTS)), contents)
    for part in np.split(np.array(points), np.flatnonzero(np.diff(counter) < 0) + 1, axis=1):
        filled = np.flatnonzero(part[:2].any(axis=0))
        if filled.size == 0:
            continue
        voltage_v, current_a, light_w_m2 = part[:, : filled[-1] + 1]  # zeros pad a sweep that ended early
        level = None if is_dark else _nominal(float(np.median(light_w_m2)), fields)
        curve = Curve(
            voltage_v,
            current_a,
            kind="dark" if is_dark else "light",
            irradiance_w_m2=level,
            temperature_c=STC_TEMPERATURE_C,
            label=kind if is_dark else f"{kind} {level:g}",
        )
        contents.curves.append(curve)


def _nominal(measured_w_m2: float, fields: dict[str, str]) -> float:
    """The file states only the first flash's level; the others are round figures near their monitor reading."""
    stated = next((number(value) for label, value in fields.items() if label.endswith("corrected to")), None)
    if stated and abs(measured_w_m2 / stated - 1) < 0.05:
        return stated
    return max(round(measured_w_m2 / 50) * 50.0, 0.0) or measured_w_m2

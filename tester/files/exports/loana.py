"""LOANA (pv-tools): .lgt, .drk and .jv files, with [sections] of settings and then **Data**."""

import numpy as np

from tester.files.contents import Contents, Curve
from tester.files.exports.fields import number, number_columns, renamed
from tester.files.tables.cells import Row
from tester.files.tables.vocabulary import UNITS, unit_of
from tester.model.errors import InputError, require
from tester.model.physics import STC_IRRADIANCE_W_M2, STC_TEMPERATURE_C

_DATA = "**Data**"
_RESULTS = {
    "light": {
        "Isc": ("isc_a", 1e-3),
        "Jsc": ("jsc_ma_cm2", 1.0),
        "Voc": ("voc_v", 1e-3),
        "FF": ("ff_pct", 1.0),
        "Imp": ("imp_a", 1e-3),
        "Vmp": ("vmp_v", 1e-3),
        "Pmax": ("pmp_w", 1e-3),
        "Efficiency": ("efficiency_pct", 1.0),
        "Rs": ("rs_suns_voc_ohm_cm2", 1.0),
    },
    "dark": {"Rsh": ("rsh_ohm_cm2", 1.0)},
    "isc-voc": {"pFF": ("pff_pct", 1.0)},
}


def recognises(rows: list[Row]) -> bool:
    return {"[Sample]", "[Measurement]", _DATA} <= {row[0] for row in rows[:300]}


def read(rows: list[Row]) -> Contents:
    end = next(index for index, row in enumerate(rows) if row[0] == _DATA)
    sections: dict[str, dict[str, Row]] = {}
    section: dict[str, Row] = {}
    for row in rows[:end]:
        if row[0].startswith("["):
            section = sections.setdefault(row[0].strip("[]"), {})
        else:
            section[row[0].rstrip(": ")] = [*row[1:], "", ""]
    results = {key: cells[0] for key, cells in sections.pop("Results", {}).items()}
    fields = {key: cells for name, part in sections.items() if name != "Files" for key, cells in part.items()}

    def value(key: str) -> float | None:
        return number(fields[key][0]) if key in fields else None

    mode = fields.get("Mode", [""])[0].lower()
    require(mode in _RESULTS, f"mode '{mode}' is not an I-V measurement")
    labels = {cells[0]: (int(key[5:]) - 1, cells[1]) for key, cells in fields.items() if key[5:].isdigit()}
    (voltage_index, volts), (current_index, amperes) = _column(labels, "Voltage"), _column(labels, "Current")
    area_cm2 = value("Illuminated area") or value("Exposed area") or value("Cell area")
    contents = Contents([], area_cm2, fields.get("Cell name", [""])[0] or None, renamed(results, _RESULTS[mode]))
    voltage_v, current_a = number_columns(rows[end + 1 :], (voltage_index, current_index), contents)
    voltage_v, current_a = voltage_v * volts, -current_a * amperes  # it counts generated current as negative

    temperatures = [found for key in ("Temperature start", "Temperature end") if (found := value(key)) is not None]
    temperature_c = float(np.mean(temperatures)) if temperatures else None
    suns = value("Intensity")
    if fields.get("Correction to STC", [""])[0].lower() == "true":
        temperature_c, suns = STC_TEMPERATURE_C, 1.0
    if mode == "isc-voc":
        curve = Curve(voltage_v, 0 * voltage_v, kind="suns_voc", temperature_c=temperature_c, isc_a=current_a)
    elif mode == "dark":
        curve = Curve(voltage_v, current_a, kind="dark", temperature_c=temperature_c)
    else:
        level = suns * STC_IRRADIANCE_W_M2 if suns else None
        curve = Curve(voltage_v, current_a, kind="light", irradiance_w_m2=level, temperature_c=temperature_c)
    contents.curves.append(curve)
    return contents


def _column(labels: dict[str, tuple[int, str]], name: str) -> tuple[int, float]:
    """A column's place and the size of its unit."""
    index, written = labels.get(name, (-1, ""))
    if index < 0 or not (unit := unit_of(written)):
        raise InputError(f"there is no {name.lower()} column with a known unit")
    return index, UNITS[unit][1]

"""A laboratory J-V program: columns NAME_V, NAME_J and NAME_I (mA), with results and their labels beside them."""

import re

from tester.files.contents import Contents, Curve
from tester.files.exports.fields import number, number_columns, renamed
from tester.files.tables.cells import Row

_COLUMNS = ("v", "i", "param", "descr")
_RESULTS = {
    "Voc": ("voc_v", 1.0),
    "Jsc": ("jsc_ma_cm2", 1.0),
    "FF": ("ff_pct", 1.0),
    "Eff": ("efficiency_pct", 1.0),
    "Vmpp": ("vmp_v", 1.0),
    "Rp": ("rsh_ohm_cm2", 1.0),
}


def _endings(row: Row) -> list[str]:
    return [re.split("[_ ]|(?<=param)(?=descr)", cell.lower())[-1] for cell in row]


def _is_header(row: Row) -> bool:
    return set(_COLUMNS) <= set(_endings(row))


def recognises(rows: list[Row]) -> bool:
    return any(map(_is_header, rows[:20]))


def read(rows: list[Row]) -> Contents:
    header = next(filter(_is_header, rows))
    voltage, current, value, label = map(_endings(header).index, _COLUMNS)
    fields = {re.sub(r"\s*\(.*", "", row[label]): row[value] for row in rows if len(row) > max(value, label)}
    cell_id = header[voltage][:-1].rstrip("_ ") or None
    contents = Contents([], number(fields.get("Cell Area")) or None, cell_id, renamed(fields, _RESULTS))
    voltage_v, current_ma = number_columns(rows, (voltage, current), contents)
    temperature_c = number(fields.get("Approx. cell temperature")) or None
    contents.curves.append(Curve(voltage_v, -current_ma / 1e3, temperature_c=temperature_c))
    if (factor := number(fields.get("Illumination correction factor"))) not in (None, 1.0):
        contents.warn("factor_ignored", f"the illumination correction factor of {factor:g} was not applied")
    return contents

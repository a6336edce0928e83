"""Any table of I-V data, as curves."""

import re
from dataclasses import replace

import numpy as np

from tester.files.contents import Contents, Curve, DecimalMark, Hints
from tester.files.tables.cells import Row, is_workbook, text_rows, workbook_rows
from tester.files.tables.columns import COLUMNS_FLAG, Column, holding, read_columns, readings
from tester.files.tables.conditions import Conditions, read_conditions
from tester.files.tables.layout import MIN_POINTS, Table, find_tables
from tester.files.tables.numbers import evident_mark, is_number, split_unit
from tester.files.tables.sweeps import joined, split_at_restarts, take
from tester.files.tables.vocabulary import UNITS, fold, level_in, to_celsius
from tester.files.text import decode
from tester.model.capture import Floats
from tester.model.errors import InputError, require

_HIGHEST_VOLTS = 50.0  # a unitless voltage beyond this is in mV
_EXPONENT = re.compile(r"\d[eE][+-]\d{2,3}$")


def read_tables(data: bytes, hints: Hints, *, split_sweeps: bool = True) -> Contents:
    contents = Contents()
    sheets = _sheets(data, contents)
    tables = {name: found for name, rows in sheets.items() if (found := find_tables(rows))}
    if not tables:
        raise InputError(_why_no_table(sheets))
    # A cover sheet may state the conditions for all the others.
    cover = [row for name, rows in sheets.items() if name not in tables for row in rows[:200] if any(row)]
    refusals: list[InputError] = []
    for name, found in tables.items():
        stated = read_conditions(cover, None, hints, contents)
        for table in found:
            mark = hints.decimal or _decimal_mark(table)
            stated = _updated(stated, read_conditions(table.notes(), mark, hints, contents))
            try:
                columns = read_columns(table, mark, hints, contents)
                if refusals or contents.curves or len(found) + len(tables) > 2:
                    _require_named(columns, table, hints)
                curves = _curves(columns, stated, name if len(tables) > 1 else "", contents)
            except InputError as refusal:
                refusals.append(refusal)
                continue
            _note_area(contents, stated, columns)
            for curve in _with_titled_levels(curves, table):
                _add(contents, curve, split_sweeps)
    if refusals and not contents.curves:
        raise refusals[0]
    for skipped in refusals:
        contents.warn("table_skipped", f"a table was left out: {skipped}")
    return contents


def _sheets(data: bytes, contents: Contents) -> dict[str, list[Row]]:
    if is_workbook(data):
        return workbook_rows(data)
    text, guessed = decode(data)
    if guessed:
        contents.warn("encoding_assumed", f"the text is not Unicode; code page {guessed} was assumed")
    *before, last = text.rsplit("\n", MIN_POINTS + 1)
    if re.search(r"\d[eE.+-]*$", last) and not _EXPONENT.search(last) and _all_end_in_exponents(before[1:]):
        contents.warn("rows_dropped", "the file is cut off inside a number; its last row was dropped")
        text = text.removesuffix(last)
    return {"": text_rows(text)}


def _all_end_in_exponents(lines: list[str]) -> bool:
    return len(lines) == MIN_POINTS and all(map(_EXPONENT.search, lines))


def _why_no_table(sheets: dict[str, list[Row]]) -> str:
    rows = [row for rows in sheets.values() for row in rows if any(row)]
    if not rows:
        return "the file is empty"
    numbered = [row for row in rows[:1000] if any(map(is_number, row))]
    if not numbered:
        return "no data: there are no rows of numbers (a workbook's formulas count only if saved with their values)"
    if len(numbered) >= MIN_POINTS and all(sum(map(is_number, row)) == 1 for row in numbered):
        return "only one column of numbers: a curve needs a voltage and a current column"
    return f"no data: a curve needs at least {MIN_POINTS} rows of voltage and current"


def _require_named(columns: list[Column], table: Table, hints: Hints) -> None:
    """Among several tables, one with a header of other things is a summary, and no curve to guess at."""
    voltages = holding(columns, "voltage", "voc")
    guessed = any(re.search("[a-z]", fold(column.heading.text)) and not column.heading.unit for column in voltages)
    known = any(re.search("^[vu]|volt|spann|tens|bias|poten", fold(column.heading.text)) for column in voltages)
    require(hints.columns or known or not guessed, f"its header, {', '.join(table.header)[:80]}, names no voltage")


def _decimal_mark(table: Table) -> DecimalMark | None:
    rows = table.rows[:: len(table.rows) // 200 + 1]
    return evident_mark(split_unit(cell)[0] for row in rows for cell in row)


def _updated(earlier: Conditions, later: Conditions) -> Conditions:
    return replace(earlier, **{name: value for name, value in vars(later).items() if value is not None})


def _note_area(contents: Contents, stated: Conditions, columns: list[Column]) -> None:
    area_cm2 = stated.area_cm2
    currents, densities, areas = (holding(columns, quantity) for quantity in ("current", "density", "area"))
    if area_cm2 is None and areas:
        area_cm2 = _typical(areas[0].values)
        if not areas[0].heading.unit:
            contents.warn("area_unit_assumed", f"{areas[0]} has no unit; cm² was assumed")
    if area_cm2 is None and currents and densities and currents[0].heading.unit and densities[0].heading.unit:
        with np.errstate(all="ignore"):
            ratios = np.abs(currents[0].values / densities[0].values)
            area_cm2 = _typical(ratios)
        if area_cm2 and np.mean(np.abs(readings(ratios) / area_cm2 - 1) < 0.05) < 0.6:
            area_cm2 = None
            contents.warn("column_ignored", f"{densities[0]} is not in proportion to {currents[0]}, and was not used")
        if area_cm2:
            contents.warn("area_inferred", f"the area, {area_cm2:.5g} cm², is {currents[0]} over {densities[0]}")
    if area_cm2 is not None:
        agree = contents.area_cm2 is None or np.isclose(contents.area_cm2, area_cm2, rtol=0.02)
        require(agree, f"the tables state two areas, {contents.area_cm2} and {area_cm2} cm²: give --area-cm2")
        contents.area_cm2 = contents.area_cm2 or area_cm2


def _typical(values: Floats) -> float | None:
    found = readings(values)
    return float(np.median(found)) if found.size else None


def _curves(columns: list[Column], stated: Conditions, sheet: str, contents: Contents) -> list[Curve]:
    voltages, currents = holding(columns, "voltage", "voc"), holding(columns, "current", "density")
    time_s = next((column.values for column in holding(columns, "time") if column.heading.unit), None)
    temperature_c = stated.temperature_c
    for column in holding(columns, "temperature")[:1]:
        if (typical := _typical(column.values)) is not None:
            temperature_c = to_celsius(typical, column.heading.unit)
    shared = Curve(
        voltages[0].values,
        np.zeros_like(voltages[0].values),
        irradiance_w_m2=stated.irradiance_w_m2,
        temperature_c=temperature_c,
        time_s=time_s,
        monitor_w_m2=_monitor(columns, contents),
        label=sheet,
    )
    if not currents:
        isc_a = next((column.values for column in holding(columns, "isc") if _is_amperes(column)), None)
        swept = shared.monitor_w_m2 if shared.monitor_w_m2 is not None else isc_a
        varies = swept is not None and np.nanmax(np.abs(swept)) > 2 * np.nanmin(np.abs(swept))
        require(varies, f"no current column (found {', '.join(map(str, columns))}): {COLUMNS_FLAG}")
        return [replace(shared, voltage_v=_volts(voltages[0], contents), kind="suns_voc", isc_a=isc_a)]
    if len(voltages) == 1:
        voltages = voltages * len(currents)
    names = ", ".join(map(str, dict.fromkeys(voltages + currents)))
    require(len(voltages) == len(currents), f"cannot pair up the voltages and currents ({names}): {COLUMNS_FLAG}")
    curves = []
    for voltage, current in zip(voltages, currents, strict=True):
        _check_unit(current)
        curve = replace(
            shared,
            voltage_v=_volts(voltage, contents),
            current=current.values,
            per_area=current.heading.quantity == "density",
            unit_assumed=current.heading.unit is None,
        )
        if len(currents) > 1:  # one monitor column cannot serve them all
            level = level_in(current.heading.text)
            label = f"{sheet} {current.heading.text}".strip()
            curve = replace(curve, label=label, irradiance_w_m2=level, monitor_w_m2=None)
        curves.append(curve)
    return curves


def _is_amperes(column: Column) -> bool:
    return column.heading.unit is not None and UNITS[column.heading.unit][0] == "current"


def _check_unit(column: Column) -> None:
    strange = column.heading.strange_unit
    require(strange is None, f"the unit '{strange}' of {column} is not known: {COLUMNS_FLAG}")


def _volts(column: Column, contents: Contents) -> Floats:
    _check_unit(column)
    if column.heading.unit:
        return column.values
    in_millivolts = np.abs(readings(column.values)).max(initial=0.0) > _HIGHEST_VOLTS
    contents.warn("unit_assumed", f"{column} has no unit; {'mV' if in_millivolts else 'V'} was assumed")
    return column.values / 1e3 if in_millivolts else column.values


def _monitor(columns: list[Column], contents: Contents) -> Floats | None:
    found = holding(columns, "irradiance")
    if len(found) != 1 or (typical := _typical(found[0].values)) is None:
        return None
    if found[0].heading.unit:
        return found[0].values
    if typical > 150:
        contents.warn("unit_assumed", f"{found[0]} has no unit; W/m² was assumed")
        return found[0].values
    contents.warn("column_ignored", f"{found[0]} has no unit and was not used")
    return None


def _with_titled_levels(curves: list[Curve], table: Table) -> list[Curve]:
    """A title such as "0.5 sun" over each curve gives its level."""
    titles = [cell.lstrip("# ") for row in table.above[-1:] for cell in row if cell]
    levels = [level_in(title, alone=True) for title in titles]
    if len(levels) != len(curves) or not all(levels):
        return curves
    return [replace(curve, irradiance_w_m2=level) for curve, level in zip(curves, levels, strict=True)]


def _add(contents: Contents, curve: Curve, split_sweeps: bool) -> None:
    has_voltage, has_current = ~np.isnan(curve.voltage_v), ~np.isnan(curve.current)
    whole = has_voltage & has_current
    require(whole.any(), "no data: no row has both a voltage and a current")
    last = np.flatnonzero(whole)[-1]  # beside a longer curve, a short one ends in empty cells
    if dropped := int(np.count_nonzero(~whole[:last])):
        contents.warn("rows_dropped", f"{dropped} rows without a number for voltage or current were dropped")
    measured = np.flatnonzero(whole & ((curve.voltage_v != 0) | (curve.current != 0)))
    if measured.size and last - measured[-1] > 1:  # the unused end of a meter's buffer
        contents.warn("rows_dropped", f"{last - measured[-1]} rows of zeros at the end were dropped")
        whole[measured[-1] + 1 :] = False
    curve = take(curve, whole)
    if contents.curves and (longer := joined(contents.curves[-1], curve)):
        contents.curves[-1] = longer
    else:
        contents.curves += split_at_restarts(curve) if split_sweeps and curve.kind != "suns_voc" else [curve]

"""Any table of I-V data, as curves."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tester.files.contents import Contents, Curve, DecimalMark, Hints
from tester.files.tables.cells import Row, is_workbook, text_rows, workbook_rows
from tester.files.tables.columns import Column, holding, read_columns, readings, typical
from tester.files.tables.conditions import Conditions, levels_across, read_conditions
from tester.files.tables.curves import table_curves
from tester.files.tables.layout import MIN_POINTS, Table, find_tables
from tester.files.tables.numbers import evident_mark, is_number, split_unit
from tester.files.tables.roles import with_roles
from tester.files.tables.sweeps import OTHER_LIGHT, joined, split_sweeps, take
from tester.files.tables.vocabulary import fold
from tester.files.text import decode
from tester.model.errors import InputError, require

_EXPONENT = re.compile(r"\d[eE][+-]\d{2,3}$")


class Document(NamedTuple):
    """A file's text, or else its sheets."""

    text: str = ""
    guessed_encoding: str | None = None
    sheets: dict[str, list[Row]] | None = None


def open_document(data: bytes) -> Document:
    return Document(sheets=workbook_rows(data)) if is_workbook(data) else Document(*decode(data))


def read_tables(document: Document, hints: Hints, *, split: bool = True) -> Contents:
    contents = Contents()
    sheets = _text_sheet(document, contents) if document.sheets is None else document.sheets
    tables = {name: found for name, rows in sheets.items() if (found := find_tables(rows))}
    if not tables:
        raise InputError(_why_no_table(sheets))
    # A cover sheet may state the conditions for all the others.
    cover = [row for name, rows in sheets.items() if name not in tables for row in rows[:200] if any(row)]
    is_one_of_several = sum(map(len, tables.values())) > 1
    refusals: list[InputError] = []
    for name, found in tables.items():
        stated = read_conditions(cover, None, hints, contents)
        for table in found:
            mark = hints.decimal or _decimal_mark(table)
            stated = _updated(stated, read_conditions(table.notes(), mark, hints, contents))
            remarks = Contents()  # which count only if the table does
            try:
                named = read_columns(table, mark, hints)
                columns = with_roles(named, remarks)
                if is_one_of_several and not hints.columns and not holding(named, "voltage", "voc"):
                    _require_voltage_like(columns, table)
                curves = table_curves(columns, stated, name if len(tables) > 1 else "", remarks)
            except InputError as refusal:
                refusals.append(refusal)
                continue
            for note in remarks.warnings:
                contents.warn(note.code, note.message)
            if hints.area_cm2 is None:
                _note_area(contents, stated, columns)
            for curve in _with_titled_levels(curves, table):
                _add(contents, curve, split)
    if refusals and not contents.curves:
        raise refusals[-1]  # a summary tends to come first
    for skipped in refusals:
        contents.warn("table_skipped", f"a table was left out: {skipped}")
    return contents


def _text_sheet(document: Document, contents: Contents) -> dict[str, list[Row]]:
    text = document.text
    if document.guessed_encoding:
        contents.warn("encoding_assumed", f"the text is not Unicode; code page {document.guessed_encoding} was assumed")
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
        remark = "" if "" in sheets else " (a workbook's formulas count only if saved with their values)"
        return f"no data: there are no rows of numbers{remark}"
    if len(numbered) >= MIN_POINTS and all(sum(map(is_number, row)) == 1 for row in numbered):
        return "only one column of numbers: a curve needs a voltage and a current column"
    return f"no data: a curve needs at least {MIN_POINTS} rows of voltage and current"


def _require_voltage_like(columns: list[Column], table: Table) -> None:
    """Among several tables, one with a header of other things is a summary, and no curve to guess at."""
    name = fold(holding(columns, "voltage")[0].heading.text)
    is_open = not re.search("[a-z]", name) or re.search("^[vu]|volt|spann|tens|bias|poten", name)
    require(is_open, f"its header, {', '.join(table.header)[:80]}, names no voltage")


def _decimal_mark(table: Table) -> DecimalMark | None:
    rows = table.rows[:: len(table.rows) // 200 + 1]
    return evident_mark(split_unit(cell)[0] for row in rows for cell in row)


def _updated(earlier: Conditions, later: Conditions) -> Conditions:
    return replace(earlier, **{name: value for name, value in vars(later).items() if value is not None})


def _note_area(contents: Contents, stated: Conditions, columns: list[Column]) -> None:
    area_cm2 = stated.area_cm2
    currents, densities, areas = (holding(columns, quantity) for quantity in ("current", "density", "area"))
    if area_cm2 is None and areas:
        area_cm2 = typical(areas[0].values)
        if not areas[0].heading.unit:
            contents.warn("area_unit_assumed", f"{areas[0]} has no unit; cm² was assumed")
    if area_cm2 is None and currents and densities and currents[0].heading.unit and densities[0].heading.unit:
        with np.errstate(all="ignore"):
            ratios = np.abs(currents[0].values / densities[0].values)
            area_cm2 = typical(ratios)
        if area_cm2 and np.mean(np.abs(readings(ratios) / area_cm2 - 1) < 0.05) < 0.6:
            area_cm2 = None
            contents.warn("column_ignored", f"{densities[0]} is not in proportion to {currents[0]}, and was not used")
        if area_cm2:
            contents.warn("area_inferred", f"the area, {area_cm2:.5g} cm², is {currents[0]} over {densities[0]}")
    if area_cm2 is not None:
        agree = contents.area_cm2 is None or np.isclose(contents.area_cm2, area_cm2, rtol=0.02)
        require(agree, f"the tables state two areas, {contents.area_cm2} and {area_cm2} cm²: give --area-cm2")
        contents.area_cm2 = contents.area_cm2 or area_cm2


def _with_titled_levels(curves: list[Curve], table: Table) -> list[Curve]:
    """A row with a title such as "0.5 sun" or "dark" over each curve gives their levels."""
    for row in reversed(table.above):
        if len(levels := levels_across(row)) == len(curves) > 1:
            return [replace(curve, irradiance_w_m2=level or None) for curve, level in zip(curves, levels, strict=True)]
    return curves


def _add(contents: Contents, curve: Curve, split: bool) -> None:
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
        sweeps = split_sweeps(curve) if split and curve.kind != "suns_voc" else [curve]
        contents.curves += [_with_own_conditions(sweep, is_alone=len(sweeps) == 1) for sweep in sweeps]


def _with_own_conditions(sweep: Curve, *, is_alone: bool) -> Curve:
    """A sweep's own columns know better than the rows above a table that holds several."""
    if sweep.thermometer_c is not None and (temperature_c := typical(sweep.thermometer_c)) is not None:
        sweep = replace(sweep, temperature_c=temperature_c)
    if not is_alone and sweep.irradiance_w_m2 and sweep.monitor_w_m2 is not None:
        share = (typical(sweep.monitor_w_m2) or 0.0) / sweep.irradiance_w_m2
        sweep = sweep if abs(share - 1) < OTHER_LIGHT else replace(sweep, irradiance_w_m2=None)
    return sweep

"""Loose files as one cell's capture: tables, other testers' exports, or an EL frame."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tester.files.capture import is_capture, read_capture
from tester.files.contents import Contents, Curve, Hints, Source
from tester.files.exports import read_export
from tester.files.images import is_image, read_frame
from tester.files.levels import (
    given_levels,
    leave_shared_level_to_brightest,
    main_source,
    take_levels_from_names,
    warn_of_rivals,
    with_level,
)
from tester.files.orientation import orient
from tester.files.per_area import AREA_UNKNOWN
from tester.files.plausibility import check_possible, in_unit, settle_unit, short_circuit_current
from tester.files.tables.layout import MIN_POINTS
from tester.files.tables.reader import open_document, read_tables
from tester.files.text import check_file, read_bytes
from tester.model.capture import Capture, Image, Sweep
from tester.model.errors import InputError, naming, require
from tester.model.limits import MAX_IMAGE_BYTES, MAX_SWEEPS, MAX_TABLE_BYTES
from tester.model.note import Note
from tester.model.physics import STC_IRRADIANCE_W_M2


def read_cell(
    paths: Sequence[Path], hints: Hints, default_area_cm2: float | None = None, *, allow_per_area: bool = False
) -> Capture:
    """One capture folder, or loose files of one cell. `default_area_cm2` counts only if nothing else gives one.

    With `allow_per_area`, current densities need no area; the result must then go through `per_area_only`.
    """
    if len(paths) == 1 and paths[0].is_dir():
        advice = "name the files of one cell, or use `tester analyze --each` for a folder of cells"
        require(is_capture(paths[0]), f"{paths[0]}: there is no capture.toml: {advice}")
    if len(paths) == 1 and is_capture(paths[0]):
        return _overridden(read_capture(paths[0]), hints)
    for path in paths:
        require(not path.is_dir(), f"{path}: a folder is one whole cell; for several, use `tester analyze --each`")
    frames = [path for path in paths if _is_frame(path)]
    require(len(frames) <= 1, "several frames need their operating points: list them in a capture.toml")
    files = {path: read_curves(path, hints) for path in paths if path not in frames}
    sources = [Source(path, contents, curve) for path, contents in files.items() for curve in contents.curves]
    require(len(sources) <= MAX_SWEEPS, f"{paths[0]}: {len(sources)} sweeps: the limit is {MAX_SWEEPS}")
    notes = []
    area_cm2 = hints.area_cm2 or _agreed_area(files) or default_area_cm2
    if allow_per_area and area_cm2 is None and not frames and all(source.curve.per_area for source in sources):
        area_cm2 = 1.0
        notes.append(AREA_UNKNOWN)
    sweeps = _sweeps(sources, hints, area_cm2)
    prefixes = {path: f"{path.name}: " if len(files) > 1 else "" for path in files}
    notes += [Note(note.code, prefixes[path] + note.message) for path in files for note in files[path].warnings]
    return Capture(
        cell_id=next((contents.cell_id for contents in files.values() if contents.cell_id), paths[0].stem),
        area_cm2=area_cm2,
        sweeps=sweeps,
        images=tuple(_lone_frame(path, hints) for path in frames),
        warnings=tuple(notes),
        reported={
            name: value
            for contents in reversed(files.values())
            for name, value in contents.reported.items()
            if np.isfinite(value)
        },
    )


def read_curves(path: Path, hints: Hints) -> Contents:
    data = read_bytes(path, MAX_TABLE_BYTES)
    with naming(path):
        document = open_document(data)
        contents = read_export(document) or read_tables(document, hints)
        short = [curve for curve in contents.curves if curve.voltage_v.size < MIN_POINTS]
        require(len(short) < len(contents.curves), f"no data: a curve needs at least {MIN_POINTS} points")
        if short:
            contents.warn("table_skipped", f"{len(short)} sweeps of fewer than {MIN_POINTS} points were left out")
            contents.curves = [curve for curve in contents.curves if curve not in short]
        return contents


def _is_frame(path: Path) -> bool:
    check_file(path, MAX_IMAGE_BYTES)
    with path.open("rb") as stream:
        return is_image(stream.read(8))


def _lone_frame(path: Path, hints: Hints) -> Image:
    pixels, full_scale = read_frame(path)
    return Image("biased", pixels, temperature_c=hints.temperature_c, saturation_counts=full_scale, name=path.name)


def _agreed_area(files: dict[Path, Contents]) -> float | None:
    """The area that a light curve's file states, provided that the others state about the same."""
    stated = {path: contents.area_cm2 for path, contents in files.items() if contents.area_cm2 is not None}
    ranked = sorted(stated, key=lambda path: all(curve.kind != "light" for curve in files[path].curves))
    for path in ranked:
        require(stated[path] > 0, f"{path}: the area is {stated[path]:g}: give --area-cm2")
        require(
            abs(stated[path] / stated[ranked[0]] - 1) < 0.02 or _is_unmasked(files[path], files[ranked[0]]),
            f"{ranked[0]} states {stated[ranked[0]]:g} cm² and {path} {stated[path]:g} cm²:"
            " give --area-cm2 if they are one cell, or --each if they are not",
        )
    return stated[ranked[0]] if ranked else None


def _is_unmasked(dark: Contents, light: Contents) -> bool:
    """A tester states the whole cell's area for its dark curve, and the mask's for its light one."""
    is_same_cell = dark.cell_id is not None and dark.cell_id == light.cell_id
    return is_same_cell and all(curve.kind == "dark" for curve in dark.curves)


def _overridden(capture: Capture, hints: Hints) -> Capture:
    levels = given_levels(hints.irradiances_w_m2, [sweep.kind == "light" for sweep in capture.sweeps])
    sweeps = tuple(
        replace(sweep, irradiance_w_m2=levels[index]) if levels.get(index) and sweep.kind == "light" else sweep
        for index, sweep in enumerate(capture.sweeps)
    )
    images = capture.images
    if hints.temperature_c is not None:
        sweeps = tuple(replace(sweep, temperature_c=hints.temperature_c) for sweep in sweeps)
        images = tuple(replace(image, temperature_c=hints.temperature_c) for image in images)
    return replace(capture, area_cm2=hints.area_cm2 or capture.area_cm2, sweeps=sweeps, images=images)


def _sweeps(sources: list[Source], hints: Hints, area_cm2: float | None) -> tuple[Sweep, ...]:
    is_lit = [orient(source.curve, Contents()).kind == "light" for source in sources]
    levels = given_levels(hints.irradiances_w_m2, is_lit)
    for index, source in enumerate(sources):
        curve = source.curve
        if index in levels and curve.kind != "suns_voc":
            curve = replace(curve, irradiance_w_m2=levels[index], kind="light" if levels[index] else "dark")
        if hints.temperature_c is not None:
            curve = replace(curve, temperature_c=hints.temperature_c)
        source.curve = with_level(orient(curve, source.contents), source.contents)
    lit = [source for source in sources if source.curve.kind == "light"]
    if not levels:
        leave_shared_level_to_brightest(lit)
    take_levels_from_names(lit)
    main = main_source(sources)
    assumed_units: dict[bool, str] = {}  # for currents, and for densities
    for source in sorted(sources, key=lambda source: source is not main):  # the main curve's unit serves the rest
        with naming(source.path):
            if source.curve.unit_assumed:
                unit = assumed_units.get(source.curve.per_area) or settle_unit(source.curve, area_cm2)
                assumed_units[source.curve.per_area] = unit
                source.contents.warn("unit_assumed", f"the current has no unit; {unit} was assumed")
                source.curve = in_unit(source.curve, unit)
            source.curve = _in_amperes(source.curve, area_cm2)
            check_possible(source.curve, area_cm2, source is main, source.contents)
    if main:
        warn_of_rivals(lit, main)
    return tuple(_sweep(source, main) for source in sources)


def _in_amperes(curve: Curve, area_cm2: float | None) -> Curve:
    if not curve.per_area:
        return curve
    if area_cm2 is None:
        raise InputError("the file gives current density but no area: give --area-cm2")
    isc_a = None if curve.isc_a is None else curve.isc_a * area_cm2
    return replace(curve, current=curve.current * area_cm2, isc_a=isc_a, per_area=False)


def _sweep(source: Source, main: Source | None) -> Sweep:
    curve = source.curve
    monitor_w_m2 = curve.monitor_w_m2
    if monitor_w_m2 is None and curve.isc_a is not None:
        isc_a = short_circuit_current(main.curve) if main else 0.0
        if main is None or isc_a <= 0:
            raise InputError(f"{source.path}: an Isc-Voc curve needs the cell's light curve beside it: give both files")
        monitor_w_m2 = np.abs(curve.isc_a) / isc_a * (main.curve.irradiance_w_m2 or STC_IRRADIANCE_W_M2)
    return Sweep(
        kind=curve.kind or "light",
        voltage_v=curve.voltage_v,
        current_a=curve.current,
        irradiance_w_m2=curve.irradiance_w_m2,
        temperature_c=curve.temperature_c,
        time_s=curve.time_s,
        monitor_w_m2=monitor_w_m2,
        name=source.name,
    )

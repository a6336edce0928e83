"""Capture folders: capture.toml, a CSV a sweep and a TIFF a frame. Writing and reading back loses nothing."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from tester.files.images import read_frame, read_map, write_tiff
from tester.files.sweep_csv import read_sweep_columns, write_sweep
from tester.files.toml import read_toml
from tester.model.capture import Capture, Image, ImageKind, Sweep, SweepKind
from tester.model.errors import naming, require
from tester.model.limits import MAX_IMAGES, MAX_SWEEPS
from tester.model.note import Note

CAPTURE_FORMAT = 1
INDEX_NAME = "capture.toml"


def _check_conditions(irradiance_w_m2: float | None, temperature_c: float | None) -> None:
    require(irradiance_w_m2 is None or irradiance_w_m2 >= 0, "irradiance_w_m2 cannot be negative")
    require(temperature_c is None or temperature_c > -273.15, "temperature_c is below absolute zero")


@dataclass(frozen=True)
class _SweepEntry:
    file: Path
    kind: SweepKind
    irradiance_w_m2: float | None = None
    temperature_c: float | None = None
    current_limit_a: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        _check_conditions(self.irradiance_w_m2, self.temperature_c)
        require(self.kind != "light" or self.irradiance_w_m2 != 0, "a light sweep needs an irradiance above 0")


@dataclass(frozen=True)
class _ImageEntry:
    file: Path
    kind: ImageKind
    irradiance_w_m2: float = 0.0
    voltage_v: float | None = None
    current_a: float | None = None
    exposure_s: float | None = None
    temperature_c: float | None = None
    saturation_counts: int | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        _check_conditions(self.irradiance_w_m2, self.temperature_c)
        require(self.exposure_s is None or self.exposure_s > 0, "exposure_s must be above 0")
        require(self.saturation_counts is None or 0 < self.saturation_counts < 2**16, "saturation_counts: 1 to 65535")


@dataclass(frozen=True)
class _Index:
    cell_id: str | None = None
    area_cm2: float | None = None
    contact_ohm: float | None = None
    flat_field: Path | None = None
    reported: Mapping[str, float] = field(default_factory=dict)
    sweep: tuple[_SweepEntry, ...] = ()
    image: tuple[_ImageEntry, ...] = ()
    fault: tuple[Note, ...] = ()
    warning: tuple[Note, ...] = ()

    def __post_init__(self) -> None:
        require(self.sweep or self.image or self.fault, "the capture lists no [[sweep]] and no [[image]]")
        require(len(self.sweep) <= MAX_SWEEPS, f"{len(self.sweep)} sweeps: the limit is {MAX_SWEEPS}")
        require(len(self.image) <= MAX_IMAGES, f"{len(self.image)} images: the limit is {MAX_IMAGES}")


def is_capture(path: Path) -> bool:
    return (path / INDEX_NAME).is_file() or path.name.lower() == INDEX_NAME


def read_capture(path: str | os.PathLike[str]) -> Capture:
    """Read a capture folder, given as the folder or as its capture.toml."""
    given = Path(path)
    require(given.exists(), f"{given}: no such file or folder")
    require(is_capture(given), f"{given}: not a capture: there is no {INDEX_NAME}")
    index_file = given / INDEX_NAME if given.is_dir() else given
    index = read_toml(index_file, _Index, CAPTURE_FORMAT)
    warnings = list(index.warning)
    sweeps = tuple(_read_sweep(entry, warnings) for entry in index.sweep)
    images = tuple(_read_image(entry) for entry in index.image)
    flat_field = read_map(index.flat_field) if index.flat_field else None
    with naming(index_file):
        return Capture(
            cell_id=index_file.resolve().parent.name if index.cell_id is None else index.cell_id,
            area_cm2=index.area_cm2,
            sweeps=sweeps,
            images=images,
            contact_ohm=index.contact_ohm,
            flat_field=flat_field,
            faults=index.fault,
            warnings=tuple(warnings),
            reported=index.reported,
        )


def _entry_settings(entry: _SweepEntry | _ImageEntry) -> dict[str, Any]:
    settings = dict(vars(entry))
    del settings["file"]
    return settings | {"name": entry.file.name if entry.name is None else entry.name}


def _read_sweep(entry: _SweepEntry, warnings: list[Note]) -> Sweep:
    return Sweep(**_entry_settings(entry), **read_sweep_columns(entry.file, entry.kind, warnings))


def _read_image(entry: _ImageEntry) -> Image:
    pixels, full_scale = read_frame(entry.file)
    entry = replace(entry, saturation_counts=entry.saturation_counts or full_scale)
    return Image(pixels=pixels, **_entry_settings(entry))


def write_capture(capture: Capture, folder: str | os.PathLike[str]) -> None:
    """Write a capture folder. The index goes last, so a folder that has one is whole."""
    directory = Path(folder)
    directory.mkdir(parents=True, exist_ok=True)
    index = _known(
        {
            "format": CAPTURE_FORMAT,
            "cell_id": capture.cell_id,
            "area_cm2": capture.area_cm2,
            "contact_ohm": capture.contact_ohm,
            "reported": _known(capture.reported) or None,
        }
    )
    if capture.flat_field is not None:
        index["flat_field"] = "flat-field.tif"
        write_tiff(directory / index["flat_field"], capture.flat_field)
    tables = [("fault", asdict(note)) for note in capture.faults]
    tables += [("warning", asdict(note)) for note in capture.warnings]
    for number, sweep in enumerate(capture.sweeps, 1):
        tables.append(("sweep", entry := _entry(sweep, number, "csv")))
        write_sweep(directory / entry["file"], sweep)
    for number, image in enumerate(capture.images, 1):
        tables.append(("image", entry := _entry(image, number, "tif")))
        write_tiff(directory / entry["file"], image.pixels)
    text = tomli_w.dumps(index) + "".join(f"\n[[{name}]]\n{tomli_w.dumps(table)}" for name, table in tables)
    (directory / INDEX_NAME).write_text(text, encoding="utf-8")


def _entry(part: Sweep | Image, number: int, suffix: str) -> dict[str, Any]:
    """File names come from the kind and the light alone: a name or an id never forms a path."""
    level = f"-{part.irradiance_w_m2:.0f}" if part.irradiance_w_m2 else ""
    file = f"{number}-{part.kind.replace('_', '-')}{level}.{suffix}"
    return _known({"file": file} | {key: value for key, value in vars(part).items() if np.ndim(value) == 0})


def _known(table: Mapping[str, Any]) -> dict[str, Any]:
    """A table as TOML can hold it: plain scalars, and nothing for what is unknown."""
    plain = {key: value.item() if isinstance(value, np.generic) else value for key, value in table.items()}
    return {
        key: value
        for key, value in plain.items()
        if value is not None and not (isinstance(value, float) and not np.isfinite(value))
    }

"""TOML files as frozen records. A mistake names the file, the key and the nearest right spelling."""

import dataclasses
import math
import os
import re
import tomllib
import types
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

import msgspec

from tester.files.text import decode, read_bytes
from tester.model.errors import InputError, naming, require, suggestion
from tester.model.limits import MAX_TOML_BYTES

T = TypeVar("T")

_KINDS = {float: "a number", int: "a whole number", str: "text in quotes", bool: "true or false"}
_SYNTAX_HINTS = (
    ("[“”„‘’]", "use straight quotes"),
    (r'"[^"]*\\', "put a Windows path in single quotes"),
    (r"=\s*-?\d+,\d", "use a decimal point"),
    ("[\u00a0\u200b]", "the line holds a non-breaking or invisible space"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"=\s*[A-Za-z]", "put text in quotes"),
)


def read_toml(path: str | os.PathLike[str], record: type[T], newest_format: int = 1) -> T:
    """Read a file into nested dataclasses. A `Path` field is taken relative to the file."""
    file = Path(path)
    text = read_toml_text(file)
    with naming(file):
        return parse_toml(text, record, file.absolute().parent, newest_format)


def read_toml_text(path: Path) -> str:
    data = read_bytes(path, MAX_TOML_BYTES)
    with naming(path):
        return decode(data).text


def toml_table(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}{_syntax_hint(text, str(error))}") from error
    except (RecursionError, ValueError) as error:
        raise InputError("not valid TOML: a value is nested too deeply or is too long") from error


def parse_toml(text: str, record: type[T], folder: Path = Path(), newest_format: int = 1) -> T:
    table = toml_table(text)
    version = table.get("format", 1)
    require(type(version) is int and version >= 1, f"format must be a whole number from 1, not {version!r}")
    require(version <= newest_format, f"format {version} is newer than this release reads ({newest_format}): upgrade")
    if "format" not in _fields(record):
        table.pop("format", None)
    return typing.cast(T, _convert(table, record, "", folder))


def _syntax_hint(text: str, error: str) -> str:
    place = re.search(r"at line (\d+)", error)
    lines = text.split("\n")
    line = lines[int(place[1]) - 1] if place else lines[-1]
    hint = next((f"; {hint}" for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), "")
    return f" in `{line.strip()[:80]}`{hint}"


def _fields(record: Any) -> dict[str, tuple[dataclasses.Field[Any], Any]]:
    """A record's fields and their types, by TOML key."""
    hints = typing.get_type_hints(record)
    keyed = ((field.metadata.get("key", field.name), field) for field in dataclasses.fields(record) if field.init)
    return {key: (field, hints[field.name]) for key, field in keyed if key}


def _at(place: str, message: str) -> str:
    return f"{place}: {message}" if place else message


def _convert(value: Any, wanted: Any, place: str, folder: Path) -> Any:
    origin, parts = get_origin(wanted), get_args(wanted)
    if origin in (types.UnionType, typing.Union):
        options = [part for part in parts if part is not types.NoneType]
        if len(options) == 1:
            return _convert(value, options[0], place, folder)
        if all(dataclasses.is_dataclass(option) for option in options):
            return _record(value, _record_of_kind(value, options, place), place, folder)
    if dataclasses.is_dataclass(wanted):
        return _record(value, wanted, place, folder)
    if origin is tuple:
        return _tuple(value, parts, place, folder)
    if origin in (dict, Mapping):
        require(isinstance(value, dict), f"{place} must be a table")
        return {key: _convert(item, parts[1], f"{place}.{key}", folder) for key, item in value.items()}
    if origin is Literal:
        hint = suggestion(str(value), map(str, parts))
        require(value in parts and not isinstance(value, bool), f"{place} cannot be {_short(value)}{hint}")
        return value
    if wanted is Path:
        name = _plain(value, str, place)
        require(not re.search("[\x00-\x1f]", name), f"{place} holds a control character; put a path in single quotes")
        return folder / os.path.expanduser(name.replace("\\", "/"))
    return _plain(value, wanted, place)


def _plain(value: Any, wanted: Any, place: str) -> Any:
    try:
        converted = msgspec.convert(value, wanted)
    except msgspec.ValidationError as error:
        raise InputError(f"{place} must be {_KINDS.get(wanted, wanted)}, not {_short(value)}") from error
    require(not isinstance(converted, float) or math.isfinite(converted), f"{place} must be finite, not {value}")
    return converted


def _tuple(value: Any, parts: tuple[Any, ...], place: str, folder: Path) -> tuple[Any, ...]:
    brackets = f", each headed [[{place}]]" if dataclasses.is_dataclass(parts[0]) else ""
    require(isinstance(value, list), f"{place} must be a list{brackets}")
    kinds = parts[:1] * len(value) if parts[-1] is ... else parts
    require(len(kinds) == len(value), f"{place} must hold {len(kinds)} items, not {len(value)}")
    numbered = enumerate(zip(value, kinds, strict=True), 1)
    return tuple(_convert(item, kind, f"{place}[{number}]", folder) for number, (item, kind) in numbered)


def _record_of_kind(table: Any, records: list[Any], place: str) -> Any:
    by_kind = {kind: record for record in records for kind in get_args(_fields(record)["kind"][1])}
    require(isinstance(table, dict), f"{place} must be a table")
    require("kind" in table, _at(place, f"the key 'kind' is missing: one of {', '.join(by_kind)}"))
    kind = str(table["kind"])
    require(kind in by_kind, f"{place}.kind cannot be {_short(kind)}{suggestion(kind, by_kind)}")
    return by_kind[kind]


def _record(table: Any, record: Any, place: str, folder: Path) -> Any:
    require(isinstance(table, dict), f"{place} must be a table")
    fields = _fields(record)
    for key in table:
        if key not in fields:
            raise InputError(_at(place, f"unknown key {_short(key)}{suggestion(key, fields)}"))
    arguments = {}
    for key, (field, wanted) in fields.items():
        if key in table:
            arguments[field.name] = _convert(table[key], wanted, f"{place}.{key}" if place else key, folder)
        elif field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING:
            raise InputError(_at(place, f"the key '{key}' is missing"))
    try:
        return record(**arguments)
    except InputError as error:
        raise InputError(_at(place, str(error))) from error


def _short(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."

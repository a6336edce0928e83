"""Many paths as many cells."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from tester.files.capture import is_capture

_COMPANIONS = (".lgt", ".drk", ".jv")  # one tester saves a cell as files that share a name


def find_cells(paths: Sequence[Path]) -> list[list[Path]]:
    """The paths of each cell, in order. A folder that is no capture stands for all that it holds."""
    cells: dict[Path, list[Path]] = {}
    for path in dict.fromkeys(found for given in paths for found in _expanded(given)):
        key = path.with_suffix(_COMPANIONS[0]) if path.suffix.lower() in _COMPANIONS else path
        cells.setdefault(key, []).append(path)
    return list(cells.values())


def _expanded(path: Path) -> Iterator[Path]:
    if not path.is_dir() or is_capture(path):
        yield path
        return
    for child in sorted(path.iterdir()):
        is_litter = child.name.startswith((".", "~$")) or child.name.lower() in ("thumbs.db", "desktop.ini")
        leads_round = child.is_symlink() and child.is_dir() and not is_capture(child)
        if not is_litter and not leads_round:
            yield from _expanded(child)

"""The archive of captures: a folder for each, named by `seq`, within a quota."""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from tester.files.capture import write_capture
from tester.model.capture import Capture
from tester.model.station import StoreSettings

_GROUP_CELLS = 1000
_MB = 1e6


def capture_folder(store: Path, seq: int) -> Path:
    return store / "archive" / f"{seq // _GROUP_CELLS:06d}" / f"{seq:09d}"


def archived_captures(store: Path, *, newest_first: bool = False) -> Iterator[tuple[int, Path]]:
    """Each archived capture with its `seq`. The quota may remove one before it is read."""
    for group in _numbered(store / "archive", newest_first):
        for folder in _numbered(group, newest_first):
            yield int(folder.name), folder


def set_aside_orphans(store: Path, last_seq: int) -> Path | None:
    """Move away captures that a replaced journal numbered, lest they be taken for those of new cells."""
    refuge = store / time.strftime("orphans-%Y%m%dT%H%M%SZ", time.gmtime())
    for seq, folder in archived_captures(store, newest_first=True):
        if seq <= last_seq:
            break
        refuge.mkdir(exist_ok=True)
        folder.rename(refuge / folder.name)
    return refuge if refuge.exists() else None


def is_wanted(settings: StoreSettings, seq: int, verdict: str) -> bool:
    if settings.archive == "rejects":
        return verdict != "pass"
    if settings.archive == "every_nth":
        return seq % settings.archive_every == 0
    return settings.archive == "all"


class Archive:
    """Adds captures and removes the oldest. A folder appears and vanishes whole. For one thread."""

    def __init__(self, settings: StoreSettings) -> None:
        self._settings = settings
        self._store = settings.directory
        self._scratch = self._store / "scratch"
        self._used_bytes = sum(_size(folder) for _, folder in archived_captures(self._store))

    def add(self, seq: int, capture: Capture) -> None:
        """Raises OSError if the capture cannot be kept."""
        if shutil.disk_usage(self._store).free < self._settings.reserve_mb * _MB:
            raise OSError(f"less than {self._settings.reserve_mb:g} MB is free, and that is left to the journal")
        draft, folder = self._scratch / "new", capture_folder(self._store, seq)
        shutil.rmtree(self._scratch, ignore_errors=True)
        try:
            write_capture(capture, draft)
            _flush(draft)
            size = _size(draft)
            self._make_room(size)
            folder.parent.mkdir(parents=True, exist_ok=True)
            draft.rename(folder)
            self._used_bytes += size
        finally:
            shutil.rmtree(self._scratch, ignore_errors=True)

    def _make_room(self, size: int) -> None:
        allowed_bytes = self._settings.archive_quota_mb * _MB - size
        if allowed_bytes < 0:
            raise OSError(f"one capture of {size / _MB:.3g} MB is larger than archive_quota_mb")
        oldest_first = archived_captures(self._store)
        while self._used_bytes > allowed_bytes:
            if (oldest := next(oldest_first, None)) is None:
                self._used_bytes = 0  # the rest was taken away by hand
                return
            folder = oldest[1]
            freed = _size(folder)
            folder.rename(self._scratch / folder.name)
            self._used_bytes -= freed
            with suppress(OSError):
                folder.parent.rmdir()  # if that was its last


def _numbered(parent: Path, descending: bool) -> Iterator[Path]:
    try:
        names = [name for name in os.listdir(parent) if name.isascii() and name.isdigit()]
    except (FileNotFoundError, NotADirectoryError):
        names = []
    return (parent / name for name in sorted(names, key=int, reverse=descending))


def _flush(folder: Path) -> None:
    """Left alone, the system writes gigabytes of captures at once, and the journal's commits wait behind them."""
    for path in folder.iterdir():
        with path.open("r+b", buffering=0) as file:  # Windows flushes only what is open for writing
            os.fsync(file.fileno())


def _size(folder: Path) -> int:
    with os.scandir(folder) as files:
        return sum(file.stat().st_size for file in files)

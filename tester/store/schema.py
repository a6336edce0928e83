"""The journal's tables, its format number, and opening it without doing harm."""

import os
import shutil
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from tester.model.errors import InputError, require

JOURNAL_FILE = "journal.sqlite"
_APPLICATION_ID = int.from_bytes(b"ILTJ")

# Entry n takes a journal from format n to n + 1. A released entry never changes: add another.
MIGRATIONS = (
    """
    CREATE TABLE state (key TEXT PRIMARY KEY, value) WITHOUT ROWID;
    CREATE TABLE recipes (sha256 TEXT PRIMARY KEY, name TEXT NOT NULL, text TEXT NOT NULL);
    CREATE TABLE calibrations (number INTEGER PRIMARY KEY, record BLOB NOT NULL);

    -- Requests whose measurement has begun and whose result is not stored yet.
    CREATE TABLE pending (request_id TEXT NOT NULL UNIQUE, cell_id TEXT NOT NULL, heading BLOB NOT NULL);

    -- Narrow, so that counting and searching never read a record.
    CREATE TABLE results (
        seq INTEGER PRIMARY KEY,
        request_id TEXT NOT NULL UNIQUE,
        cell_id TEXT NOT NULL,
        lot TEXT,
        time_us INTEGER NOT NULL,
        verdict TEXT NOT NULL,
        bin TEXT
    );
    CREATE INDEX results_by_cell ON results (cell_id);
    CREATE INDEX results_by_time ON results (time_us);
    CREATE INDEX results_by_lot ON results (lot) WHERE lot IS NOT NULL;
    CREATE INDEX results_by_bin ON results (bin) WHERE bin IS NOT NULL;

    CREATE TABLE records (seq INTEGER PRIMARY KEY, summary BLOB NOT NULL, curves BLOB NOT NULL);
    CREATE TABLE previews (seq INTEGER PRIMARY KEY, preview BLOB NOT NULL);
    """,
)


class StoreError(InputError):
    """The journal cannot be read or written just now: a full disk, a read-only one, a missing right."""


class JournalDamaged(StoreError):
    """The journal is not what was written. Nothing may write to it again."""


def damaged(path: Path, cause: object) -> JournalDamaged:
    return JournalDamaged(
        f"{path} is damaged ({cause}). It was left as it is: move it and its -wal and -shm files away, "
        "then put a backup in its place or start a new journal"
    )


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into ours, telling damage from a disk that may come back."""
    try:
        yield
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise damaged(path, error) from error
        raise StoreError(f"{path}: {error}{_lack_of_space(path)}") from error


def _lack_of_space(path: Path) -> str:
    """On opening, SQLite reports a full disk only as an I/O error."""
    with suppress(OSError):
        if (free_bytes := shutil.disk_usage(path.parent).free) < 1e6:
            return f" (only {free_bytes / 1e3:.0f} kB are free)"
    return ""


def connect(path: Path, *, writable: bool = False) -> sqlite3.Connection:
    """Open a journal that exists, refusing any other file and a format that is too new."""
    uri = f"{path.resolve().as_uri()}?mode={'rw' if writable else 'ro'}"
    if path.stat().st_size == 0:  # SQLite would take it for a new database, and delete its log
        raise damaged(path, "the file is empty")
    with explained(path):
        database = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False, timeout=2.0)
        try:
            if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
                raise damaged(path, "it is not a tester's journal")
            found = _format(database)
            require(found <= len(MIGRATIONS), f"{path} has format {found}, from a newer version of inline-tester")
        except Exception:
            database.close()
            raise
    return database


def create(path: Path) -> None:
    """Make a journal under another name and move it in, so that a half-made one is never found."""
    if Path(f"{path}-wal").exists():
        raise damaged(path, "the file is gone, but its -wal file is there")
    draft = path.with_suffix(".new")
    for leftover in path.parent.glob(f"{draft.name}*"):
        leftover.unlink()
    with explained(path), closing(sqlite3.connect(draft, isolation_level=None)) as database:
        database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        migrate(database)
        database.execute("INSERT INTO state VALUES ('journal_id', ?)", (new_journal_id(),))
    move_durably(draft, path)


def migrate(database: sqlite3.Connection) -> None:
    """Bring a journal up to date, each step in one transaction."""
    for number in range(_format(database), len(MIGRATIONS)):
        database.executescript(f"BEGIN; {MIGRATIONS[number]}; PRAGMA user_version = {number + 1}; COMMIT;")


def new_journal_id() -> str:
    return uuid.uuid4().hex


def move_durably(source: Path, target: Path) -> None:
    source.replace(target)
    if os.name == "posix":  # elsewhere a folder cannot be opened, nor needs to be
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _format(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])

"""Writing the journal: each request before its cell is let go, and each result before it is published."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from tester.model.recipe import Recipe
from tester.store import schema
from tester.store.packing import Record, microseconds, pack, pack_record, unpack, wire_form
from tester.store.reader import StoreReader

# A larger journal has only its end checked at the start, to keep a restart quick. A backup checks all of it.
_FULL_CHECK_BYTES = 64 * 2**20
_CHECKED_TAIL = 500
_CHECKPOINT_CELLS = 16
_PROBE_BYTES = 256 * 1024
_OWED_PULSE = "owed_pulse"


class Journal:
    """The one writer of a store. Threads may share it. A write that fails raises StoreError and changes nothing."""

    def __init__(self, directory: Path, previews: int = 0) -> None:
        self.path = directory / schema.JOURNAL_FILE
        self._previews = previews
        self._lock = threading.RLock()
        directory.mkdir(parents=True, exist_ok=True)
        if not self.path.exists():
            schema.create(self.path)
        with StoreReader(directory) as reader:  # read-only, so that a damaged file stays as it is
            reader.verify(only_last=None if self.path.stat().st_size < _FULL_CHECK_BYTES else _CHECKED_TAIL)
            self.last_seq = reader.last_seq
        self._inode = self.path.stat().st_ino
        self._database = schema.connect(self.path, writable=True)
        with schema.explained(self.path):
            self._database.execute("PRAGMA journal_mode = WAL")
            self._database.execute("PRAGMA wal_autocheckpoint = 0")  # `tidy` does it, when no result is waiting
            self._database.execute(f"PRAGMA journal_size_limit = {16 * 2**20}")
            self._database.execute("PRAGMA secure_delete = OFF")
            schema.migrate(self._database)
        if self.recall("is_backup"):
            self._adopt_backup()
        self.journal_id: str = self.recall("journal_id")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._database.close()

    def begin(self, heading: Record, recipe: Recipe, pulse_token: int) -> None:
        """Note that a cell is being measured, and that the handler will be owed a pulse for it.

        The heading is what the record will say of the request: `request_id`, `cell_id`, `time` and so on.
        """
        with self._transaction() as database:
            database.execute(
                "INSERT OR IGNORE INTO recipes VALUES (?, ?, ?)", (recipe.sha256, recipe.name, recipe.text)
            )
            database.execute(
                "INSERT INTO pending VALUES (?, ?, ?)", (heading["request_id"], heading["cell_id"], pack(heading))
            )
            _put(database, _OWED_PULSE, pulse_token)

    def owed_pulse(self) -> int | None:
        """The token of a cell that may still be under the probes."""
        return self.recall(_OWED_PULSE)

    def owe_pulse(self, token: int) -> None:
        """Note a pulse for a cell that gets no result, such as the reference cell."""
        self.remember(_OWED_PULSE, token)

    def pulse_sent(self) -> None:
        # This outlives a kill at once; the cell's result takes it to the disk a moment later.
        with self._transaction(durable=False) as database:
            _put(database, _OWED_PULSE, None)

    def unfinished(self) -> list[Record]:
        """The headings of the requests that have no result, oldest first."""
        with self._lock, schema.explained(self.path):
            return [unpack(blob) for (blob,) in self._database.execute("SELECT heading FROM pending ORDER BY rowid")]

    def append(self, record: Record, preview: bytes | None = None) -> tuple[int, bytes]:
        """Store a result under the next `seq`. Gives that and the bytes to publish, once they are on the disk."""
        with self._lock:
            with self._transaction() as database:
                # A commit that was reported as failed may have reached the disk all the same.
                query = "SELECT seq, summary, curves FROM results JOIN records USING (seq) WHERE request_id = ?"
                stored = database.execute(query, (record["request_id"],)).fetchone()
                seq, summary, curves = stored or self._insert(record, preview)
            self.last_seq = max(self.last_seq, seq)
        return seq, wire_form(summary, curves)

    def add_calibration(self, record: Record) -> None:
        with self._transaction() as database:
            database.execute("INSERT INTO calibrations (record) VALUES (?)", (pack(record),))

    def tidy(self) -> None:
        """Now and then, drop old previews and fold the log into the file. Call it after each result."""
        if self.last_seq % _CHECKPOINT_CELLS:
            return
        with self._transaction(durable=False) as database:
            database.execute(
                "DELETE FROM previews WHERE seq IN (SELECT seq FROM previews WHERE seq <= ? ORDER BY seq LIMIT ?)",
                (self.last_seq - self._previews, 4 * _CHECKPOINT_CELLS),
            )
        self._checkpoint()

    def probe(self) -> None:
        """Raise StoreError unless there is room to store a few cells."""
        with suppress(schema.StoreError):
            self._checkpoint()  # lets the log start again from its beginning
        self.remember("probe", bytes(_PROBE_BYTES))
        self.remember("probe", None)

    def remember(self, key: str, value: str | int | bytes | None) -> None:
        """Keep a piece of the station's state across restarts."""
        with self._transaction() as database:
            _put(database, key, value)

    def recall(self, key: str) -> Any:
        with self._lock, schema.explained(self.path):
            rows = self._database.execute("SELECT value FROM state WHERE key = ?", (key,)).fetchall()
        return rows[0][0] if rows else None

    def _insert(self, record: Record, preview: bytes | None) -> tuple[int, bytes, bytes]:
        database = self._database
        time_us = microseconds(datetime.fromisoformat(record["time"]))
        row = (record["request_id"], record["cell_id"], record.get("lot"), time_us, record["verdict"], record["bin"])
        seq = database.execute("INSERT INTO results VALUES (NULL, ?, ?, ?, ?, ?, ?)", row).lastrowid or 0
        summary, curves = pack_record(record | {"seq": seq})
        database.execute("INSERT INTO records VALUES (?, ?, ?)", (seq, summary, curves))
        if preview and self._previews:
            database.execute("INSERT INTO previews VALUES (?, ?)", (seq, preview))
        database.execute("DELETE FROM pending WHERE request_id = ?", (record["request_id"],))
        return seq, summary, curves

    def _adopt_backup(self) -> None:
        """A restored backup will give out numbers that were seen before, so it becomes another journal."""
        with self._transaction() as database:
            _put(database, "journal_id", schema.new_journal_id())
            _put(database, "is_backup", None)
            _put(database, _OWED_PULSE, None)

    def _checkpoint(self) -> None:
        with self._lock, schema.explained(self.path):
            self._database.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    @contextmanager
    def _transaction(self, *, durable: bool = True) -> Iterator[sqlite3.Connection]:
        with self._lock, schema.explained(self.path):
            self._require_in_place()
            self._database.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            self._database.execute("BEGIN IMMEDIATE")
            with self._database:  # commits, or rolls back
                yield self._database

    def _require_in_place(self) -> None:
        """Writes to a file that was deleted would succeed, and be lost."""
        try:
            in_place = self.path.stat().st_ino == self._inode
        except OSError as error:
            raise schema.StoreError(f"{self.path}: {error.strerror}") from error
        if not in_place:
            raise schema.StoreError(f"{self.path} was replaced while the station ran; restart the station")


def _put(database: sqlite3.Connection, key: str, value: object) -> None:
    database.execute("INSERT OR REPLACE INTO state VALUES (?, ?)", (key, value))

"""Reading a store, from any process, while the station runs."""

import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from tester.model.calibration import CALIBRATION_FORMAT
from tester.model.errors import require
from tester.store import schema
from tester.store.archive import capture_folder
from tester.store.packing import Record, microseconds, unpack, wire_form
from tester.store.preview import Preview, preview_from

_PAGE_ROWS = 256


@dataclass(frozen=True)
class Selection:
    """Which results to read. Every condition that is given must hold."""

    after: int = 0  # seq, exclusive
    through: int | None = None  # seq, inclusive
    since: datetime | None = None  # inclusive
    until: datetime | None = None  # exclusive
    cell_id: str | None = None
    lot: str | None = None
    bin: str | None = None
    verdict: str | None = None


EVERYTHING = Selection()


class StoreReader:
    """A read-only view of a store's folder, or of a backup file. Threads may share it.

    It reads in short pages and holds no transaction between them, so a slow reader never makes the log grow.
    """

    def __init__(self, location: Path) -> None:
        self.path = location if location.is_file() else location / schema.JOURNAL_FILE
        require(self.path.exists(), f"{location} holds no journal; has the station run yet?")
        self._database = schema.connect(self.path)
        self._lock = threading.RLock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._database.close()

    @property
    def journal_id(self) -> str:
        return str(self._value("SELECT value FROM state WHERE key = 'journal_id'"))

    @property
    def last_seq(self) -> int:
        return int(self._value("SELECT max(seq) FROM results") or 0)

    def records(
        self, selection: Selection = EVERYTHING, *, curves: bool = False, newest_first: bool = False
    ) -> Iterator[Record]:
        """Stream the results stored so far, in order of `seq`. `curves` stays empty unless it is asked for."""
        source, conditions, arguments = _query_parts(selection)
        first, last = self._seq_span(selection)
        query = (
            f"SELECT seq, summary, {'curves' if curves else 'NULL'} FROM {source} CROSS JOIN records USING (seq) "
            f"WHERE {conditions} ORDER BY results.seq {'DESC' if newest_first else 'ASC'} LIMIT {_PAGE_ROWS}"
        )
        while page := self._rows(query, first, last, *arguments):
            for seq, summary, packed_curves in page:
                with self._checked(f"result {seq}"):
                    record = unpack(summary) | ({"curves": unpack(packed_curves)} if curves else {})
                yield record
            first, last = (first, page[-1][0] - 1) if newest_first else (page[-1][0] + 1, last)

    def record(self, seq: int) -> Record | None:
        """One result, as it was published."""
        return next(self.records(Selection(after=seq - 1, through=seq), curves=True), None)

    def latest(self, cell_id: str) -> Record | None:
        """The last result of a cell, as it was published."""
        return next(self.records(Selection(cell_id=cell_id), curves=True, newest_first=True), None)

    def tally(self, selection: Selection = EVERYTHING) -> dict[tuple[str, str | None], int]:
        """How many results there are of each verdict and bin. The cost follows the number selected."""
        source, conditions, arguments = _query_parts(selection)
        query = f"SELECT verdict, bin, count(*) FROM {source} WHERE {conditions} GROUP BY verdict, bin"
        rows = self._rows(query, *self._seq_span(selection), *arguments)
        return {(verdict, bin_name): count for verdict, bin_name, count in rows}

    def cell_ids(self, prefix: str, limit: int = 20) -> list[str]:
        """The ids that begin with a text, in alphabetical order."""
        query = "SELECT DISTINCT cell_id FROM results WHERE cell_id BETWEEN ? AND ? ORDER BY cell_id LIMIT ?"
        return [cell_id for (cell_id,) in self._rows(query, prefix, prefix + "\U0010ffff", limit)]

    def preview(self, seq: int) -> Preview | None:
        """A cell's sweeps and thumbnails, unless it had none or they are past their retention."""
        blob = self._value("SELECT preview FROM previews WHERE seq = ?", seq)
        with self._checked(f"result {seq}"):
            return preview_from(unpack(blob)) if blob else None

    def capture_folder(self, seq: int) -> Path | None:
        """Where a cell's capture is archived, if it is."""
        folder = capture_folder(self.path.parent, seq)
        return folder if folder.is_dir() else None

    def recipe_text(self, sha256: str) -> str | None:
        """The file of a recipe that graded a cell."""
        return self._value("SELECT text FROM recipes WHERE sha256 = ?", sha256)

    def calibrations(self) -> list[Record]:
        """The station's calibrations, oldest first."""
        with self._checked("a calibration"):
            history = [unpack(blob) for (blob,) in self._rows("SELECT record FROM calibrations ORDER BY number")]
        newest = max((record["format"] for record in history), default=CALIBRATION_FORMAT)
        require(
            newest <= CALIBRATION_FORMAT,
            f"{self.path} holds a calibration of format {newest}, from a newer version of inline-tester",
        )
        return history

    def recall(self, key: str) -> Any:
        return self._value("SELECT value FROM state WHERE key = ?", key)

    def cell_of_request(self, request_id: str) -> str | None:
        """The cell that a request has measured, or has begun to."""
        query = (
            "SELECT cell_id FROM pending WHERE request_id = ? UNION SELECT cell_id FROM results WHERE request_id = ?"
        )
        return self._value(query, request_id, request_id)

    def packed_page(self, after: int, limit: int, max_bytes: int) -> list[bytes]:
        """The next results as they were published, ending with the one that reaches `max_bytes`."""
        page: list[bytes] = []
        for seq in range(after + 1, min(after + limit, self.last_seq) + 1):
            if not (rows := self._rows("SELECT summary, curves FROM records WHERE seq = ?", seq)):
                raise schema.damaged(self.path, f"result {seq} is gone")
            with self._checked(f"result {seq}"):
                page.append(wire_form(*rows[0]))
            if (max_bytes := max_bytes - len(page[-1])) <= 0:
                break
        return page

    def verify(self, *, only_last: int | None = None) -> None:
        """Raise JournalDamaged unless the file is sound, `seq` has no gap and each record matches its checksum."""
        if only_last is None and (finding := self._value("PRAGMA quick_check(1)")) != "ok":
            raise schema.damaged(self.path, " ".join(finding.split()))
        with self._checked("a request in hand"):
            for (heading,) in self._rows("SELECT heading FROM pending"):
                unpack(heading)
        last_seq = self.last_seq
        after = 0 if only_last is None else max(0, last_seq - only_last)
        if self.count(Selection(after, last_seq)) != last_seq - after:
            raise schema.damaged(self.path, "results are missing from it")
        while after < last_seq:
            after += len(self.packed_page(after, _PAGE_ROWS, 2**24))

    def count(self, selection: Selection = EVERYTHING) -> int:
        return sum(self.tally(selection).values())

    def _seq_span(self, selection: Selection) -> tuple[int, int]:
        """The first and last `seq` worth looking at. Time does not always rise with `seq`: clocks get set."""
        first, last = selection.after + 1, self.last_seq
        if selection.through is not None:
            last = min(last, selection.through)
        if selection.since or selection.until:
            query = "SELECT min(seq), max(seq) FROM results INDEXED BY results_by_time WHERE time_us BETWEEN ? AND ?"
            earliest, latest = self._rows(query, *_time_span(selection))[0]
            return (max(first, earliest), min(last, latest)) if earliest else (1, 0)
        return first, last

    def _rows(self, query: str, *arguments: object) -> list[Any]:
        with self._lock, schema.explained(self.path):
            return self._database.execute(query, arguments).fetchall()

    def _value(self, query: str, *arguments: object) -> Any:
        rows = self._rows(query, *arguments)
        return rows[0][0] if rows else None

    @contextmanager
    def _checked(self, what: str) -> Iterator[None]:
        try:
            yield
        except (zlib.error, TypeError) as error:
            raise schema.damaged(self.path, f"{what} does not match its checksum") from error


def _time_span(selection: Selection) -> tuple[int, int]:
    since, until = selection.since, selection.until
    return microseconds(since) if since else -(2**63), microseconds(until) - 1 if until else 2**63 - 1


def _query_parts(selection: Selection) -> tuple[str, str, list[object]]:
    """The table with its most telling index, the conditions, and their arguments after the span of `seq`."""
    equal = {name: getattr(selection, name) for name in ("cell_id", "lot", "bin", "verdict")}
    equal = {name: value for name, value in equal.items() if value is not None}
    indexes = {"cell_id": "results_by_cell", "lot": "results_by_lot", "bin": "results_by_bin"}
    index = next((f"INDEXED BY {index}" for name, index in indexes.items() if name in equal), "NOT INDEXED")
    conditions = ["results.seq BETWEEN ? AND ?", "time_us BETWEEN ? AND ?", *(f"{name} = ?" for name in equal)]
    return f"results {index}", " AND ".join(conditions), [*_time_span(selection), *equal.values()]

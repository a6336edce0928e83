"""The thread that analyses, stores and then publishes each cell, while the next one is measured."""

import gc
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

from tester.model.capture import Capture
from tester.model.note import Note
from tester.model.recipe import Recipe
from tester.model.result import Record, Result
from tester.station.alarms import Alarms
from tester.station.archiver import Archiver
from tester.station.evaluate import evaluate
from tester.station.lull import Lull
from tester.station.watchdog import Progress
from tester.store.journal import Journal
from tester.store.preview import pack_preview
from tester.store.schema import StoreError

log = logging.getLogger(__name__)

BACKLOG_CELLS = 3
_LULL_S = (0.005, 0.02)  # how long a lull the analysis wants, and how long a result may wait for one
_RETRY_S = 0.5
_ESSENTIAL_STAGES_S = 60.0
_INTERRUPTED = Note("interrupted", "the station stopped before this cell's result was stored")


@dataclass(frozen=True)
class Measured:
    heading: Record  # what the record says of the request
    capture: Capture
    recipe: Recipe
    acquire_ms: float
    ended: float = field(default_factory=time.monotonic)


class Finisher:
    """Gives exactly one result for each cell handed in, in that order."""

    def __init__(
        self,
        journal: Journal,
        alarms: Alarms,
        archiver: Archiver,
        publish: Callable[[bytes], None],
        lull: Lull | None = None,
    ) -> None:
        self._lull = lull or Lull()
        # Each sees every record, in this thread, just after it is published. They must be quick, and not change it.
        self.observers: list[Callable[[Record], None]] = []
        self.progress = Progress()
        self._journal = journal
        self._alarms = alarms
        self._archiver = archiver
        self._publish = publish
        self._backlog: deque[Measured] = deque(
            Measured(heading, Capture(heading["cell_id"], faults=(_INTERRUPTED,)), Recipe(), acquire_ms=0.0)
            for heading in journal.unfinished()
        )
        self._changed = threading.Condition()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="analysis", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._closing.set()
            self._changed.notify_all()
        while self._thread.is_alive() and not self.progress.overdue:
            self._thread.join(0.1)

    @property
    def idle(self) -> bool:
        return not self._backlog

    def wait_for_room(self, timeout_s: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: len(self._backlog) < BACKLOG_CELLS, timeout_s)

    def hand_in(self, cell: Measured) -> None:
        with self._changed:
            self._backlog.append(cell)
            self._changed.notify_all()

    def _run(self) -> None:
        while True:
            self.progress.expect_within(math.inf)
            with self._changed:
                self._changed.wait_for(lambda: self._backlog or self._closing.is_set())
            if not self._backlog or not self._finish(self._backlog[0]):
                return
            with self._changed:
                self._backlog.popleft()
                self._changed.notify_all()

    def _finish(self, cell: Measured) -> bool:
        """False if the station stops while the store is down. The request then gets `interrupted` at the next start."""
        self.progress.expect_within(cell.recipe.budget.analysis_ms / 1e3 + _ESSENTIAL_STAGES_S)
        self._lull.wait(*_LULL_S)
        began = time.monotonic()
        try:
            result = _analyze(cell)
            record = _record(cell, result, began)
            stored = self._store(record, pack_preview(cell.capture, result.maps))
        except Exception as error:
            log.exception("the analysis failed", extra={"cell_id": cell.capture.cell_id})
            cause = Note("analysis_failed", f"the analysis failed: {error!r}")
            record = _record(cell, Result(cell.capture.cell_id, "retest", reasons=(*cell.capture.faults, cause)), began)
            stored = self._store(record, None)
        if stored is None:
            return False
        record["seq"], packed = stored
        self._publish(packed)
        self._follow_up(record, cell.capture)
        return True

    def _store(self, record: Record, preview: bytes | None) -> tuple[int, bytes] | None:
        while True:
            self.progress.expect_within(_RETRY_S)
            try:
                if "journal_damaged" not in self._alarms:
                    return self._journal.append(record, preview)
            except StoreError as error:
                self._alarms.store_failed(error)
            if self._closing.wait(_RETRY_S):
                return None

    def _follow_up(self, record: Record, capture: Capture) -> None:
        fields = {key: record[key] for key in ("seq", "cell_id", "request_id", "verdict", "bin", "timing_ms")}
        log.info("result", extra=fields | {"reasons": [reason["code"] for reason in record["reasons"]]})
        for observer in self.observers:
            try:
                observer(record)
            except Exception:
                log.exception("an observer of results failed", extra={"cell_id": record["cell_id"]})
        self._archiver.offer(record["seq"], record["verdict"], capture)
        if record["verdict"] == "retest":
            gc.collect()  # a fault's traceback holds the cell's frames in a cycle, and the collector counts no bytes
        try:
            self._journal.tidy()
        except StoreError as error:
            self._alarms.store_failed(error)


def _analyze(cell: Measured) -> Result:
    budget = cell.recipe.budget
    # The clock runs from the end of the measurement, so a backlog sheds stages until it is gone.
    due = cell.ended + budget.analysis_ms / 1e3
    result = evaluate(cell.capture, cell.recipe, lambda: time.monotonic() > due)
    if cell.acquire_ms <= budget.cycle_ms:
        return result
    slow = Note("slow_cycle", f"measuring took {cell.acquire_ms:.0f} ms; the budget is {budget.cycle_ms:g} ms")
    return replace(result, warnings=(*result.warnings, slow))


def _record(cell: Measured, result: Result, began: float) -> Record:
    spent = {"acquire": round(cell.acquire_ms, 3), "analyze": round(1e3 * (time.monotonic() - began), 3)}
    return result.to_record() | cell.heading | {"timing_ms": cell.heading["timing_ms"] | spent}

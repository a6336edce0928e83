"""The thread that writes captures, off the cycle's path."""

import logging
import queue
import threading
from typing import Self

from tester.model.capture import Capture
from tester.model.station import StoreSettings
from tester.station.alarms import Alarms
from tester.station.lull import Lull
from tester.store.archive import Archive, is_wanted, set_aside_orphans

log = logging.getLogger(__name__)

_BACKLOG_CAPTURES = 4
_LULL_S = (0.03, 0.15)  # how long a lull a capture wants, and how long it may wait for one
_CLOSING_S = 10.0


class Archiver:
    """A slow or full disk costs captures and raises an alarm. It never costs a result, nor time."""

    def __init__(self, settings: StoreSettings, last_seq: int, alarms: Alarms, lull: Lull | None = None) -> None:
        self._lull = lull or Lull()
        self._settings = settings
        self._alarms = alarms
        self._waiting: queue.Queue[tuple[int, Capture] | None] = queue.Queue()
        self._thread = threading.Thread(target=self._run, name="archive", daemon=True)
        if refuge := set_aside_orphans(settings.directory, last_seq):
            log.warning("captures that this journal does not know were moved to %s", refuge)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._waiting.put(None)
        self._thread.join(_CLOSING_S)

    def offer(self, seq: int, verdict: str, capture: Capture) -> None:
        if not is_wanted(self._settings, seq, verdict) or not (capture.sweeps or capture.images or capture.faults):
            return
        if self._waiting.qsize() < _BACKLOG_CAPTURES:
            self._waiting.put((seq, capture))
        else:
            self._alarms.set("archive_behind", f"the disk is too slow for the archive; capture {seq} was skipped")

    def _run(self) -> None:
        archive = None
        while waiting := self._waiting.get():
            if self._waiting.empty():
                self._lull.wait(*_LULL_S)
            try:
                archive = archive or Archive(self._settings)
                archive.add(*waiting)
            except Exception as error:
                self._alarms.set("archive_failed", f"capture {waiting[0]} was not archived: {error}")
            else:
                self._alarms.clear("archive_failed")
            if self._waiting.empty():
                self._alarms.clear("archive_behind")

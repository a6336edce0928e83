"""Stopping the line when one cell after another comes back as `retest`."""

import math
import threading
import time

from tester.model.result import Record
from tester.station.alarms import Alarms

_CODE = "repeated_retests"
_PAUSE_S = 2.0


class RetestRun:
    """A dead lamp or a lifted probe shows only on a cell, so after a pause the line may try again.

    The alarm stays until a cell gets a verdict.
    """

    def __init__(self, alarms: Alarms, fault_after: int) -> None:
        self._alarms = alarms
        self._fault_after = fault_after
        self._length = 0
        self._message = ""
        self._resume_at = math.inf
        self._lock = threading.Lock()

    def observe(self, record: Record) -> None:
        with self._lock:
            if record["verdict"] != "retest":
                self._length, self._resume_at = 0, math.inf
                self._alarms.clear(_CODE)
            elif (reason := record["reasons"][0])["code"] != "interrupted":
                self._length += 1
                if self._length % self._fault_after == 0:
                    self._message = f"{self._length} cells in a row need a retest; the last: {reason['message']}"
                    self._resume_at = time.monotonic() + _PAUSE_S
                    self._alarms.set(_CODE, self._message, stops_line=True)

    def tick(self) -> None:
        with self._lock:
            if time.monotonic() >= self._resume_at:
                self._resume_at = math.inf
                self._alarms.set(_CODE, self._message)

"""The times when the cycle only waits.

Between two shots the cycle trades short messages with the instruments, and each one is late if another thread holds
the GIL or a core. During a shot it needs neither. So the analysis and the archive start their work in a shot.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_SENDING_S = 0.001
_NEXT_REQUEST_S = 0.006  # a line that runs back to back asks for the next cell within this


class Lull:
    def __init__(self) -> None:
        self._starts = 0.0
        self._ends = math.inf
        self._changed = threading.Condition()

    @contextmanager
    def measuring(self) -> Iterator[None]:
        self._set(math.inf, math.inf)
        try:
            yield
        finally:
            self._set(time.monotonic() + _NEXT_REQUEST_S, math.inf)

    def begin(self, duration_s: float) -> None:
        """The cycle is about to start a shot, and then to wait this long."""
        now = time.monotonic()
        self._set(now + _SENDING_S, now + duration_s)

    def wait(self, needed_s: float, patience_s: float) -> None:
        """Return in a lull that has `needed_s` left, or when patience runs out."""
        give_up = time.monotonic() + patience_s
        with self._changed:
            while (now := time.monotonic()) < give_up and not self._starts <= now <= self._ends - needed_s:
                self._changed.wait(min(give_up, self._starts if now < self._starts else math.inf) - now)

    def _set(self, starts: float, ends: float) -> None:
        with self._changed:
            self._starts, self._ends = starts, ends
            self._changed.notify_all()

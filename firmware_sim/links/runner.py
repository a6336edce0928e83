"""Runs an instrument's commands in order, apart from the thread that reads them, so that an abort can cut in."""

import contextlib
import itertools
import queue
import threading
from collections.abc import Callable

from firmware_sim.bench.script_clock import Aborted, ScriptClock
from firmware_sim.links.connection import Connection, Piece

Job = Callable[[], None]


class CommandRunner:
    def __init__(self, clock: ScriptClock, after_each: Callable[[Connection], None] = lambda _client: None) -> None:
        self._clock = clock
        self._lock = clock.timeline.lock
        self._after_each = after_each
        self._jobs: queue.SimpleQueue[tuple[int, float, Connection | None, Job]] = queue.SimpleQueue()
        self._numbers = itertools.count()
        self.client: Connection | None = None
        threading.Thread(target=self._work, daemon=True).start()

    def submit(self, client: Connection | None, job: Job) -> None:
        self._jobs.put((next(self._numbers), self._clock.timeline.clock.now(), client, job))

    def abort(self) -> None:
        """End the running job, and any wait in the jobs that are queued."""
        with self._lock:
            self._clock.abort_up_to(next(self._numbers))

    def interrupt_with(self, job: Job) -> None:
        """Abort, then run `job` and wait for it."""
        self.abort()
        done = threading.Event()
        self.submit(None, job)
        self.submit(None, done.set)
        done.wait()

    def send(self, *pieces: Piece) -> None:
        """Answer the client whose job is running. Call it with the timeline's lock held once."""
        self._clock.keep_pace()
        if self.client:
            self._lock.release()  # a client that does not read must not stop the other instruments
            try:
                self.client.reply(*pieces)
            finally:
                self._lock.acquire()

    def _work(self) -> None:
        while True:
            number, received_s, self.client, job = self._jobs.get()
            with self._lock:
                self._clock.begin(number, received_s)
            with contextlib.suppress(Aborted):
                job()
            with self._lock:
                self._clock.end()
            if self.client:
                self._after_each(self.client)

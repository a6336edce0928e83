"""The one thread that drives the instruments: it runs jobs in turn, and keeps house between them."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

from tester.line.protocol import Message, Refused
from tester.station.watchdog import Progress

log = logging.getLogger(__name__)

_IDLE_S = 0.5


@dataclass(frozen=True)
class Job:
    """Work between two cells, or a cell itself. `done` gets what `run` returns, or the refusal that it raises."""

    run: Callable[[], Message]
    done: Callable[[Message | Refused], None]


class Housekeeper(Protocol):
    progress: Progress

    def start(self) -> None: ...

    def after_job(self) -> None: ...

    def while_idle(self) -> None: ...


class Cycle:
    def __init__(self, keeper: Housekeeper, queue: int) -> None:
        self.started = False
        self.stopping = False
        self._keeper = keeper
        self._capacity = queue + 1
        self._jobs: deque[Job] = deque()  # the first is in hand, or about to be
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="cycle", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        while self.running:
            self._thread.join(0.1)

    @property
    def jobs(self) -> int:
        return len(self._jobs)

    @property
    def running(self) -> bool:
        return self._thread.is_alive() and not self._keeper.progress.overdue

    def submit(self, job: Job) -> None:
        with self._changed:
            if self.stopping:
                raise _stopping()
            if len(self._jobs) >= self._capacity:
                raise Refused("busy", f"{len(self._jobs)} requests are waiting already")
            self._jobs.append(job)
            self._changed.notify()

    def stop(self) -> None:
        """Let the job in hand end, and refuse the others."""
        with self._changed:
            self.stopping = True
            self._changed.notify()

    def _run(self) -> None:
        self._keep_house(self._keeper.start)
        self.started = True
        while not self.stopping:
            with self._changed:
                self._changed.wait_for(lambda: self._jobs or self.stopping, _IDLE_S)
            if self.stopping:
                break
            if self._jobs:
                self._run_first_job()
                self._keep_house(self._keeper.after_job)
            else:
                self._keep_house(self._keeper.while_idle)
        self._refuse_all(_stopping())

    def _run_first_job(self) -> None:
        job = self._jobs[0]
        try:
            reply = job.run()
        except Refused as refusal:
            self._refuse_all(refusal)
        except Exception as error:
            log.exception("a job failed")
            self._refuse_all(Refused("internal_error", repr(error)))
        else:
            self._jobs.popleft()
            job.done(reply)

    def _refuse_all(self, refusal: Refused) -> None:
        """What waits behind a refused job counted on it: on its cell having gone, or on its recipe."""
        with self._changed:
            refused, self._jobs = self._jobs, deque()
        follower = Refused("busy", f"a request before this one was refused: {refusal.message}")
        for place, job in enumerate(refused):
            job.done(refusal if place == 0 or refusal.code in ("fault", "stopping") else follower)

    def _keep_house(self, chore: Callable[[], None]) -> None:
        try:
            chore()
        except Exception:
            log.exception("housekeeping failed")


def _stopping() -> Refused:
    return Refused("stopping", "the station is shutting down")

"""Simulated time: a clock, and the queue of events that the trigger hardware has set in motion.

Events carry exact times, so a loaded PC delays replies but never changes a measurement. Once a sweep has started
nothing more is decided, so its events run *ahead* of the clock and the physics is solved while the sweep's real time
passes. Instruments show a result only when the clock has reached it.
"""

import heapq
import itertools
import math
import threading
import time
from collections.abc import Callable

Action = Callable[[float], None]

LOOKAHEAD_S = 0.15  # how far a sweep is solved ahead, and so the longest that an abort can lag
SHORTEST_SLEEP_S = 200e-6
PUMP_SLICE_S = 2e-3


class Clock:
    """Seconds since the start: real time, plus what shortened waits have skipped."""

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self._origin = time.perf_counter()

    def now(self) -> float:
        return time.perf_counter() - self._origin

    def skip_to(self, when: float) -> None:
        self._origin = min(self._origin, time.perf_counter() - when)


class Timeline:
    """The event queue. `lock` guards it and the state of every instrument; each method needs it held."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.lock = threading.RLock()
        self.time = 0.0  # every event up to here has happened
        self.hold = math.inf  # the meter's running script may still act at this time, so events wait here
        self._events: list[tuple[float, int, Action]] = []
        self._order = itertools.count()
        self._changed = threading.Condition(self.lock)
        self._interrupted = threading.Condition(self.lock)
        self._unattended = threading.Condition(self.lock)

    def at(self, when: float, action: Action) -> None:
        """Call `action(when)` at that time, or at once if it has come."""
        if when <= self.time:
            action(self.time)
        else:
            heapq.heappush(self._events, (when, next(self._order), action))

    def run_until(self, when: float) -> None:
        if self._events:
            self.run_while(lambda: True, when)
        self.time = max(self.time, when)

    def run_while(self, condition: Callable[[], bool], until: float) -> None:
        events = self._events
        while events and events[0][0] <= until and condition():
            self.time, _, action = heapq.heappop(events)
            action(self.time)

    def catch_up(self) -> float:
        """Run the events that are due, and return the time at which a command from outside takes effect."""
        self.run_until(min(self.clock.now(), self.hold))
        return self.time

    def next_event(self) -> float:
        return self._events[0][0] if self._events else math.inf

    def announce(self) -> None:
        """Wake those in `wait_for`: something that they may be waiting for has happened."""
        self._changed.notify_all()

    def interrupt(self) -> None:
        """Wake sleepers too, so that they see an abort."""
        self._changed.notify_all()
        self._interrupted.notify_all()

    def wait_for(self, condition: Callable[[], object], until: float = math.inf) -> bool:
        """Wait for an announced change that makes `condition` true, until a time on the clock."""
        self.catch_up()
        timeout = None if until == math.inf else max(until - self.clock.now(), 0.0)
        return bool(self._changed.wait_for(condition, timeout))

    def sleep_until(self, when: float, cancelled: Callable[[], bool] = lambda: False) -> None:
        """Let an instrument's own time pass, shortened by the clock's speed."""
        remaining_s = when - self.clock.now()
        if remaining_s < SHORTEST_SLEEP_S:
            return
        real_s = remaining_s / self.clock.speed
        if real_s >= SHORTEST_SLEEP_S and self._interrupted.wait_for(cancelled, real_s):
            return
        self.clock.skip_to(when)
        if self.clock.speed > 1:
            self._interrupted.notify_all()

    def follow_until(self, when: float, cancelled: Callable[[], bool]) -> None:
        """Sleep without hurrying the clock past what has been solved: the meter may yet act before `when`."""
        self.sleep_until(min(when, self.time), cancelled)
        while (remaining_s := when - self.clock.now()) >= SHORTEST_SLEEP_S and not cancelled():
            self._interrupted.wait(remaining_s)

    def hand_over(self) -> None:
        """Leave the events that remain to `pump`."""
        if self._events or self.time > self.clock.now():
            self._unattended.notify()

    def pump(self) -> None:
        """Run, for ever, the events that no instrument is waiting for."""
        with self.lock:
            while True:
                if self.hold == math.inf:
                    self.sleep_until(self.time)
                self.catch_up()
                if self._events and self.hold == math.inf:
                    wait_s = max(self.next_event() - self.clock.now(), PUMP_SLICE_S)
                    self._unattended.wait(wait_s)
                else:
                    self._unattended.wait()

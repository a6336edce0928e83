"""The time at which a running script stands, and how it waits."""

import math
from collections.abc import Callable

from firmware_sim.bench.timeline import LOOKAHEAD_S, PUMP_SLICE_S, Timeline

POLL_S = 100e-6  # the cost of reading a status or a timer, so that a loop that polls lets time pass
TAIL_S = 300e-6  # what ends this soon after a sweep, such as its exposure, is solved ahead with it


class Aborted(Exception):
    """The client has aborted what the instrument was doing."""


class ScriptClock:
    """Within one chunk only waits take time, so a script's timing does not depend on the PC's load.

    The instrument that `leads` drives the trigger wires: the timeline is held at its script's time, and runs ahead
    through its sweeps. Another instrument only follows the timeline.
    """

    def __init__(self, timeline: Timeline, leads: bool) -> None:
        self.timeline = timeline
        self.time = 0.0
        self.is_sweeping: Callable[[], bool] = lambda: False
        self._leads = leads
        self._chunk = 0
        self._aborted_up_to = -1

    def begin(self, chunk: int, received_s: float) -> None:
        self._chunk = chunk
        self._move_to(received_s)

    def end(self) -> None:
        self.look_ahead()
        self.timeline.sleep_until(self.time, self.is_aborted)
        self._release()

    def abort_up_to(self, chunk: int) -> None:
        self._aborted_up_to = chunk
        self.timeline.interrupt()

    def is_aborted(self) -> bool:
        return self._chunk <= self._aborted_up_to

    def act(self) -> float:
        """The time for an act that changes the bench, which cannot be put before what has already been solved."""
        self._move_to(self.timeline.time)
        return self.timeline.time

    def delay(self, seconds: float) -> None:
        when = self.time + seconds
        if when > self.timeline.time:
            if self._leads:
                self.timeline.hold = when
            self._sleep_until(when)
        self._move_to(when)

    def pass_to(self, when: float) -> None:
        """Wait until both the script and the timeline have reached `when`."""
        self.delay(max(when - self.time, 0.0))
        while self.timeline.catch_up() < when - 1e-9:
            if self._leads or self.timeline.hold >= when:
                self.timeline.run_until(when)
            else:
                self.timeline.follow_until(self.timeline.clock.now() + PUMP_SLICE_S, self.is_aborted)
                self._stop_if_aborted()

    def poll(self) -> None:
        self.look_ahead()
        self.delay(POLL_S)

    def keep_pace(self) -> None:
        """Let the clock reach the script, before anything is sent."""
        self._sleep_until(self.time)

    def look_ahead(self) -> None:
        if self._leads:
            self.timeline.run_while(self.is_sweeping, self.timeline.clock.now() + LOOKAHEAD_S)

    def wait(self, happens_at: Callable[[], float], timeout_s: float = math.inf) -> bool:
        """Wait for something whose time `happens_at` tells, as infinity for as long as that is unknown."""
        deadline = self.time + timeout_s
        while happens_at() == math.inf and self.time < deadline:
            if self._leads and self.timeline.next_event() < math.inf:
                self._run_events(happens_at, deadline)
            else:
                self._wait_for_others(happens_at, deadline)
        when = min(happens_at(), deadline)
        self._sleep_until(when)
        self._move_to(when)
        return happens_at() <= deadline

    def _run_events(self, happens_at: Callable[[], float], deadline: float) -> None:
        horizon = min(self.time + LOOKAHEAD_S, deadline)
        self.timeline.run_while(lambda: happens_at() == math.inf, horizon)
        if happens_at() < math.inf:
            self.timeline.run_while(lambda: True, happens_at() + TAIL_S)
        else:
            when = min(self.time + LOOKAHEAD_S / 2, deadline)
            self._sleep_until(when)
            self._move_to(when)

    def _wait_for_others(self, happens_at: Callable[[], float], deadline: float) -> None:
        self._release()
        self.timeline.wait_for(lambda: happens_at() < math.inf or self.is_aborted(), deadline)
        if happens_at() == math.inf:
            self._stop_if_aborted()
            self._move_to(deadline)

    def _release(self) -> None:
        if self._leads:
            self.timeline.hold = math.inf
        self.timeline.hand_over()

    def _sleep_until(self, when: float) -> None:
        if self._leads:
            self.timeline.sleep_until(when, self.is_aborted)
        else:
            self.timeline.follow_until(when, self.is_aborted)
        if when > self.timeline.clock.now() + POLL_S:
            self._stop_if_aborted()

    def _stop_if_aborted(self) -> None:
        if self.is_aborted():
            self.time = min(self.time, self.timeline.clock.now())
            raise Aborted("aborted")

    def _move_to(self, when: float) -> None:
        self.time = max(self.time, when)
        if self._leads:
            self.timeline.hold = self.time
            self.timeline.run_until(self.time)
        else:
            self.timeline.catch_up()

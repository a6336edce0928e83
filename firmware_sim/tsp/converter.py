"""The measuring side of the SMU: its two converters, their timing, ranges and noise."""

import bisect
import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from firmware_sim.bench.load import Floats, Readings, autoranges, digitise
from firmware_sim.bench.script_clock import ScriptClock
from firmware_sim.tsp.buffers import Buffer
from firmware_sim.tsp.errors import CommandError, ScriptError
from firmware_sim.tsp.output import RANGES, Output, range_for
from firmware_sim.tsp.tree import Attribute, integer, number, setting

LINE_FREQUENCY_HZ = 50
HEADROOM = 1.02
FAST_APERTURE_S = 1e-6
FAST_NOISE = 4e-5  # r.m.s., as a share of the range
NOISE_AT_ONE_CYCLE = 1e-6
INTEGRATING_OVERHEAD_S = 30e-6
AUTOZERO_AUTO = 2
STATUS_FAST, STATUS_AUTORANGED, STATUS_REMOTE_SENSE, STATUS_COMPLIANCE = 0x01, 0x04, 0x10, 0x40


class Request(NamedTuple):
    """What a measurement yields ("i", "v", "r" or "p" for each result), and where each is stored."""

    quantities: str
    buffers: tuple[Buffer | None, ...]

    @classmethod
    def of(cls, quantities: str, *buffers: object) -> "Request":
        padded = (*buffers, None, None)[: len(quantities)]
        chosen = tuple(buffer for buffer in padded if buffer is None or isinstance(buffer, Buffer))
        if len(chosen) < len(padded):
            raise ScriptError("a reading buffer was expected")
        return cls(quantities, chosen)


class Converter:
    """Notes when readings are taken, and works out their values in one batch when they are needed."""

    def __init__(self, output: Output, clock: ScriptClock, rng: np.random.Generator) -> None:
        self._output = output
        self._clock = clock
        self._rng = rng
        self._request = Request("", ())
        self.reset()

    def reset(self) -> None:
        self.is_fast = 0
        self.nplc = 1.0
        self.autozero = AUTOZERO_AUTO
        self.count = 1
        self.delay_s = self.interval_s = 0.0
        self.range = {"v": 0.1, "i": 0.1}
        self.autorange = {"v": 1, "i": 1}
        self.latest: tuple[float, ...] = ()
        self.in_compliance = False
        self._starts_s: list[float] = []  # of the bursts that have not been filed whole
        self._levels: list[float] = []
        self._filed_of_first = 0

    def begin_run(self, request: Request) -> None:
        self._request = request
        for buffer in filter(None, request.buffers):
            buffer.begin_run()
        self._aperture_s = FAST_APERTURE_S if self.is_fast else self.nplc / LINE_FREQUENCY_HZ
        conversions = 3 if self.autozero == AUTOZERO_AUTO else 1  # the reference and the zero are read as well
        self._reading_s = FAST_APERTURE_S if self.is_fast else conversions * self._aperture_s + INTEGRATING_OVERHEAD_S
        self._offsets_s = max(self.interval_s, self._reading_s) * np.arange(self.count)
        self._burst_s = float(self._offsets_s[-1]) + self._reading_s

    def take(self, when: float, source_level: float) -> float:
        """Plan one measure action, a burst of `count` readings, and return the time at which it ends."""
        if self.delay_s > 0:
            when += self.delay_s
        self._starts_s.append(when)
        self._levels.append(source_level)
        return when + self._burst_s

    def busy_until(self) -> float:
        return self._starts_s[-1] + self._burst_s if self._starts_s else -math.inf

    def cancel(self) -> None:
        self.file_readings()
        self._starts_s.clear()
        self._levels.clear()
        self._filed_of_first = 0

    def file_readings(self) -> None:
        """Store the readings that the timeline has passed."""
        if not self._starts_s:
            return
        latest_s = self._clock.timeline.time - self._reading_s + 1e-9
        bursts, burst_size = bisect.bisect_right(self._starts_s, latest_s), len(self._offsets_s)
        start_s = np.add.outer(self._starts_s[:bursts], self._offsets_s).ravel()
        due = slice(self._filed_of_first, int(start_s.searchsorted(latest_s, "right")))
        if due.stop > due.start:
            levels = np.repeat(self._levels[:bursts], burst_size)
            whole_bursts, self._filed_of_first = divmod(due.stop, burst_size)
            del self._starts_s[:whole_bursts], self._levels[:whole_bursts]
            self._file(start_s[due], levels[due])

    def _file(self, start_s: Floats, levels: Floats) -> None:
        true = self._output.load.measure(start_s, np.full(len(start_s), self._aperture_s))
        results = self._results(true)
        statuses = self._statuses(true)
        for buffer, readings in zip(self._request.buffers, results, strict=True):
            if buffer:
                finished_s = start_s + self._reading_s - 1e-9
                buffer.store(finished_s, readings=readings, timestamps=start_s, statuses=statuses, sourcevalues=levels)
        self.latest = tuple(float(readings[-1]) for readings in results)
        self.in_compliance = bool(true.in_compliance[-1])

    def tree(self) -> dict[str, Any]:
        members = {
            "adc": setting(self, "is_fast", integer(0, 1)),
            "nplc": setting(self, "nplc", number(0.001, 25)),
            "autozero": setting(self, "autozero", lambda value: integer(0, 2)(value) & AUTOZERO_AUTO),  # once, then off
            "count": setting(self, "count", integer(1, 60_000)),
            "delay": setting(self, "delay_s", number(-1, 100e3)),
            "interval": setting(self, "interval_s", number(0, 1)),
        }
        for quantity in "vi":
            members[f"range{quantity}"] = Attribute(
                partial(lambda key: self.range[key], quantity), partial(self._set_range, quantity)
            )
            members[f"autorange{quantity}"] = Attribute(
                partial(lambda key: self.autorange[key], quantity), partial(self._set_autorange, quantity)
            )
        return members

    def check_ready_for_async(self, request: Request) -> None:
        for quantity, code in (("v", 5043), ("i", 5044)):
            if self.autorange[quantity] and quantity != self._output.quantity:
                raise CommandError(code)
        if self.autozero == AUTOZERO_AUTO:
            raise CommandError(5063)
        if any(buffer and buffer.collects_source_values for buffer in request.buffers):
            raise CommandError(5064)

    def _set_range(self, quantity: str, value: Any) -> None:
        self.range[quantity] = range_for(quantity, value)
        self.autorange[quantity] = 0

    def _set_autorange(self, quantity: str, value: Any) -> None:
        self.autorange[quantity] = integer(0, 1)(value)

    def _results(self, true: Readings) -> list[Floats]:
        voltage_v, current_a = self._digitise("v", true.voltage_v), self._digitise("i", true.current_a)
        results = {"v": voltage_v, "i": current_a}
        if self._request.quantities == "p":
            results["p"] = voltage_v * current_a
        if self._request.quantities == "r":
            results["r"] = voltage_v / np.where(current_a == 0, 1e-37, current_a)
        return [results[quantity] for quantity in self._request.quantities]

    def _digitise(self, quantity: str, values: Floats) -> Floats:
        # What is sourced is measured on the source's range.
        owner = self._output if quantity == self._output.quantity else self
        full_scale = autoranges(RANGES[quantity], values) if owner.autorange[quantity] else owner.range[quantity]
        noise, bits = (FAST_NOISE, 18) if self.is_fast else (NOISE_AT_ONE_CYCLE / math.sqrt(self.nplc), 22)
        return digitise(values, full_scale, noise=noise, bits=bits, headroom=HEADROOM, rng=self._rng)

    def _statuses(self, true: Readings) -> Floats:
        common = STATUS_FAST * self.is_fast + STATUS_REMOTE_SENSE * self._output.remote_sense
        common += STATUS_AUTORANGED * self.autorange["i" if self._output.quantity == "v" else "v"]
        return np.where(true.in_compliance, float(common + STATUS_COMPLIANCE), float(common))

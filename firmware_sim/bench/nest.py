"""The cell under the probes, solved through time for the bias and the light that it actually gets."""

import bisect
import itertools
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firmware_sim.bench.lamp import Lamp
from firmware_sim.bench.load import OPEN_CIRCUIT, Floats, Readings, Source
from firmware_sim.cell import Cell

NO_CONTACT_OHM = 1e9
LEAD_OHM = 0.02  # seen only without remote sense
LONGEST_STEP_S = 0.5e-3
MOST_FILLER_STEPS = 200
KEPT_SPANS = 64
SHORT_PAUSE_S = 20e-3
FLASH_TAIL_S = 3e-3


@dataclass(frozen=True)
class Seat:
    """A cell as the handler left it. An empty nest has no cell."""

    cell: Cell | None = None
    contact_ohm: float = NO_CONTACT_OHM  # between force and sense probes, as the contact check reads it
    series_ohm: float = NO_CONTACT_OHM  # the part of the contact resistance that remote sense does not remove
    current_ceiling_a: float = math.inf  # a failing output stage
    warmer_by_k: float = 0.0  # than the chuck


class Span(NamedTuple):
    """A solved stretch of time. Each value is the mean over the step that ends at `time_s`."""

    time_s: Floats
    step_s: Floats
    voltage_v: Floats
    current_a: Floats
    limited: Floats
    temperature_c: Floats
    irradiance_w_m2: Floats


class Exposure(NamedTuple):
    seat: Seat
    voltage_v: float
    irradiance_w_m2: float
    temperature_c: float


class Nest:
    def __init__(self, lamp: Lamp) -> None:
        self.seat = Seat()
        self.chuck_c: Callable[[float], float] | None = None
        # Lets the meter take its readings before another instrument moves the solution past them.
        self.before_solving: Callable[[], None] = lambda: None
        self._lamp = lamp
        self._solved_s = 0.0
        self._spans: deque[Span] = deque(maxlen=KEPT_SPANS)
        self._change_s = [-math.inf]
        self._sources = [OPEN_CIRCUIT]

    def place(self, when: float, seat: Seat) -> None:
        self.before_solving()
        self.seat = seat
        self._solved_s = max(self._solved_s, when)
        self._spans.clear()
        self._forget_past_sources()

    def drive(self, when: float, source: Source) -> None:
        while self._change_s[-1] >= when and len(self._change_s) > 1:
            del self._change_s[-1], self._sources[-1]
        if source != self._sources[-1]:
            self._change_s.append(when)
            self._sources.append(source)

    def contact_ohm(self) -> tuple[float, float]:
        """The front probes wear and miss; the rear has a broad contact."""
        return self.seat.contact_ohm, 0.1 if self.seat.cell else NO_CONTACT_OHM

    def measure(self, start_s: Floats, aperture_s: Floats) -> Readings:
        end_s = start_s + aperture_s
        self._solve(end_s[-1], start_s, end_s)
        voltage_v, current_a, limited = self._means(start_s, end_s, "voltage_v", "current_a", "limited")
        return Readings(voltage_v, current_a, limited > 0.01)

    def expose(self, start_s: float, end_s: float) -> Exposure:
        self.before_solving()
        self._solve(end_s, np.array([start_s]))
        means = self._means(np.array([start_s]), np.array([end_s]), "voltage_v", "irradiance_w_m2", "temperature_c")
        return Exposure(self.seat, *(float(mean[0]) for mean in means))

    def temperature_c(self, when: float) -> float:
        """A short dark pause changes it by less than 0.02 K, and is left to be solved with the next sweep."""
        self.before_solving()
        if when - self._solved_s > SHORT_PAUSE_S or self._lamp.shone(self._solved_s + FLASH_TAIL_S, when):
            self._solve(when)
        for span in reversed(self._spans):
            if span.time_s[0] <= when or span is self._spans[0]:
                return float(np.interp(when, span.time_s, span.temperature_c))
        return self.seat.cell.temperature_c if self.seat.cell else self._bare_chuck_c()

    def _bare_chuck_c(self) -> float:
        return self.chuck_c(self._solved_s) if self.chuck_c else 25.0

    def _means(self, start_s: Floats, end_s: Floats, *names: str) -> list[Floats]:
        spans = [span for span in self._spans if span.time_s[-1] > start_s[0]]
        if not spans:  # the handler took the cell away in mid-reading
            return [np.zeros(len(start_s)) for _ in names]
        joined = spans[0] if len(spans) == 1 else Span(*map(np.concatenate, zip(*spans, strict=True)))
        time_s = np.append(joined.time_s[0] - joined.step_s[0], joined.time_s)
        means = []
        for name in names:
            integral = np.append(0.0, np.cumsum(getattr(joined, name) * joined.step_s))
            means.append(
                (np.interp(end_s, time_s, integral) - np.interp(start_s, time_s, integral)) / (end_s - start_s)
            )
        return means

    def _solve(self, until_s: float, *wanted_s: Floats) -> None:
        """Carry the cell on to `until_s`, with steps that end at each wanted time and each change of bias or light."""
        start_s = self._solved_s
        if until_s <= start_s:
            return
        change_s = np.array(self._change_s)
        filler_s = np.linspace(start_s, until_s, min(int((until_s - start_s) / LONGEST_STEP_S), MOST_FILLER_STEPS) + 2)
        time_s = np.unique(np.concatenate([filler_s, change_s, *wanted_s, *self._lamp.edges_s(start_s, until_s)]))
        time_s = time_s[(time_s > start_s) & (time_s <= until_s)]
        irradiance_w_m2 = self._lamp.irradiance_w_m2(time_s)
        source_index = change_s.searchsorted(time_s) - 1
        levels = np.array([source.level for source in self._sources])[source_index]
        if self.seat.cell and self.chuck_c:
            self.seat.cell.chuck_c = self.chuck_c(until_s) + self.seat.warmer_by_k

        # One call to the cell serves a run of sources that differ only in level.
        first = passed = 0
        for _, run in itertools.groupby(self._sources, lambda s: (s.sources_voltage, s.limit, s.remote_sense)):
            source = self._sources[passed]
            passed += len(list(run))
            steps = slice(first, first := int(source_index.searchsorted(passed)))
            if steps.stop > steps.start:
                self._spans.append(self._respond(source, time_s[steps], levels[steps], irradiance_w_m2[steps]))
                self._solved_s = float(time_s[steps.stop - 1])
        self._forget_past_sources()

    def _respond(self, source: Source, time_s: Floats, levels: Floats, irradiance_w_m2: Floats) -> Span:
        step_s = np.diff(time_s, prepend=self._solved_s)
        cell = self.seat.cell
        if cell is None:
            voltage_v = levels if source.sources_voltage else np.sign(levels) * source.limit
            limited = (levels != 0) * float(not source.sources_voltage)
            chuck_c = np.full(len(time_s), self._bare_chuck_c())
            return Span(time_s, step_s, voltage_v, np.zeros(len(time_s)), limited, chuck_c, irradiance_w_m2)
        trace = cell.drive(
            time_s - self._solved_s,
            levels if source.sources_voltage else -levels,  # the cell counts generated current as positive
            irradiance_w_m2,
            source="voltage" if source.sources_voltage else "current",
            limit=min(source.limit, self.seat.current_ceiling_a) if source.sources_voltage else source.limit,
            series_ohm=self.seat.series_ohm + (0.0 if source.remote_sense else LEAD_OHM),
        )
        limited = trace.limited.astype(float)
        return Span(
            time_s, step_s, trace.mean_voltage_v, -trace.mean_current_a, limited, trace.temperature_c, irradiance_w_m2
        )

    def _forget_past_sources(self) -> None:
        past = max(bisect.bisect_left(self._change_s, self._solved_s) - 1, 0)
        del self._change_s[:past], self._sources[:past]
        self._change_s[0] = -math.inf

"""The SMU's trigger model: arm, then source, measure and end the pulse for each point."""

import itertools
import math
from collections.abc import Callable, Generator, Iterable
from functools import partial
from typing import Any

import numpy as np

from firmware_sim.tsp.converter import Converter, Request
from firmware_sim.tsp.errors import CommandError
from firmware_sim.tsp.events import Events, Stimulus
from firmware_sim.tsp.output import CONTINUOUS, HEADROOM, OTHER, PULSED, Output, Region, range_for, region_for
from firmware_sim.tsp.tree import Attribute, integer, number, numbers, setting

EVENT_NAMES = ("SWEEPING", "ARMED", "SOURCE_COMPLETE", "MEASURE_COMPLETE", "PULSE_COMPLETE", "SWEEP_COMPLETE", "IDLE")
OVERRUN_BITS = {"arm": 2, "source": 4, "measure": 8, "endpulse": 16}
DISABLE, ENABLE, ASYNC = range(3)
SOURCE_IDLE, SOURCE_HOLD = range(2)
SOURCE_ACTION_S = 5e-6
LONGEST_STRIDE_S = 2e-3  # a sweep that waits for no event still keeps this close to the timeline


class Detector:
    """Latches one event until the trigger model comes for it. A second one is an overrun, and is lost."""

    def __init__(self, events: Events, on_event: Callable[["Detector", float], None]) -> None:
        self.stimulus = Stimulus(events, partial(on_event, self))
        self.clear()

    def clear(self) -> None:
        self.latched_at: float | None = None
        self.emptied_at = -math.inf
        self.overrun = False


# The model yields a detector, or a time, to wait for; it is sent the time at which it goes on.
Run = Generator[Detector | float, float, None]


class TriggerModel:
    def __init__(self, output: Output, converter: Converter, events: Events) -> None:
        self._output = output
        self._converter = converter
        self._clock = events.clock
        self._timeline = events.clock.timeline
        self._events = {name: events.new() for name in EVENT_NAMES}
        self._detectors = {name: Detector(events, self._on_event) for name in OVERRUN_BITS}
        self._run: Run | None = None
        self._waiting_at: Detector | None = None
        self._time = self._level = 0.0
        self.idle_at = -math.inf  # infinite while the end of the sweep is unknown
        self.on_sweep: Callable[[], None] = lambda: None
        self.reset()

    def reset(self) -> None:
        self.abort()
        self.arm_count = self.count = 1
        self.source_action = self.measure_action = DISABLE
        self.end_pulse_action, self.end_sweep_action = SOURCE_HOLD, SOURCE_IDLE
        self.limit_v = self.limit_i = 0.0  # 0 stands for the normal limit
        self._levels: list[float] = []
        self._swept_quantity = ""
        self._request: Request | None = None
        for detector in self._detectors.values():
            detector.stimulus.choose(0)
            detector.clear()

    def is_running(self) -> bool:
        return self._run is not None

    def overruns(self) -> int:
        return sum(bit for name, bit in OVERRUN_BITS.items() if self._detectors[name].overrun)

    def initiate(self) -> None:
        if self._clock.time < self.idle_at:
            raise CommandError(5042)
        limit, region = self._check_configuration()
        for detector in self._detectors.values():
            detector.clear()
        if self.measure_action and self._request:
            self._converter.begin_run(self._request)
        self.idle_at = math.inf
        self._time = self._clock.act()
        self._level = self._output.level[self._output.quantity]
        self._run = self._sweep(limit, region)
        self._waiting_at = None
        self.on_sweep()
        self._follow(self._run, next(self._run))

    def abort(self) -> None:
        if self._clock.time < self.idle_at:
            self._converter.cancel()
            self._output.apply()
            self._finish(self._timeline.time)

    def tree(self) -> dict[str, Any]:
        layers: dict[str, dict[str, Any]] = {
            name: {"stimulus": detector.stimulus.attribute, "set": partial(self._set_detector, detector)}
            for name, detector in self._detectors.items()
        }
        layers["arm"]["count"] = setting(self, "arm_count", integer(0, 2**32))
        layers["endpulse"]["action"] = setting(self, "end_pulse_action", integer(0, 1))
        layers["measure"]["action"] = setting(self, "measure_action", integer(0, 2))
        layers["measure"] |= {name: partial(self._set_request, name) for name in ("i", "v", "r", "p", "iv")}
        layers["source"] |= {
            "action": setting(self, "source_action", integer(0, 1)),
            "limitv": setting(self, "limit_v", number(0, 40.4)),
            "limiti": setting(self, "limit_i", number(0, 50.5)),
            **{f"linear{quantity}": partial(self._set_linear, quantity) for quantity in "vi"},
            **{f"list{quantity}": partial(self._set_list, quantity) for quantity in "vi"},
        }
        return {
            **layers,
            **{f"{name}_EVENT_ID": event.id for name, event in self._events.items()},
            "endsweep": {"action": setting(self, "end_sweep_action", integer(0, 1))},
            "count": setting(self, "count", integer(0, 2**32)),
            "autoclear": Attribute(lambda: 0, lambda _value: None),
            "initiate": self.initiate,
        }

    def _set_request(self, quantities: str, *buffers: object) -> None:
        self._request = Request.of(quantities, *buffers)

    def _set_linear(self, quantity: str, start: float, stop: float, points: int) -> None:
        levels = np.linspace(number()(start), number()(stop), integer(1, 1_000_000)(points))
        self._set_levels(quantity, levels.tolist())

    def _set_list(self, quantity: str, levels: Any) -> None:
        self._set_levels(quantity, numbers(levels, number()))

    def _set_levels(self, quantity: str, levels: list[float]) -> None:
        range_for(quantity, max(map(abs, levels)))
        self._swept_quantity, self._levels = quantity, levels

    def _set_detector(self, detector: Detector) -> None:
        self._on_event(detector, self._clock.act())

    def _check_configuration(self) -> tuple[float, Region]:
        """Refuse a sweep that cannot run; else give its limit and the operating region that it needs."""
        output, quantity = self._output, self._output.quantity
        if self.measure_action and not (self._request and all(self._request.buffers)):
            raise CommandError(5060)
        if self.measure_action == ASYNC and self._request:
            self._converter.check_ready_for_async(self._request)
        limit = (self.limit_i if quantity == "v" else self.limit_v) or output.limit[OTHER[quantity]]
        if not self.source_action:
            return limit, CONTINUOUS[0]
        if self._swept_quantity != quantity:
            raise CommandError(5059)
        peak = max(map(abs, self._levels))
        full_scale = range_for(quantity, peak) if output.autorange[quantity] else output.range[quantity]
        if peak > full_scale * HEADROOM:
            raise CommandError(5005)
        # The limit's range is fixed for the sweep by the larger limit, and nothing below a tenth of it is enforced.
        limit = max(limit, 0.1 * range_for(OTHER[quantity], max(limit, output.limit[OTHER[quantity]])))
        regions = CONTINUOUS + PULSED if self.end_pulse_action == SOURCE_IDLE else CONTINUOUS
        return limit, region_for(quantity, full_scale, limit, regions)

    def _sweep(self, limit: float, region: Region) -> Run:
        when = yield self._time
        self._events["SWEEPING"].fire_at(when)
        arm = self._detectors["arm"]
        for _ in _passes(self.arm_count):
            if arm.stimulus.id:
                when = yield arm
            self._events["ARMED"].fire_at(when)
            when = yield from self._points(when, limit, region)
            if self.end_sweep_action == SOURCE_IDLE:
                self._output.load.drive(when, self._output.idle_source())
            self._events["SWEEP_COMPLETE"].fire_at(when)
        when = yield when
        while (last_reading_ends := self._converter.busy_until()) > when:
            when = yield last_reading_ends
        self._converter.file_readings()
        self._finish(when)
        self._events["IDLE"].fire_at(when)

    def _points(self, when: float, limit: float, region: Region) -> Generator[Detector | float, float, float]:
        output, converter, drive = self._output, self._converter, self._output.load.drive
        _, source, measure, end_pulse = self._detectors.values()
        sourced, measured, pulsed = (self._events[f"{name}_COMPLETE"] for name in ("SOURCE", "MEASURE", "PULSE"))
        levels = itertools.cycle(self._levels or [0.0])
        rested_at = when
        for _ in _passes(self.count):
            if source.stimulus.id:
                when = yield source
            if when - self._timeline.time > LONGEST_STRIDE_S:
                when = yield when
            began = when = max(when, rested_at)
            if self.source_action:
                self._level = next(levels)
                drive(when, output.source(self._level, limit))
                if region.longest_pulse_s < math.inf:
                    drive(when + region.longest_pulse_s, output.idle_source())
            when += SOURCE_ACTION_S + max(output.delay_s, 0.0)
            if sourced.listeners:
                sourced.fire_at(when)
            if self.measure_action == ASYNC:
                if not measure.stimulus.id:
                    self._measure_async(when)
            else:
                if measure.stimulus.id:
                    self._time = when
                    when = yield measure
                if self.measure_action:
                    when = converter.take(when, self._level)
                if measured.listeners:
                    measured.fire_at(when)
            if end_pulse.stimulus.id:
                self._time = when
                when = yield end_pulse
            if self.source_action and self.end_pulse_action == SOURCE_IDLE:
                width_s = min(when - began, region.longest_pulse_s)
                drive(began + width_s, output.idle_source())
                rested_at = began + width_s / region.highest_duty
            if pulsed.listeners:
                pulsed.fire_at(when)
            self._time = when
        return when

    def _measure_async(self, when: float) -> None:
        if when < self._converter.busy_until():
            self._detectors["measure"].overrun = True
        else:
            self._events["MEASURE_COMPLETE"].fire_at(self._converter.take(when, self._level))

    def _on_event(self, detector: Detector, when: float) -> None:
        if self._run is None:
            return
        if self.measure_action == ASYNC and detector is self._detectors["measure"]:
            self._measure_async(when)
        elif detector.latched_at is not None or when < detector.emptied_at:
            detector.overrun = True
        else:
            detector.latched_at = when
            if self._waiting_at is detector:
                self._waiting_at = None
                self._follow(self._run, detector)

    def _follow(self, run: Run, awaited: Detector | float) -> None:
        """Step the model on until it has to wait."""
        while True:
            if isinstance(awaited, Detector):
                if awaited.latched_at is None:
                    self._waiting_at = awaited
                    return
                self._time = awaited.emptied_at = max(self._time, awaited.latched_at)
                awaited.latched_at = None
            elif awaited > self._timeline.time:
                self._timeline.at(awaited, partial(self._resume, run))
                return
            else:
                self._time = max(self._time, awaited)
            try:
                awaited = run.send(self._time)
            except StopIteration:
                return

    def _resume(self, run: Run, when: float) -> None:
        if run is self._run:
            self._follow(run, when)

    def _finish(self, when: float) -> None:
        self._run = None
        self.idle_at = when
        self._timeline.announce()


def _passes(count: int) -> Iterable[int]:
    return range(count) if count else itertools.count()

"""Trigger events, and the parts that route them: timers, blenders and digital lines."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from firmware_sim.bench.script_clock import ScriptClock
from firmware_sim.bench.timeline import Action, Timeline
from firmware_sim.bench.wire import Wire
from firmware_sim.tsp.errors import CommandError
from firmware_sim.tsp.tree import Attribute, boolean, integer, number, numbers, setting

LINE_MODES = (
    "BYPASS",
    "FALLING",
    "RISING",
    "EITHER",
    "SYNCHRONOUSA",
    "SYNCHRONOUS",
    "SYNCHRONOUSM",
    "RISINGA",
    "RISINGM",
)
BYPASS, FALLING, RISING, EITHER, SYNCHRONOUSA, SYNCHRONOUS, SYNCHRONOUSM, RISINGA, RISINGM = range(len(LINE_MODES))
DETECTS_RISING = frozenset({RISING, EITHER, SYNCHRONOUSM, RISINGA})
DETECTS_FALLING = frozenset({FALLING, EITHER, SYNCHRONOUSA, SYNCHRONOUS})


class Event:
    def __init__(self, event_id: int, timeline: Timeline) -> None:
        self.id = event_id
        self.listeners: list[Action] = []
        self.detected_at = math.inf  # latched for wait()
        self._timeline = timeline

    def fire(self, when: float) -> None:
        if self.detected_at == math.inf:
            self.detected_at = when
            self._timeline.announce()
        for listener in self.listeners:
            listener(when)

    def fire_at(self, when: float) -> None:
        self._timeline.at(when, self.fire)


class Events:
    """All the events of one instrument, by their id."""

    def __init__(self, clock: ScriptClock) -> None:
        self.clock = clock
        self.by_id: dict[int, Event] = {}

    def new(self) -> Event:
        event = Event(len(self.by_id) + 1, self.clock.timeline)
        self.by_id[event.id] = event
        return event

    def detector_tree(self, event: Event, also_clear: Callable[[], None] = lambda: None) -> dict[str, Any]:
        def clear() -> None:
            event.detected_at = math.inf
            also_clear()

        def wait(timeout_s: float) -> bool:
            detected = self.clock.wait(lambda: event.detected_at, number(0)(timeout_s))
            if detected:
                event.detected_at = math.inf
            return detected

        return {"EVENT_ID": event.id, "clear": clear, "wait": wait}


class Stimulus:
    """The choice of the event that sets off an action; 0 for none."""

    def __init__(self, events: Events, action: Action) -> None:
        self.id = 0
        self._events = events
        self._action = action
        self.attribute = Attribute(lambda: self.id, self.choose)

    def choose(self, event_id: Any) -> None:
        event_id = integer(0, len(self._events.by_id))(event_id)
        if self.id:
            self._events.by_id[self.id].listeners.remove(self._action)
        self.id = event_id
        if self.id:
            self._events.by_id[self.id].listeners.append(self._action)


class Router:
    """A part that turns stimuli into an event of its own, and flags those that come while it is busy."""

    def __init__(self, events: Events) -> None:
        self.event = events.new()
        self.overrun = False
        self._events = events
        self._timeline = events.clock.timeline

    def reset(self) -> None:
        self.overrun = False
        self.event.detected_at = math.inf

    def tree(self) -> dict[Any, Any]:
        detector = self._events.detector_tree(self.event, partial(setattr, self, "overrun", False))
        return {**detector, "overrun": Attribute(lambda: self.overrun), "reset": self.reset}


class Timer(Router):
    def __init__(self, events: Events) -> None:
        super().__init__(events)
        self._stimulus = Stimulus(events, self._start)
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._stimulus.choose(0)
        self.count = 1
        self.passthrough = False
        self._set_delays([10e-6])
        self._remaining = 0.0
        self._due = math.inf

    def tree(self) -> dict[Any, Any]:
        delay = number(0.5e-6, 100e3)
        return super().tree() | {
            "count": setting(self, "count", integer(0, 1_048_575)),
            "passthrough": setting(self, "passthrough", boolean),
            "delay": Attribute(lambda: self._delays_s[0], lambda value: self._set_delays([delay(value)])),
            "delaylist": Attribute(lambda: None, lambda values: self._set_delays(numbers(values, delay))),
            "stimulus": self._stimulus.attribute,
        }

    def _set_delays(self, delays_s: list[float]) -> None:
        self._delays_s = delays_s
        self._delays_used = 0

    def _start(self, when: float) -> None:
        if self._remaining:
            self.overrun = True
            return
        self._remaining = self.count or math.inf
        self._schedule(when)
        if self.passthrough:
            self.event.fire(when)

    def _schedule(self, when: float) -> None:
        self._due = when + self._delays_s[self._delays_used % len(self._delays_s)]
        self._delays_used += 1
        self._timeline.at(self._due, self._expire)

    def _expire(self, when: float) -> None:
        if when != self._due:  # the timer has been reset since
            return
        self._remaining -= 1
        if self._remaining:
            self._schedule(when)
        self.event.fire(when)


class Blender(Router):
    """Fires on any of its four stimuli, or once all that are chosen have come."""

    def __init__(self, events: Events) -> None:
        super().__init__(events)
        self._stimuli = {index: Stimulus(events, partial(self._receive, index)) for index in range(1, 5)}
        self.reset()

    def reset(self) -> None:
        super().reset()
        self.fires_on_any = False
        self._received: set[int] = set()
        for stimulus in self._stimuli.values():
            stimulus.choose(0)

    def tree(self) -> dict[Any, Any]:
        return super().tree() | {
            "orenable": setting(self, "fires_on_any", boolean),
            "stimulus": {index: stimulus.attribute for index, stimulus in self._stimuli.items()},
        }

    def _receive(self, index: int, when: float) -> None:
        self.overrun |= index in self._received
        self._received.add(index)
        if self.fires_on_any or self._received >= {key for key, stimulus in self._stimuli.items() if stimulus.id}:
            self._received.clear()
            self._timeline.at(when + 1e-6, self.event.fire)


class DigitalLine(Router):
    """A change of mode moves the line to its new resting level without an edge that others would act on."""

    def __init__(self, events: Events) -> None:
        super().__init__(events)
        self.output = Wire()
        self._stimulus = Stimulus(events, self._pulse)
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._stimulus.choose(0)
        self.mode = BYPASS
        self.pulse_width_s = 10e-6
        self.bit = 1
        self._pulse_ends = -math.inf

    def on_edge(self, when: float, rising: bool) -> None:
        if self.mode in (DETECTS_RISING if rising else DETECTS_FALLING):
            self._timeline.at(when, self.event.fire)

    def write_bit(self, value: float) -> None:
        bit = int(bool(value))
        if self.mode == BYPASS and bit != self.bit:
            self.output.edge(self._events.clock.act(), bool(bit))
        self.bit = bit

    def release(self) -> None:
        when = self._events.clock.act()
        if self._pulse_ends == math.inf:
            self._pulse_ends = when
            self.output.edge(when, not self._pulses_high)

    def tree(self) -> dict[Any, Any]:
        return super().tree() | {
            "mode": setting(self, "mode", integer(0, len(LINE_MODES) - 1)),
            "pulsewidth": setting(self, "pulse_width_s", number(0, 100e3)),
            "stimulus": self._stimulus.attribute,
            "assert": lambda: self._pulse(self._events.clock.act()),
            "release": self.release,
        }

    @property
    def _pulses_high(self) -> bool:
        return self.mode == RISINGM or (self.mode == RISING and not self.bit)

    def _pulse(self, when: float) -> None:
        if self.mode == BYPASS:
            return
        if when < self._pulse_ends:
            self.overrun = True
            return
        high = self._pulses_high
        self._pulse_ends = when + (self.pulse_width_s or math.inf)
        self.output.edge(when, high)
        if self.pulse_width_s:
            self.output.edge(self._pulse_ends, not high)


def digio_tree(lines: dict[int, DigitalLine]) -> dict[str, Any]:
    def line(index: Any) -> DigitalLine:
        if index not in lines:
            raise CommandError(1404)
        return lines[index]

    def write_port(value: float) -> None:
        for index, each in lines.items():
            each.write_bit(int(value) >> (index - 1) & 1)

    return {
        **{f"TRIG_{name}": mode for mode, name in enumerate(LINE_MODES)},
        "trigger": {index: each.tree() for index, each in lines.items()},
        "writebit": lambda index, value: line(index).write_bit(value),
        "readbit": lambda index: line(index).bit,
        "writeport": write_port,
        "readport": lambda: sum(each.bit << (index - 1) for index, each in lines.items()),
    }

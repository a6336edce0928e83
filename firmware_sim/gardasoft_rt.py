"""The Gardasoft RT LED controller. Channel 1 drives the lamp, and trigger input 1 is wired to the meter.

Written from manuals, not compared with hardware.
"""

import math
import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from firmware_sim.bench.lamp import Lamp
from firmware_sim.bench.timeline import Timeline
from firmware_sim.links.connection import Connection

BAUD = 115_200
VERSION = "RT260-20 (HW02) V031"
CONTINUOUS, PULSED, SWITCHED = range(3)
BAD_VALUE, UNKNOWN_COMMAND, BAD_NUMBER, ARGUMENT_COUNT, ADJUSTED, NO_RATING = 1, 2, 3, 4, 5, 19
SHORTEST_S = 3e-6
LONGEST_DELAY_S = 0.999
RETRIGGER_STEP_S = 100e-6
FALLING_EDGE_FLAG = 4
# Brightness in percent, longest pulse, highest duty.
OVERDRIVE = ((100, 0.999, 1.0), (200, 0.030, 0.3), (300, 0.010, 0.2), (500, 0.002, 0.1), (1000, 0.001, 0.05))
NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([a-z]*)")
PLAIN = {"": 1.0}
SECONDS = {"": 1e-3, "s": 1.0, "ms": 1e-3, "us": 1e-6}
AMPERES = {"": 1.0, "a": 1.0, "ma": 1e-3}


class Refusal(Exception):
    """Answered with `Err <code>`."""


@dataclass
class Channel:
    number: int
    trigger_input: int
    mode: int = CONTINUOUS
    drive_pct: float = 0.0
    width_s: float = 1e-3
    delay_s: float = 1e-3
    retrigger_s: float = 0.0
    flags: int = 0
    rating_a: float = 2.0

    def status(self) -> str:
        return (
            f"CH {self.number}, MD {self.mode}, S {self.drive_pct:.1f}, DL {_time(self.delay_s)}, "
            f"PU {_time(self.width_s)}, RT {_time(self.retrigger_s)}, IP {self.trigger_input}, FL {self.flags}, "
            f"CS 0.000A, RA {self.rating_a:.3f}A"
        )


class GardasoftRt:
    def __init__(self, lamp: Lamp, timeline: Timeline, echoes: bool) -> None:
        self._lamp = lamp
        self._timeline = timeline
        self._echoes = echoes
        # Each command's handler, the units of its arguments, and how many of them it needs.
        self._commands: dict[str, tuple[Callable[..., str | None], tuple[dict[str, float], ...], int]] = {
            "VR": (lambda: VERSION, (), 0),
            "VL": (self._set_rating, (PLAIN, PLAIN, AMPERES), 3),
            "RS": (partial(self._set_steady, CONTINUOUS), (PLAIN, PLAIN), 2),
            "RW": (partial(self._set_steady, SWITCHED), (PLAIN, PLAIN), 2),
            "RT": (self._set_pulsed, (PLAIN, SECONDS, SECONDS, PLAIN, SECONDS), 4),
            "RP": (self._set_input, (PLAIN, PLAIN), 2),
            "RE": (self._set_flags, (PLAIN, PLAIN), 2),
            "TR": (self._simulate_trigger, (PLAIN,), 1),
            "TT": (self._set_internal_trigger, (PLAIN, SECONDS), 1),
            "ST": (self._status, (PLAIN,), 0),
            "GR": (lambda: f"Evt1,{self._events.popleft()}" if self._events else None, (), 0),
            "AW": (lambda: None, (), 0),
        }
        self.power_cycle()

    @property
    def armed(self) -> bool:
        """Whether a trigger would light the lamp."""
        return self._channels[1].mode != CONTINUOUS and self._channels[1].drive_pct > 0

    def power_cycle(self) -> None:
        with self._timeline.lock:
            self._channels = {number: Channel(number, trigger_input=number) for number in (1, 2)}
            self._events: deque[int] = deque(maxlen=8)
            self._ready_at = 0.0
            self._period_s = 0.02
            self._next_tick = math.inf
            self._lamp.switch_off(self._timeline.catch_up())

    def queue_error(self) -> None:
        self._events.append(130)  # over temperature

    def serve(self, client: Connection) -> None:
        for line in client.lines(b"\r"):
            line = line.strip()
            with self._timeline.lock:
                self._timeline.catch_up()
                answers = [self._answer(command) for command in line.replace(" ", "").split(";") if command]
                self._timeline.hand_over()
            text = "\n\r".join(filter(None, [line if self._echoes else None, *answers]))
            client.reply((text + "\n\r>" if text else ">").encode("latin-1"), echoed=len(line) * self._echoes)

    def on_edge(self, when: float, rising: bool) -> None:
        channel = self._channels[1]
        if channel.trigger_input != 1:
            return
        active = rising != bool(channel.flags & FALLING_EDGE_FLAG)
        if channel.mode == SWITCHED:
            self._timeline.at(when, lambda now: self._lamp.shine(now, math.inf, channel.drive_pct * active))
        elif active:
            self._timeline.at(when, self._trigger)

    def _trigger(self, when: float) -> None:
        channel = self._channels[1]
        if channel.mode == PULSED and when >= self._ready_at:
            start_s = when + channel.delay_s
            self._lamp.shine(start_s, start_s + channel.width_s, channel.drive_pct)
            self._ready_at = when + max(channel.retrigger_s, channel.delay_s + channel.width_s)

    def _answer(self, command: str) -> str | None:
        try:
            if command[:2].upper() not in self._commands:
                raise Refusal(UNKNOWN_COMMAND)
            handler, units, needed = self._commands[command[:2].upper()]
            texts = command[2:].lower().split(",") if command[2:] else []
            if not needed <= len(texts) <= len(units):
                raise Refusal(ARGUMENT_COUNT)
            return handler(*map(_number, texts, units))
        except Refusal as refusal:
            return f"Err {refusal}"

    def _channel(self, number: float) -> Channel:
        if number not in self._channels:
            raise Refusal(BAD_VALUE)
        return self._channels[int(number)]

    def _rated_channel(self, number: float, drive_pct: float) -> Channel:
        channel = self._channel(number)
        if drive_pct and not channel.rating_a:
            raise Refusal(NO_RATING)
        return channel

    def _set_rating(self, number: float, _volts: float, rating_a: float) -> None:
        if rating_a > 3:
            raise Refusal(BAD_VALUE)
        self._channel(number).rating_a = rating_a

    def _set_steady(self, mode: int, number: float, drive_pct: float) -> None:
        channel = self._rated_channel(number, drive_pct)
        channel.mode, channel.drive_pct = mode, min(drive_pct, 100.0)
        if channel.number == 1:
            self._lamp.shine(self._timeline.time, math.inf, channel.drive_pct if mode == CONTINUOUS else 0.0)
        if drive_pct > 100:
            raise Refusal(ADJUSTED)

    def _set_pulsed(self, number: float, width_s: float, delay_s: float, drive_pct: float, rest_s: float = 0) -> None:
        channel = self._rated_channel(number, drive_pct)
        if drive_pct > 999:
            raise Refusal(BAD_VALUE)
        _, longest_s, duty = next(row for row in OVERDRIVE if drive_pct <= row[0])
        if channel.number == 1 and channel.mode != PULSED:
            self._lamp.switch_off(self._timeline.time)
        channel.mode, channel.drive_pct = PULSED, drive_pct
        channel.width_s = min(max(width_s, SHORTEST_S), longest_s)
        channel.delay_s = min(max(delay_s, SHORTEST_S), LONGEST_DELAY_S)
        steps = max(rest_s, channel.width_s / duty) / RETRIGGER_STEP_S
        channel.retrigger_s = math.ceil(round(steps, 6)) * RETRIGGER_STEP_S
        if (channel.width_s, channel.delay_s) != (width_s, delay_s):
            raise Refusal(ADJUSTED)

    def _set_input(self, number: float, trigger_input: float) -> None:
        self._channel(number).trigger_input = self._channel(trigger_input).number

    def _set_flags(self, number: float, flags: float) -> None:
        self._channel(number).flags = int(flags)

    def _simulate_trigger(self, trigger_input: float) -> None:
        if self._channel(trigger_input).number == self._channels[1].trigger_input:
            self._trigger(self._timeline.time)

    def _set_internal_trigger(self, on: float, period_s: float | None = None) -> None:
        if on not in (0, 1) or (period_s is not None and period_s < 1e-3):
            raise Refusal(BAD_VALUE)
        self._period_s = period_s or self._period_s
        self._next_tick = self._timeline.time if on else math.inf
        self._tick(self._timeline.time)

    def _tick(self, when: float) -> None:
        if when == self._next_tick:
            self._trigger(when)
            self._next_tick = when + self._period_s
            self._timeline.at(self._next_tick, self._tick)

    def _status(self, number: float | None = None) -> str:
        if number is None:
            return "\n\r".join(channel.status() for channel in self._channels.values())
        if number == 0:
            return f"TM {int(self._next_tick < math.inf)}, TP {self._period_s * 1e3:.2f}ms"
        return self._channel(number).status()


def _number(text: str, units: dict[str, float]) -> float:
    match = NUMBER.fullmatch(text)
    if not match or match[2] not in units or len(text) > 20:
        raise Refusal(BAD_NUMBER)
    return round(float(match[1]) * units[match[2]], 9)


def _time(seconds: float) -> str:
    return f"{seconds * 1e6:.1f}us" if seconds < 1e-3 else f"{seconds * 1e3:.3f}ms"

"""The Keithley 2651A as a client meets it: lines in, run one after another, with `abort` cutting in.

Written from manuals, not compared with hardware.
"""

import operator
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from firmware_sim.bench.load import Load
from firmware_sim.bench.script_clock import ScriptClock
from firmware_sim.bench.timeline import Timeline
from firmware_sim.links.connection import Connection
from firmware_sim.links.runner import CommandRunner
from firmware_sim.tsp.converter import LINE_FREQUENCY_HZ
from firmware_sim.tsp.errors import ErrorQueue
from firmware_sim.tsp.events import Blender, DigitalLine, Events, Router, Timer, digio_tree
from firmware_sim.tsp.interpreter import Interpreter
from firmware_sim.tsp.printing import Printer
from firmware_sim.tsp.smu import Smu
from firmware_sim.tsp.tree import Attribute, integer, number, setting

LONGEST_LINE_BYTES = 1024
FIRMWARE = "1.2.0"
SCRIPT_START = re.compile(r"(loadscript|loadandrunscript)(?:\s+([A-Za-z_]\w*))?")


class Keithley2651A:
    def __init__(self, load: Load, timeline: Timeline, rng: np.random.Generator, serial: str, leads: bool) -> None:
        self._timeline = timeline
        self._serial = serial
        self._clock = ScriptClock(timeline, leads)
        self._errors = ErrorQueue()
        self._events = Events(self._clock)
        self._bus_trigger = self._events.new()
        self.lines = {index: DigitalLine(self._events) for index in range(1, 15)}
        self._timers = {index: Timer(self._events) for index in range(1, 9)}
        self._blenders = {index: Blender(self._events) for index in range(1, 5)}
        self.smu = Smu(load, self._events, rng)
        self._clock.is_sweeping = self.smu.model.is_running
        self._runner = CommandRunner(self._clock, after_each=self._prompt)
        self._printer = Printer(self.smu, self._clock, self._errors, self._runner.send)
        self._boot()

    @property
    def output_on(self) -> bool:
        return bool(self.smu.output.is_on)

    @property
    def sweeping(self) -> bool:
        return self._timeline.clock.now() < self.smu.model.idle_at

    def on_sweep(self, listener: Callable[[], None]) -> None:
        self.smu.model.on_sweep = listener

    def file_readings(self) -> None:
        self.smu.converter.file_readings()

    def queue_error(self) -> None:
        self._errors.push(5046)

    def power_cycle(self) -> None:
        """Lose settings, scripts and readings."""
        self._runner.interrupt_with(self._boot)

    def serve(self, client: Connection) -> None:
        """A script that is running, and the output, stay as they are when the client goes."""
        lines = (line.strip() for line in client.lines())
        for line in lines:
            if len(line) > LONGEST_LINE_BYTES:
                self._runner.submit(client, partial(self._errors.push, -363))
            elif line == "abort":
                self._runner.abort()
            elif line.upper() == "*TRG":
                with self._timeline.lock:
                    self._bus_trigger.fire(self._timeline.catch_up())
                    self._timeline.hand_over()
            elif start := SCRIPT_START.fullmatch(line):
                self._receive_script(client, lines, name=start[2], runs=start[1] == "loadandrunscript")
            elif line:
                self._runner.submit(client, partial(self._common_command if line[0] == "*" else self._run, line))

    def _receive_script(self, client: Connection, lines: Iterable[str], name: str | None, runs: bool) -> None:
        body: list[str] = []
        for line in lines:
            if line == "endscript":
                self._runner.submit(client, partial(self._load, name, "\n".join(body), runs))
                return
            if len(line) > LONGEST_LINE_BYTES:
                self._runner.submit(client, partial(self._errors.push, -363))
            else:
                body.append(line)

    def _run(self, source: str) -> None:
        self._interpreter.run(source)

    def _load(self, name: str | None, source: str, runs: bool) -> None:
        if name:
            self._interpreter.load(name, source)
        if runs:
            self._interpreter.run(source)

    def _prompt(self, client: Connection) -> None:
        while self.shows_errors and self._errors:
            code, message, _, _ = self._errors.pop()
            client.reply(f"{code}, {message}\n".encode("latin-1"))
        if self.prompts:
            client.reply(b"TSP?\n" if self._errors else b"TSP>\n")

    def _common_command(self, line: str) -> None:
        with self._timeline.lock:
            match line.upper():
                case "*IDN?":
                    self._printer.print(f"Keithley Instruments Inc., Model 2651A, {self._serial}, {FIRMWARE}")
                case "*OPC?":
                    self._wait_complete()
                    self._printer.print("1")
                case "*WAI":
                    self._wait_complete()
                case "*RST":
                    self._reset()
                case "*CLS":
                    self._errors.clear()
                case "*STB?":
                    self._printer.print("4" if self._errors else "0")
                case "*TST?":
                    self._printer.print("0")
                case _:
                    self._errors.push(-113)

    def _boot(self) -> None:
        with self._timeline.lock:
            self.prompts = self.shows_errors = 0
            self.nagle = 1
            self._timer_started_s = self._clock.time
            self._reset()
            self.smu.erase()
            self._errors.clear()
        self._interpreter = Interpreter(self._tree(), self._clock, self._errors)

    def _reset(self) -> None:
        self.smu.reset()
        self._printer.reset()
        for line in self.lines.values():
            line.release()
        routers: list[Router] = [*self.lines.values(), *self._timers.values(), *self._blenders.values()]
        for router in routers:
            router.reset()

    def _wait_complete(self) -> None:
        self._clock.wait(lambda: self.smu.model.idle_at)

    def _sweeping_condition(self) -> int:
        self._clock.poll()
        return 2 if self._clock.time < self.smu.model.idle_at else 0

    def _elapsed_s(self) -> float:
        self._clock.poll()
        return self._clock.time - self._timer_started_s

    def _tree(self) -> dict[str, Any]:
        sweeping = {"condition": Attribute(self._sweeping_condition), "SMUA": 2}
        overrun = {"condition": Attribute(self.smu.model.overruns), "ARM": 2, "SRC": 4, "MEAS": 8, "ENDP": 16}
        return {
            **self._printer.tree(),
            "smua": self.smu.tree(),
            "digio": digio_tree(self.lines),
            "trigger": {
                **self._events.detector_tree(self._bus_trigger),
                "timer": {index: timer.tree() for index, timer in self._timers.items()},
                "blender": {index: blender.tree() for index, blender in self._blenders.items()},
            },
            "status": {
                "operation": {"sweeping": sweeping, "instrument": {"smua": {"trigger_overrun": overrun}}},
                "reset": lambda: None,
            },
            "errorqueue": {
                "count": Attribute(self._errors.__len__),
                "next": self._errors.pop,
                "clear": self._errors.clear,
            },
            "localnode": {
                "prompts": setting(self, "prompts", integer(0, 1)),
                "showerrors": setting(self, "shows_errors", integer(0, 1)),
                "model": "2651A",
                "serialno": self._serial,
                "revision": FIRMWARE,
                "linefreq": LINE_FREQUENCY_HZ,
            },
            "lan": {"nagle": setting(self, "nagle", integer(0, 1)), "DISABLE": 0, "ENABLE": 1},
            "timer": {
                "reset": lambda: setattr(self, "_timer_started_s", self._clock.time),
                "measure": {"t": self._elapsed_s},
            },
            "bit": {
                name: partial(_bitwise, function)
                for name, function in (("bitand", operator.and_), ("bitor", operator.or_), ("bitxor", operator.xor))
            },
            "delay": lambda seconds: self._clock.delay(number(0, 100e3)(seconds)),
            "waitcomplete": lambda _group=0: self._wait_complete(),
            "reset": self._reset,
        }


def _bitwise(function: Callable[[int, int], int], left: float, right: float) -> int:
    return function(int(left), int(right))

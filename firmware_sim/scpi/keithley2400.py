"""The Keithley 2400 as a client meets it, on a socket or on RS-232.

Written from manuals, not compared with hardware.
"""

import math
import re
from collections.abc import Callable
from functools import partial

import numpy as np

from firmware_sim.bench.load import Load
from firmware_sim.bench.script_clock import ScriptClock
from firmware_sim.bench.timeline import Timeline
from firmware_sim.bench.wire import Wire
from firmware_sim.links.connection import Connection
from firmware_sim.links.runner import CommandRunner
from firmware_sim.scpi.parser import Handler, Parser, ScpiError, choice, integer, terminated
from firmware_sim.scpi.run2400 import BUS_TRIGGER, LINE_FREQUENCY_HZ, STATUS_BITS, Run
from firmware_sim.scpi.setup2400 import MOST_POINTS, SOURCE, Setup, setting_commands

BAUD = 57_600
CANCEL = "\x03"
STOPS_A_RUN = re.compile(r"\s*(\*RST|:?ABORT?)\b", re.IGNORECASE)
SERVED_DURING_A_RUN = re.compile(r"\*(RST|TRG|STB\?|IDN\?)|:ABOR|:STAT|:SYST(EM)?:ERR")
COMPLIANCE_CONDITION, BUFFER_FULL_CONDITION = 1 << 14, 1 << 9


class Keithley2400:
    def __init__(self, load: Load, timeline: Timeline, rng: np.random.Generator, serial: str, leads: bool) -> None:
        self.outputs = {line: Wire() for line in range(1, 5)}
        self._load = load
        self._timeline = timeline
        self._rng = rng
        self._identity = f"KEITHLEY INSTRUMENTS INC.,MODEL 2400,{serial},C32"
        self._clock = ScriptClock(timeline, leads)
        self._clock.is_sweeping = lambda: self._idle_at() == math.inf
        self._runner = CommandRunner(self._clock)
        self._parser = Parser(setting_commands(lambda: self._setup) | self._commands())
        self._on_sweep: Callable[[], None] = lambda: None
        self._run: Run | None = None
        self._boot()

    @property
    def output_on(self) -> bool:
        return self._setup.output_on

    @property
    def sweeping(self) -> bool:
        return self._timeline.clock.now() < self._idle_at()

    def on_sweep(self, listener: Callable[[], None]) -> None:
        self._on_sweep = listener

    def file_readings(self) -> None:
        if self._run:
            self._run.file_readings()

    def queue_error(self) -> None:
        self._parser.push_error(810)

    def power_cycle(self) -> None:
        self._runner.interrupt_with(self._boot)

    def on_trigger_link(self, line: int, when: float, rising: bool) -> None:
        if not rising:
            self._timeline.at(when, lambda _when: self._trigger(line))

    def serve(self, client: Connection) -> None:
        for line in client.lines(b"\r\n", also_ending=CANCEL.encode()):
            if line.endswith(CANCEL):
                self._runner.abort()
                self._runner.submit(None, partial(self._execute, ":ABORT"))
            elif line:
                if STOPS_A_RUN.match(line):
                    self._runner.abort()
                self._runner.submit(client, partial(self._execute, line))

    def _execute(self, line: str) -> None:
        with self._timeline.lock:
            answers = self._parser.run(line, self._before_command)
            self._apply_source()
            if answers and (client := self._runner.client):
                self._runner.send(*terminated(answers, b"\r" if client.is_serial else b"\n"))

    def _before_command(self, header: str) -> None:
        if not SERVED_DURING_A_RUN.match(header):
            self._wait_until_idle()
        self._apply_source()

    def _apply_source(self) -> None:
        if self._clock.time >= self._idle_at():
            self._load.drive(self._clock.act(), self._setup.idle_source())

    def _idle_at(self) -> float:
        return self._run.idle_at if self._run else -math.inf

    def _wait_until_idle(self) -> None:
        self._clock.wait(self._idle_at)

    def _trigger(self, line: int) -> None:
        if self._run:
            self._run.trigger(line)

    def _boot(self) -> None:
        with self._timeline.lock:
            self._output_bits = 0b1111
            self._measurement_enable = 0
            self._trace: list[dict[str, float]] = []
            self._parser.errors.clear()
            self._reset()
            self._apply_source()

    def _reset(self) -> None:
        self._abort()
        self._run = None
        self._setup = Setup()

    def _abort(self) -> None:
        self._clock.act()
        if self._run:
            self._run.stop()

    def _initiate(self) -> None:
        setup = self._setup
        if not (setup.output_on or setup.auto_off):
            raise ScpiError(803)
        if setup.arm_count * setup.trigger_count > MOST_POINTS:
            raise ScpiError(-221)
        peak = max(map(abs, setup.levels()))
        voltage_v, current_a = (peak, setup.limit) if setup.function == "VOLT" else (setup.limit, peak)
        if voltage_v > 21.001 and current_a > 0.1051:
            raise ScpiError(826)
        self._clock.act()
        self._run = Run(setup, self._load, self._timeline, self._rng)
        self._run.on_end = partial(self._end_run, self._run)
        self._on_sweep()
        self._run.step()

    def _end_run(self, run: Run) -> None:
        setup = self._setup
        setup.output_on &= not setup.auto_off
        self._load.drive(run.idle_at, setup.idle_source())
        if setup.trace_control == "NEXT":
            self._trace = (self._trace + run.readings)[: setup.trace_points]
            if len(self._trace) == setup.trace_points:
                setup.trace_control = "NEV"

    def _fetch(self) -> str:
        return self._format(self._run.readings if self._run else [])

    def _read(self) -> str:
        self._initiate()
        self._wait_until_idle()
        return self._fetch()

    def _measure(self, function: str) -> str:
        setup = self._setup
        setup.measured = (setup.measured if setup.concurrent else frozenset()) | {function}
        setup.arm_count = setup.trigger_count = 1
        setup.arm_source = setup.trigger_source = "IMM"
        setup.output_on = True
        return self._read()

    def _format(self, readings: list[dict[str, float]]) -> str:
        if not readings:
            raise ScpiError(-230)
        return ",".join(f"{reading[element]:+.6E}" for reading in readings for element in self._setup.elements)

    def _measurement_condition(self) -> int:
        if self._clock.time < self._idle_at():
            return 0
        status = int(self._run.readings[-1]["STAT"]) if self._run and self._run.readings else 0
        in_compliance = status >> STATUS_BITS["compliance"] & 1
        is_full = len(self._trace) >= self._setup.trace_points
        return COMPLIANCE_CONDITION * in_compliance + BUFFER_FULL_CONDITION * is_full

    def _status_byte(self) -> str:
        summary = bool(self._measurement_condition() & self._measurement_enable)
        return str(0b0100_0001 * summary + 0b100 * bool(self._parser.errors))

    def _set_output_bits(self, text: str) -> None:
        bits = integer(0, 15)(text)
        for line, wire in self.outputs.items():
            mask = 1 << line - 1
            if (bits ^ self._output_bits) & mask:
                wire.edge(self._clock.act(), bool(bits & mask))
        self._output_bits = bits

    def _set_data_format(self, name: str, _bits: str = "") -> None:
        if choice("ASCii", "REAL", "SREal")(name) != "ASC":
            raise ScpiError(701)

    def _commands(self) -> dict[str, Handler]:
        return {
            "*IDN?": lambda: self._identity,
            "*RST": self._reset,
            "*OPC?": lambda: "1",
            "*WAI": lambda: None,
            "*TRG": lambda: self._trigger(BUS_TRIGGER),
            "*SRE": lambda _mask: None,
            "*STB?": self._status_byte,
            ":ABORt": self._abort,
            ":INITiate[:IMMediate]": self._initiate,
            ":FETCh?": self._fetch,
            ":READ?": self._read,
            ":MEASure:VOLTage[:DC]?": partial(self._measure, "VOLT"),
            ":MEASure:CURRent[:DC]?": partial(self._measure, "CURR"),
            ":FORMat[:DATA]": self._set_data_format,
            ":TRIGger:CLEar": lambda: None,
            ":TRACe:CLEar": lambda: self._trace.clear(),
            ":TRACe:DATA?": lambda: self._format(self._trace),
            ":TRACe:POINts:ACTual?": lambda: str(len(self._trace)),
            ":STATus:PRESet": lambda: setattr(self, "_measurement_enable", 0),
            ":STATus:MEASurement:ENABle": lambda mask: setattr(self, "_measurement_enable", integer(0, 65535)(mask)),
            ":STATus:MEASurement:CONDition?": lambda: str(self._measurement_condition()),
            ":SYSTem:LFRequency?": lambda: str(LINE_FREQUENCY_HZ),
            f"{SOURCE}:CLEar[:IMMediate]": lambda: setattr(self._setup, "output_on", False),
            ":SOURce2:TTL[:LEVel][:DEFault]": self._set_output_bits,
            ":SOURce2:TTL[:LEVel][:DEFault]?": lambda: str(self._output_bits),
        }

"""One pass of the Keithley 2400 through its trigger model, from `:INIT` back to idle."""

import itertools
import math
from collections.abc import Callable, Generator

import numpy as np

from firmware_sim.bench.load import OVERFLOW, Floats, Load, autoranges, digitise
from firmware_sim.bench.timeline import Timeline
from firmware_sim.scpi.setup2400 import HEADROOM, Quantity, Setup

LINE_FREQUENCY_HZ = 50
SOURCE_ACTION_S = 50e-6
READING_OVERHEAD_S = 200e-6
AUTO_DELAY_S = 1e-3
NOISE_AT_ONE_CYCLE = 2e-6  # r.m.s., as a share of the range
OVER_RANGE = 9.9e37  # 9.91e37 stands for what was neither sourced nor measured
TIME_WRAP_S = 100_000
BUS_TRIGGER = 0  # in place of a Trigger Link line
STATUS_BITS = {
    "over_range": 0,
    "front": 2,
    "compliance": 3,
    "range_compliance": 16,
    "remote_sense": 22,
    "measures_VOLT": 11,
    "measures_CURR": 12,
    "measures_RES": 13,
    "sources_VOLT": 14,
    "sources_CURR": 15,
}


class Run:
    def __init__(self, setup: Setup, load: Load, timeline: Timeline, rng: np.random.Generator) -> None:
        self.idle_at = math.inf
        self.readings: list[dict[str, float]] = []
        self.on_end: Callable[[], None] = lambda: None
        self._setup = setup
        self._load = load
        self._timeline = timeline
        self._rng = rng
        self._aperture_s = setup.nplc / LINE_FREQUENCY_HZ
        self._taken: list[tuple[float, float]] = []  # start and level of readings whose values are still to be found
        self._awaited_line: int | None = None
        self._steps = self._model()

    def step(self, _when: float = 0.0) -> None:
        if self.idle_at < math.inf:
            return
        match next(self._steps, None):
            case None:
                self.stop()
            case int(line):
                self._awaited_line = line
            case float(wait_s):
                self._timeline.at(self._timeline.time + wait_s, self.step)

    def trigger(self, line: int) -> None:
        """A trigger that comes while the meter is busy is lost."""
        if line == self._awaited_line:
            self._awaited_line = None
            self.step()

    def stop(self) -> None:
        if self.idle_at == math.inf:
            self.file_readings()
            self.idle_at = self._timeline.time
            self.on_end()
            self._timeline.announce()

    def _model(self) -> Generator[int | float, None, None]:
        """Yields a trigger line (int) or seconds (float) to wait for."""
        setup = self._setup
        delay_s = SOURCE_ACTION_S + (AUTO_DELAY_S if setup.auto_delay else setup.source_delay_s)
        # Each function is converted in turn, and autozero adds the reference and the zero.
        conversions = max(len(setup.measured - {"RES"}), 1) + 2 * setup.autozero
        for _ in range(setup.arm_count):
            if setup.arm_source != "IMM":
                yield BUS_TRIGGER if setup.arm_source == "BUS" else setup.arm_line
            for level in itertools.islice(itertools.cycle(setup.levels()), setup.trigger_count):
                if setup.trigger_source == "TLIN":
                    yield setup.trigger_line
                yield float(setup.trigger_delay_s)
                self._load.drive(self._timeline.time, setup.source(level))
                yield delay_s
                start_s = self._timeline.time
                yield conversions * self._aperture_s + READING_OVERHEAD_S
                self._taken.append((start_s, level))

    def file_readings(self) -> None:
        if not self._taken:
            return
        start_s, levels = np.array(self._taken).T
        self._taken.clear()
        setup = self._setup
        true = self._load.measure(start_s, np.full(len(start_s), self._aperture_s))
        voltage_v = self._column("VOLT", setup.voltage, true.voltage_v, levels)
        current_a = self._column("CURR", setup.current, true.current_a, levels)
        has_ohms = ("RES" in setup.measured) & (current_a != 0) & (np.maximum(voltage_v, current_a) < OVER_RANGE)
        flags = [f"sources_{setup.function}", *(f"measures_{name}" for name in setup.measured)]
        flags += ["front"] * (setup.terminals == "FRON") + ["remote_sense"] * setup.remote_sense
        compliance = "compliance" if setup.limit == setup.limited.compliance else "range_compliance"
        status = sum(1 << STATUS_BITS[flag] for flag in flags) + (true.in_compliance << STATUS_BITS[compliance])
        columns = {
            "VOLT": voltage_v,
            "CURR": current_a,
            "RES": np.divide(voltage_v, current_a, out=np.full(len(levels), OVERFLOW), where=has_ohms),
            "TIME": np.round(start_s % TIME_WRAP_S, 3),
            "STAT": status + ((voltage_v == OVER_RANGE) | (current_a == OVER_RANGE)),
        }
        self.readings += [
            dict(zip(columns, map(float, row), strict=True)) for row in zip(*columns.values(), strict=True)
        ]

    def _column(self, name: str, quantity: Quantity, true: Floats, levels: Floats) -> Floats:
        is_sourced = name == self._setup.function
        if name not in self._setup.measured:
            return levels if is_sourced else np.full(len(levels), OVERFLOW)
        full_scale: Floats | float = quantity.sense_range
        if is_sourced:
            peak = max(map(abs, self._setup.levels()))
            full_scale = max(quantity.range_for(peak), 0 if quantity.source_autorange else quantity.source_range)
        elif quantity.sense_autorange:
            full_scale = autoranges(quantity.ranges, true)
        noise = NOISE_AT_ONE_CYCLE / math.sqrt(self._setup.nplc)
        values = digitise(true, full_scale, noise=noise, bits=22, headroom=HEADROOM + 0.005, rng=self._rng)
        return np.where(values == OVERFLOW, OVER_RANGE, values)

"""The source side of the SMU: ranges, limits and the safe operating area."""

from functools import partial
from typing import Any, NamedTuple

from firmware_sim.bench.load import OPEN_CIRCUIT, Load, Source, smallest_range
from firmware_sim.bench.script_clock import ScriptClock
from firmware_sim.tsp.errors import CommandError
from firmware_sim.tsp.tree import Attribute, integer, number, setting

RANGES = {
    "v": (0.1, 1.0, 10.0, 20.0, 40.0),
    "i": (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0, 5.0, 10.0, 20.0, 50.0),
}
OTHER = {"v": "i", "i": "v"}
HEADROOM = 1.01 + 1e-9
OFF_NORMAL, OFF_ZERO, OFF_HIGH_Z = range(3)


class Region(NamedTuple):
    current_a: float
    voltage_v: float
    longest_pulse_s: float = float("inf")
    highest_duty: float = 1.0


CONTINUOUS = (Region(20, 10), Region(10, 20), Region(5, 40))
PULSED = (
    Region(10, 40, 1.5e-3, 0.4),
    Region(20, 20, 1.5e-3, 0.4),
    Region(30, 10, 1e-3, 0.5),
    Region(50, 10, 1e-3, 0.35),
    Region(50, 20, 330e-6, 0.1),
    Region(50, 40, 300e-6, 0.01),
)


def range_for(quantity: str, value: Any) -> float:
    full_scale = smallest_range(RANGES[quantity], number()(value), HEADROOM)
    if full_scale is None:
        raise CommandError(1101)
    return full_scale


def region_for(quantity: str, full_scale: float, limit: float, regions: tuple[Region, ...]) -> Region:
    """The first of the `regions` that holds this source range and limit."""
    voltage_v, current_a = (full_scale, limit) if quantity == "v" else (limit, full_scale)
    for region in regions:
        if current_a <= region.current_a * HEADROOM and voltage_v <= region.voltage_v * HEADROOM:
            return region
    raise CommandError(5007)


class Output:
    """Levels, limits and ranges are kept by quantity: "v" or "i"."""

    def __init__(self, load: Load, clock: ScriptClock) -> None:
        self.load = load
        self._clock = clock
        self.reset()

    def reset(self) -> None:
        self.function = 1
        self.is_on = self.remote_sense = self.sink = self.settling = self.enable_action = self.high_capacitance = 0
        self.off_mode = OFF_NORMAL
        self.off_limit_a = 1e-3
        self.delay_s = 0.0
        self.level = {"v": 0.0, "i": 0.0}
        self.limit = {"v": 10.0, "i": 1.0}
        self.range = {"v": 0.1, "i": 1e-7}
        self.autorange = {"v": 1, "i": 1}

    @property
    def quantity(self) -> str:
        return "v" if self.function else "i"

    def idle_source(self) -> Source:
        return self.source(self.level[self.quantity], self.limit[OTHER[self.quantity]])

    def source(self, level: float, limit: float) -> Source:
        if self.is_on:
            return Source(bool(self.function), level, limit, bool(self.remote_sense))
        if self.off_mode == OFF_HIGH_Z:
            return OPEN_CIRCUIT
        return Source(True, 0.0, self.limit["i"] if self.off_mode == OFF_ZERO else self.off_limit_a, False)

    def apply(self) -> None:
        self.load.drive(self._clock.act(), self.idle_source())

    def tree(self) -> dict[str, Any]:
        members = {
            "func": setting(self, "function", integer(0, 1), self.apply),
            "output": Attribute(lambda: self.is_on, self._switch),
            "offmode": setting(self, "off_mode", integer(0, 2), self.apply),
            "offlimiti": setting(self, "off_limit_a", number(1e-8, 20.2), self.apply),
            "delay": setting(self, "delay_s", number(-1, 100e3)),
            "sink": setting(self, "sink", integer(0, 1)),
            "highc": setting(self, "high_capacitance", integer(0, 1)),
            "settling": setting(self, "settling", integer(0, 128)),
            "outputenableaction": setting(self, "enable_action", integer(0, 1)),
        }
        for name in ("level", "limit", "range", "autorange"):
            for quantity in "vi":
                members[name + quantity] = Attribute(
                    partial(self._get, name, quantity), partial(getattr(self, f"_set_{name}"), quantity)
                )
        return members

    def _get(self, name: str, quantity: str) -> float:
        return getattr(self, name)[quantity]

    def _switch(self, value: Any) -> None:
        state = integer(0, 2)(value)
        if state == 1:
            self._check_area(self.quantity, self.range[self.quantity], self.limit[OTHER[self.quantity]])
        self.is_on = int(state == 1)
        self.load.drive(self._clock.act(), OPEN_CIRCUIT if state == OFF_HIGH_Z else self.idle_source())

    def _check_area(self, quantity: str, full_scale: float, limit: float) -> None:
        """The 50 A range may be chosen for pulses; only its continuous part is open to a steady level."""
        if quantity == self.quantity:
            region_for(quantity, min(full_scale, 20.0) if quantity == "i" else full_scale, limit, CONTINUOUS)

    def _set_level(self, quantity: str, value: Any) -> None:
        level = number(-40.4, 40.4)(value) if quantity == "v" else number(-20.2, 20.2)(value)
        if self.autorange[quantity]:
            full_scale = range_for(quantity, level)
            self._check_area(quantity, full_scale, self.limit[OTHER[quantity]])
            self.range[quantity] = full_scale
        elif abs(level) > self.range[quantity] * HEADROOM:
            raise CommandError(5005)
        self.level[quantity] = level
        self.apply()

    def _set_limit(self, quantity: str, value: Any) -> None:
        limit = number(10e-3, 40.4)(value) if quantity == "v" else number(10e-9, 20.2)(value)
        self._check_area(OTHER[quantity], self.range[OTHER[quantity]], limit)
        self.limit[quantity] = limit
        self.apply()

    def _set_range(self, quantity: str, value: Any) -> None:
        full_scale = range_for(quantity, value)
        if abs(self.level[quantity]) > full_scale * HEADROOM:
            raise CommandError(5005)
        self._check_area(quantity, full_scale, self.limit[OTHER[quantity]])
        self.range[quantity] = full_scale
        self.autorange[quantity] = 0

    def _set_autorange(self, quantity: str, value: Any) -> None:
        self.autorange[quantity] = integer(0, 1)(value)

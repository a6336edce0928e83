"""The channel `smua`: its output, converter, buffers, contact check and trigger model."""

from functools import partial
from typing import Any

import numpy as np

from firmware_sim.bench.load import Load
from firmware_sim.tsp.buffers import DEDICATED_CAPACITY, Buffer
from firmware_sim.tsp.converter import Converter, Request
from firmware_sim.tsp.errors import CommandError
from firmware_sim.tsp.events import Events
from firmware_sim.tsp.output import OFF_HIGH_Z, Output
from firmware_sim.tsp.tree import Attribute, Table, integer, number, setting
from firmware_sim.tsp.trigger_model import TriggerModel

CONSTANTS = {
    "OUTPUT_DCAMPS": 0,
    "OUTPUT_DCVOLTS": 1,
    "OUTPUT_OFF": 0,
    "OUTPUT_ON": 1,
    "OUTPUT_NORMAL": 0,
    "OUTPUT_ZERO": 1,
    "OUTPUT_HIGH_Z": 2,
    "OE_NONE": 0,
    "OE_OUTPUT_OFF": 1,
    "SENSE_LOCAL": 0,
    "SENSE_REMOTE": 1,
    "AUTORANGE_OFF": 0,
    "AUTORANGE_ON": 1,
    "AUTOZERO_OFF": 0,
    "AUTOZERO_ONCE": 1,
    "AUTOZERO_AUTO": 2,
    "ADC_INTEGRATE": 0,
    "ADC_FAST": 1,
    "CONTACT_FAST": 0,
    "CONTACT_MEDIUM": 1,
    "CONTACT_SLOW": 2,
    "DELAY_OFF": 0,
    "DELAY_AUTO": -1,
    "DISABLE": 0,
    "ENABLE": 1,
    "ASYNC": 2,
    "SOURCE_IDLE": 0,
    "SOURCE_HOLD": 1,
    "LIMIT_AUTO": 0,
}
CONTACT_CHECK_S = (1e-3, 5e-3, 40e-3)
CONTACT_NOISE_OHM = (0.02, 0.005, 0.002)
LOWEST_CONTACT_CURRENT_A = 1e-3


class Smu:
    def __init__(self, load: Load, events: Events, rng: np.random.Generator) -> None:
        self._clock = events.clock
        self._rng = rng
        self.output = Output(load, self._clock)
        self.converter = Converter(self.output, self._clock, rng)
        self.model = TriggerModel(self.output, self.converter, events)
        self._buffers = [Buffer(DEDICATED_CAPACITY, self._present) for _ in range(2)]
        self.reset()

    def reset(self) -> None:
        """Readings outlive a reset, as they do in the instrument."""
        self.model.reset()
        self.converter.reset()
        self.output.reset()
        self.output.apply()
        self.contact_speed = 0
        self.contact_threshold_ohm = 50.0

    def erase(self) -> None:
        for buffer in self._buffers:
            buffer.reset()

    def tree(self) -> dict[str, Any]:
        readers = {name: partial(self._measure, name) for name in ("i", "v", "r", "p", "iv")}
        return {
            **CONSTANTS,
            "source": self.output.tree() | {"compliance": Attribute(self._in_compliance)},
            "measure": self.converter.tree() | readers,
            "trigger": self.model.tree(),
            "sense": setting(self.output, "remote_sense", integer(0, 1), self.output.apply),
            "contact": {
                "r": self._contact_ohm,
                "check": lambda: max(self._contact_ohm()) < self.contact_threshold_ohm,
                "speed": setting(self, "contact_speed", integer(0, 2)),
                "threshold": setting(self, "contact_threshold_ohm", number(0, 1000)),
            },
            "nvbuffer1": self._buffers[0].tree(),
            "nvbuffer2": self._buffers[1].tree(),
            "makebuffer": self._make_buffer,
            "abort": self.model.abort,
            "reset": self.reset,
        }

    def _make_buffer(self, capacity: int) -> Table:
        return Buffer(integer(1, 1_000_000)(capacity), self._present).tree()

    def _present(self) -> float:
        self.converter.file_readings()
        return self._clock.time

    def _require_idle(self) -> None:
        if self._clock.time < self.model.idle_at:
            raise CommandError(5042)

    def _measure(self, quantities: str, *buffers: object) -> tuple[float, ...]:
        self._require_idle()
        self.converter.begin_run(Request.of(quantities, *buffers))
        ends = self.converter.take(self._clock.act(), self.output.level[self.output.quantity])
        try:
            self._clock.pass_to(ends)
        finally:
            self.converter.cancel()
        return self.converter.latest

    def _in_compliance(self) -> bool:
        if self._clock.time < self.model.idle_at:
            return self.converter.in_compliance
        start_s = self._clock.act()
        self._clock.pass_to(start_s + 1e-6)
        return bool(self.output.load.measure(np.array([start_s]), np.array([1e-6])).in_compliance[0])

    def _contact_ohm(self) -> tuple[float, float]:
        self._require_idle()
        self._check_contact_current()
        self._clock.delay(CONTACT_CHECK_S[self.contact_speed])
        noise = self._rng.normal(0, CONTACT_NOISE_OHM[self.contact_speed], 2)
        high, low = np.abs(self.output.load.contact_ohm() + noise).tolist()
        return high, low

    def _check_contact_current(self) -> None:
        output = self.output
        if not output.is_on:
            if output.off_mode == OFF_HIGH_Z:
                raise CommandError(5048)
            if output.off_limit_a < LOWEST_CONTACT_CURRENT_A:
                raise CommandError(5066)
        elif output.quantity == "v" and output.limit["i"] < LOWEST_CONTACT_CURRENT_A:
            raise CommandError(5050)
        elif output.quantity == "i" and output.range["i"] < LOWEST_CONTACT_CURRENT_A:
            raise CommandError(5065)

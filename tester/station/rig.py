"""A station's instruments as one machine: connect, measure a cell, free the handler, and always end safe."""

import logging
import math
import secrets
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, Self

from tester.instruments import wire_log
from tester.model.calibration import Calibration
from tester.model.capture import Capture
from tester.model.instruments import Instruments
from tester.model.note import Note
from tester.model.recipe import Recipe
from tester.station.acquisition import Acquisition, Harvest
from tester.station.assembly import assemble
from tester.station.lull import Lull
from tester.station.plan import Plan, make_plan
from tester.station.rig_devices import Devices, Slot, Trouble

_SAFING_S = 0.25  # of a cell's time is kept for switching off after a fault
_PULSE_SPACING_S = 0.02  # an end-of-test pulse's 10 ms, and as long again for a PLC to see that it has ended

_log = logging.getLogger(__name__)


class Rig:
    """One thread drives a rig; any may ask for its `problems`.

    Deadlines are `time.monotonic()` values. Without one, each instrument's own timeout bounds a call.
    Instrument trouble never raises: it shows in `problems` and in a capture's faults.
    """

    def __init__(self, instruments: Instruments) -> None:
        self._devices = Devices(instruments)
        self.lull = Lull()
        self._acquisition = Acquisition(self._devices, self.lull)
        self.in_doubt = False  # a measurement was cut short since the last probe
        self._plan: Plan | None = None
        self._owed_pulse: int | None = None
        self._next_pulse_allowed = 0.0
        self._cleanup = ExitStack()
        if instruments.wire_log:
            self._cleanup.enter_context(wire_log.recording(instruments.wire_log))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def pulse_owed(self) -> bool:
        return self._owed_pulse is not None

    def problems(self) -> dict[str, Note]:
        """By role, why an instrument is down."""
        return {slot.role: problem for slot in self._devices if (problem := slot.problem)}

    def identities(self) -> dict[str, str]:
        return {slot.role: slot.identity for slot in self._devices if not slot.problem}

    def connect(self, deadline: float | None = None) -> bool:
        """Open whatever is down, which first turns its lamp or bias off; load the recipe; send an owed pulse."""
        deadline = deadline or math.inf
        _side_by_side(_try_open, [slot for slot in self._devices if slot.problem], deadline)
        self._send_owed_pulse(deadline)
        self._load(deadline)
        return not self.problems()

    def probe(self, deadline: float | None = None) -> bool:
        """Ask each connected instrument for a sign of life."""
        self.in_doubt = False
        _side_by_side(_try_ping, [slot for slot in self._devices if not slot.problem], deadline or math.inf)
        return not self.problems()

    def prepare(self, recipe: Recipe, calibration: Calibration | None = None) -> None:
        """Put a recipe in force. One past the station's limits raises `InputError`, and the old one stays."""
        self._plan = make_plan(recipe, self._devices, calibration or Calibration())
        self._load(math.inf)

    def acquire(self, cell_id: str, deadline: float) -> Capture:
        return self.measure(cell_id, deadline)()

    def measure(self, cell_id: str, deadline: float) -> Callable[[], Capture]:
        """Measure the cell under the probes. However this ends, lamp and bias are off.

        Gives the function that makes the capture. That needs no instrument, so the handler need not wait for it.
        """
        plan = self._plan
        if plan is None:
            raise RuntimeError("prepare a recipe before acquiring")
        measuring_deadline = deadline - min(_SAFING_S, 0.1 * max(deadline - time.monotonic(), 0.0))
        if not self.connect(measuring_deadline):
            return partial(Capture, cell_id, plan.recipe.area_cm2, faults=tuple(self.problems().values()))
        harvest = Harvest()
        try:
            self._acquisition.run(plan, harvest, measuring_deadline)
            return partial(self._assembled, cell_id, plan, harvest)
        except Trouble as trouble:
            self.in_doubt = True
            self.make_safe(deadline)
            return partial(_spoiled, cell_id, plan, harvest, trouble.note)
        except BaseException:
            self.make_safe()
            raise
        finally:
            self._acquisition.settle()

    def release_handler(self, deadline: float | None = None, token: int | None = None) -> bool:
        """Give the end-of-test pulse. If the meter is out of reach it stays owed, and `connect` sends it.

        A 2651A remembers the last `token`, so asking again with the same one is harmless, even from a new process.
        """
        deadline = deadline or math.inf
        if self._devices.lines.end_of_test:
            self._owed_pulse = token if token is not None else self._owed_pulse or secrets.randbits(48)
        self._send_owed_pulse(deadline)
        if self.pulse_owed:
            _try_open(self._devices.meter, deadline)
            self._send_owed_pulse(deadline)
        return not self.pulse_owed

    def make_safe(self, deadline: float | None = None) -> None:
        """Turn bias and lamp off, over a new link if need be. A failure of one never skips the other."""
        with ExitStack() as steps:
            for slot in (self._devices.flash, self._devices.meter):
                if slot:
                    steps.callback(_switch_off, slot, deadline or math.inf)

    def close(self) -> None:
        with self._cleanup as steps:  # last in, first out
            for slot in self._devices:
                steps.callback(slot.close)
            steps.callback(self._acquisition.close)
            # An instrument that was never reached has nothing of ours switched on.
            for output in (self._devices.flash, self._devices.meter):
                if output and output.identity:
                    steps.callback(_switch_off, output, math.inf)

    def _assembled(self, cell_id: str, plan: Plan, harvest: Harvest) -> Capture:
        try:
            return assemble(cell_id, plan, harvest, self._devices.settings)
        except Trouble as trouble:
            return _spoiled(cell_id, plan, harvest, trouble.note)

    def _send_owed_pulse(self, deadline: float) -> None:
        if self._owed_pulse is None:
            return
        # A cell that fails its contact check is done before the last pulse is, and the two would merge.
        if (early_s := self._next_pulse_allowed - time.monotonic()) > 0:
            time.sleep(early_s)
        with suppress(Trouble), self._devices.meter.use() as meter:
            meter.release(self._owed_pulse, deadline)
            self._owed_pulse = None
            self._next_pulse_allowed = time.monotonic() + _PULSE_SPACING_S

    def _load(self, deadline: float) -> None:
        plan, meter, monitor = self._plan, self._devices.meter, self._devices.monitor
        if plan and meter.loaded is not plan:
            with suppress(Trouble), meter.use() as driver:
                driver.load(plan.shots, deadline)
                meter.loaded = plan
        if plan and monitor and monitor.loaded is not plan and plan.lit_shots:
            with suppress(Trouble), monitor.use() as monitor_driver:
                monitor_driver.load(plan.lit_shots, deadline)
                monitor.loaded = plan


def _spoiled(cell_id: str, plan: Plan, harvest: Harvest, fault: Note) -> Capture:
    return Capture(cell_id, plan.recipe.area_cm2, contact_ohm=harvest.contact_ohm, faults=(fault,))


def _side_by_side(act: Callable[[Slot[Any], float], None], slots: list[Slot[Any]], deadline: float) -> None:
    """A silent instrument keeps no other from being made safe, and several cost one timeout."""
    if slots:
        with ThreadPoolExecutor(len(slots), "instrument") as pool:
            list(pool.map(act, slots, [deadline] * len(slots)))


def _try_ping(slot: Slot[Any], deadline: float) -> None:
    with suppress(Trouble), slot.use() as instrument:
        instrument.ping(deadline)


def _try_open(slot: Slot[Any], deadline: float) -> None:
    with suppress(Trouble):
        slot.open(deadline)


def _switch_off(slot: Slot[Any], deadline: float) -> None:
    def time_enough() -> float:
        return max(deadline, time.monotonic() + _SAFING_S / 4)

    with suppress(Trouble), slot.use() as output:
        output.off(time_enough())
        return
    try:
        slot.open(time_enough())
    except Trouble as trouble:
        _log.warning("could not confirm that the %s is off: %s", slot.role, trouble)

"""Runs a plan's shots on one cell."""

import math
import time
from collections.abc import Sequence
from concurrent import futures
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tester.instruments.shot import Pulse, Readings, Shot
from tester.model.capture import Floats, Frame
from tester.model.limits import OVERFLOW_READING
from tester.model.note import Note
from tester.model.steps import PlStep
from tester.station.lull import Lull
from tester.station.plan import Plan, Planned
from tester.station.rig_devices import Devices, Trouble

_OPEN_LEAD_OHM = 1000.0
# More than this between two readings is not the cell.
_TEMPERATURE_JUMP_K = 2.0
_TEMPERATURE_SLEW_K_S = 20.0


@dataclass
class Harvest:
    """What the instruments gave for one cell, in the order of the plan. A fault leaves it short."""

    contact_ohm: float | None = None
    readings: list[Readings] = field(default_factory=list)
    temperatures_c: list[float] = field(default_factory=list)  # before each shot and after the last; NaN if not read
    monitor_a: list[Floats] = field(default_factory=list)  # by lit shot
    frames: list[tuple[Frame, int | None]] = field(default_factory=list)


def window_mean(values: Floats, shot: Shot, window_s: float) -> float:
    """The mean of the valid readings in a held shot's last `window_s`."""
    window = values[-max(int(window_s / shot.period_s), 1) :]
    valid = window[np.abs(window) < OVERFLOW_READING]
    if not valid.size:
        raise Trouble(Note("overflow", f"{shot.label}: every reading is out of range"))
    return float(valid.mean())


class Acquisition:
    """The PC only arms and fetches. Frames and the monitor's readings come in on a thread, while later shots run."""

    def __init__(self, devices: Devices, lull: Lull) -> None:
        self._lull = lull
        self._devices = devices
        self._fetcher = futures.ThreadPoolExecutor(1, "fetch")
        self._fetches: list[futures.Future[tuple[Frame, int | None]]] = []
        self._chores: list[futures.Future[None]] = []
        self._armed_pulse: Pulse | None = None
        self._lamp_rested = 0.0

    def run(self, plan: Plan, harvest: Harvest, deadline: float) -> None:
        """Fill the harvest, or raise `Trouble`. Either way, call `settle` before using the camera again."""
        self._armed_pulse = None
        self._announce_pulse(plan.entries, deadline)
        # Each instrument works on its question while the next is asked.
        self._announce_temperature(deadline)
        arming = self._fetcher.submit(self._arm, plan, deadline)
        self._chores.append(arming)
        self._check_contact(harvest, deadline)
        arming.result()
        last_recorded = max((i for i, e in enumerate(plan.entries) if e.shot.lit or e.shot.exposure_s), default=None)
        for index in range(len(plan.entries)):
            self._shoot(plan, index, harvest, deadline)
            if _is_read_after(plan, index):
                self._announce_temperature(deadline)
            if index == last_recorded:
                self._chores.append(self._fetcher.submit(self._collect, plan, harvest, deadline))
        if self._devices.flash and plan.lit_shots:
            with self._devices.flash.use() as flash:
                flash.ping(deadline)  # a lamp tells of overheating only when asked
        self._read_temperature(plan, harvest, deadline)
        for chore in self._chores:
            chore.result()

    def settle(self) -> None:
        """Drop the fetches that have not begun, and wait for the one that has: it has a deadline."""
        pending: list[futures.Future[Any]] = [*self._chores, *self._fetches]
        futures.wait([fetch for fetch in pending if not fetch.cancel()])
        self._fetches, self._chores = [], []

    def close(self) -> None:
        self._fetcher.shutdown(cancel_futures=True)

    def _check_contact(self, harvest: Harvest, deadline: float) -> None:
        with self._devices.meter.use() as meter:
            harvest.contact_ohm = ohm = meter.contact_ohm(deadline)
        limit_ohm = self._devices.settings.limits.contact_ohm
        if ohm is not None and ohm > max(limit_ohm, _OPEN_LEAD_OHM):
            raise Trouble(Note("no_contact", "no contact: a probe is open, or the nest is empty"))
        if ohm is not None and ohm > limit_ohm:
            raise Trouble(Note("poor_contact", f"poor contact: {ohm:.3g} Ω at a probe, above {limit_ohm:g} Ω"))

    def _arm(self, plan: Plan, deadline: float) -> None:
        if self._devices.monitor and plan.lit_shots:
            with self._devices.monitor.use() as monitor:
                monitor.arm(deadline)
        if self._devices.camera and plan.exposures_s:
            with self._devices.camera.use() as camera:
                camera.arm(plan.exposures_s, deadline)

    def _shoot(self, plan: Plan, index: int, harvest: Harvest, deadline: float) -> None:
        entry = plan.entries[index]
        for fetch in self._fetches:
            if fetch.done():
                fetch.result()  # a lost frame ends the cell at once
        rest_s = self._ready_lamp(entry, deadline)
        if entry.pulse:
            self._announce_pulse(plan.entries[index + 1 :], deadline)
        self._read_temperature(plan, harvest, deadline)
        if entry.shot.exposure_s:
            self._ready_camera(deadline)
        if time.monotonic() + entry.shot.duration_s > deadline:
            raise Trouble(Note("deadline", f"the cell's deadline leaves no time for {entry.shot.label}"))
        level = _bias_a(plan, entry, harvest)
        self._lull.begin(entry.shot.duration_s)
        try:
            with self._devices.meter.use() as meter:
                harvest.readings.append(meter.run(index, deadline, level))
        finally:
            if rest_s:
                self._lamp_rested = time.monotonic() + rest_s
        if entry.shot.exposure_s:
            self._fetches.append(self._fetcher.submit(self._fetch, len(self._fetches), deadline))

    def _announce_pulse(self, to_come: Sequence[Planned], deadline: float) -> None:
        pulse = next((entry.pulse for entry in to_come if entry.pulse), None)
        if pulse and pulse != self._armed_pulse and self._devices.flash:
            with self._devices.flash.use() as flash:
                flash.announce(pulse, deadline)

    def _ready_lamp(self, entry: Planned, deadline: float) -> float:
        """Arm the lamp, let it rest from the last flash, and return how long it must rest after this one."""
        if not (entry.pulse and self._devices.flash):
            return 0.0
        with self._devices.flash.use() as flash:
            if entry.pulse != self._armed_pulse:
                flash.arm(entry.pulse, deadline)
                self._armed_pulse = entry.pulse
            if (wait_s := min(self._lamp_rested, deadline) - time.monotonic()) > 0:
                time.sleep(wait_s)
            return flash.rest_s(entry.pulse)

    def _ready_camera(self, deadline: float) -> None:
        assert self._devices.camera
        if self._fetches and not self._devices.camera.driver.holds_frames:
            self._fetches[-1].result()
        with self._devices.camera.use() as camera:
            camera.expect(len(self._fetches), deadline)

    def _fetch(self, index: int, deadline: float) -> tuple[Frame, int | None]:
        assert self._devices.camera
        with self._devices.camera.use() as camera:
            return camera.fetch(index, deadline)

    def _announce_temperature(self, deadline: float) -> None:
        if self._devices.thermometer:
            with self._devices.thermometer.use() as thermometer:
                thermometer.announce(deadline)

    def _read_temperature(self, plan: Plan, harvest: Harvest, deadline: float) -> None:
        """The reading that follows the shots taken so far."""
        temperatures_c, taken = harvest.temperatures_c, len(harvest.readings)
        if not (slot := self._devices.thermometer or self._devices.chuck):
            return
        # A chuck is slow to ask, and slower to change.
        if taken and not (self._devices.thermometer and _is_read_after(plan, taken - 1)):
            temperatures_c.append(math.nan)
            return
        with slot.use() as thermometer:
            after_c = thermometer.temperature_c(deadline)
        if taken:
            last = max(index for index, reading in enumerate(temperatures_c) if not math.isnan(reading))
            before_c, between_s = temperatures_c[last], sum(e.shot.duration_s for e in plan.entries[last:taken])
            if abs(after_c - before_c) > _TEMPERATURE_JUMP_K + _TEMPERATURE_SLEW_K_S * between_s:
                raise Trouble(Note("thermometer_garbled", f"the temperature jumped from {before_c} to {after_c} °C"))
        temperatures_c.append(after_c)

    def _collect(self, plan: Plan, harvest: Harvest, deadline: float) -> None:
        """Runs behind the last frame's fetch, while any dark sweeps that remain are measured."""
        if self._devices.monitor and plan.lit_shots:
            with self._devices.monitor.use() as monitor:
                harvest.monitor_a = monitor.fetch(deadline)
        if self._devices.camera and self._fetches:
            harvest.frames = [fetch.result() for fetch in self._fetches]
            with self._devices.camera.use() as camera:
                camera.finish(deadline)


def _is_read_after(plan: Plan, index: int) -> bool:
    """Between two dark sweeps the cell hardly warms, and a reading is not worth its time."""
    around = [entry.shot for entry in plan.entries[index : index + 2]]
    return len(around) < 2 or any(shot.lit or shot.exposure_s for shot in around)


def _bias_a(plan: Plan, entry: Planned, harvest: Harvest) -> float | None:
    """The current to draw for a biased frame, from the short-circuit frame that is nearest in light."""
    step = entry.step
    if not isinstance(step, PlStep) or step.isc_share is None:
        return None
    shorted = [
        (earlier.shot, readings)
        for earlier, readings in zip(plan.entries, harvest.readings, strict=False)
        if isinstance(earlier.step, PlStep) and earlier.step.bias == "short_circuit"
    ]
    shot, readings = min(shorted, key=lambda pair: abs(pair[0].irradiance_w_m2 - step.irradiance_w_m2))
    isc_a = window_mean(readings.current_a, shot, shot.exposure_s) * step.irradiance_w_m2 / shot.irradiance_w_m2
    return min(max(step.isc_share * isc_a, 0.0), step.current_limit_a)

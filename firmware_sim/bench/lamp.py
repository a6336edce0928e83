"""The light on the cell: LED flashes that rise, droop and ripple, or a laboratory's steady lamp."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from firmware_sim.bench.faults import Faults
from firmware_sim.bench.load import Floats
from firmware_sim.bench.settings import Settings

ONE_SUN_W_M2 = 1000.0
ONE_SUN_PCT = 70.0
SUBLINEARITY = 0.01  # LEDs are that much less efficient for each sun of drive
RISE_S = 20e-6
FALL_S = 5e-6
DROOP = 0.012  # as the junctions warm
DROOP_S = 30e-3
RIPPLE = 5e-4
RIPPLE_HZ = 1300.0
FLASH_SCATTER = 5e-4
RISE_KNOTS_S = RISE_S * np.array([0, 0.5, 1.5, 3, 6])


@dataclass
class Flash:
    start_s: float
    end_s: float
    peak_w_m2: float
    ripple: float
    ripple_hz: float
    phase: float

    def irradiance_w_m2(self, time_s: Floats) -> Floats:
        age_s = np.maximum(time_s - self.start_s, 0.0)
        shape = -np.expm1(-age_s / RISE_S) * (1 + DROOP * np.expm1(-age_s / DROOP_S))
        shape *= 1 + self.ripple * np.sin(2 * math.pi * self.ripple_hz * age_s + self.phase)
        return np.where(time_s <= self.end_s, self.peak_w_m2 * shape, 0.0)


class Lamp:
    def __init__(self, settings: Settings, faults: Faults, rng: np.random.Generator, steady_w_m2: float = 0.0) -> None:
        self._settings = settings
        self._faults = faults
        self._rng = rng
        self._steady_w_m2 = steady_w_m2
        self._flashes: deque[Flash] = deque(maxlen=4096)

    def shine(self, start_s: float, end_s: float, drive_pct: float) -> None:
        self.switch_off(start_s)
        if drive_pct <= 0:
            return
        suns = drive_pct / ONE_SUN_PCT
        peak_w_m2 = ONE_SUN_W_M2 * suns * (1 + DROOP / 2 - SUBLINEARITY * (suns - 1)) * self._settings.lamp_output
        peak_w_m2 *= self._rng.normal(1, FLASH_SCATTER)
        flash = Flash(start_s, end_s, peak_w_m2, RIPPLE, RIPPLE_HZ, self._rng.uniform(0, 2 * math.pi))
        if self._faults.strikes("misfire"):
            flash.peak_w_m2 *= max(self._faults.severity("misfire", 0.3, -0.3), 0.0)  # weak, or no light at all
        if "lamp-flicker" in self._faults:
            flash.ripple = self._faults.severity("lamp-flicker", 0.05, 0.2)
            flash.ripple_hz = self._rng.uniform(100, 400)
        self._flashes.append(flash)

    def switch_off(self, when: float) -> None:
        while self._flashes and self._flashes[-1].start_s >= when:
            self._flashes.pop()
        if self._flashes:
            self._flashes[-1].end_s = min(self._flashes[-1].end_s, when)

    def shone(self, start_s: float, end_s: float) -> bool:
        return start_s <= end_s and bool(self._steady_w_m2 or self._between(start_s, end_s))

    def irradiance_w_m2(self, time_s: Floats) -> Floats:
        """At rising times."""
        total = np.full(len(time_s), self._steady_w_m2 * self._settings.lamp_output)
        for flash in self._between(time_s[0], time_s[-1]):
            lit = slice(time_s.searchsorted(flash.start_s), time_s.searchsorted(flash.end_s, "right"))
            total[lit] += flash.irradiance_w_m2(time_s[lit])
        return total

    def edges_s(self, start_s: float, end_s: float) -> list[Floats]:
        """Times that a solver must visit to follow the flashes in this span."""
        return [
            np.append(flash.start_s + RISE_KNOTS_S, (flash.end_s, flash.end_s + FALL_S))
            for flash in self._between(start_s - FALL_S, end_s)
        ]

    def _between(self, start_s: float, end_s: float) -> list[Flash]:
        flashes = []
        for flash in reversed(self._flashes):
            if flash.end_s < start_s:
                break
            if flash.start_s <= end_s:
                flashes.append(flash)
        return flashes

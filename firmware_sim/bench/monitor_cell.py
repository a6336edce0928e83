"""The small cell beside the nest that measures the light."""

import numpy as np

from firmware_sim.bench.lamp import ONE_SUN_W_M2, Lamp
from firmware_sim.bench.load import OPEN_CIRCUIT, Floats, Readings, Source
from firmware_sim.bench.settings import Settings

ONE_SUN_A = 0.15
SATURATION_A = 5e-12
THERMAL_V = 0.025693
POINTS_IN_APERTURE = 16


class MonitorCell:
    """An ideal diode, kept at 25 °C, too small to have a capacitance that matters."""

    def __init__(self, lamp: Lamp, settings: Settings) -> None:
        self._lamp = lamp
        self._settings = settings
        self._source = OPEN_CIRCUIT

    def drive(self, when: float, source: Source) -> None:
        self._source = source

    def contact_ohm(self) -> tuple[float, float]:
        return 0.05, 0.05

    def measure(self, start_s: Floats, aperture_s: Floats) -> Readings:
        points = POINTS_IN_APERTURE if aperture_s[0] > 50e-6 else 1
        time_s = start_s[:, None] + aperture_s[:, None] * (np.arange(points) + 0.5) / points
        suns = self._lamp.irradiance_w_m2(time_s.ravel()).reshape(time_s.shape).mean(axis=1) / ONE_SUN_W_M2
        photocurrent_a = ONE_SUN_A * self._settings.monitor_gain * suns

        def current_at(voltage_v: Floats | float) -> Floats:
            return SATURATION_A * np.expm1(np.minimum(voltage_v, 2.0) / THERMAL_V) - photocurrent_a

        def voltage_at(current_a: Floats | float) -> Floats:
            ratio = (current_a + photocurrent_a) / SATURATION_A
            return np.where(ratio > -1, THERMAL_V * np.log1p(np.maximum(ratio, -1 + 1e-15)), -np.inf)

        sources_voltage, level, limit, _ = self._source
        if sources_voltage:
            limited = np.abs(current_at(level)) > limit
            current_a = np.clip(current_at(level), -limit, limit)
            return Readings(np.where(limited, voltage_at(current_a), level), current_a, limited)
        limited = np.abs(voltage_at(level)) > limit
        voltage_v = np.clip(voltage_at(level), -limit, limit)
        return Readings(voltage_v, np.where(limited, current_at(voltage_v), level), limited)

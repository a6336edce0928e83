"""Cells with known answers: a closed-form two-diode cell, and flash sweeps of the simulator's distributed one."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from firmware_sim.cell import PRESETS, Cell
from tester.model.capture import Capture, Sweep

VT = 0.025692579
LIST_V = {"perc": (0.48, 0.710), "topcon": (0.53, 0.744), "hjt": (0.55, 0.765)}  # knee and end


@dataclass(frozen=True)
class TwoDiode:
    """Explicit in the junction voltage, so that nothing but a root finder stands between it and the truth."""

    area_cm2: float = 244.0
    jl_a_cm2: float = 0.039
    j01_a_cm2: float = 2e-13
    j02_a_cm2: float = 4e-9
    rs_ohm_cm2: float = 0.6
    rsh_ohm_cm2: float = 8000.0

    @property
    def rs_ohm(self):
        return self.rs_ohm_cm2 / self.area_cm2

    def junction_a(self, junction_v, suns=1.0, temperature_c=25.0):
        ratio = (temperature_c + 273.15) / 298.15
        vt = VT * ratio
        ni_squared = ratio**3 * np.exp(1.206 * (1 / VT - 1 / vt))
        first = self.j01_a_cm2 * ni_squared * np.expm1(junction_v / vt)
        second = self.j02_a_cm2 * np.sqrt(ni_squared) * np.expm1(junction_v / (2 * vt))
        return self.area_cm2 * (suns * self.jl_a_cm2 - first - second - junction_v / self.rsh_ohm_cm2)

    def current_a(self, voltage_v, suns=1.0, temperature_c=25.0):
        voltage_v = np.asarray(voltage_v, float)
        low, high = np.full(voltage_v.shape, -30.0), np.full(voltage_v.shape, 2.0)
        for _ in range(52):
            middle = (low + high) / 2
            above = middle - self.rs_ohm * self.junction_a(middle, suns, temperature_c) > voltage_v
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return self.junction_a(low, suns, temperature_c)

    def voc_v(self, suns=1.0, temperature_c=25.0):
        return brentq(self.junction_a, 0, 2, (suns, temperature_c), xtol=1e-12)

    def truth(self, suns=1.0, temperature_c=25.0):
        def minus_power(junction_v):
            current_a = self.junction_a(junction_v, suns, temperature_c)
            return -current_a * (junction_v - self.rs_ohm * current_a)

        voc_v, isc_a = self.voc_v(suns, temperature_c), float(self.current_a(0.0, suns, temperature_c))
        best = minimize_scalar(minus_power, bounds=(0, voc_v), options={"xatol": 1e-10})
        imp_a, pmp_w = self.junction_a(best.x, suns, temperature_c), -best.fun
        values = {"isc_a": isc_a, "voc_v": voc_v, "imp_a": imp_a, "vmp_v": pmp_w / imp_a, "pmp_w": pmp_w}
        return values | {"ff_pct": 100 * pmp_w / (isc_a * voc_v)}

    def light(self, suns=1.0, voltage_v=None, temperature_c=25.0, **fields):
        voltage_v = np.linspace(-0.02, 0.69, 300) if voltage_v is None else np.asarray(voltage_v, float)
        current_a = self.current_a(voltage_v, suns, temperature_c)
        return Sweep("light", voltage_v, current_a, 1000 * suns, temperature_c, **fields)

    def dark(self, voltage_v=None, temperature_c=25.0, **fields):
        voltage_v = np.linspace(-0.06, 0.71, 300) if voltage_v is None else np.asarray(voltage_v, float)
        return Sweep("dark", voltage_v, self.current_a(voltage_v, 0.0, temperature_c), None, temperature_c, **fields)

    def suns_voc(self, suns, temperature_c=25.0):
        voltage_v = np.array([self.voc_v(level, temperature_c) for level in suns])
        return Sweep("suns_voc", voltage_v, 0 * voltage_v, None, temperature_c, monitor_w_m2=1000 * np.asarray(suns))

    def capture(self, *sweeps, **fields):
        return Capture("cell", self.area_cm2, sweeps or tuple(self.light(suns) for suns in (1, 0.9, 0.5)), **fields)


def noisy(sweep, random, noise_a=2e-3, noise_v=5e-5):
    size = len(sweep.voltage_v)
    voltage_v = sweep.voltage_v + random.normal(0, noise_v, size)
    return replace(sweep, voltage_v=voltage_v, current_a=sweep.current_a + random.normal(0, noise_a, size))


def simulated(preset, **changes):
    """A cell that does not warm, and whose photocurrent does not depend on temperature."""
    return Cell(replace(PRESETS[preset], heat_capacity_j_cm2_k=np.inf, jl_per_k=0.0, **changes))


def list_v(preset, points=250, both_ways=True):
    knee_v, end_v = LIST_V[preset]
    up_v = np.interp(np.linspace(0, 1, points), [0, 0.2, 1], [-0.02, knee_v, end_v])
    return np.concatenate([up_v, up_v[-2::-1]]) if both_ways else up_v


def flash(cell, voltage_v, irradiance_w_m2=1000.0, step_s=1e-4, lamp=lambda t: 1.01 - 0.4 * t, ramp=False):
    """One sweep under a drooping lamp, with the monitor's readings. With no irradiance it is a dark sweep."""
    time_s = step_s * np.arange(len(voltage_v))
    light_w_m2 = irradiance_w_m2 * lamp(time_s)
    cell.rest(0.1)
    trace = cell.drive(0.02 + time_s, voltage_v, light_w_m2, ramp=ramp)
    if not irradiance_w_m2:
        return Sweep("dark", trace.voltage_v, trace.current_a, None, cell.temperature_c, time_s)
    return Sweep("light", trace.voltage_v, trace.current_a, irradiance_w_m2, cell.temperature_c, time_s, light_w_m2)


def flash_capture(cell, voltage_v, **options):
    sweeps = tuple(flash(cell, voltage_v, level, **options) for level in (1000.0, 900.0, 500.0))
    return Capture("cell", cell.parameters.area_cm2, sweeps)


def codes(notes):
    return [note.code for note in notes]

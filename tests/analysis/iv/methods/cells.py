"""Cells of known make-up, solved exactly and without the code under test. They are 1 cm² unless told otherwise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, newton

from tester.analysis.iv import methods
from tester.model.capture import Capture, Sweep

VT = 1.380649e-23 * 298.15 / 1.602176634e-19


@dataclass(frozen=True)
class Ladder:
    """Equal strips of junction along a resistive emitter, behind a lumped resistance. Mette's cell by default."""

    jl: float = 0.036
    j01: float = 1.3e-12
    j02: float = 1.1e-8
    rsh: float = 5000.0
    lumped: float = 0.5
    distributed: float = 0.0  # its share of Rs at small voltage drops
    ideality: float = 1.0
    j0h: float = 0.0
    rh: float = 0.0

    def junction(self, u):
        current = self.j01 * np.expm1(u / (self.ideality * VT)) + self.j02 * np.expm1(u / (2 * VT)) + u / self.rsh
        if self.j0h:
            inner = newton(lambda w: w + self.rh * self.j0h * np.expm1(w / (2 * VT)) - u, u, maxiter=200, tol=1e-13)
            current = current + self.j0h * np.expm1(inner / (2 * VT))
        return current

    def terminals(self, far_end_v, suns):
        strips = 20 if self.distributed else 1
        step = self.distributed / sum((k / strips) ** 2 for k in range(1, strips + 1))
        voltage, current = far_end_v, 0.0
        for _ in range(strips):
            current = current + (suns * self.jl - self.junction(np.minimum(voltage, 1.0))) / strips
            voltage = voltage - current * step
        return voltage - current * self.lumped, current

    def points(self, suns=1.0, count=400, start_v=-0.05):
        """Evenly spaced in voltage, to a little past open circuit, or in the dark to 1.2 times JL."""
        last_a = -0.2 * suns * self.jl if suns else -1.2 * self.jl
        far_end_v = np.linspace(start_v, brentq(lambda u: self.terminals(u, suns)[1] - last_a, 0, 0.9), 3000)
        voltage_v, _ = self.terminals(far_end_v, suns)
        return self.terminals(np.interp(np.linspace(start_v, voltage_v[-1], count), voltage_v, far_end_v), suns)

    def light(self, suns=1.0, **sweep):
        return methods.light_curve(*self.points(suns, **sweep), 1000 * suns)

    def dark(self):
        return methods.dark_curve(*self.points(0.0))

    def suns_voc(self):
        voltage_v = np.linspace(0.42, self.points(1.3)[0][-1], 120)
        return 1000 * self.junction(voltage_v) / self.jl, voltage_v

    def capture(self, levels=(1.0, 0.9, 0.5, 0.1, 0.0), *, suns_voc=True, area_cm2=150.0, noise=0.0, seed=0, count=300):
        """`noise` is a share of JL on the current, and of a volt on the voltage. Level 0 is the dark curve."""
        random, sweeps = np.random.default_rng(seed), []
        for suns in levels:
            voltage_v, j = self.points(suns, count)
            noisy = random.normal(voltage_v, noise), (area_cm2 or 1.0) * random.normal(j, noise * self.jl)
            sweeps.append(Sweep("light" if suns else "dark", *noisy, 1000 * suns or None, 25.0))
        if suns_voc:
            irradiance, voltage_v = self.suns_voc()
            sweeps.append(
                Sweep("suns_voc", random.normal(voltage_v, noise), 0 * voltage_v, None, 25.0, None, irradiance)
            )
        return Capture("ladder", area_cm2, tuple(sweeps))


def one_diode(rsh=math.inf, ideality=1.3, rs=0.8):
    """JL = 36 mA/cm², and Voc = 0.62 V without the shunt."""
    return Ladder(j01=0.036 / math.expm1(0.62 / (ideality * VT)), j02=0.0, rsh=rsh, lumped=rs, ideality=ideality)


FONG = Ladder(jl=0.033, j01=4.9e-13, j02=4.1e-8, rsh=8000.0, lumped=2.05, j0h=5.99e-7, rh=126.0)

"""Frames of independent diodes behind their resistances, solved in closed form, in the light or in the dark."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import wrightomega

from tester.analysis.imaging.methods import Luminescence

JSC_A_CM2 = 0.04


def thermal_v(temperature_c):
    return 8.617333262e-5 * (temperature_c + 273.15)


def ni2_ratio(temperature_c):
    return ((temperature_c + 273.15) / 298.15) ** 3 * np.exp(1.206 * (1 / thermal_v(25) - 1 / thermal_v(temperature_c)))


@dataclass
class Diodes:
    """Their glow at a given voltage goes with 1/j0, as Fuyuki has it."""

    rs: np.ndarray
    j0: np.ndarray

    @classmethod
    def scattered(cls, j0_spread=0.3, shape=(24, 31)):
        random = np.random.default_rng(0)
        return cls(random.uniform(0.3, 1.5, shape), 2e-13 * np.exp(random.uniform(-j0_spread, j0_spread, shape)))

    def diode_a_cm2(self, voltage_v, suns, temperature_c=25):
        vt, j0 = thermal_v(temperature_c), self.j0 * ni2_ratio(temperature_c)
        exponent = np.log(j0 * self.rs / vt) + (voltage_v + suns * JSC_A_CM2 * self.rs) / vt
        return vt / self.rs * wrightomega(exponent).real

    def frame(self, suns, drawn_suns, temperature_c=25):
        """With `drawn_suns` times Jsc flowing out of the terminals."""
        kept = (suns - drawn_suns) * JSC_A_CM2
        voltage_v = brentq(lambda v: self.diode_a_cm2(v, suns, temperature_c).mean() - kept, 0, 1, xtol=1e-12)
        rate = 1e-18 * self.diode_a_cm2(voltage_v, suns, temperature_c) / self.j0**2
        return Luminescence(rate, voltage_v, drawn_suns * JSC_A_CM2, suns * JSC_A_CM2, temperature_c)

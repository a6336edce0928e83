"""The one-diode model's parameters, and its diode from open-circuit voltages alone."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tester.analysis.iv.methods.curves import paired, regress
from tester.model.errors import require
from tester.model.physics import STC_TEMPERATURE_C, thermal_voltage_v

MIN_LEVEL_RATIO = 1.04  # light levels closer than this count as one


@dataclass(frozen=True)
class Diode:
    ideality: float
    saturation_a: float


@dataclass(frozen=True)
class OneDiode:
    """What a method finds of the model. One that ignores the shunt leaves it infinite."""

    rs_ohm: float
    ideality: float
    rsh_ohm: float = math.inf


def diode_from_voc(isc_a: ArrayLike, voc_v: ArrayLike, *, temperature_c: float = STC_TEMPERATURE_C) -> Diode:
    """m and I0 from the line Voc = m·Vt·ln(Isc/I0) (Cotfas et al. 2008, eq. 21)."""
    isc, voc = paired(isc_a, voc_v, at_least=2)
    require(isc[-1] >= MIN_LEVEL_RATIO * isc[0] > 0, "needs two light levels at least 4 % apart")
    slope_v, intercept_v = regress(voc, np.log(isc), 1.0)
    ideality = float(slope_v / thermal_voltage_v(temperature_c))
    require(ideality > 0.5, f"Voc against ln Isc gives m = {ideality:.2f}, which no diode has")
    return Diode(ideality, math.exp(-intercept_v / slope_v))

"""Key points of a curve, and its voltage at a given current."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tester.analysis.iv.records import Curve, CurveParameters
from tester.kernels import iv as kernels
from tester.model.capture import Floats
from tester.model.physics import thermal_voltage_v


def curve_parameters(voltage_v: ArrayLike, current_a: ArrayLike) -> CurveParameters:
    """Isc, Voc and the power point of a light curve whose points come in any order. Generated current is positive.

    Each comes from a least-squares fit around it, so that noise does not bias a maximum upward: a line for Isc,
    V = a + b·ln(Isc - I) + c·I for Voc, and an exponential times a cubic for the knee. What the curve does not
    cover is NaN. Spikes are not looked for: `steady_curve` drops them.
    """
    return key_points(*kernels.translate(voltage_v, current_a))


def key_points(voltage_v: Floats, current_a: Floats, known_isc_a: float = math.nan) -> CurveParameters:
    """`curve_parameters` for points in order of voltage."""
    return CurveParameters._make(kernels.key_points(voltage_v, current_a, known_isc_a))


def voltage_at(curve: Curve, current_a: ArrayLike, isc_a: float) -> Floats:
    """The voltage at each current, from a local fit against ln(Isc - I); NaN off the curve. In the dark, Isc is 0."""
    deficits_a = isc_a - np.asarray(current_a, dtype=np.float64)
    readings = kernels.voltages(curve.voltage_v, curve.current_a, isc_a, deficits_a.ravel())
    return readings[:, 0].reshape(deficits_a.shape)


def ideal_ff_pct(voc_v: float, ideality: float = 1.0, shunt_share: float = 0.0) -> float:
    """The fill factor of one diode at 25 °C with this Voc and no series resistance.

    `shunt_share` is Voc/(Rsh·Isc): the part of the current that the shunt takes at open circuit.
    """
    voc = min(voc_v / (ideality * thermal_voltage_v()), 500.0)  # voltages in m·Vt, currents in Isc
    shunt = min(shunt_share, 1.0) / voc
    saturation = (1 - shunt * voc) / math.expm1(voc)
    vmp = voc - math.log1p(voc - math.log1p(voc))  # nearly exact without a shunt; Newton's steps do the rest
    for _ in range(50):
        diode = saturation * math.exp(vmp)
        step = (1 + saturation - diode * (1 + vmp) - 2 * shunt * vmp) / (diode * (2 + vmp) + 2 * shunt)
        vmp += step
        if abs(step) < 1e-4:
            break
    return 100 * vmp * (1 - saturation * math.expm1(vmp) - shunt * vmp) / voc

"""How much of a sweep's current went into the cell's stored charge."""

import math

import numpy as np

from tester.analysis.iv.records import CurveParameters, SteadyCurve
from tester.analysis.iv.steady import Screened
from tester.analysis.iv.temperature import HIGHEST_SILICON_VOC_V
from tester.model.capture import Floats

# Shares of the power that charging may cost in a one-way sweep.
CHARGING_NOTED = 0.001
CHARGING_SPOILS = 0.01
# Shares of Isc by which the two ways of a sweep may part at the power point. Combining them needs Rs, and the
# error that a rough one leaves grows as the square of the opening.
OPENING_NOTED = 0.08
OPENING_SPOILS = 0.2

_LONGEST_LIFETIME_S = 0.02


def charging_share(screened: Screened, p: CurveParameters) -> float:
    """About what share of the power a silicon cell's stored charge adds or takes in a one-way sweep.

    The charging current is the diode current times τ·V̇/Vt. The lifetime τ is judged from Voc: 0.2 ms at 688 mV,
    and e times more for each 28 mV. NaN if the sweep has no times.
    """
    if screened.sweep.time_s is None:
        return math.nan
    if not screened.direction or not p.complete or p.voc_v > HIGHEST_SILICON_VOC_V:
        return 0.0
    lifetime_s = min(2e-4 * math.exp((p.voc_v - 0.688) / 0.028), 2e-3)
    return lifetime_s * _knee_rate_v_s(screened.points[0], screened.points[2], p) / p.vmp_v


def unexplained_opening_a(screened: Screened, curve: SteadyCurve, p: CurveParameters) -> float:
    """By how much the two ways part at the power point, beyond what stored charge can do.

    Charge only ever lifts the way down, and the less so the slower the sweep.
    """
    if curve.opening_a <= 0 or (screened.sweep.time_s is None and p.voc_v > HIGHEST_SILICON_VOC_V):
        return abs(curve.opening_a)
    if screened.sweep.time_s is None:
        return 0.0
    out = slice(int((screened.loop * screened.points[0]).argmax()) + 1)
    rate_v_s = _knee_rate_v_s(screened.points[0, out], screened.points[2, out], p)
    return curve.opening_a - 2 * p.isc_a * _LONGEST_LIFETIME_S * rate_v_s / p.vmp_v


def _knee_rate_v_s(voltage_v: Floats, time_s: Floats, p: CurveParameters) -> float:
    knee = np.flatnonzero(abs(voltage_v - p.vmp_v) < 0.08 * p.voc_v)
    if len(knee) < 2 or not (duration_s := time_s[knee[-1]] - time_s[knee[0]]) > 0:
        return math.nan
    return float(abs(voltage_v[knee[-1]] - voltage_v[knee[0]]) / duration_s)

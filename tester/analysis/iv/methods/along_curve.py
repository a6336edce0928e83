"""Quantities that vary along a curve, after Fong et al. (2011). Generated current is positive."""

from dataclasses import dataclass

import numpy as np

from tester.analysis.iv.methods.curves import thinned
from tester.analysis.iv.parameters import voltage_at
from tester.analysis.iv.records import CorrectedCurve, Curve, LightCurve, SunsVoc
from tester.analysis.iv.resistances import pseudo_curve
from tester.model.capture import Floats
from tester.model.errors import require
from tester.model.physics import STC_IRRADIANCE_W_M2, STC_TEMPERATURE_C, thermal_voltage_v

LOWEST_SHARE = 0.25  # of the photocurrent: a voltage gap over a smaller current is mostly error
HALF_WINDOW_V = 0.015
WINDOW_POINTS = 5
MAX_IDEALITY_ERROR = 0.1  # relative


@dataclass(frozen=True, eq=False)
class RsPoints:
    """Rs in order of the current's size."""

    current_a: Floats
    rs_ohm: Floats


@dataclass(frozen=True, eq=False)
class LocalIdeality:
    voltage_v: Floats
    ideality: Floats
    u_ideality: Floats


def _covered(current_a: Floats, gap_v: Floats, need: str) -> RsPoints:
    known = np.isfinite(gap_v)
    require(known.sum() >= 2, need)
    return RsPoints(current_a[known], gap_v[known] / current_a[known])


def dark_rs_curve(dark: Curve, corrected: CorrectedCurve) -> RsPoints:
    """Eq. 7: Rs = (Vdark - U)/Idark, with U from the Rs-corrected curve at I = IL - Idark.

    An error of that correction grows as IL/Idark. For small currents, correct a curve taken near 0.05 sun.
    """
    photocurrent_a = corrected.photocurrent_a
    dark_a = photocurrent_a * np.linspace(LOWEST_SHARE, 2.0, 71)
    gap_v = voltage_at(dark, -dark_a, 0.0) - voltage_at(corrected, photocurrent_a - dark_a, photocurrent_a)
    return _covered(dark_a, gap_v, "needs a dark curve that goes well past a quarter of Isc")


def suns_voc_rs_curve(curve: LightCurve, suns_voc: SunsVoc) -> RsPoints:
    """Eq. 8: Rs = (Vsuns - V)/I, with Vsuns at the irradiance whose photocurrent is Isc - I. Ends at Imp."""
    key = curve.parameters
    current_a = np.linspace(LOWEST_SHARE * key.isc_a, key.imp_a, 50)
    pseudo = pseudo_curve(suns_voc, key.isc_a, curve.irradiance_w_m2 or STC_IRRADIANCE_W_M2)
    gap_v = voltage_at(pseudo, current_a, key.isc_a) - voltage_at(curve, current_a, key.isc_a)
    return _covered(current_a, gap_v, "needs a Suns-Voc curve that reaches below 0.7 sun")


def local_ideality(
    curve: Curve, photocurrent_a: float = 0.0, *, temperature_c: float = STC_TEMPERATURE_C
) -> LocalIdeality:
    """m = dV/(Vt·d ln(IL - I)) every 5 mV (Fig. 8b), from a parabola through the points within 15 mV.

    Leave the photocurrent at 0 for a dark curve. Voltages are left out where noise is above 10 % of m, or where
    the diode takes less than 0.5 % of the photocurrent, since the error of IL then decides.
    """
    curve = thinned(curve, 1000)
    diode_a = photocurrent_a - curve.current_a
    usable = (diode_a > 0.005 * photocurrent_a) & (curve.voltage_v > 0.05)
    voltage_v, log_current = curve.voltage_v[usable], np.log(diode_a[usable])
    require(np.unique(voltage_v).size >= WINDOW_POINTS, "needs more points in forward bias")
    step_v = max(0.005, float(np.ptp(voltage_v)) / 200)
    centres_v = step_v * np.arange(np.ceil(voltage_v[0] / step_v), voltage_v[-1] / step_v)
    slope, u_slope = _local_slopes(voltage_v, log_current, centres_v)
    sound = u_slope < MAX_IDEALITY_ERROR * slope
    require(sound.any(), "the curve is too noisy or too sparse for a local slope")
    ideality = 1 / (slope[sound] * thermal_voltage_v(temperature_c))
    return LocalIdeality(centres_v[sound], ideality, ideality * u_slope[sound] / slope[sound])


def _local_slopes(x: Floats, y: Floats, centres: Floats) -> tuple[Floats, Floats]:
    """dy/dx at each centre and its standard error. A window widens until it holds enough points."""
    offsets = x - centres[:, None]
    distances = np.abs(offsets)
    reach = np.maximum(HALF_WINDOW_V, np.partition(distances, WINDOW_POINTS - 1, axis=1)[:, WINDOW_POINTS - 1])
    inside = distances <= reach[:, None]
    design = np.stack([np.ones_like(offsets), offsets, offsets**2], axis=2) * inside[:, :, None]
    inverse = np.linalg.pinv(design.mT @ design, hermitian=True)
    coefficients = inverse @ (design.mT @ y[:, None])
    residuals = y * inside - (design @ coefficients)[:, :, 0]
    variance = (residuals**2).sum(axis=1) / (inside.sum(axis=1) - 3)
    return coefficients[:, 1, 0], np.sqrt(variance * inverse[:, 1, 1])

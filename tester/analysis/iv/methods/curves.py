"""From arrays to the curves that the methods take, and the small measurements that several of them share."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tester.analysis.iv.parameters import curve_parameters
from tester.analysis.iv.records import Curve, DarkCurve, LightCurve, SunsVoc
from tester.model.capture import Floats
from tester.model.errors import require


def paired(first: ArrayLike, second: ArrayLike, *, at_least: int) -> tuple[Floats, Floats]:
    """Two columns, checked and put in the order of the first."""
    x, y = np.asarray(first, dtype=np.float64), np.asarray(second, dtype=np.float64)
    require(x.ndim == 1 and x.shape == y.shape, f"needs two columns of equal length, not {x.shape} and {y.shape}")
    require(x.size >= at_least, f"needs at least {at_least} points, not {x.size}")
    require(np.isfinite(x).all() and np.isfinite(y).all(), "needs finite numbers")
    order = np.argsort(x, kind="stable")
    return x[order], y[order]


def light_curve(voltage_v: ArrayLike, current_a: ArrayLike, irradiance_w_m2: float | None = None) -> LightCurve:
    """A steady light curve with its key points. Points come in any order; generated current is positive."""
    voltage, current = paired(voltage_v, current_a, at_least=5)
    key = curve_parameters(voltage, current)
    require(key.complete, "a light curve must run from short circuit to open circuit, with generated current positive")
    return LightCurve(voltage, current, key, irradiance_w_m2)


def dark_curve(voltage_v: ArrayLike, current_a: ArrayLike) -> DarkCurve:
    """A steady dark curve. Points come in any order; forward current is negative."""
    voltage, current = paired(voltage_v, current_a, at_least=5)
    require(voltage[-1] > 0 > current[-1], "a dark curve must reach forward bias, with forward current negative")
    return DarkCurve(voltage, current)


def suns_voc_curve(irradiance_w_m2: ArrayLike, voltage_v: ArrayLike) -> SunsVoc:
    """Open-circuit voltage against irradiance, in any order."""
    irradiance, voltage = paired(irradiance_w_m2, voltage_v, at_least=3)
    require(irradiance[0] > 0, "irradiance must be above 0")
    return SunsVoc(irradiance, voltage)


def thinned(curve: Curve, most_points: int) -> Curve:
    """Means of neighbouring points, which keep what a dense sweep knows at a fraction of the cost."""
    if curve.voltage_v.size <= most_points:
        return curve
    starts = np.arange(0, curve.voltage_v.size, math.ceil(curve.voltage_v.size / most_points))
    counts = np.diff(starts, append=curve.voltage_v.size)
    return Curve(np.add.reduceat(curve.voltage_v, starts) / counts, np.add.reduceat(curve.current_a, starts) / counts)


def area_w(curve: LightCurve) -> float:
    """The area under the curve from short circuit to open circuit."""
    key = curve.parameters
    inside = (curve.voltage_v > 0) & (curve.voltage_v < key.voc_v)
    voltage_v = np.concatenate([[0.0], curve.voltage_v[inside], [key.voc_v]])
    current_a = np.concatenate([[key.isc_a], curve.current_a[inside], [0.0]])
    # Trapezoids cut the knee of a sparse curve, so they only get what an exponential of the same end slope leaves.
    width_v = voc_slope_ohm(curve) * key.isc_a
    knee_a = key.isc_a * np.exp((voltage_v - key.voc_v) / width_v)
    return float(np.trapezoid(current_a + knee_a, voltage_v) - width_v * (knee_a[-1] - knee_a[0]))


def voc_slope_ohm(curve: LightCurve) -> float:
    """-dV/dI at open circuit."""
    require(curve.parameters.slope_voc_ohm > 0, "needs more points around open circuit")
    return curve.parameters.slope_voc_ohm


def regress(target: Floats, *columns: Floats | float) -> Floats:
    """Least-squares coefficients of the columns. A number stands for a constant column."""
    design = np.empty((target.size, len(columns)))
    for place, column in enumerate(columns):
        design[:, place] = column
    size = np.linalg.norm(design, axis=0)
    require(np.isfinite(target).all() and np.isfinite(size).all() and size.all(), "the data do not fit its equation")
    coefficients, _, rank, _ = np.linalg.lstsq(design / size, target)
    require(rank == len(columns), "needs points that differ more")
    return coefficients / size

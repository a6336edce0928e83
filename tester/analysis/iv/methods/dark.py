"""The two methods of Cotfas et al. (2008) that read Rs from a dark curve. Forward current is negative."""

import numpy as np

from tester.analysis.iv.methods.curves import regress
from tester.analysis.iv.parameters import voltage_at
from tester.analysis.iv.records import Curve
from tester.model.capture import Floats
from tester.model.errors import require

TOP_SHARE = 0.25  # of the highest current: above it one diode and Rs carry the curve


def _top(dark: Curve) -> tuple[Floats, Floats]:
    """Voltage and forward current at the top of the curve."""
    forward_a = -dark.current_a
    top = (forward_a > TOP_SHARE * forward_a.max()) & (forward_a > 0)
    require(top.sum() >= 5, "needs five dark points above a quarter of the highest current")
    return dark.voltage_v[top], forward_a[top]


def rs_static_ohm(dark: Curve) -> float:
    """Method 1: the gap in voltage from the diffusion line to the curve, over the current, at the highest current.

    The diffusion line is the steepest stretch of ln I against V that spans a factor of two in current.
    """
    _, top_a = _top(dark)
    forward_a = top_a.max() * 0.95 / 2.0 ** np.arange(10)
    voltage_v = voltage_at(dark, -forward_a, 0.0)
    voltage_v[voltage_v < voltage_v[0] / 2] = np.nan  # toward 0 V a shunt is steeper than any diode
    octave_v = -np.diff(voltage_v)
    require(np.isfinite(octave_v[:4]).all(), "needs a dark curve that the diode carries over a factor of 20 in current")
    steepest = int(np.nanargmin(octave_v))
    require(steepest > 0, "needs a dark curve that goes on until Rs bends it")
    line_v = voltage_v[steepest] + steepest * octave_v[steepest]
    return float((voltage_v[0] - line_v) / forward_a[0])


def rs_dynamic_ohm(dark: Curve) -> float:
    """Method 2 (eq. 2, whose sign is misprinted): Rs is the intercept of dV/dI = m·Vt/I + Rs.

    The integral of that line is fitted, which needs neither an a.c. signal nor differences of noisy points.
    """
    voltage_v, forward_a = _top(dark)
    return float(regress(voltage_v, forward_a, np.log(forward_a), 1.0)[0])


def dark_noise_v(dark: Curve) -> float:
    """The scatter of the top of the curve, as a voltage."""
    voltage_v, forward_a = _top(dark)
    return _scatter(voltage_v, forward_a**2, forward_a, np.log(forward_a))


def dark_noise_a(dark: Curve) -> float:
    """The scatter of the current around 0 V, where it is nearly a line; 0 if there are too few points to tell."""
    near = (dark.voltage_v >= -1.0) & (dark.voltage_v <= 0.1)
    voltage_v, current_a = dark.voltage_v[near], dark.current_a[near]
    if np.unique(voltage_v).size < 5:
        return 0.0
    return _scatter(current_a, voltage_v**2, voltage_v)


def _scatter(target: Floats, *columns: Floats) -> float:
    design = np.array([*columns, np.ones_like(target)])
    residual = target - regress(target, *design) @ design
    return float(np.sqrt(residual @ residual / (target.size - len(design))))

"""Checked wrappers over the I-V kernels. Any input is safe; the fits make sense only for curves in voltage order."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tester._core import iv as core

Floats = NDArray[np.float64]
IDENTITY = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0)
_READING_FIELDS = 7  # of iv_reading in ext/iv_voltage.h


class Survey(NamedTuple):
    """What `screen` dropped from a sweep, and the outline of the rest."""

    invalid: int  # NaN or the meter's overflow code
    clipped: int
    spikes: int
    turns: int  # reversals of the voltage
    first_turn: int  # index among the points kept
    rising: bool  # at the start
    min_v: float
    max_v: float
    min_a: float
    max_a: float
    near_zero_a: float  # the current nearest to 0 V
    points_at_min_a: int  # within 0.2 % of it, if it is negative
    points_at_max_a: int
    monitor_mean_w_m2: float  # NaN without a monitor
    monitor_ripple_w_m2: float  # RMS about a straight line
    jump_a: float  # the largest step in the current that the sweep does not explain; else 0


class Level(NamedTuple):
    """One curve for `multi_light`."""

    voltage_v: ArrayLike
    current_a: ArrayLike
    isc_a: float
    u_isc_a: float = 0.0
    u_offset_v: float = 0.0  # of all its voltages together
    u_charge_v: float = 0.0  # of its Voc, as `steady` gives it


def _column(values: ArrayLike, size: int | None = None) -> Floats:
    column = np.ascontiguousarray(values, np.float64)
    if column.ndim != 1:
        raise ValueError(f"expected one column of numbers, not an array of shape {column.shape}")
    if size is not None and len(column) != size:
        raise ValueError(f"columns of unequal length: {size} and {len(column)}")
    return column


def _pair(first: ArrayLike, second: ArrayLike) -> tuple[Floats, Floats]:
    column = _column(first)
    return column, _column(second, len(column))


def screen(
    voltage_v: ArrayLike,
    current_a: ArrayLike,
    time_s: ArrayLike | None = None,
    monitor_w_m2: ArrayLike | None = None,
    *,
    limit_a: float = math.inf,
    check_ends: bool = False,
) -> tuple[Floats, Survey]:
    """Drop invalid, clipped and spiked points. The rows kept are voltage, current, time (or index) and monitor."""
    voltage, current = _pair(voltage_v, current_a)
    time = None if time_s is None else _column(time_s, len(voltage))
    monitor = None if monitor_w_m2 is None else _column(monitor_w_m2, len(voltage))
    points = np.empty((4, len(voltage)))
    count, survey = core.screen(voltage, current, time, monitor, limit_a, check_ends, points)
    return points[:, :count], Survey._make(survey)


def steady(
    points: Floats, level_w_m2: float, rs_ohm: float, loop: int, u_rs_ohm: float = 0.0
) -> tuple[Floats, Floats, float, float, float]:
    """The steady curve of screened points, at `level_w_m2` unless that is NaN.

    `loop` is +1 for a sweep up and down, -1 for down and up, and 0 for any other. Beside voltage and current
    come the uncertainties that removing the capacitance adds to Voc and to Pmp, and how much more current
    the way down has than the way up at the power point.
    """
    if points.ndim != 2 or len(points) != 4:
        raise ValueError(f"expected four rows, not an array of shape {points.shape}")
    if points.dtype != np.float64 or points.strides[1] != 8:
        points = np.ascontiguousarray(points, np.float64)
    out = np.empty((2, points.shape[1]))
    count, u_voc_v, u_pmp_w, opening_a = core.steady(points, level_w_m2, rs_ohm, u_rs_ohm, loop, out)
    return out[0, :count], out[1, :count], u_voc_v, u_pmp_w, opening_a


def translate(voltage_v: ArrayLike, current_a: ArrayLike, matrix: Sequence[float] = IDENTITY) -> tuple[Floats, Floats]:
    """V' = a·V + b·I + c and I' = d·V + e·I + f: the valid points in order of V', with repeats averaged."""
    voltage, current = _pair(voltage_v, current_a)
    if len(matrix) != 6:
        raise ValueError(f"expected six coefficients, not {len(matrix)}")
    out = np.empty((2, len(voltage)))
    count = core.translate(voltage, current, matrix, out)
    return out[0, :count], out[1, :count]


def key_points(voltage_v: ArrayLike, current_a: ArrayLike, known_isc_a: float = math.nan) -> tuple[float, ...]:
    """The fields of CurveParameters, in their order."""
    voltage, current = _pair(voltage_v, current_a)
    return core.key_points(voltage, current, known_isc_a)


def slope(voltage_v: ArrayLike, current_a: ArrayLike, from_v: float, to_v: float) -> tuple[float, float]:
    """-dI/dV of a straight line between two voltages, and its uncertainty; NaN with fewer than three points."""
    voltage, current = _pair(voltage_v, current_a)
    return core.slope(voltage, current, from_v, to_v)


def voltages(voltage_v: ArrayLike, current_a: ArrayLike, isc_a: float, deficits_a: ArrayLike) -> Floats:
    """A row for each deficit Isc - I: the fitted voltage, its variance, -dV/dI, and the variance of one point."""
    voltage, current = _pair(voltage_v, current_a)
    deficits = _column(deficits_a)
    out = np.empty((len(deficits), _READING_FIELDS))
    core.voltages(voltage, current, isc_a, deficits, out)
    return out[:, :4]


def multi_light(levels: Sequence[Level], main: int, deficits_a: ArrayLike) -> Floats:
    """Three rows over the deficits Isc - I: the main level's voltage, Rs, and its standard uncertainty."""
    if not 0 <= main < len(levels):
        raise ValueError(f"the main curve, {main}, is not among the {len(levels)} curves")
    curves = [_pair(level.voltage_v, level.current_a) + level[2:] for level in levels]
    deficits = _column(deficits_a)
    out = np.empty((3, len(deficits)))
    core.multi_light(curves, main, deficits, out)
    return out


def remove_rs(
    voltage_v: ArrayLike, current_a: ArrayLike, rs_current_a: ArrayLike, rs_ohm: ArrayLike
) -> tuple[Floats, Floats]:
    """The curve against U = V + I·Rs(I). Rs is given at rising currents, and is held constant beyond them."""
    voltage, current = _pair(voltage_v, current_a)
    rs_current, rs = _pair(rs_current_a, rs_ohm)
    if not len(rs):
        raise ValueError("Rs is needed at one current at least")
    out = np.empty((2, len(voltage)))
    count = core.remove_rs(voltage, current, rs_current, rs, out)
    return out[0, :count], out[1, :count]

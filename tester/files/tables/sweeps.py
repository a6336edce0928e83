"""Cutting a table's rows into sweeps, and joining pages of one."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tester.files.contents import Curve
from tester.files.tables.columns import OVERFLOW
from tester.files.tables.layout import MIN_POINTS
from tester.model.capture import Floats

_ARRAYS = ("voltage_v", "current", "time_s", "monitor_w_m2", "isc_a")


def take(curve: Curve, rows: slice | NDArray[np.bool_]) -> Curve:
    return replace(curve, **{name: part[rows] for name in _ARRAYS if (part := getattr(curve, name)) is not None})


def split_at_restarts(curve: Curve) -> list[Curve]:
    """Cut where the voltage jumps back, or the light steps. A sweep up and then down stays whole."""
    rows = np.flatnonzero(np.abs(curve.voltage_v) < OVERFLOW)
    voltage_v = curve.voltage_v[rows]
    if voltage_v.size < 2 * MIN_POINTS:
        return [curve]
    steps = np.diff(voltage_v)
    restarts = (np.abs(steps) > 0.5 * np.ptp(voltage_v)) & (np.sign(steps) != np.sign(np.median(np.sign(steps))))
    if curve.monitor_w_m2 is not None:
        light = curve.monitor_w_m2[rows]
        restarts |= np.abs(np.diff(light)) > 0.04 * np.nanmax(light, initial=1.0)
    elif not restarts.any():
        restarts = _turn_to_other_light(voltage_v, curve.current[rows])
    edges = [0, *(rows[np.flatnonzero(restarts) + 1].tolist()), curve.voltage_v.size]
    if len(edges) == 2 or min(np.diff(edges)) < MIN_POINTS:  # a spike, or rows in no order
        return [curve]
    parts = [take(curve, slice(start, stop)) for start, stop in pairwise(edges)]
    return [replace(part, label=f"{curve.label} sweep {number}".strip()) for number, part in enumerate(parts, 1)]


def _turn_to_other_light(voltage_v: Floats, current: Floats) -> NDArray[np.bool_]:
    """Mark the turn of a sweep that comes back with quite another short-circuit current: it is two sweeps."""
    marks = np.zeros(voltage_v.size - 1, dtype=bool)
    turn = int(np.argmax(np.abs(voltage_v - voltage_v[0])))
    if not MIN_POINTS <= turn < voltage_v.size - MIN_POINTS:
        return marks
    legs = (slice(turn + 1), slice(turn + 1, None))
    if all(np.abs(voltage_v[leg]).min() < 0.1 * np.ptp(voltage_v) for leg in legs):
        there, back = (np.median(current[leg][np.argsort(np.abs(voltage_v[leg]))[:5]]) for leg in legs)
        marks[turn] = abs(there - back) > max(0.2 * max(abs(there), abs(back)), 0.1 * np.percentile(abs(current), 90))
    return marks


def joined(first: Curve, second: Curve) -> Curve | None:
    """One curve, if the second goes on where the first stopped, as after a page break."""
    alike = ("per_area", "unit_assumed", "kind", "label")
    if any(getattr(first, name) != getattr(second, name) for name in alike):
        return None
    if second.irradiance_w_m2 not in (None, first.irradiance_w_m2):
        return None
    if any((getattr(first, name) is None) != (getattr(second, name) is None) for name in _ARRAYS):
        return None
    direction = np.sign(first.voltage_v[-1] - first.voltage_v[0])
    if np.sign(second.voltage_v[-1] - first.voltage_v[-1]) != direction:
        return None
    if not (_goes_on(first.voltage_v, second.voltage_v) and _goes_on(first.current, second.current)):
        return None
    pairs = {name: (getattr(first, name), getattr(second, name)) for name in _ARRAYS}
    arrays: dict[str, Any] = {name: np.concatenate(pair) for name, pair in pairs.items() if pair[0] is not None}
    return replace(first, **arrays)


def _goes_on(before: Floats, after: Floats) -> bool:
    steps = np.abs(np.concatenate([np.diff(before[-8:]), np.diff(after[:8])]))
    return bool(abs(after[0] - before[-1]) <= 4 * steps.max(initial=0.0))

"""Cutting a table's rows into sweeps, and joining pages of one."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tester.files.contents import Curve
from tester.files.tables.layout import MIN_POINTS
from tester.model.capture import Floats
from tester.model.limits import MAX_SWEEPS, OVERFLOW_READING

OTHER_LIGHT = 0.07  # short-circuit currents further apart than this share are not from one light level
_MOST_INTERLEAVED = 8
_LEAST_TRAVEL_V = 0.15
_ARRAYS = ("voltage_v", "current", "time_s", "monitor_w_m2", "isc_a", "thermometer_c")


def take(curve: Curve, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> Curve:
    return replace(curve, **{name: part[rows] for name in _ARRAYS if (part := getattr(curve, name)) is not None})


def split_sweeps(curve: Curve) -> list[Curve]:
    """Cut where the voltage starts again or the light changes. A sweep up and then down stays whole."""
    count = _interleaved_levels(curve)
    strands = [take(curve, slice(first, None, count)) for first in range(count)]
    parts = [_in_order(take(strand, slice(*ends))) for strand in strands for ends in pairwise(_edges(strand))]
    if len(parts) == 1:
        return parts
    return [replace(part, label=f"{curve.label} sweep {number}".strip()) for number, part in enumerate(parts, 1)]


def _interleaved_levels(curve: Curve) -> int:
    """How many light levels take turns row by row, each voltage being held for them all."""
    for count in range(2, min(_MOST_INTERLEAVED, curve.voltage_v.size // MIN_POINTS) + 1):
        whole = curve.voltage_v.size // count * count
        voltage_v, current = (column[:whole].reshape(-1, count) for column in (curve.voltage_v, curve.current))
        is_held = np.median(np.ptp(voltage_v, axis=1)) < 0.5 * np.median(np.abs(np.diff(voltage_v[:, 0])))
        apart = np.median(np.ptp(current, axis=1))
        along = np.median(np.abs(np.diff(current, axis=0)))
        if is_held and apart > max(5 * along, OTHER_LIGHT * np.median(np.abs(current))):
            return count
    return 1


def _edges(curve: Curve) -> list[int]:
    """The row at which each sweep starts, and the end of the last."""
    rows = np.flatnonzero((np.abs(curve.voltage_v) < OVERFLOW_READING) & (np.abs(curve.current) < OVERFLOW_READING))
    whole = [0, curve.voltage_v.size]
    if rows.size < 2 * MIN_POINTS:
        return whole
    voltage_v, current = curve.voltage_v[rows], curve.current[rows]
    legs = _legs(voltage_v)
    starts = {
        second.start
        for first, second in pairwise(legs)
        if _is_new_sweep(voltage_v, current, first, second, has_monitor=curve.monitor_w_m2 is not None)
    }
    if curve.monitor_w_m2 is not None:
        light = _without_spikes(curve.monitor_w_m2[rows])
        steps = np.flatnonzero(np.abs(np.diff(light)) > 0.04 * np.nanmax(light, initial=1.0)) + 1
        starts |= {step for step in steps.tolist() if any(abs(step - leg.start) <= 2 for leg in legs[1:])}
    edges = [0, *rows[sorted(starts)].tolist(), curve.voltage_v.size]
    return edges if min(np.diff(edges)) >= MIN_POINTS else whole


def _without_spikes(values: Floats) -> Floats:
    return np.median(np.lib.stride_tricks.sliding_window_view(np.pad(values, 1, mode="edge"), 3), axis=1)


def _legs(voltage_v: Floats) -> list[slice]:
    """The stretches in which the voltage runs one way; none if the rows are in no order."""
    smooth_v = _without_spikes(voltage_v).tolist()
    starts, furthest, direction = [0], 0, 0.0
    for row, volts in enumerate(smooth_v):
        travel_v = volts - smooth_v[furthest]
        if travel_v * direction > 0:
            furthest = row
        elif abs(travel_v) > _LEAST_TRAVEL_V:
            if direction:
                turn = furthest + int(np.argmax(direction * voltage_v[furthest : furthest + 2]))
                if turn + 1 - starts[-1] >= MIN_POINTS:  # a shorter stretch is the way back to the start
                    starts.append(turn + 1)
            furthest, direction = row, np.sign(travel_v)
    legs = [slice(*ends) for ends in pairwise([*starts, voltage_v.size]) if ends[1] - ends[0] >= MIN_POINTS]
    is_ordered = np.median(np.abs(np.diff(voltage_v))) < 0.15 * np.ptp(voltage_v)
    return legs if is_ordered and len(legs) <= 4 * MAX_SWEEPS else []


def _is_new_sweep(voltage_v: Floats, current: Floats, first: slice, second: slice, *, has_monitor: bool) -> bool:
    """Whether the second leg is more than the first one's way back, or a further stretch of the same light curve."""
    first_v, second_v = voltage_v[first], voltage_v[second]
    flew_back = _flew_back(first_v, second_v)
    if max(np.abs(first_v).min(), np.abs(second_v).min()) > _LEAST_TRAVEL_V:
        return False  # with no short circuit, a leg is no curve of its own
    there, back = (abs(np.median(current[leg][np.argsort(np.abs(voltage_v[leg]))[:3]])) for leg in (first, second))
    size = max(there, back, np.percentile(np.abs(current[first.start : second.stop]), 75))
    if abs(there - back) > OTHER_LIGHT * size and (flew_back or not has_monitor):
        return True
    overlap_v = min(first_v.max(), second_v.max()) - max(first_v.min(), second_v.min())
    completes_light_curve = there > OTHER_LIGHT * size and overlap_v < _LEAST_TRAVEL_V
    return bool(flew_back and not completes_light_curve)


def _flew_back(first_v: Floats, second_v: Floats) -> bool:
    return bool(abs(second_v[0] - first_v[-1]) > 0.5 * min(np.ptp(first_v), np.ptp(second_v)))


def _in_order(sweep: Curve) -> Curve:
    """A curve that was measured in two stretches, such as outward from zero both ways, is no loop."""
    legs = _legs(sweep.voltage_v)
    if len(legs) != 2 or not _flew_back(*(sweep.voltage_v[leg] for leg in legs)):
        return sweep
    return take(replace(sweep, time_s=None), np.argsort(sweep.voltage_v, kind="stable"))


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

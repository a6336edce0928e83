"""Signs, and light against dark, from the shape of a curve."""

from dataclasses import replace

import numpy as np

from tester.files.contents import Contents, Curve
from tester.model.capture import Floats
from tester.model.limits import OVERFLOW_READING

_LEAST_VOC_V = 0.02
_LONGEST_FORWARD_V = 3.0


def sorted_points(curve: Curve) -> tuple[Floats, Floats]:
    """Voltage and current by rising voltage, without overflow codes."""
    sound = (np.abs(curve.voltage_v) < OVERFLOW_READING) & (np.abs(curve.current) < OVERFLOW_READING)
    order = np.argsort(curve.voltage_v[sound], kind="stable")
    return curve.voltage_v[sound][order], curve.current[sound][order]


def orient(curve: Curve, contents: Contents) -> Curve:
    """Make forward voltage and generated current positive, and settle the curve's kind."""
    if curve.kind == "suns_voc":
        return replace(curve, voltage_v=np.abs(curve.voltage_v))
    voltage_v, current = sorted_points(curve)
    if voltage_v.size < 2:
        return replace(curve, kind=curve.kind or "light")
    if (fold_v := _fold_v(voltage_v, current)) is not None:
        contents.warn("sign_assumed", f"the current has no sign; it was taken to change at {fold_v:.3g} V")
        curve = replace(curve, current=np.where(curve.voltage_v < fold_v, 1, -1) * np.abs(curve.current))
        voltage_v, current = sorted_points(curve)
    voltage_sign, current_sign, is_lit = _signs(voltage_v, current)
    if voltage_sign < 0:
        contents.warn("sign_assumed", "the leads were taken to be swapped: forward voltage is negative in the file")
    elif current_sign < 0:
        contents.warn("sign_assumed", "generated current was taken to be negative in the file, and was turned round")
    kind = curve.kind or ("light" if is_lit else "dark")
    if curve.kind is None and not is_lit:
        contents.warn("dark_assumed", f"{curve.label or 'the curve'} generates no power and was taken for a dark curve")
    return replace(curve, voltage_v=voltage_sign * curve.voltage_v, current=current_sign * curve.current, kind=kind)


def _fold_v(voltage_v: Floats, current: Floats) -> float | None:
    """Where a current that was saved as a magnitude, for a log plot, falls to zero and then grows again."""
    size = np.abs(current)
    least = int(np.argmin(size))
    if current.min() < 0 < current.max() or not 2 <= least < size.size - 2:
        return None
    before, after = size[least - 1], size[least + 1]
    grows_both_ways = size[0] > 1.2 * before and size[-1] > 1.2 * after and min(size[0], size[-1]) > 3 * size[least]
    is_more_than_noise = min(size[0], size[-1]) > 0.02 * size.max() or voltage_v[0] < -0.05 < 0.05 < voltage_v[-1]
    if not (grows_both_ways and is_more_than_noise):
        return None
    # The crossing lies on the side of the smaller neighbour.
    return float(voltage_v[least] + voltage_v[least - 1 if before < after else least + 1]) / 2


def _signs(voltage_v: Floats, current: Floats) -> tuple[int, int, bool]:
    """Whichever way its leads go, a cell's generated current falls as the voltage rises."""
    tenth = max(current.size // 10, 1)
    fall = float(np.median(current[:tenth]) - np.median(current[-tenth:]))
    level = float(np.median(current))
    noise = float(np.median(np.abs(np.diff(current, n=2)))) / 1.65 if current.size > 20 else 0.0
    reach = float(np.percentile(np.abs(current), 98))
    if reach < 5 * noise or reach == 0:  # only noise: the analysis will say so
        return 1, 1, True
    if abs(fall) < 0.3 * abs(level):  # the sweep never left the plateau
        is_backward = voltage_v[0] > -_LONGEST_FORWARD_V and voltage_v[-1] < 0.1 * -voltage_v[0]
        return -1 if is_backward else 1, 1 if level > 0 else -1, True

    current_sign = 1 if fall > 0 else -1
    falling = current_sign * current
    floor = max(5 * noise, 2e-3 * reach)
    forward = np.count_nonzero((voltage_v > _LEAST_VOC_V) & (falling > floor))
    backward = np.count_nonzero((voltage_v < -_LEAST_VOC_V) & (falling < -floor))
    is_lit = bool(max(forward, backward) >= 2)
    swapped = backward > forward if is_lit else _conducts_backward(voltage_v, falling)
    return (-1, -current_sign, is_lit) if swapped else (1, current_sign, is_lit)


def _conducts_backward(voltage_v: Floats, current: Floats) -> bool:
    """A dark diode whose knee lies at negative voltage."""
    low_v, high_v = voltage_v[0], voltage_v[-1]
    if high_v > _LONGEST_FORWARD_V and low_v > -_LONGEST_FORWARD_V:
        return bool(low_v < -0.3 or abs(low_v) < 0.15)  # no cell bears such a forward voltage
    if not -_LONGEST_FORWARD_V < low_v < -0.3:
        return False
    at_half, opposite = np.abs(np.interp([low_v / 2, min(-low_v, high_v)], voltage_v, current))
    return bool(abs(current[0]) > 10 * max(at_half, opposite))

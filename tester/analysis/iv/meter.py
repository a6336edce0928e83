"""What the meter leaves in a sweep: noise, rounding, and limits that nobody stated."""

import math

import numpy as np

from tester.analysis.iv.records import CurveParameters
from tester.analysis.iv.steady import Screened
from tester.model.capture import Floats
from tester.model.physics import thermal_voltage_v

SHARPEST_IDEALITY = 0.6  # Auger recombination alone gives 2/3
_PLATEAU_V = 0.04  # narrower, it may be the crest of the lamp's ripple


def point_noise(values: Floats) -> float:
    """The scatter from one point to the next, from the median second difference."""
    return float(np.median(abs(np.diff(values, 2)))) / 1.652


def rounding_step(current_a: Floats) -> float:
    """The step to which the highest currents were rounded, or 0."""
    top = np.unique(current_a)[-5:]
    gaps = np.diff(top)
    if len(gaps) < 2:
        return 0.0
    decade = 10.0 ** math.floor(math.log10(1.001 * gaps[-1]))
    for step in (gaps[-1], gaps.min(), decade, decade / 10):
        if (abs(gaps / step - np.round(gaps / step)) < 0.02).all():
            return float(step)
    return 0.0


def stalls_at_top(screened: Screened) -> bool:
    """A meter in compliance holds its current, so the sweep begins or ends on one point, far from 0 V."""
    points, survey = screened.points, screened.survey
    run = max(5, points.shape[1] // 25)
    if points.shape[1] <= 2 * run:
        return False
    for end, held in ((0, slice(run)), (-1, slice(-run, None))):
        at_top = points[0, end] > 0.25 * survey.max_v and points[1, end] > 0.98 * survey.max_a > 0
        if at_top and np.ptp(points[0, held]) < 0.002 * survey.max_v:
            return True
    return False


def has_flat_top(screened: Screened, p: CurveParameters) -> bool:
    """Whether the current is cut off at its top, exactly or with noise on the limit."""
    is_level = abs(p.slope_isc_s) < 4 * p.u_slope_isc_s
    is_square = (p.isc_a - p.imp_a) * p.vmp_v < thermal_voltage_v() * p.imp_a
    if screened.survey.points_at_max_a < 5 and not (is_level and is_square):
        return False
    points = screened.points[:2]
    if not screened.loop:
        return _ends_sharply(points, noisy=True)
    turn = int((screened.loop * points[0]).argmax())
    up, down = (points[:, : turn + 1], points[:, turn:])[:: screened.loop]
    # On the way down, stored charge can hold the current nearly level up to the turn.
    return _ends_sharply(up, noisy=True) or _ends_sharply(down, noisy=False)


def _ends_sharply(points: Floats, *, noisy: bool) -> bool:
    """A plateau is a clip if it ends more sharply than any diode could, noise and rounding allowed for."""
    voltage_v, current_a = points[:, points[0].argsort()]
    if len(current_a) < 8:
        return False
    deficit_a, step_a = current_a.max() - current_a, rounding_step(current_a)
    noise_a = point_noise(current_a[: max(len(current_a) // 5, 8)]) if noisy else 0.0
    band_a = 6 * noise_a + 1.01 * step_a
    edge = int(np.flatnonzero(deficit_a <= band_a)[-1])
    start = min(int(voltage_v.searchsorted(voltage_v[edge] - _PLATEAU_V)) - 1, edge - 4)
    if start < 0 or np.median(deficit_a[start:edge]) > 0.7 * band_a:
        return False
    distance_v = voltage_v[edge:] - voltage_v[edge]
    implied_a = deficit_a[edge:] * np.exp(-distance_v / (SHARPEST_IDEALITY * thermal_voltage_v()))
    return bool(implied_a.max() > max(2 * (band_a + step_a), 5e-4 * current_a.max()))

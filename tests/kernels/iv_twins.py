"""The I-V kernels in plain NumPy, as their oracles."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy.optimize import brentq

NAN = np.nan


def translate(v, i, matrix=(1, 0, 0, 0, 1, 0)):
    with np.errstate(all="ignore"):
        v, i = matrix[0] * v + matrix[1] * i + matrix[2], matrix[3] * v + matrix[4] * i + matrix[5]
    valid = (abs(v) < 1e30) & (abs(i) < 1e30)
    voltages, group, counts = np.unique(v[valid], return_inverse=True, return_counts=True)
    return voltages, np.bincount(group, i[valid]) / counts


def remove_rs(v, i, rs_i, rs):
    return translate(v + i * np.interp(i, rs_i, rs), i)


def least_squares(columns, y, weights=1.0):
    """Coefficients, the inverse of the normal matrix, and the variance of a point of unit weight."""
    root = np.sqrt(weights) * np.ones(len(y))
    design = np.column_stack(columns) * root[:, None]
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ (y * root)
    spare = len(y) - len(columns)
    scatter = np.sum((design @ coefficients - y * root) ** 2) / spare if spare else NAN
    return coefficients, inverse @ inverse.T, scatter


def slope(v, i, low, high):
    inside = (v >= low) & (v < high)
    if inside.sum() < 3:
        return NAN, NAN
    coefficients, inverse, scatter = least_squares([v[inside] ** 0, v[inside]], i[inside])
    return -coefficients[1], np.sqrt(scatter * inverse[1, 1])


def widen(values, centre, count, low, high):
    while high - low < min(count, len(values)):
        if high == len(values) or (low > 0 and centre - values[low - 1] <= values[high] - centre):
            low -= 1
        else:
            high += 1
    return slice(low, high)


class Reading(NamedTuple):
    v: float = NAN
    variance: float = NAN
    slope: float = NAN
    scatter: float = NAN
    c: float = NAN
    lever: float = NAN
    weight: float = NAN


def reading(v, i, isc, deficit):
    first = np.flatnonzero(isc - i <= 0).max(initial=-1) + 1
    v, d = v[first:], isc - i[first:]
    if len(v) < 3 or not deficit > 0:
        return Reading()
    x = np.log(d / deficit)
    rank = np.minimum.accumulate(x[::-1])[::-1]
    low, high = np.searchsorted(rank, [-0.5, 0.5])
    if not rank[0] <= 0 <= rank[-1] + 0.06:
        return Reading()
    if abs(rank).min() > 0.2 and rank[rank > 0].min() - rank[rank < 0].max() > 1.6:
        return Reading()
    reach = 0.04 * abs(v[-1])
    stretched = high > low and v[high - 1] - v[low] > 2 * reach
    if stretched:
        centre = v[min(np.searchsorted(rank, 0), high - 1)]
        low, high = np.clip(np.searchsorted(v, [centre - reach, centre + reach]), low, high)
    window = widen(rank, 0, 4, low, high)
    v, x, d = v[window], x[window], d[window] - deficit
    (a, b, c), inverse, scatter = least_squares([x**0, x, d], v)
    scatter = np.nan_to_num(scatter)
    lever = inverse[0, 2] / inverse[2, 2]
    return Reading(
        a, scatter * inverse[0, 0], b / deficit + c, scatter, c, lever, 0 if stretched else 1 / inverse[2, 2]
    )


def voltages(v, i, isc, deficits):
    return np.array([reading(v, i, isc, deficit)[:4] for deficit in deficits]).reshape(-1, 4)


def multi_light(levels, main, deficits):
    isc, u_isc, u_offset, u_charge = np.array([level[2:] for level in levels]).T
    rows = []
    for deficit in deficits:
        readings = np.array([reading(*level[:3], deficit) for level in levels])
        used = np.isfinite(readings[:, 0])
        if used.sum() < 2:
            rows.append((readings[main, 0], NAN, NAN))
            continue
        r = Reading(*readings[used].T)
        v, variance, bend_variance = r.v, r.variance, 0.0
        c = np.average(r.c, weights=r.weight) if r.weight.all() else NAN
        if np.all((r.c - c) ** 2 * r.weight < 12 * r.scatter):
            v, variance = v + (c - r.c) * r.lever, variance - r.scatter * r.lever**2 / r.weight
            bend_variance = np.sum(r.weight * r.scatter) / r.weight.sum() ** 2
        arm = isc[used] - isc[used].mean()
        arm /= arm @ arm
        rs = -arm @ v
        variance = variance + ((r.slope - rs) * u_isc[used]) ** 2 + u_offset[used] ** 2
        variance += (u_charge[used] * (deficit / isc[used]) ** 1.5) ** 2
        rows.append((readings[main, 0], rs, np.sqrt(arm**2 @ variance + (arm @ r.lever) ** 2 * bend_variance)))
    return np.array(rows).T


def key_points(v, i):
    """Isc, Voc, Vmp and Pmp with the uncertainties of three, for a curve that covers them all."""
    best = np.argmax(np.where(v >= 0, v * i, -np.inf))
    rough_voc = v[best + np.argmax(i[best:] <= 0)]

    flat = widen(v[v < 0.6 * rough_voc], 0, 4, *np.searchsorted(v, [-0.35 * rough_voc, 0.35 * rough_voc]))
    fit = least_squares([v[flat] ** k for k in range(2)], i[flat])
    if len(v[flat]) > 5:
        parabola = coefficients, inverse, scatter = least_squares([v[flat] ** k for k in range(3)], i[flat])
        fit = parabola if coefficients[2] ** 2 > 25 * scatter * inverse[2, 2] else fit
    isc, u_isc, noise_a = fit[0][0], np.sqrt(fit[2] * fit[1][0, 0]), np.sqrt(fit[2])

    voc = reading(v, i, isc, isc)
    noise_v = np.sqrt(max(voc.scatter - (voc.slope * noise_a) ** 2, 0))

    width = 0.06 * rough_voc
    low, high = np.searchsorted(v, [v[best] - width, v[best] + width])
    knee = widen(v, v[best], 5, min(low, best - 1), max(high, best + 2))
    t, deficit = (v[knee] - v[best]) / width, isc - i[knee]
    growth = np.clip(np.log(deficit[-1] / (isc - i[best])) / t[-1], 0, 28 * 0.06)
    rise = np.exp(growth * t)
    voltage_share = min(noise_v * i[best] / (v[best] * noise_a), 10)
    weights = 1 / (1 + (voltage_share * rise) ** 2)
    cubic, inverse, scatter = least_squares([rise * t**k for k in range(4)], deficit, weights)

    def current(t):
        return isc - np.exp(growth * t) * polynomial.polyval(t, cubic)

    def power_slope(t):
        return np.imag((v[best] + width * (t + 1e-20j)) * current(t + 1e-20j))

    at = brentq(power_slope, t[0] / 2, t[-1] / 2, xtol=1e-12)
    vmp, factors = v[best] + width * at, np.exp(growth * at) * at ** np.arange(4)
    return {
        "isc_a": isc,
        "u_isc_a": u_isc,
        "voc_v": voc.v,
        "u_voc_v": np.sqrt(voc.variance),
        "vmp_v": vmp,
        "pmp_w": vmp * current(at),
        "u_pmp_w": vmp * np.sqrt(scatter * factors @ inverse @ factors),
    }


def rates(y, t):
    n = len(y)
    inner = []
    for k in range(1, n - 1):
        reach = min(1 + n // 400, k, n - 1 - k)
        after, before = slice(k + 1, k + 1 + reach), slice(k - reach, k)
        inner.append((y[after].sum() - y[before].sum()) / (t[after].sum() - t[before].sum()))
    return np.pad(inner, 1, mode="edge")


def steady(points, level, rs, loop):
    """For a one-way sweep, or one that runs up and back to its start."""
    v, i, t, g = points
    flat = abs(v) <= 0.3 * v.max()
    added = 0 * i if np.isnan(level) else least_squares([g[flat], v[flat]], i[flat])[0][0] * (level - g)
    if not loop:
        return translate(v - added * rs, i + added)

    n, turn = len(v), np.argmax(v)
    corner = [k for k in (turn - 1, turn, turn + 1) if k == turn or v[k] > v[turn] - (v[turn - 1] - v[turn - 2]) / 2]
    v_bend, i_bend = (sum(y[k - 1] - 2 * y[k] + y[k + 1] for k in corner) for y in (v, i))
    rs_top = np.clip(-v_bend / i_bend, rs / 2, rs) if i_bend > 0 else rs
    top = np.argmax(v + i * rs_top)
    blur = 2 + n // 400
    blurred = i[turn + blur] - i[turn] > 1.5 * (i[turn - blur] - i[turn])

    columns, ups, downs, weights, back = np.array([v, i, added, rates(v, t), rates(i, t)]), [], [], [], n - 1
    for k in range(top + 1):
        if v[k] < v[-1] - abs(v[-2] - v[-1]) / 2:
            continue
        rs_here = rs + (rs_top - rs) * np.clip((i[0] - i[k]) / (i[0] - i[top]), 0, 1)
        u = v + i * rs_here
        while back > top + 1 and u[back - 1] < u[k]:
            back -= 1
        if blurred and ups and ups[-1][1] + downs[-1][1] < 0 and (k > turn - blur or back <= turn + blur):
            break
        place = back - (np.clip((u[k] - u[back]) / (u[back - 1] - u[back]), 0, 1) if u[back - 1] > u[back] else 0)
        node = int(np.clip(place + 0.5, 1, n - 2))
        f = place - node
        up, down = columns[:, k], columns[:, node - 1 : node + 2] @ [f * (f - 1) / 2, 1 - f**2, f * (f + 1) / 2]
        up_rate, down_rate = max(up[3] + up[4] * rs_here, 0), min(down[3] + down[4] * rs_here, 0)
        weights.append(up_rate / (up_rate - down_rate) if up_rate or down_rate else 0.5)
        ups.append((up[0] - up[2] * rs_here, up[1] + up[2]))
        downs.append((down[0] - down[2] * rs_here, down[1] + down[2]))
    reaches = [min(k, len(weights) - 1 - k, 1 + n // 400) for k in range(len(weights))]
    smooth = np.array([np.mean(weights[k - reach : k + reach + 1]) for k, reach in enumerate(reaches)])
    return translate(*(np.transpose(ups) * (1 - smooth) + np.transpose(downs) * smooth))


def without_spikes(y):
    """The indices to keep."""
    n = len(y)
    sample = 1 + np.arange(min(47, n - 2)) * (n - 2) // min(47, n - 2)
    bends, sizes = np.sort(abs(np.diff(y, 2))[sample - 1]), np.sort(abs(y[sample]))
    least = 7 * bends[len(sample) // 2] / 1.652 + 0.003 * sizes[len(sample) // 2]

    def is_spike(k, run, before):
        side = np.sign(y[k] - before[-1])
        steps = [*abs(np.diff(before)), *abs(np.diff(y[k + run : k + run + 2]))]
        step = steps[-1] if side * y[k + run] > side * before[-1] else steps[0]
        excursion = (side * y[k : k + run]).min() - max(side * before[-1], side * y[k + run])
        return excursion > least + 0.003 * abs(before[-1]) + 2.5 * run * step

    kept, k = [0], 1
    while k < n:
        runs = (1, 2, 3) if abs(y[k] - y[kept[-1]]) > least else ()
        run = next((run for run in runs if k + run < n and is_spike(k, run, y[kept[-2:]])), 0)
        kept += [] if run else [k]
        k += run or 1
    return kept


def screen(v, i, t, g, limit):
    """The points kept of an evenly stepped sweep, its ends unchecked."""
    points = np.array([v, i, t, g])
    points = points[:, (abs(points[[0, 1, 3]]) < 1e30).all(axis=0) & (abs(i) < 0.998 * limit)]
    for row in (0, 3, 1):
        points = points[:, without_spikes(points[row])]
    return points

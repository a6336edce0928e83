"""Plain float64 NumPy versions of the luminescence kernels."""

import numpy as np
from scipy.special import wrightomega


def net_rate(frame, background, background_scale, black_counts, floor_counts, saturation_counts, exposure_s):
    net = frame - black_counts - (0 if background is None else background_scale * background.astype(float))
    return np.where((net > floor_counts) & (frame < saturation_counts), net / exposure_s, np.nan)


def log_ratio(upper, lower, gain, offset):
    return np.where((upper > 0) & (lower > 0), gain * np.log(upper / lower) + offset, np.nan)


def trupke(voltage_v, terminal_v, thermal_v, voc_v, photocurrent):
    current = photocurrent * (1 - np.exp((voltage_v - voc_v) / thermal_v))
    return np.where(current > 0, (voltage_v - terminal_v) / current, np.nan)


def kampwerth(reference, series, offset_v, thermal_v, reach, gain):
    out = np.full(reference.shape, np.nan)
    for pixel in np.ndindex(reference.shape):
        rates = series[:, *pixel]
        usable = np.flatnonzero(rates > 0)
        if usable.size < 2 or not reference[pixel] > 0:
            continue
        upper = next((k for k in range(1, usable.size) if rates[usable[k]] >= reference[pixel]), usable.size - 1)
        pair = usable[upper - 1 : upper + 1]
        dim, bright = ratios = rates[pair] / reference[pixel]
        if dim < bright and dim <= reach and bright >= 1 / reach:
            out[pixel] = -gain * np.polyval(np.polyfit(ratios, offset_v[pair] - thermal_v[pair] * np.log(ratios), 1), 1)
    return out


def fuyuki(low, high, log_step, thermal_ratio, rs_gain, j0_gain):
    lever = np.where(low > 0, thermal_ratio * high / low - 1, np.nan)
    drop = (log_step - np.log(high / low)) / np.where(lever > 0, lever, np.nan)
    drop[abs(drop) >= 40] = np.nan
    return rs_gain * drop * low * np.exp(2 * drop), j0_gain * np.exp(-drop) / low


def laplacian(voltage_v, step, gain, thermal_v, origin_v):
    padded = np.pad(voltage_v, step, constant_values=np.nan)
    around = sum(np.roll(padded, shift, axis) for shift in (step, -step) for axis in (0, 1))[step:-step, step:-step]
    return gain * (around - 4 * voltage_v) * np.exp((origin_v - voltage_v) / thermal_v)


def open_circuit_gain(relative_j01, rs, gain):
    stiffness = gain * np.maximum(rs, 0)
    taken = wrightomega(np.log(stiffness * relative_j01) + stiffness).real
    return np.where(relative_j01 > 0, np.exp(stiffness - taken), np.nan)


def tile_means(pixels, factor, least_share):
    padded = np.pad(pixels, [(0, -side % factor) for side in pixels.shape], constant_values=np.nan)
    tiles = padded.reshape(padded.shape[0] // factor, factor, padded.shape[1] // factor, factor)
    count = np.isfinite(tiles).sum(axis=(1, 3))
    return np.where(count >= max(1, least_share * factor**2), np.nansum(tiles, axis=(1, 3)) / count, np.nan)


def enlarge(grid, shape, factor):
    for axis, size in enumerate(shape):
        tiles = grid.shape[axis]
        places = (np.arange(size) + 0.5) * (1 / factor if factor else tiles / size) - 0.5
        grid = np.apply_along_axis(lambda line, at: np.interp(at, np.arange(line.size), line), axis, grid, places)
    return grid

"""Checked wrappers over the per-pixel kernels of the reference methods. Maps are float32, NaN where masked."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tester._core import luminescence as core
from tester.kernels.arguments import Frame, Map, require
from tester.kernels.buffers import empty_map


def as_maps(*given: ArrayLike) -> list[Map]:
    """Contiguous float32 planes of one shape, copied only where need be."""
    maps = [np.ascontiguousarray(each, dtype=np.float32) for each in given]
    shapes = [each.shape for each in maps]
    require(len(shapes[0]) == 2 and len(set(shapes)) == 1, f"expected 2-D maps of one shape, not {shapes}")
    return maps


def net_rate(
    frame: Frame,
    background: Frame | None = None,
    *,
    background_scale: float = 1.0,
    black_counts: float = 0.0,
    floor_counts: float = 0.0,
    saturation_counts: float = math.inf,
    exposure_s: float = 1.0,
) -> Map:
    """(frame - black - scale·background) / exposure; NaN where saturated, or where the net is not above the floor."""
    for counts in (frame,) if background is None else (frame, background):
        require(
            counts.dtype == np.uint16 and counts.ndim == 2 and counts.shape == frame.shape,
            f"expected 2-D uint16 frames of one shape, not {counts.dtype} {counts.shape}",
        )
    require(exposure_s > 0, f"exposure_s must be positive, not {exposure_s}")
    out = empty_map(frame.shape)
    core.net_rate(
        frame.ravel(),
        (frame if background is None else background).ravel(),
        0 if background is None else background_scale,
        black_counts,
        floor_counts,
        saturation_counts,
        1 / exposure_s,
        out.ravel(),
    )
    return out


def share_mask(one: Map, other: Map) -> None:
    """Mask, in place, each map wherever the other is masked."""
    usable = all(each.dtype == np.float32 and each.flags.carray for each in (one, other))
    require(usable and one.shape == other.shape, "expected two writable float32 maps of one shape")
    core.share_mask(one.ravel(), other.ravel())


def log_ratio(upper: ArrayLike, lower: ArrayLike, gain: float, offset: float) -> Map:
    """gain·ln(upper/lower) + offset, where both are positive."""
    numerator, denominator = as_maps(upper, lower)
    out = np.empty_like(numerator)
    core.log_ratio(numerator.ravel(), denominator.ravel(), gain, offset, out.ravel())
    return out


def trupke(voltage_v: ArrayLike, terminal_v: float, thermal_v: float, voc_v: float, photocurrent_a_cm2: float) -> Map:
    """(V - terminal) / (jp·(1 - exp((V - Voc)/Vt))), where the pixel gives current."""
    (voltage,) = as_maps(voltage_v)
    out = np.empty_like(voltage)
    core.trupke(voltage.ravel(), terminal_v, thermal_v, voc_v, photocurrent_a_cm2, out.ravel())
    return out


def kampwerth(
    reference: ArrayLike, series: ArrayLike, offset_v: ArrayLike, thermal_v: ArrayLike, reach: float, gain: float
) -> Map:
    """-gain times the `offset_v` at which the series, in rising order, is as bright as the reference.

    It extrapolates by a factor of `reach` in brightness at most.
    """
    (target,) = as_maps(reference)
    stack, offsets, thermals = (np.ascontiguousarray(each, dtype=np.float32) for each in (series, offset_v, thermal_v))
    require(
        stack.shape[1:] == target.shape and offsets.shape == thermals.shape == stack.shape[:1],
        f"expected a voltage for each frame, and frames of shape {target.shape}, not {offsets.shape} and {stack.shape}",
    )
    out = np.empty_like(target)
    core.kampwerth(target.ravel(), stack.reshape(len(stack), target.size), offsets, thermals, reach, gain, out.ravel())
    return out


def fuyuki(
    low: ArrayLike, high: ArrayLike, log_step: float, thermal_ratio: float, rs_gain: float, j0_gain: float
) -> tuple[Map, Map]:
    """rs_gain·d·low·exp(2d) and j0_gain·exp(-d)/low, with d = (log_step - ln r)/(thermal_ratio·r - 1), r = high/low."""
    dim, bright = as_maps(low, high)
    rs, j0 = empty_map(dim.shape), empty_map(dim.shape)
    core.fuyuki(dim.ravel(), bright.ravel(), log_step, thermal_ratio, rs_gain, j0_gain, rs.ravel(), j0.ravel())
    return rs, j0


def laplacian(voltage_v: ArrayLike, step_px: int, gain: float, thermal_v: float, origin_v: float) -> Map:
    """gain·exp((origin - V)/Vt) times the five-point second difference of V; NaN along the border."""
    (voltage,) = as_maps(voltage_v)
    require(1 <= step_px <= 2**20, f"step_px must be a positive number of pixels, not {step_px}")
    out = np.empty_like(voltage)
    core.laplacian(voltage, step_px, gain, thermal_v, origin_v, out)
    return out


def open_circuit_gain(relative_j01: ArrayLike, rs_ohm_cm2: ArrayLike, gain: float) -> Map:
    """exp(x), where x = k·(1 - relative_j01·exp(x)) and k = gain·max(Rs, 0)."""
    j01, rs = as_maps(relative_j01, rs_ohm_cm2)
    out = np.empty_like(j01)
    core.open_circuit_gain(j01.ravel(), rs.ravel(), gain, out.ravel())
    return out


def tile_means(pixels: ArrayLike, factor: int, least_share: float = 0.5) -> Map:
    """Means of the unmasked pixels in tiles of factor x factor; NaN where they fill less than `least_share`."""
    (values,) = as_maps(pixels)
    require(1 <= factor <= 2**15, f"factor must be a positive number of pixels, not {factor}")
    means = np.empty([-(-side // factor) for side in values.shape], np.float32)
    total, count = np.empty((2, values.shape[1]), np.float32)
    core.tile_means(values, factor, max(1, least_share * factor**2), total, count, means)
    return means


def enlarge(grid: ArrayLike, shape: tuple[int, ...], factor: int | None = None) -> Map:
    """Bilinear interpolation between the centres of tiles: of factor x factor pixels, or such as span `shape`."""
    (tiles,) = as_maps(grid)
    require(tiles.size and len(shape) == 2, f"cannot enlarge a grid of shape {tiles.shape} to {shape}")
    require(factor is None or factor >= 1, f"factor must be a positive number of pixels, not {factor}")
    for axis in (1, 0):
        tiles = np.ascontiguousarray(tiles.T)
        out = np.empty((shape[axis], tiles.shape[1]), np.float32)
        core.stretch_rows(tiles, 1 / factor if factor else len(tiles) / max(shape[axis], 1), out)
        tiles = out
    return tiles

"""The fused C-DCR pass, checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import nan
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tester._core import cdcr as core
from tester.kernels import cpu
from tester.kernels.arguments import Floats, Frame, Map, require
from tester.kernels.buffers import empty_map

TILE_FACTORS = (1, 2, 4, 8, 16, 32)


@dataclass(frozen=True)
class Terms:
    """What the pass needs beside the pixels. Triples begin with the calibration frame; pairs leave it out.

    net     = frame - background_scale * background - black
    ratio_k = gain_k * net_k / net_calibration
    offset_v_k + thermal_v_k * ln(ratio_k) = Rs * photocurrent_k - A * ratio_k        j0 = j0_scale * A / Rs

    A pixel is lit if every net is above `dim` and its brightest frame is neither above `highest` nor at `full_scale`.
    It is NaN unless it is lit, its calibration net is above `dim_for_maps` too, the first load leaves it brighter than
    the second, and Rs comes out positive.
    """

    background_scale: tuple[float, ...]
    black: tuple[float, ...]
    dim: tuple[float, ...]
    dim_for_maps: float
    highest: int
    full_scale: int
    gain: tuple[float, ...]
    thermal_v: tuple[float, ...]
    offset_v: tuple[float, ...]
    photocurrent: tuple[float, ...]
    j0_scale: float


class TileSolution(NamedTuple):
    rs: Map  # capped, where the loads look alike; noise may take it a little below zero
    j0: Map  # NaN too where Rs is capped or not positive
    glow: Map  # the mean calibration net of the lit pixels; NaN off the clear tiles
    unmapped: Map  # 0 if enough pixels are lit, 1 if they are clipped, 2 if they are dim; NaN off the clear tiles
    rs_mean: float  # weighted by lit pixels
    j0_mean: float


def solve(frames: Sequence[Frame], backgrounds: Sequence[Frame], terms: Terms, rs: Map, j0: Map) -> None:
    """Fill `rs` and `j0` from three lit frames and their backgrounds."""
    _run(frames, backgrounds, terms, rs, j0)


def solve_and_tile(
    frames: Sequence[Frame],
    backgrounds: Sequence[Frame],
    terms: Terms,
    rs: Map,
    j0: Map,
    factor: int,
    bands: ArrayLike = (),
) -> Map:
    """`solve`, which also gives five planes of sums over square tiles.

    They are the three nets of the lit pixels, the number of lit pixels, and the number of clipped ones.
    `bands`, as `grids.blank_bands` takes them, are masked in the maps only.
    """
    require(factor in TILE_FACTORS, f"a tile's side must be one of {TILE_FACTORS}, not {factor}")
    tiles = empty_map((5, *(-(-size // factor) for size in rs.shape)))
    _run(frames, backgrounds, terms, rs, j0, tiles, np.ascontiguousarray(bands, np.float64).reshape(-1, 4), factor)
    return tiles


def solve_tiles(
    sums: Map, merge: int, terms: Terms, masks: ArrayLike, fewest_lit: float, rs_ceiling: float
) -> TileSolution:
    """The same equations on the sums of `solve_and_tile`, joined two by two if `merge` is 2.

    `masks` holds two equally long lists of bands. The first leaves the tiles to solve, the second the clear ones.
    """
    bands = np.ascontiguousarray(masks, np.float64).reshape(2, -1, 4)
    require(sums.ndim == 3 and len(sums) == 5 and merge in (1, 2), "needs five planes of sums, to merge by 1 or 2")
    out = np.empty((4, *(-(-size // merge) for size in sums.shape[1:])), np.float32)
    totals = [0.0] * 4
    if out.size:
        sums = np.ascontiguousarray(sums, np.float32)
        totals = core.solve_tiles(sums, merge, vars(terms), bands, fewest_lit, rs_ceiling, out)
    rs_mean, j0_mean = (totals[k] / totals[k + 1] if totals[k + 1] else nan for k in (0, 2))
    return TileSolution(out[0], out[1], out[2], out[3], rs_mean, j0_mean)


def _run(
    frames: Sequence[Frame],
    backgrounds: Sequence[Frame],
    terms: Terms,
    rs: Map,
    j0: Map,
    tiles: Map | None = None,
    bands: Floats | None = None,
    factor: int = 1,
) -> None:
    require(len(frames) == len(backgrounds) == 3, "C-DCR takes three lit frames and a background for each")
    shape = frames[0].shape
    require(
        len(shape) == 2 and all(each.dtype == np.uint16 and each.shape == shape for each in (*frames, *backgrounds)),
        "frames must be uint16 planes of one size",
    )
    require(
        all(each.dtype == np.float32 and each.shape == shape and each.flags.carray for each in (rs, j0))
        and not np.may_share_memory(rs, j0),
        "the maps to fill must be two writable, contiguous float32 arrays of the frames' shape",
    )
    if rs.size:
        frames = [np.ascontiguousarray(each) for each in frames]
        backgrounds = [np.ascontiguousarray(each) for each in backgrounds]
        target = cpu.targets().index(cpu.target())
        core.solve(frames, backgrounds, vars(terms), rs, j0, tiles, bands, factor, target, cpu.threads())

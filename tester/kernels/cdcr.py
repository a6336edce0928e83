"""The fused C-DCR pass, checked."""

from collections.abc import Sequence
from dataclasses import dataclass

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
        f"the maps to fill must be two writable, contiguous float32 arrays of the frames' shape, {shape}",
    )
    if rs.size:
        frames = [np.ascontiguousarray(each) for each in frames]
        backgrounds = [np.ascontiguousarray(each) for each in backgrounds]
        target = cpu.targets().index(cpu.target())
        core.solve(frames, backgrounds, vars(terms), rs, j0, tiles, bands, factor, target, cpu.threads())

"""Two EL frames to the maps and tiles that the photoluminescence path gives, so that both find defects alike."""

import math
from dataclasses import dataclass

import numpy as np

from tester.analysis.imaging.cdcr import Maps
from tester.analysis.imaging.el.frames import ElPair
from tester.analysis.imaging.outline import Outline
from tester.analysis.imaging.reference import fuyuki
from tester.analysis.imaging.reference.luminescence import Luminescence
from tester.analysis.imaging.tiles import RS_CEILING_OHM_CM2, TileMaps, coarse_factor, fine_factor
from tester.kernels import luminescence as kernels
from tester.kernels.grids import bin_frame
from tester.model.capture import Map
from tester.model.result import Defect

_USUAL_JSC_A_CM2 = 0.04
_BORDER_LOSS_SHARE = 0.1
_LEAST_LIT_SHARE = 0.3
_SHADOW_FRINGE_PX = 1.5  # a pixel that is partly shaded would pass for one of high j0


@dataclass(frozen=True, eq=False)
class ElMaps:
    pair: ElPair
    outline: Outline
    pixels: Maps
    tiles: TileMaps


def flat_frames(pair: ElPair, outline: Outline, flat_field: Map | None, dim_share: float) -> list[Luminescence]:
    """Both frames, flat-fielded and masked off the cell's active area."""
    frames = list(pair.luminescence(dim_share))
    response = None if flat_field is None else kernels.enlarge(flat_field, outline.frame_shape)
    for frame in frames:
        outline.blank(frame.rate, margin_px=_SHADOW_FRINGE_PX)
        if response is not None:
            np.divide(frame.rate, response, out=frame.rate)
    return frames


def el_maps(
    pair: ElPair, outline: Outline, frames: list[Luminescence], *, rs_ohm_cm2: float | None, jsc_a_cm2: float
) -> ElMaps:
    """InputError if the frames support no maps."""
    low, high = frames
    jsc_a_cm2 = jsc_a_cm2 if jsc_a_cm2 > 0 else _USUAL_JSC_A_CM2
    fine, factor = fine_factor(outline.frame_shape), coarse_factor(outline.frame_shape)
    coarse = [kernels.tile_means(frame.rate, factor, _LEAST_LIT_SHARE) for frame in frames]
    scale = fuyuki.fuyuki_factor(low, high, coarse[0], coarse[1], rs_ohm_cm2)
    rs, j0 = fuyuki.solve(low, high, scale, *coarse)
    fine_j0 = fuyuki.solve(low, high, scale, *(kernels.tile_means(frame.rate, fine, 0) for frame in frames)).j0

    # A tile that hardly brightens with the bias has an Rs too high to resolve, and its j0 says nothing.
    mapped = np.isfinite(coarse[0])
    cut_off = mapped & ~(rs < RS_CEILING_OHM_CM2)
    rs[cut_off], j0[cut_off] = RS_CEILING_OHM_CM2, np.nan
    clear = outline.active(factor, margin_px=factor / 2 + _SHADOW_FRINGE_PX)
    too_bright = np.zeros_like(clear)
    for frame in (pair.low, pair.high) if (clear & ~mapped).any() else ():
        too_bright |= bin_frame(frame.image.pixels, factor) > frame.saturation_counts / 2
    with np.errstate(all="ignore"):
        # Brightness with the drop across Rs taken out, or a broken finger would pass for a crack.
        glow, fine_glow = _mean(j0) / j0, _mean(j0) / fine_j0
    glow[~clear] = np.nan
    tiles = TileMaps(
        factor=factor,
        rs=rs,
        j0=j0,
        glow=glow,
        clear=clear,
        unlit=clear & ~mapped & ~too_bright,
        clipped=clear & ~mapped & too_bright,
        fine_factor=fine,
        fine_glow=fine_glow,
        rs_mean=_mean(rs),
        j0_mean=_mean(j0),
        coverage=float(mapped[clear].mean()) if clear.any() else 0.0,
        jsc_a_cm2=jsc_a_cm2,
        calibration_suns=-low.current_a_cm2 / jsc_a_cm2,
    )
    return ElMaps(pair, outline, fuyuki.solve(low, high, scale, low.rate, high.rate), tiles)


def without_false_cracks(defects: list[Defect], mapped: ElMaps) -> list[Defect]:
    """Current that enters a broken strip or a spot through the emitter draws its border as a line of high j0."""
    slack_px = 2 * mapped.tiles.factor

    def borders(line: Defect, other: Defect) -> bool:
        margins = [line.box[k] - other.box[k] for k in (0, 1)] + [other.box[k] - line.box[k] for k in (2, 3)]
        if min(margins) < -slack_px:
            return False
        if other.kind == "high_rs":
            return (line.power_loss_pct or 0) < _BORDER_LOSS_SHARE * (other.power_loss_pct or 0)
        return other.kind == "high_j0" and sum(margins) > slack_px

    return [each for each in defects if each.kind != "crack" or not any(borders(each, other) for other in defects)]


def _mean(grid: Map) -> float:
    known = grid[np.isfinite(grid)]
    return float(known.mean()) if known.size else math.nan

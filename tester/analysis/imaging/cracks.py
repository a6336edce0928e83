"""Cracks: thin dark lines in the open-circuit frame, where the broken surface recombines."""

import math

import numpy as np

from tester.analysis.imaging.outline import Outline
from tester.kernels.grids import Region, label_regions, quantile, valley_depth
from tester.model.capture import Map

_STEPS = ((0, 2), (2, 0), (1, 1), (1, -1))  # across a line, in tiles
_NOISE_MARGIN = 3.0
_LEAST_ELONGATION = 3.0
_THICKEST_TILES = 4.0


def find_cracks(glow: Map, factor: int, outline: Outline, contrast: float, min_length_px: float) -> list[Region]:
    """Regions of `glow`, a grid of `factor` by `factor` pixels, that are long, thin and darker than both sides."""
    glow = glow.copy()
    outline.blank(glow, factor, margin_px=factor / 2 + 1)
    score = np.zeros_like(glow)
    for down, right in _STEPS:
        depth = valley_depth(glow, down, right)
        # Fingers and noise make valleys everywhere; a crack must stand out from them.
        depth *= 1 / max(contrast, _NOISE_MARGIN * quantile(depth, 0.95))
        np.fmax(score, depth, out=score)
    regions = label_regions(score, 0.5, 1.0)[1]
    return [region for region in regions if _is_line(region) and _span(region) * factor >= min_length_px]


def _span(region: Region) -> float:
    top, left, bottom, right = region.box
    return math.hypot(bottom - top + 1, right - left + 1)


def _is_line(region: Region) -> bool:
    """A branched crack is not elongated as a whole, but it fills little of its box."""
    thickness = region.tiles / _span(region)
    return thickness < min(_THICKEST_TILES, _span(region) / _LEAST_ELONGATION)

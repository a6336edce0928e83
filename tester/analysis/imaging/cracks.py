"""Cracks: thin dark lines in the open-circuit frame, where the broken surface recombines."""

import math

from tester.analysis.imaging.outline import Outline
from tester.kernels.grids import Region, label_regions, quantile, sample_valleys, valley_scores
from tester.model.capture import Map

_NOISE_MARGIN = 3.0
_FEWEST_TILES = 5
_MOST_PIECES = 100
_BLIND_TILES = 10  # the margins beside a busbar, and the steps that reach into them
_LEAST_ELONGATION = 1.8
_THICKEST_TILES = 4.0


def find_cracks(glow: Map, factor: int, outline: Outline, contrast: float, min_length_px: float) -> list[Region]:
    """Regions of `glow`, a grid of `factor` by `factor` pixels, that are long, thin and darker than both sides."""
    glow = glow.copy()
    outline.blank(glow, factor, margin_px=factor / 2 + 1)
    # Fingers and noise make valleys everywhere; a crack must stand out from them.
    limits = [max(contrast, _NOISE_MARGIN * quantile(depths, 0.95)) for depths in sample_valleys(glow, 600)]
    score = valley_scores(glow, [1 / limit for limit in limits])
    pieces = [piece for piece in label_regions(score, 0.5, 1.0)[1] if piece.tiles >= _FEWEST_TILES and _is_line(piece)]
    hidden_px = max((busbar.width_px for busbar in outline.busbars), default=0)
    cracks = _joined(pieces, hidden_px / factor + _BLIND_TILES)
    return [crack for crack in cracks if _span(crack) * factor >= min_length_px]


def _joined(pieces: list[Region], gap: float) -> list[Region]:
    """Join the pieces that busbars cut apart. A crack keeps the shape figures of its largest piece."""
    cracks: list[Region] = []
    for piece in sorted(pieces, key=lambda each: -each.tiles)[:_MOST_PIECES]:
        crack = piece
        while near := next((other for other in cracks if _gap(other, crack) <= gap), None):
            cracks.remove(near)
            box = (*map(min, near.box[:2], crack.box[:2]), *map(max, near.box[2:], crack.box[2:]))
            crack = near._replace(tiles=near.tiles + crack.tiles, box=(box[0], box[1], box[2], box[3]))
        cracks.append(crack)
    return cracks


def _gap(one: Region, other: Region) -> int:
    return max(max(one.box[k] - other.box[k + 2], other.box[k] - one.box[k + 2]) for k in (0, 1))


def _span(region: Region) -> float:
    top, left, bottom, right = region.box
    return math.hypot(bottom - top + 1, right - left + 1)


def _is_line(region: Region) -> bool:
    """A branched crack is not elongated as a whole, but it fills little of its box."""
    thickness = region.tiles / _span(region)
    return thickness < min(_THICKEST_TILES, _span(region) / _LEAST_ELONGATION)

"""Finds the defects in the tile maps, and what each costs.

Each kind has a grid of ratios to the cell's own usual value, so that a recipe suits any product. A region counts if
it peaks above the recipe's ratio, or if it is milder but wide enough to cost as much.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tester.analysis.imaging.cracks import find_cracks
from tester.analysis.imaging.outline import Outline
from tester.analysis.imaging.tiles import TileMaps
from tester.analysis.imaging.valuation import PowerModel, make_defect
from tester.kernels.grids import Region, bridge, class_means, label_regions, quantile, smooth
from tester.model.capture import Frame, Map
from tester.model.imaging_settings import ImagingSettings
from tester.model.result import Defect

_GROWTH = 0.5  # a region extends to where its excess has fallen to this share of the threshold's
_MILD_AREA_PCT = 2.0
_MILD_LOSS_PCT = 0.15
_NOISE_MARGIN = 4.0  # times one tile's scatter; the score is smoothed, but noise grows toward dim corners
_DEAD_DARKNESS = 6.0
_FRINGE_LOSS_SHARE = 0.1
_LOWEST_USUAL_RS_OHM_CM2 = 0.1
_WIDEST_FINGER_BREAK_MM = 15.0
_THICKEST_CRACK_TILES = 5.0
_MOST_REGIONS = 200  # of a kind, so that the worst cell takes a bounded time


def find_defects(
    tiles: TileMaps, outline: Outline, area_cm2: float, settings: ImagingSettings, short_circuit: Frame | None = None
) -> list[Defect]:
    """`short_circuit` is the calibration frame's background, in which a part that is cut off still glows."""
    search = _Search(tiles, outline, area_cm2, settings)
    cracks = search.cracks()
    spots = list(search.high_j0(cracks))
    cracks = [crack for crack in cracks if not any(_is_rim_of(crack, spot, 2 * tiles.factor) for spot in spots)]
    dead = list(search.dead_areas(short_circuit))
    spots = [spot for spot in spots if not any(_is_fringe_of(spot, area, 3 * tiles.factor) for area in dead)]
    return [*cracks, *dead, *spots, *search.high_rs()]


def high_rs_threshold(tiles: TileMaps, settings: ImagingSettings) -> float:
    """The recipe's ratio, unless noise alone would reach it."""
    usual = max(tiles.rs_mean, _LOWEST_USUAL_RS_OHM_CM2)
    return max(settings.high_rs_ratio, 1 + _NOISE_MARGIN * tiles.rs_scatter_ohm_cm2 / usual)


def _is_rim_of(crack: Defect, spot: Defect, slack_px: int) -> bool:
    """The edge of a sharply bounded spot can be darker than its middle, and then looks like a crack."""
    slack_px += max(spot.box[2] - spot.box[0], spot.box[3] - spot.box[1]) // 30
    return all(abs(one - other) <= slack_px for one, other in zip(crack.box, spot.box, strict=True))


def _is_fringe_of(spot: Defect, dead: Defect, slack_px: int) -> bool:
    """Tiles that a dead area partly covers are dim, like those of high j0."""
    margins = [spot.box[k] - dead.box[k] for k in (0, 1)] + [dead.box[k] - spot.box[k] for k in (2, 3)]
    return min(margins) >= -slack_px and (spot.power_loss_pct or 0) < _FRINGE_LOSS_SHARE * (dead.power_loss_pct or 0)


@dataclass(frozen=True)
class _Patch:
    region: Region
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]

    def of(self, grid: Map) -> Map:
        return grid[self.rows, self.columns]

    def heart(self, ratios: Map) -> Region:
        """The region without the rim that smoothing added: what reaches half its mean excess, or is bridged."""
        kept = ~(ratios < (1 + _mean(ratios)) / 2)
        if not kept.any():
            return self.region
        rows, columns = self.rows[kept], self.columns[kept]
        box = (int(rows[0]), int(columns.min()), int(rows[-1]), int(columns.max()))
        return self.region._replace(tiles=rows.size, box=box)


class _Search:
    """The grids that the four searches share."""

    def __init__(self, tiles: TileMaps, outline: Outline, area_cm2: float, settings: ImagingSettings) -> None:
        self.tiles, self.outline, self.area_cm2, self.settings = tiles, outline, area_cm2, settings
        self.pixel_mm = math.sqrt(100 * area_cm2 / outline.area_px)
        self.tile_pct = 100 * tiles.factor**2 / outline.area_px
        self.rs = max(quantile(tiles.rs, 0.5), _LOWEST_USUAL_RS_OHM_CM2)
        self.j0 = quantile(tiles.j0, 0.5)
        self.glow = quantile(tiles.glow, 0.5)
        self.power = PowerModel(tiles.jsc_a_cm2, self.rs, self.j0)
        self.j0_ratio, self.darkness = tiles.j0 / self.j0, self.glow / tiles.glow
        # Recombination raises j0 and darkens the glow. A broken finger may mimic the first, and dirt the second.
        self.recombination = np.minimum(self.j0_ratio, self.darkness)
        self.j0_score = smooth(self.recombination, 1, 1)

    def cracks(self) -> list[Defect]:
        tiles, settings, cracks = self.tiles, self.settings, []
        length_px = settings.min_crack_length_mm / self.pixel_mm
        for region in find_cracks(tiles.fine_glow, tiles.fine_factor, self.outline, settings.crack_contrast, length_px):
            top, left, bottom, right = (edge * tiles.fine_factor // tiles.factor for edge in region.box)
            around = self.darkness[max(top - 3, 0) : bottom + 4, max(left - 3, 0) : right + 4]
            drained = self.power.drained_share(around / quantile(around, 0.5), tiles.calibration_suns)
            loss_pct = _mean(drained) * around.size * self.tile_pct
            cracks.append(make_defect("crack", region, tiles.fine_factor, self.outline, self.area_cm2, loss_pct))
        return cracks

    def dead_areas(self, short_circuit: Frame | None) -> Iterator[Defect]:
        # Light that the optics scatter into a dead area makes it look dark but otherwise sound.
        dead = self.tiles.unlit | ((self.darkness > _DEAD_DARKNESS) & (self.j0_ratio < self.settings.high_j0_ratio))
        if not dead.any():
            return
        for patch in self._patches(np.where(dead, np.float32(2), self.darkness * 0), 2):
            if patch.region.width < 2:  # a dead line of the sensor
                continue
            cause = "isolated" if short_circuit is not None and self._glows(patch, short_circuit) else None
            yield self._defect("dead_area", patch.region, patch.region.tiles * self.tile_pct, cause)

    def high_j0(self, cracks: list[Defect]) -> Iterator[Defect]:
        threshold = self.settings.high_j0_ratio
        for patch in self._patches(self.j0_score, threshold):
            loss_pct = self._recombination_loss_pct(patch)
            counts = patch.region.peak >= threshold or loss_pct >= _MILD_LOSS_PCT
            if counts and not any(self._is_trace_of(patch.region, crack) for crack in cracks):
                yield self._defect("high_j0", patch.heart(patch.of(self.recombination)), loss_pct)

    def high_rs(self) -> Iterator[Defect]:
        # Where metal or the edge cuts a tile, a tremor of a pixel between frames reads as Rs.
        score = smooth(np.where(self.tiles.clear, self.tiles.rs, np.nan), 1, 1)
        threshold, usual = high_rs_threshold(self.tiles, self.settings), self._usual_rs(score)
        score /= usual
        # The current that a recombining spot draws from its surroundings reads as Rs too.
        score /= np.fmax(self.j0_score, 1)
        # Under load a poorly contacted part is the brightest, so a clipped tile may join a region but not begin one.
        score[self.tiles.clipped] = 1 + 1.01 * _GROWTH * (threshold - 1)
        for patch in self._patches(score, threshold):
            lost = self.power.lost_share([patch.of(self.tiles.rs), patch.of(usual)], self.j0)
            loss_pct = _mean(lost[0] - lost[1]) * patch.region.tiles * self.tile_pct
            if patch.region.peak >= threshold or loss_pct >= _MILD_LOSS_PCT:
                heart = patch.heart(patch.of(self.tiles.rs) / patch.of(usual))
                yield self._defect("high_rs", heart, loss_pct, self._rs_cause(heart))

    def _usual_rs(self, rs: Map) -> Map:
        """Rs rises along a finger, so a tile is compared with those equally far from a busbar."""
        distance = (self.outline.busbar_distance(self.tiles.factor) * (2 / self.tiles.factor)).astype(np.int32)
        means = class_means(rs, distance, np.full(distance.max() + 1, 2.5 * self.rs, np.float32))
        means = class_means(rs, distance, 1.2 * means)
        return np.where(np.isnan(means), self.rs, np.maximum(means, 0.6 * self.rs)).take(distance)

    def _patches(self, score: Map, threshold: float) -> Iterator[_Patch]:
        """The regions worth valuing, joined across the busbars. Changes `score`."""
        factor = self.tiles.factor
        hidden_px = max((busbar.width_px for busbar in self.outline.busbars), default=0)
        bridge(score, int(self.outline.busbar_direction != "horizontal"), math.ceil((hidden_px + 3) / factor) + 1)
        growth = 1 + _GROWTH * (threshold - 1)
        labels, regions = label_regions(score, growth, growth)
        fewest_tiles = self.settings.min_defect_area_mm2 / (factor * self.pixel_mm) ** 2
        regions = [each for each in regions if each.peak >= threshold or each.tiles * self.tile_pct >= _MILD_AREA_PCT]
        for region in sorted(regions, key=lambda each: -each.tiles)[:_MOST_REGIONS]:
            if region.tiles >= fewest_tiles:
                top, left, bottom, right = region.box
                rows, columns = np.nonzero(labels[top : bottom + 1, left : right + 1] == region.label)
                yield _Patch(region, rows + top, columns + left)

    def _recombination_loss_pct(self, patch: _Patch) -> float:
        """Lateral currents make C-DCR read a spot's j0 too low and the glow too high, so take their geometric mean."""
        j0 = self.j0 * np.sqrt(patch.of(self.j0_ratio) * patch.of(self.darkness))
        return _mean(self.power.lost_share(self.rs, j0)) * j0.size * self.tile_pct

    def _glows(self, patch: _Patch, short_circuit: Frame) -> bool:
        corners = short_circuit[:: self.tiles.factor, :: self.tiles.factor]
        return float(corners[patch.rows, patch.columns].mean()) > float(corners[::8, ::8].mean()) + 0.3 * self.glow

    def _is_trace_of(self, region: Region, crack: Defect) -> bool:
        top, left, bottom, right = region.box
        factor, (crack_top, crack_left, crack_bottom, crack_right) = self.tiles.factor, crack.box
        meets_rows = top <= crack_bottom // factor + 1 and bottom >= crack_top // factor - 1
        meets_columns = left <= crack_right // factor + 1 and right >= crack_left // factor - 1
        thickness = region.tiles / math.hypot(bottom - top + 1, right - left + 1)
        return meets_rows and meets_columns and thickness < _THICKEST_CRACK_TILES

    def _rs_cause(self, region: Region) -> str | None:
        """A guess from the shape: a strip along the fingers, or a blot."""
        top, left, bottom, right = region.box
        sides_mm = [tiles * self.tiles.factor * self.pixel_mm for tiles in (right - left + 1, bottom - top + 1)]
        along_mm, across_mm = reversed(sides_mm) if self.outline.busbar_direction == "horizontal" else sides_mm
        if across_mm > _WIDEST_FINGER_BREAK_MM:
            return "poor_firing"
        return "broken_finger" if self.outline.busbars and along_mm >= across_mm else None

    def _defect(self, kind: str, region: Region, loss_pct: float, cause: str | None = None) -> Defect:
        return make_defect(kind, region, self.tiles.factor, self.outline, self.area_cm2, loss_pct, cause)


def _mean(values: NDArray[np.floating]) -> float:
    """Of those that are not NaN; zero if there are none."""
    known = values[values == values]
    return float(known.sum()) / max(known.size, 1)

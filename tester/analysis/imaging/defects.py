"""Finds the defects in the tile maps, and what each costs."""

import math
from collections.abc import Iterator

import numpy as np

from tester.analysis.imaging.cracks import find_cracks
from tester.analysis.imaging.outline import Outline
from tester.analysis.imaging.tiles import TileMaps
from tester.analysis.imaging.valuation import PowerModel, make_defect
from tester.kernels.grids import Labels, Region, class_means, label_regions, quantile, smooth
from tester.model.capture import Map
from tester.model.imaging_settings import ImagingSettings
from tester.model.result import Defect

_GROWTH = 0.5  # a region extends to where its excess has fallen to this share of the threshold's
_WIDEST_FINGER_BREAK_MM = 8.0


def find_defects(tiles: TileMaps, outline: Outline, area_cm2: float, settings: ImagingSettings) -> list[Defect]:
    search = _Search(tiles, outline, area_cm2, settings)
    return [*search.dead_areas(), *search.high_rs(), *search.high_j0(), *search.cracks()]


class _Search:
    def __init__(self, tiles: TileMaps, outline: Outline, area_cm2: float, settings: ImagingSettings) -> None:
        self.tiles, self.outline, self.area_cm2, self.settings = tiles, outline, area_cm2, settings
        self.pixel_mm = math.sqrt(100 * area_cm2 / outline.area_px)
        self.tile_pct = 100 * tiles.factor**2 / outline.area_px
        self.typical_rs = max(quantile(tiles.rs, 0.5), 0.05)
        self.typical_j0 = quantile(tiles.j0, 0.5)
        self.power = PowerModel(tiles.jsc_a_cm2, self.typical_rs, self.typical_j0)
        self.usual_rs = self._usual_rs()
        self.rs_ratio = smooth(tiles.rs / self.usual_rs, 1, 1)
        self.j0_ratio = smooth(tiles.j0, 1, 1) / self.typical_j0
        self.darkness = quantile(tiles.glow, 0.5) / smooth(tiles.glow, 1, 1)

    def dead_areas(self) -> Iterator[Defect]:
        for region, _ in self._regions(self.tiles.unlit.astype(np.float32), 1, 1):
            yield self._defect("dead_area", region, region.tiles)

    def high_rs(self) -> Iterator[Defect]:
        seed = self.settings.high_rs_ratio
        for region, members in self._regions(self.rs_ratio, 1 + _GROWTH * (seed - 1), seed):
            lost = self.power.lost_share(self.tiles.rs[members], self.typical_j0).sum()
            yield self._defect("high_rs", region, lost)

    def high_j0(self) -> Iterator[Defect]:
        seed = self.settings.high_j0_ratio
        for region, members in self._regions(np.minimum(self.j0_ratio, self.darkness), 1 + _GROWTH * (seed - 1), seed):
            lost = self.power.lost_share(self.typical_rs, self.tiles.j0[members]).sum()
            yield self._defect("high_j0", region, lost)

    def cracks(self) -> Iterator[Defect]:
        tiles, settings = self.tiles, self.settings
        length_px = settings.min_crack_length_mm / self.pixel_mm
        for region in find_cracks(tiles.fine_glow, tiles.fine_factor, self.outline, settings.crack_contrast, length_px):
            yield make_defect("crack", region, tiles.fine_factor, self.outline, self.area_cm2, 0)

    def _usual_rs(self) -> Map:
        distance = (self.outline.busbar_distance(self.tiles.factor) * (2 / self.tiles.factor)).astype(np.int32)
        ceilings = np.full(distance.max() + 1, 2.5 * self.typical_rs, np.float32)
        means = class_means(self.tiles.rs, distance, ceilings)
        means = class_means(self.tiles.rs, distance, 1.3 * means)
        return np.fmax(means, 0.5 * self.typical_rs).take(distance)

    def _regions(self, score: Map, grow: float, seed: float) -> Iterator[tuple[Region, Labels]]:
        labels, regions = label_regions(score, grow, seed)
        for region in regions:
            if region.tiles * (self.tiles.factor * self.pixel_mm) ** 2 >= self.settings.min_defect_area_mm2:
                yield region, labels == region.label

    def _defect(self, kind: str, region: Region, lost_tiles: float, cause: str | None = None) -> Defect:
        loss_pct = lost_tiles * self.tile_pct
        return make_defect(kind, region, self.tiles.factor, self.outline, self.area_cm2, loss_pct, cause)

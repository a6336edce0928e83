"""Where the cell and its metal lie in a frame, and the masks that follow."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tester.kernels.grids import blank_bands, tiled_shape
from tester.model.capture import Floats, Map
from tester.model.result import Geometry

Direction = Literal["vertical", "horizontal"]
Band = tuple[float, float, float, float]  # as blank_bands takes it


class Busbar(NamedTuple):
    """A busbar's shadow, with its probe bar."""

    offset_px: float  # from the cell's centre
    width_px: float


@dataclass(frozen=True)
class Outline:
    """A rectangle with cut corners. Pixel centres are whole numbers; a positive rotation is clockwise on screen."""

    frame_shape: tuple[int, int]
    centre_px: tuple[float, float]  # row, column
    height_px: float
    width_px: float
    rotation_rad: float = 0.0
    chamfer_px: float = 0.0  # along an edge
    busbar_direction: Direction | None = None
    busbars: tuple[Busbar, ...] = ()  # by rising offset

    @property
    def area_px(self) -> float:
        return self.height_px * self.width_px - 2 * self.chamfer_px**2

    def geometry(self) -> Geometry:
        row, column = self.centre_px
        cos, sin = math.cos(self.rotation_rad), abs(math.sin(self.rotation_rad))
        down = (self.height_px * cos + (self.width_px - 2 * self.chamfer_px) * sin - 1) / 2
        across = (self.width_px * cos + (self.height_px - 2 * self.chamfer_px) * sin - 1) / 2
        box = (
            max(round(row - down), 0),
            max(round(column - across), 0),
            min(round(row + down), self.frame_shape[0] - 1),
            min(round(column + across), self.frame_shape[1] - 1),
        )
        middle = row if self.busbar_direction == "horizontal" else column
        return Geometry(
            self.frame_shape,
            box,
            round(math.degrees(self.rotation_rad), 2) + 0.0,
            round(self.chamfer_px, 1),
            self.busbar_direction,
            tuple(round(middle + busbar.offset_px, 1) for busbar in self.busbars),
        )

    def blank(self, grid: Map, factor: int = 1, margin_px: float = 0.0) -> None:
        """Mask, in place, the tiles whose centre is off the cell, on a busbar, or within the margin of either."""
        blank_bands(grid, self.bands(factor, margin_px))

    def bands(self, factor: int = 1, margin_px: float = 0.0) -> Floats:
        """What `blank` masks, a band to a row."""
        centre = (factor - 1) / 2  # of the first tile
        to_tiles = [[factor, 0, -centre, -centre], [0, factor, -centre, -centre]]
        bands = self._pixel_bands[:, :2] @ np.array(to_tiles)
        bands[:, 2:] += self._pixel_bands[:, 2:] + (-margin_px, margin_px)
        return bands

    def active(self, factor: int = 1, margin_px: float = 0.0) -> NDArray[np.bool_]:
        """The tiles that `blank` leaves."""
        grid = np.zeros(tiled_shape(self.frame_shape, factor), np.float32)
        self.blank(grid, factor, margin_px)
        return np.isfinite(grid)

    def busbar_distance(self, factor: int = 1) -> Map:
        """Pixels from each tile's centre to the nearest busbar's, to about half a pixel. Zero with no busbars."""
        rows, columns = tiled_shape(self.frame_shape, factor)
        if not self.busbars:
            return np.zeros((rows, columns), np.float32)
        # The distance is a zigzag across the busbars, tabulated for each pixel.
        per_row, per_column, origin, _ = self._band(*self._across_busbars, 0, 0)
        reach = max(self.frame_shape)
        knots, distances = [-2.0 * reach], [2 * reach + self.busbars[0].offset_px]
        for here, after in pairwise([*(busbar.offset_px for busbar in self.busbars), 4.0 * reach]):
            knots += here, (here + after) / 2
            distances += 0, (after - here) / 2
        table = np.interp(np.arange(-reach, reach), knots, distances).astype(np.float32)
        centres = np.arange((factor - 1) / 2, factor * max(rows, columns), factor, dtype=np.float32)
        position = (centres[:rows] * per_row + (reach + 0.5 - origin))[:, None] + centres[:columns] * per_column
        return table.take(position.astype(np.intp), mode="clip")

    @cached_property
    def _pixel_bands(self) -> Floats:
        half_height, half_width = self.height_px / 2, self.width_px / 2
        sides = [(1.0, 0.0, half_height), (-1, 0, half_height), (0, 1, half_width), (0, -1, half_width)]
        if self.chamfer_px:
            unit = math.sqrt(0.5)
            reach = (half_height + half_width - self.chamfer_px) * unit
            sides += [(down, right, reach) for down in (unit, -unit) for right in (unit, -unit)]
        per_row, per_column, origin, _ = self._band(*self._across_busbars, 0, 0)
        beyond = [self._band(down, right, reach, math.inf) for down, right, reach in sides]
        metal = [
            (per_row, per_column, origin + offset - width / 2, origin + offset + width / 2)
            for offset, width in self.busbars
        ]
        return np.array(beyond + metal)

    @property
    def _across_busbars(self) -> tuple[int, int]:
        return (1, 0) if self.busbar_direction == "horizontal" else (0, 1)

    def _band(self, down: float, right: float, low: float, high: float) -> Band:
        """low < down * y + right * x < high in the cell's own axes, restated for the frame's rows and columns."""
        cos, sin = math.cos(self.rotation_rad), math.sin(self.rotation_rad)
        per_row, per_column = down * cos + right * sin, right * cos - down * sin
        origin = per_row * self.centre_px[0] + per_column * self.centre_px[1]
        return per_row, per_column, low + origin, high + origin

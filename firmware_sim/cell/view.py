"""Where a cell lies in a frame."""

import math
from dataclasses import dataclass

import numpy as np

from firmware_sim.cell.parameters import CellParameters, Floats, Placement

DEFAULT_SHAPE = (1024, 1024)
_FILL = 0.92  # the cell's width over the frame's shorter side

Box = tuple[int, int, int, int]  # top, left, bottom, right; inclusive


@dataclass(frozen=True)
class View:
    """Converts between pixels and the cell's own centimetres."""

    shape: tuple[int, int]
    pixel_cm: float
    centre_row: float
    centre_column: float
    cos: float
    sin: float

    @classmethod
    def of(
        cls, cell: CellParameters, placement: Placement, shape: tuple[int, int], shift_px: tuple[float, float] = (0, 0)
    ) -> "View":
        pixel_cm = cell.width_cm / (_FILL * min(shape))
        angle = math.radians(placement.rotation_deg)
        row = (shape[0] - 1) / 2 + placement.y_cm / pixel_cm + shift_px[0]
        column = (shape[1] - 1) / 2 + placement.x_cm / pixel_cm + shift_px[1]
        return cls(shape, pixel_cm, row, column, math.cos(angle), math.sin(angle))

    def to_pixels(self, x_cm: Floats, y_cm: Floats) -> tuple[Floats, Floats]:
        rows = self.centre_row + (x_cm * self.sin + y_cm * self.cos) / self.pixel_cm
        columns = self.centre_column + (x_cm * self.cos - y_cm * self.sin) / self.pixel_cm
        return rows, columns

    def to_cell(self, box: Box) -> tuple[Floats, Floats]:
        """x and y of every pixel in the box."""
        top, left, bottom, right = box
        down_cm = (np.arange(top, bottom + 1)[:, None] - self.centre_row) * self.pixel_cm
        right_cm = (np.arange(left, right + 1)[None, :] - self.centre_column) * self.pixel_cm
        return right_cm * self.cos + down_cm * self.sin, down_cm * self.cos - right_cm * self.sin

    def box_around(self, x_cm: Floats, y_cm: Floats) -> Box:
        """The pixels that hold these points, cut to the frame."""
        rows, columns = self.to_pixels(x_cm, y_cm)
        top, bottom = (min(max(round(row), 0), self.shape[0] - 1) for row in (rows.min(), rows.max()))
        left, right = (min(max(round(column), 0), self.shape[1] - 1) for column in (columns.min(), columns.max()))
        return top, left, bottom, right

    def affine(self, top: int, left: int, step_x_cm: float, step_y_cm: float, origin_cm: tuple[float, float]) -> Floats:
        """For x and then y on a grid of the cell: its value at pixel (top, left), its change a row, and a column."""
        x_cm, y_cm = self.to_cell((top, left, top, left))
        cos, sin = self.cos * self.pixel_cm, self.sin * self.pixel_cm
        in_cm = np.array([[x_cm.item() - origin_cm[0], sin, cos], [y_cm.item() - origin_cm[1], cos, -sin]])
        return in_cm / [[step_x_cm], [step_y_cm]]

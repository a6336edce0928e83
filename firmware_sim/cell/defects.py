"""Local flaws. Positions are in cm from the cell's centre, x to the right and y down."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from firmware_sim.cell.parameters import CellParameters, Floats

_SAMPLE_CM = 0.03


@dataclass(frozen=True)
class Defect(ABC):
    """A shape, and the harm done where the shape's weight is 1."""

    x_cm: float
    y_cm: float

    kind: ClassVar[str]

    @property
    @abstractmethod
    def cause(self) -> str: ...

    @abstractmethod
    def reach_cm(self, cell: CellParameters) -> tuple[float, float]:
        """Half the width and half the height outside which the weight is 0."""

    @abstractmethod
    def weight(self, x_cm: Floats, y_cm: Floats, cell: CellParameters) -> Floats:
        """From 0 where the cell is sound to 1 in the heart of the defect."""

    def added_contact_ohm_cm2(self) -> float:
        return 0.0

    def added_j01_share(self) -> float:
        return 0.0

    def added_j02_a_cm2(self) -> float:
        return 0.0

    def footprint(self, cell: CellParameters) -> tuple[Floats, Floats, float]:
        """Sample points of the wafer where the weight is at least a half, and the area that they stand for."""
        half_width, half_height = self.reach_cm(cell)
        x_cm, y_cm = np.meshgrid(self.x_cm + _samples(half_width), self.y_cm + _samples(half_height))
        inside = (self.weight(x_cm, y_cm, cell) >= 0.5) & cell.holds(x_cm, y_cm)
        if not inside.any():
            raise ValueError(f"{self} covers no part of the cell")
        return x_cm[inside], y_cm[inside], 4 * half_width * half_height * float(inside.mean())


def _samples(half_cm: float) -> Floats:
    count = max(math.ceil(2 * half_cm / _SAMPLE_CM), 48)
    return ((np.arange(count) + 0.5) * 2 / count - 1) * half_cm


def _soft_disc(radius: Floats, edge: float) -> Floats:
    """1 inside the unit circle and 0 outside, with a smooth step `edge` wide to either side."""
    depth = np.clip((1 + edge - radius) / (2 * edge), 0, 1)
    return depth * depth * (3 - 2 * depth)


@dataclass(frozen=True)
class BrokenFinger(Defect):
    """A stretch of neighbouring fingers that collects nothing: its current crosses the emitter to the next ones."""

    length_cm: float = 1.5
    fingers: int = 1

    kind = "high_rs"
    cause = "broken_finger"

    def reach_cm(self, cell: CellParameters) -> tuple[float, float]:
        return self.length_cm / 2, (self.fingers + 1) * cell.finger_spacing_cm / 2

    def weight(self, x_cm: Floats, y_cm: Floats, cell: CellParameters) -> Floats:
        first = round((self.y_cm + cell.width_cm / 2) / cell.finger_spacing_cm - self.fingers / 2)
        finger = (y_cm + cell.width_cm / 2) / cell.finger_spacing_cm - first
        within = (finger >= 0) & (finger < self.fingers) & (np.abs(x_cm - self.x_cm) <= self.length_cm / 2)
        return within.astype(np.float64)

    def added_contact_ohm_cm2(self) -> float:
        return 1e4


@dataclass(frozen=True)
class PoorFiring(Defect):
    """An ellipse of high contact resistance, `aspect` times as wide as high."""

    radius_cm: float = 2.0
    extra_ohm_cm2: float = 1.5
    aspect: float = 1.0

    kind = "high_rs"
    cause = "poor_firing"

    def reach_cm(self, cell: CellParameters) -> tuple[float, float]:
        return 1.2 * self.radius_cm * self.aspect**0.5, 1.2 * self.radius_cm / self.aspect**0.5

    def weight(self, x_cm: Floats, y_cm: Floats, cell: CellParameters) -> Floats:
        radius_cm = np.sqrt((x_cm - self.x_cm) ** 2 / self.aspect + (y_cm - self.y_cm) ** 2 * self.aspect)
        return _soft_disc(radius_cm / self.radius_cm, 0.2)

    def added_contact_ohm_cm2(self) -> float:
        return self.extra_ohm_cm2


@dataclass(frozen=True)
class RecombinationSpot(Defect):
    """A disc whose j01 is `factor` times the cell's."""

    radius_cm: float = 1.0
    factor: float = 6.0

    kind = "high_j0"
    cause = "recombination"

    def reach_cm(self, cell: CellParameters) -> tuple[float, float]:
        return 1.25 * self.radius_cm, 1.25 * self.radius_cm

    def weight(self, x_cm: Floats, y_cm: Floats, cell: CellParameters) -> Floats:
        return _soft_disc(np.sqrt((x_cm - self.x_cm) ** 2 + (y_cm - self.y_cm) ** 2) / self.radius_cm, 0.25)

    def added_j01_share(self) -> float:
        return self.factor - 1


@dataclass(frozen=True)
class Crack(Defect):
    """A slightly winding line of bare silicon, which recombines like a wafer's edge. The fingers over it hold."""

    length_cm: float = 4.0
    angle_deg: float = 45.0  # clockwise from the fingers
    j02_a_cm: float = 30e-9

    kind = "crack"
    cause = "crack"
    _BLUR_CM: ClassVar[float] = 0.035  # how far carriers diffuse to it
    _WINDING: ClassVar[float] = 0.02

    def reach_cm(self, cell: CellParameters) -> tuple[float, float]:
        angle, margin_cm = math.radians(self.angle_deg), self._WINDING * self.length_cm + 3 * self._BLUR_CM
        half_cm = self.length_cm / 2
        return half_cm * abs(math.cos(angle)) + margin_cm, half_cm * abs(math.sin(angle)) + margin_cm

    def weight(self, x_cm: Floats, y_cm: Floats, cell: CellParameters) -> Floats:
        cos, sin = math.cos(math.radians(self.angle_deg)), math.sin(math.radians(self.angle_deg))
        along = ((x_cm - self.x_cm) * cos + (y_cm - self.y_cm) * sin) / (self.length_cm / 2)
        across_cm = (y_cm - self.y_cm) * cos - (x_cm - self.x_cm) * sin
        across_cm -= self._WINDING * self.length_cm * 2.6 * along * (1 - along * along)
        return np.exp(-np.minimum((across_cm / self._BLUR_CM) ** 2, 50)) * (np.abs(along) <= 1)

    def added_j01_share(self) -> float:
        return 1.5

    def added_j02_a_cm2(self) -> float:
        return self.j02_a_cm / (self._BLUR_CM * math.sqrt(math.pi))


@dataclass(frozen=True)
class DeadArea(Defect):
    """A shard that gives no current. If `isolated` it is sound but cut off, and glows under light; else it is dark."""

    radius_cm: float = 1.5
    isolated: bool = True

    kind = "dead_area"

    @property
    def cause(self) -> str:
        return "isolated" if self.isolated else "inactive"

    def reach_cm(self, cell: CellParameters) -> tuple[float, float]:
        return 1.25 * self.radius_cm, 1.25 * self.radius_cm

    def weight(self, x_cm: Floats, y_cm: Floats, cell: CellParameters) -> Floats:
        # Silicon cleaves along the wafer's diagonals.
        right, down = x_cm - self.x_cm, y_cm - self.y_cm
        within = (np.abs(right + down) <= 1.4 * self.radius_cm) & (np.abs(right - down) <= 1.1 * self.radius_cm)
        return within.astype(np.float64)

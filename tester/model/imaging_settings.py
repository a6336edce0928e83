"""A recipe's settings for the luminescence analysis."""

import math
from dataclasses import dataclass

from tester.model.errors import require


@dataclass(frozen=True)
class ImagingSettings:
    """The recipe's [imaging] table. docs/imaging.md explains each key."""

    dim_share: float = 0.05  # pixels below this share of the cell's brightness are masked
    max_saturated_share: float = 0.15  # of a frame; more means retest
    high_rs_ratio: float = 1.6  # a defect peaks above this multiple of the usual value
    high_j0_ratio: float = 1.5
    crack_contrast: float = 0.12
    min_crack_length_mm: float = 8.0
    min_defect_area_mm2: float = 10.0
    rs_agreement: float = 1.5  # the map's mean may differ from the I-V value by this factor
    j0_agreement: float = 1.5

    def __post_init__(self) -> None:
        for name in ("dim_share", "max_saturated_share", "crack_contrast"):
            require(0 < getattr(self, name) < 1, f"{name} must be between 0 and 1")
        for name in ("high_rs_ratio", "high_j0_ratio", "rs_agreement", "j0_agreement"):
            require(1 < getattr(self, name) < math.inf, f"{name} must be above 1")
        for name in ("min_crack_length_mm", "min_defect_area_mm2"):
            require(0 <= getattr(self, name) < math.inf, f"{name} cannot be negative")

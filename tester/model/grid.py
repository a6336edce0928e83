"""The front grid of a product, for its series-resistance budget."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Grid:
    """The recipe's [grid] table."""

    sheet_ohm_sq: float
    finger_pitch_mm: float

"""The front grid of a product, for its series-resistance budget."""

import math
from dataclasses import dataclass

from tester.model.errors import require


@dataclass(frozen=True)
class Grid:
    """The recipe's [grid] table: an H pattern over a full rear contact. A part left at zero adds nothing."""

    sheet_ohm_sq: float
    finger_pitch_mm: float
    finger_width_um: float
    finger_length_mm: float  # from a busbar to where the current divides: half the busbar pitch
    finger_ohm_m: float
    contact_mohm_cm2: float
    base_ohm_cm: float = 0.0
    thickness_um: float = 0.0
    busbar_ohm_m: float = 0.0
    probe_pitch_mm: float = 0.0  # between current probes along a busbar

    def __post_init__(self) -> None:
        for name, size in vars(self).items():
            require(0 <= size < math.inf, f"{name} must be finite and not negative, not {size}")
        for name in ("sheet_ohm_sq", "finger_width_um", "finger_length_mm"):
            require(getattr(self, name) > 0, f"{name} must be above 0")
        require(self.finger_width_um < 1000 * self.finger_pitch_mm, "fingers must be narrower than their pitch")
        for first, second in (("base_ohm_cm", "thickness_um"), ("busbar_ohm_m", "probe_pitch_mm")):
            require(bool(getattr(self, first)) == bool(getattr(self, second)), f"give {first} and {second} together")

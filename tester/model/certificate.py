"""What a calibration laboratory says of a reference cell."""

import math
from dataclasses import dataclass

from tester.model.errors import require


@dataclass(frozen=True)
class Certificate:
    """Values at 1000 W/m² and 25 °C. Isc calibrates; Voc and Pmp, where given, check the result."""

    isc_a: float
    cell_id: str = "reference"
    voc_v: float | None = None
    pmp_w: float | None = None
    area_cm2: float | None = None
    isc_pct_k: float = 0.04
    # IEC 60904-7: the product's current under this lamp over its current under AM1.5G, relative to the reference's.
    mismatch: float = 1.0

    def __post_init__(self) -> None:
        for name in ("isc_a", "voc_v", "pmp_w", "area_cm2"):
            value = getattr(self, name)
            require(value is None or 0 < value < math.inf, f"{name} must be positive, not {value}")
        require(abs(self.isc_pct_k) <= 0.5, "isc_pct_k must be within ±0.5 %/K")
        require(0.8 <= self.mismatch <= 1.25, f"mismatch must be from 0.8 to 1.25, not {self.mismatch}")

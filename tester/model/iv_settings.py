"""A recipe's settings for the I-V analysis."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class TemperatureCorrection:
    """The recipe's [temperature] table."""

    method: Literal["silicon", "iec1", "iec2", "iec4"] = "silicon"

"""The measurement steps of a recipe."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Step:
    kind: Literal["light", "dark", "reverse", "suns_voc", "image"]
    irradiance_w_m2: float = 0.0

"""The unit of work of the instruments: one run of the meter's trigger model."""

from dataclasses import dataclass
from typing import Literal

from tester.model.capture import Floats

TAIL_S = 0.4e-3  # after the last point, for the flash to go out
_FLASH_MARGIN_S = 0.1e-3


@dataclass(frozen=True)
class Shot:
    """The flash fires at time 0. From `lead_s` on, the meter sets a level and takes a reading every `period_s`."""

    label: str  # names the recipe's step in messages
    source: Literal["voltage", "current"]
    levels: tuple[float, ...]  # V, or A with generated current positive; a single level is held
    points: int
    period_s: float
    lead_s: float
    current_limit_a: float  # compliance of a voltage source; range of a current source
    voltage_limit_v: float  # range of a voltage source; compliance of a current source
    irradiance_w_m2: float = 0.0
    exposure_s: float = 0.0  # the camera's, which ends with the last period; 0 for no frame

    @property
    def lit(self) -> bool:
        return self.irradiance_w_m2 > 0

    @property
    def end_s(self) -> float:
        return self.lead_s + self.points * self.period_s

    @property
    def duration_s(self) -> float:
        return self.end_s + TAIL_S

    @property
    def flash_s(self) -> float:
        return self.end_s + _FLASH_MARGIN_S

    @property
    def reading_delay_s(self) -> float:
        """From a level to its reading: late, so that the source has settled."""
        return 0.8 * self.period_s


@dataclass(frozen=True)
class Pulse:
    """One flash."""

    width_s: float
    drive_pct: float


@dataclass(frozen=True, eq=False)
class Readings:
    """A shot as the meter saw it. Generated current is positive; overflow codes are left in."""

    voltage_v: Floats
    current_a: Floats
    time_s: Floats  # from the first reading

"""What a calibration changes in a measurement."""

import math
from dataclasses import dataclass

import numpy as np

from tester.model.capture import Map
from tester.model.errors import require

CALIBRATION_FORMAT = 1  # of the stored record


@dataclass(frozen=True, eq=False)
class Calibration:
    """The default leaves the station file's nominal figures in force."""

    id: str = ""
    monitor_scale: float = 1.0  # true irradiance over the irradiance that the monitor's `one_sun_a` gives
    lamp_drive: tuple[tuple[float, float], ...] = ()  # (W/m², drive in %), by rising irradiance
    flat_field: Map | None = None  # relative camera response, mean 1, on a coarse grid that spans the frame

    def __post_init__(self) -> None:
        require(0 < self.monitor_scale < math.inf, "monitor_scale must be positive")
        table = np.array([(0.0, 0.0), *self.lamp_drive])
        require(
            np.isfinite(table).all() and (np.diff(table, axis=0) > 0).all(),
            "lamp_drive must be positive and rise in both irradiance and drive",
        )
        if self.flat_field is not None:
            flat = np.array(self.flat_field, dtype=np.float32)
            require(
                flat.ndim == 2 and np.isfinite(flat).all() and (flat > 0).all(), "flat_field must be a positive map"
            )
            flat.flags.writeable = False
            object.__setattr__(self, "flat_field", flat)

    def drive_pct(self, irradiance_w_m2: float, one_sun_pct: float) -> float:
        """The lamp's drive for a level. Drive per irradiance is interpolated, and held beyond the table's ends."""
        if not self.lamp_drive:
            return one_sun_pct * irradiance_w_m2 / 1000
        levels_w_m2, drives_pct = np.array(self.lamp_drive).T
        return irradiance_w_m2 * float(np.interp(irradiance_w_m2, levels_w_m2, drives_pct / levels_w_m2))

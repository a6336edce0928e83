from collections.abc import Sequence

from firmware_sim.cell.circuit import Branch
from firmware_sim.cell.parameters import Floats

class Circuit:
    temperature_c: float
    chuck_c: float
    def __init__(
        self,
        branches: Sequence[Branch],
        lifetime_s: float,
        photocurrent_per_k: float,
        absorbed_w: float,
        heat_capacity_j_k: float,
        cooling_time_s: float,
    ) -> None: ...
    def steady(
        self, level: Floats, suns: Floats, forces_current: bool, limit: float, series_ohm: float, temperature_c: float
    ) -> Floats: ...
    def drive(
        self,
        time_s: Floats,
        level: Floats,
        suns: Floats,
        forces_current: bool,
        limit: float,
        series_ohm: float,
        ramp: bool,
    ) -> Floats: ...

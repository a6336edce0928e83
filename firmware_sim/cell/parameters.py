"""What a cell is made of, and the presets."""

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

BOLTZMANN_V_K = 8.617333262e-5
GAP_V = 1.206
STC_K = 298.15
SUN_W_M2 = 1000.0

_POSITIVE = {
    "area_cm2",
    "j01_a_cm2",
    "rsh_ohm_cm2",
    "heat_capacity_j_cm2_k",
    "cooling_time_s",
    "busbars",
    "finger_pitch_cm",
    "emitter_ohm_sq",
}


def thermal_voltage_v(temperature_c: float) -> float:
    return BOLTZMANN_V_K * (temperature_c + 273.15)


def intrinsic_density_ratio(temperature_c: float) -> float:
    """ni over its value at 25 °C. j01 goes with its square and j02 with itself."""
    ratio = (temperature_c + 273.15) / STC_K
    return math.sqrt(ratio**3 * math.exp(GAP_V / thermal_voltage_v(temperature_c) * (ratio - 1)))


@dataclass(frozen=True)
class CellParameters:
    """A cell without defects, at 25 °C and 1000 W/m². The defaults are a PERC cell."""

    area_cm2: float = 330.1
    jl_ma_cm2: float = 40.1
    j01_a_cm2: float = 9.1e-14
    j02_a_cm2: float = 1.6e-9
    rs_ohm_cm2: float = 0.45  # mean voltage drop over current density, when that density is uniform
    finger_share: float = 0.3  # of Rs, distributed along the fingers; 0 gives the lumped two-diode model
    contact_share: float = 0.45  # of Rs, between finger and junction; what both shares leave is common to the cell
    rsh_ohm_cm2: float = 30e3
    breakdown_ma_cm2: float = 0.15  # at -12 V, beside the shunt; goes with the fifth power of the voltage
    lifetime_s: float = 0.2e-3  # stored charge over the first diode's current
    junction_f_cm2: float = 50e-9
    jl_per_k: float = 4e-4
    heat_capacity_j_cm2_k: float = 0.026  # infinite for a cell that does not warm
    cooling_time_s: float = 2.0
    chamfer_cm: float = 0.75
    busbars: int = 10
    busbar_width_cm: float = 0.12  # with the probe bar on it
    finger_pitch_cm: float = 0.13
    finger_width_cm: float = 0.004
    emitter_ohm_sq: float = 120.0
    luminescence: float = 1.0  # light emitted per diode current, relative to a preset
    texture: float = 0.03  # relative rms of the smooth pattern in j01; the contact resistance has twice as much

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.name != "jl_per_k"):
            value = getattr(self, name)
            if name in _POSITIVE and not value > 0:
                raise ValueError(f"{name} must be above 0, not {value}")
            if not value >= 0:
                raise ValueError(f"{name} must be 0 or more, not {value}")
        if self.finger_share + self.contact_share > 1:
            raise ValueError("finger_share and contact_share add up to more than 1")

    @property
    def finger_ohm_cm2(self) -> float:
        return self.rs_ohm_cm2 * self.finger_share

    @property
    def contact_ohm_cm2(self) -> float:
        return self.rs_ohm_cm2 * self.contact_share

    @property
    def common_ohm_cm2(self) -> float:
        return max(self.rs_ohm_cm2 - self.finger_ohm_cm2 - self.contact_ohm_cm2, 0.0)

    @property
    def width_cm(self) -> float:
        return math.sqrt(self.area_cm2 + 2 * self.chamfer_cm**2)

    @property
    def bay_cm(self) -> float:
        """From one busbar to the next. The outer ones lie half as far from the edge."""
        return self.width_cm / self.busbars

    @property
    def fingers(self) -> int:
        return max(round(self.width_cm / self.finger_pitch_cm), 1)

    @property
    def finger_spacing_cm(self) -> float:
        """The pitch, stretched so that a whole number of fingers fills the cell."""
        return self.width_cm / self.fingers

    def holds(self, x_cm: Floats, y_cm: Floats) -> NDArray[np.bool_]:
        """Whether points, measured from the centre, lie on the wafer."""
        x_cm, y_cm = np.abs(x_cm), np.abs(y_cm)
        return (np.maximum(x_cm, y_cm) <= self.width_cm / 2) & (x_cm + y_cm <= self.width_cm - self.chamfer_cm)

    def busbar_distance_cm(self, x_cm: Floats) -> Floats:
        return np.abs((x_cm + self.width_cm / 2) % self.bay_cm - self.bay_cm / 2)

    def section_ohm_cm2(self, sections: int) -> float:
        """One link of a finger cut into equal sections from busbar to mid-bay, per area of one section.

        Nodes sit at the sections' centres, so the first is half a link from the busbar. The value makes the mean
        drop equal `finger_ohm_cm2` for any number of sections.
        """
        return self.finger_ohm_cm2 / (sections**2 / 3 + 1 / 6)


@dataclass(frozen=True)
class Placement:
    """How the handler laid the cell under the camera: x to the right, y down, rotation clockwise."""

    x_cm: float = 0.0
    y_cm: float = 0.0
    rotation_deg: float = 0.0

    def __post_init__(self) -> None:
        if not abs(self.rotation_deg) <= 30:
            raise ValueError(f"rotation_deg must lie within ±30, not {self.rotation_deg}")


PRESETS = {
    "perc": CellParameters(),
    "topcon": CellParameters(
        jl_ma_cm2=41.5,
        j01_a_cm2=2.35e-14,
        j02_a_cm2=0.5e-9,
        rs_ohm_cm2=0.35,
        rsh_ohm_cm2=50e3,
        lifetime_s=1e-3,
    ),
    "hjt": CellParameters(
        area_cm2=274.0,
        jl_ma_cm2=40.0,
        j01_a_cm2=1.0e-14,
        j02_a_cm2=0.3e-9,
        rs_ohm_cm2=0.38,
        rsh_ohm_cm2=60e3,
        breakdown_ma_cm2=0.05,
        lifetime_s=1.5e-3,
        chamfer_cm=0.85,
        busbars=9,
        finger_pitch_cm=0.16,
        emitter_ohm_sq=80.0,
    ),
}

"""The errors and the ageing of the bench, which calibration and drift alarms are meant to find."""

import math
from dataclasses import dataclass, fields


@dataclass
class Settings:
    monitor_gain: float = 1.0  # the monitor cell's true response over its stated one
    lamp_output: float = 1.0  # light, as a share of a new lamp's
    lamp_ageing: float = 0.0  # share of the light lost with each cell
    probe_ohm: float = 0.3  # what the contact check reads
    probe_wear: float = 0.0  # ohms added with each cell
    rs_offset: float = 0.0  # ohm cm² added to the cells that are made from now on
    rs_drift: float = 0.0  # ohm cm² added with each cell

    def age_by_one_cell(self) -> None:
        self.lamp_output *= 1 - self.lamp_ageing
        self.probe_ohm += self.probe_wear


SETTING_NAMES = tuple(field.name for field in fields(Settings))


def parse_setting(text: str) -> tuple[str, float]:
    """Read `NAME=VALUE`."""
    name, _, value = text.partition("=")
    if name not in SETTING_NAMES:
        raise ValueError(f"unknown setting {name!r}; choose from {', '.join(SETTING_NAMES)}")
    highest = 1.0 if name == "lamp_ageing" else math.inf
    try:
        number = float(value)
    except ValueError:
        raise ValueError(f"{name} needs a number, as in {name}=0.5") from None
    if not 0 <= number < highest:
        raise ValueError(f"{name} must be at least 0 and below {highest}, not {value}")
    return name, number

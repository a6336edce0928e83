"""The [instruments] tables of a station file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Literal

from tester.model.errors import require


@dataclass(frozen=True)
class Device:
    """What every instrument has: a driver and a place."""

    driver: str
    address: str
    timeout_s: float = 2.0  # how much later than due a reply may come
    baud: int | None = None  # serial links; the default is the device's factory setting
    options: Mapping[str, str] = field(default_factory=dict)  # for drivers from other packages

    def __post_init__(self) -> None:
        require(self.address.strip(), "address must not be empty")
        require(0 < self.timeout_s <= 600, "timeout_s must be above 0 and at most 600")
        require(self.baud is None or self.baud > 0, "baud must be positive")


@dataclass(frozen=True)
class MeterSettings(Device):
    four_wire: bool = True


@dataclass(frozen=True, kw_only=True)
class MonitorSettings(MeterSettings):
    one_sun_a: float  # the monitor cell's current at 1000 W/m², before calibration

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 < self.one_sun_a <= 10, "one_sun_a must be above 0 and at most 10")


@dataclass(frozen=True, kw_only=True)
class FlashSettings(Device):
    one_sun_pct: float  # the drive that gives 1000 W/m², before calibration
    channel: int = 1
    rating_a: float | None = None  # the lamp's current at 100 %; by default the controller's stored one

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 < self.one_sun_pct < 1000, "one_sun_pct must be above 0 and below 1000")
        require(1 <= self.channel <= 8, "channel must be from 1 to 8")
        require(self.rating_a is None or 0 < self.rating_a < math.inf, "rating_a must be positive")


@dataclass(frozen=True)
class ThermometerSettings(Device):
    emissivity: float | None = None  # by default the pyrometer's stored one

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.emissivity is None or 0.1 <= self.emissivity <= 1.1, "emissivity must be from 0.1 to 1.1")


@dataclass(frozen=True)
class ChuckSettings(Device):
    setpoint_c: float | None = None  # by default the controller is only read
    unit: int = 1  # Modbus address
    framing: Literal["rtu", "ascii"] = "rtu"
    character: Literal["8N1", "8N2", "8E1", "8O1", "7E1", "7O1", "7N2"] = "8N1"

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.setpoint_c is None or -20 <= self.setpoint_c <= 100, "setpoint_c must be from -20 to 100")
        require(1 <= self.unit <= 247, "unit must be from 1 to 247")


@dataclass(frozen=True)
class CameraSettings(Device):
    trigger: str = "Line1"  # basler: the camera's input
    remove_files: bool = False  # folder: delete each file once it is read
    full_scale: int | None = None  # counts at saturation, where the camera or the file does not say

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.full_scale is None or 0 < self.full_scale < 2**16, "full_scale must be from 1 to 65535")


@dataclass(frozen=True)
class TriggerLines:
    """The meter's digital outputs. 0 means not wired."""

    flash: int = 1
    monitor: int = 2
    camera: int = 3
    end_of_test: int = 4

    def __post_init__(self) -> None:
        wired = [line for line in vars(self).values() if line]
        require(all(1 <= line <= 14 for line in wired), "lines are numbered from 1 to 14, or 0 if not wired")
        require(len(set(wired)) == len(wired), "each signal needs a line of its own")


@dataclass(frozen=True)
class SafetyLimits:
    """What the probes, the cell and the lamp can bear. No recipe may ask for more."""

    current_a: float = 20.0
    forward_v: float = 1.0
    reverse_v: float = 15.0
    lamp_drive_pct: float = 100.0
    lamp_duty_pct: float = 100.0  # the lit share of a cell's programmed time
    flash_ms: float = 500.0
    contact_ohm: float = 10.0  # above this, no bias is applied

    def __post_init__(self) -> None:
        for name, limit in vars(self).items():
            require(0 <= limit < math.inf, f"{name} must be finite and not negative")


@dataclass(frozen=True)
class Instruments:
    """Only the meter is required. With no flash, the light is taken to be steady."""

    meter: MeterSettings
    monitor: MonitorSettings | None = None
    flash: FlashSettings | None = None
    thermometer: ThermometerSettings | None = None
    chuck: ChuckSettings | None = None
    camera: CameraSettings | None = None
    lines: TriggerLines = TriggerLines()
    limits: SafetyLimits = SafetyLimits()
    wire_log: Path | None = None

    def __post_init__(self) -> None:
        require(not self.flash or self.lines.flash, "a flash needs a trigger line: set lines.flash")
        require(not self.camera or self.lines.camera, "a camera needs a trigger line: set lines.camera")
        require(
            not self.monitor or self.monitor.driver != "keithley2651a" or self.lines.monitor,
            "a Keithley 2651A as monitor needs a trigger line: set lines.monitor",
        )
        addresses = {role: device.address for role, device in vars(self).items() if isinstance(device, Device)}
        for first, second in combinations(addresses, 2):
            require(addresses[first] != addresses[second], f"the {first} and the {second} have the same address")

"""Finds a role's driver by its name: one of ours, or one that another package offers through an entry point."""

from importlib.metadata import EntryPoint, entry_points
from typing import Any

from tester.instruments.roles import Camera, Flash, Meter, Monitor, Thermometer
from tester.model.errors import InputError, require, suggestion
from tester.model.instruments import Device

_BUILT_IN = {
    "meter": {"keithley2651a": "keithley2651a:Keithley2651A", "keithley2400": "keithley2400:Keithley2400"},
    "monitor": {
        "keithley2651a": "keithley2651a:Keithley2651AMonitor",
        "keithley2400": "keithley2400:Keithley2400Monitor",
    },
    "flash": {"gardasoft_rt": "gardasoft:GardasoftRT"},
    "thermometer": {"optris_ct": "optris:OptrisCT"},
    "chuck": {"delta_dtb": "delta_dtb:DeltaDTB"},
    "camera": {"visa": "visa_camera:VisaCamera", "basler": "basler:BaslerCamera", "folder": "folder:FolderCamera"},
}
_PROTOCOLS = {
    "meter": Meter,
    "monitor": Monitor,
    "flash": Flash,
    "thermometer": Thermometer,
    "chuck": Thermometer,
    "camera": Camera,
}


def _find(role: str, name: str) -> EntryPoint:
    group = f"inline_tester.{role}"
    if target := _BUILT_IN[role].get(name):
        return EntryPoint(name, f"{__package__}.{target}", group)
    offered = {entry.name: entry for entry in entry_points(group=group)}
    require(name in offered, f"no driver '{name}'{suggestion(name, [*_BUILT_IN[role], *offered])}")
    return offered[name]


def create_driver(role: str, settings: Device, *more: object) -> Any:
    """Only the driver that is asked for gets imported."""
    try:
        driver = _find(role, settings.driver).load()(settings, *more)
    except ValueError as error:  # an InputError, or an option that a driver could not convert
        raise InputError(f"instruments.{role}: {error}") from error
    except (ImportError, AttributeError) as error:
        raise InputError(f"instruments.{role}: driver '{settings.driver}' cannot be loaded: {error}") from error
    protocol = _PROTOCOLS[role]
    members = [name for name in (*dir(protocol), *protocol.__annotations__) if not name.startswith("_")]
    lacking = ", ".join(name for name in members if not hasattr(driver, name))
    require(not lacking, f"instruments.{role}: driver '{settings.driver}' lacks {lacking}")
    return driver

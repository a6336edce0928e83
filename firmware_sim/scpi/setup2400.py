"""The settings of a Keithley 2400, and the commands that read and write them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from firmware_sim.bench.load import OPEN_CIRCUIT, Source, smallest_range
from firmware_sim.scpi.parser import Handler, ScpiError, as_text, boolean, choice, integer, number

HEADROOM = 1.05 + 1e-9
RANGES = {"VOLT": (0.2, 2.0, 20.0, 200.0), "CURR": (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0)}
ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT")
MOST_POINTS = 2500
MOST_VALUES_A_COMMAND = 100
SENSE, SOURCE, ARM, TRIGGER = "[:SENSe[1]]", ":SOURce[1]", ":ARM[:SEQuence[1]][:LAYer[1]]", ":TRIGger[:SEQuence[1]]"

parse_function = choice("VOLTage[:DC]", "CURRent[:DC]", "RESistance")
parse_element = choice("VOLTage", "CURRent", "RESistance", "TIME", "STATus")


@dataclass
class Quantity:
    """What is set for voltage, or for current."""

    ranges: tuple[float, ...]
    compliance: float
    source_range: float
    sense_range: float
    source_autorange: bool = True
    sense_autorange: bool = True
    level: float = 0.0
    mode: str = "FIX"
    start: float = 0.0
    stop: float = 0.0
    listed: list[float] = field(default_factory=lambda: [0.0])

    def range_for(self, value: float) -> float:
        full_scale = smallest_range(self.ranges, value, HEADROOM)
        if full_scale is None:
            raise ScpiError(-222)
        return full_scale


@dataclass
class Setup:
    """The defaults are those after `*RST`."""

    voltage: Quantity = field(default_factory=lambda: Quantity(RANGES["VOLT"], 21.0, 20.0, 20.0))
    current: Quantity = field(default_factory=lambda: Quantity(RANGES["CURR"], 105e-6, 1e-4, 1e-4))
    function: str = "VOLT"
    output_on: bool = False
    off_mode: str = "NORM"
    auto_off: bool = False
    remote_sense: bool = False
    terminals: str = "FRON"
    measured: frozenset[str] = frozenset({"CURR"})
    concurrent: bool = True
    elements: tuple[str, ...] = ELEMENTS
    nplc: float = 1.0
    autozero: bool = True
    source_delay_s: float = 1e-3
    auto_delay: bool = True
    sweep_points: int = MOST_POINTS
    sweep_spacing: str = "LIN"
    sweep_ranging: str = "BEST"
    arm_count: int = 1
    arm_source: str = "IMM"
    arm_line: int = 1
    trigger_count: int = 1
    trigger_source: str = "IMM"
    trigger_line: int = 1
    trigger_delay_s: float = 0.0
    trace_points: int = 100
    trace_feed: str = "SENS"
    trace_control: str = "NEV"
    display_on: bool = True
    beeper_on: bool = True

    @property
    def sourced(self) -> Quantity:
        return self.voltage if self.function == "VOLT" else self.current

    @property
    def limited(self) -> Quantity:
        return self.current if self.function == "VOLT" else self.voltage

    @property
    def limit(self) -> float:
        """A fixed range below the compliance value is a limit too: range compliance."""
        limited = self.limited
        return (
            limited.compliance if limited.sense_autorange else min(limited.compliance, limited.sense_range * HEADROOM)
        )

    def source(self, level: float) -> Source:
        return Source(self.function == "VOLT", level, self.limit, self.remote_sense)

    def idle_source(self) -> Source:
        if self.output_on:
            return self.source(self.sourced.level)
        return OPEN_CIRCUIT if self.off_mode == "HIMP" else Source(True, 0.0, 0.005 * self.current.sense_range, False)

    def levels(self) -> list[float]:
        sourced = self.sourced
        if sourced.mode == "SWE":
            return np.linspace(sourced.start, sourced.stop, self.sweep_points).tolist()
        return sourced.listed if sourced.mode == "LIST" else [sourced.level]


def setting_commands(setup: Callable[[], Setup]) -> dict[str, Handler]:
    """`setup` gives the settings in force, which `*RST` replaces."""
    count, line = integer(1, MOST_POINTS), integer(1, 4)
    plain: dict[str, tuple[str, Callable[[str], Any]]] = {
        f"{SOURCE}:FUNCtion[:MODE]": ("function", choice("VOLTage", "CURRent")),
        f"{SOURCE}:DELay:AUTO": ("auto_delay", boolean),
        f"{SOURCE}:CLEar:AUTO": ("auto_off", boolean),
        f"{SOURCE}:SWEep:POINts": ("sweep_points", integer(2, MOST_POINTS)),
        f"{SOURCE}:SWEep:SPACing": ("sweep_spacing", choice("LINear")),
        f"{SOURCE}:SWEep:RANGing": ("sweep_ranging", choice("BEST", "AUTO", "FIXed")),
        f"{SENSE}:FUNCtion:CONCurrent": ("concurrent", boolean),
        ":OUTPut[1][:STATe]": ("output_on", boolean),
        ":OUTPut[1]:SMODe": ("off_mode", choice("HIMPedance", "NORMal", "ZERO", "GUARd")),
        ":ROUTe:TERMinals": ("terminals", choice("FRONt", "REAR")),
        ":SYSTem:RSENse": ("remote_sense", boolean),
        ":SYSTem:AZERo[:STATe]": ("autozero", lambda text: text.upper() != "ONCE" and boolean(text)),
        ":SYSTem:BEEPer:STATe": ("beeper_on", boolean),
        ":DISPlay:ENABle": ("display_on", boolean),
        f"{ARM}:COUNt": ("arm_count", count),
        f"{ARM}:SOURce": ("arm_source", choice("IMMediate", "TLINk", "BUS")),
        f"{ARM}[:TCONfigure]:ILINe": ("arm_line", line),
        f"{TRIGGER}:COUNt": ("trigger_count", count),
        f"{TRIGGER}:SOURce": ("trigger_source", choice("IMMediate", "TLINk")),
        f"{TRIGGER}[:TCONfigure]:ILINe": ("trigger_line", line),
        f"{TRIGGER}:DELay": ("trigger_delay_s", number(0, 999.9999)),
        ":TRACe:POINts": ("trace_points", count),
        ":TRACe:FEED": ("trace_feed", choice("SENSe[1]")),
        ":TRACe:FEED:CONTrol": ("trace_control", choice("NEXT", "NEVer")),
    }
    commands: dict[str, Handler] = {}
    for header, (name, parse) in plain.items():
        commands |= _setting(header, setup, name, parse)
    commands |= _setting(f"{SOURCE}:DELay", setup, "source_delay_s", number(0, 999.9999), turns_off="auto_delay")
    commands |= _quantity_commands("VOLTage", "VOLT", lambda: setup().voltage)
    commands |= _quantity_commands("CURRent", "CURR", lambda: setup().current)
    for name in ("VOLTage[:DC]", "CURRent[:DC]", "RESistance"):
        commands |= _setting(f"{SENSE}:{name}:NPLCycles", setup, "nplc", number(0.01, 10))
    return commands | _function_commands(setup)


def _setting(
    header: str, owner: Callable[[], object], name: str, parse: Callable[[str], Any], turns_off: str = ""
) -> dict[str, Handler]:
    def store(text: str) -> None:
        setattr(owner(), name, parse(text))
        if turns_off:
            setattr(owner(), turns_off, False)

    return {header: store, f"{header}?": lambda: as_text(getattr(owner(), name))}


def _quantity_commands(node: str, key: str, quantity: Callable[[], Quantity]) -> dict[str, Handler]:
    highest = RANGES[key][-1] * HEADROOM
    any_level = number(-highest, highest)

    def full_scale(text: str) -> float:
        return quantity().range_for(any_level(text))

    def fixed_level(text: str) -> float:
        level = any_level(text)
        if quantity().source_autorange:
            quantity().source_range = quantity().range_for(level)
        elif abs(level) > quantity().source_range * HEADROOM:
            raise ScpiError(-222)
        return level

    def set_list(appends: bool, first: str, *others: str) -> None:
        levels = (quantity().listed if appends else []) + [any_level(text) for text in (first, *others)]
        if len(others) >= MOST_VALUES_A_COMMAND or len(levels) > MOST_POINTS:
            raise ScpiError(-223)
        quantity().listed = levels

    source, sense = f"{SOURCE}:{node}", f"{SENSE}:{node}[:DC]"
    return {
        **_setting(f"{source}[:LEVel][:IMMediate][:AMPLitude]", quantity, "level", fixed_level),
        **_setting(f"{source}:MODE", quantity, "mode", choice("FIXed", "LIST", "SWEep")),
        **_setting(f"{source}:RANGe", quantity, "source_range", full_scale, turns_off="source_autorange"),
        **_setting(f"{source}:RANGe:AUTO", quantity, "source_autorange", boolean),
        **_setting(f"{source}:STARt", quantity, "start", any_level),
        **_setting(f"{source}:STOP", quantity, "stop", any_level),
        **_setting(f"{sense}:PROTection[:LEVel]", quantity, "compliance", lambda text: abs(any_level(text))),
        **_setting(f"{sense}:RANGe[:UPPer]", quantity, "sense_range", full_scale, turns_off="sense_autorange"),
        **_setting(f"{sense}:RANGe:AUTO", quantity, "sense_autorange", boolean),
        f"{SOURCE}:LIST:{node}": partial(set_list, False),
        f"{SOURCE}:LIST:{node}:APPend": partial(set_list, True),
        f"{SOURCE}:LIST:{node}:POINts?": lambda: str(len(quantity().listed)),
    }


def _function_commands(setup: Callable[[], Setup]) -> dict[str, Handler]:
    def switch_on(first: str, *others: str) -> None:
        if others and not setup().concurrent:
            raise ScpiError(-221)
        kept = setup().measured if setup().concurrent else frozenset()
        setup().measured = kept | set(map(parse_function, (first, *others)))

    def switch_off(*names: str) -> None:
        setup().measured -= set(map(parse_function, names))

    def set_elements(first: str, *others: str) -> None:
        chosen = set(map(parse_element, (first, *others)))
        setup().elements = tuple(element for element in ELEMENTS if element in chosen)

    return {
        f"{SENSE}:FUNCtion[:ON]": switch_on,
        f"{SENSE}:FUNCtion[:ON]:ALL": lambda: setattr(setup(), "measured", frozenset(ELEMENTS[:3])),
        f"{SENSE}:FUNCtion:OFF": switch_off,
        f"{SENSE}:FUNCtion:OFF:ALL": lambda: setattr(setup(), "measured", frozenset()),
        ":FORMat:ELEMents[:SENSe[1]]": set_elements,
        ":FORMat:ELEMents[:SENSe[1]]?": lambda: ",".join(setup().elements),
    }

"""The simulator's command line."""

import argparse
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from firmware_sim.bench.faults import FAULTS, parse_fault_rate
from firmware_sim.bench.settings import SETTING_NAMES, parse_setting

INSTRUMENTS = ("meter", "monitor", "lamp", "pyrometer", "camera", "chuck")


@dataclass(frozen=True)
class Options:
    directory: Path
    seed: int
    cell: str
    fault: list[tuple[str, float]]
    bad_share: float
    set: list[tuple[str, float]]
    speed: float
    frame_size: int
    station: str
    monitor: str
    meter_link: str
    chuck: str | None
    sockets: bool
    no_echo: bool
    off: list[str]
    exit_with_stdin: bool

    @property
    def is_laboratory(self) -> bool:
        return self.station == "lab"


def _explained(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def _within(kind: type, low: float, high: float) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        if not low <= kind(text) <= high:
            raise ValueError(f"{text} is not between {low} and {high}")
        return kind(text)

    return _explained(parse)


def parse_options(arguments: Sequence[str] | None = None) -> Options:
    parser = argparse.ArgumentParser(
        prog="python -m firmware_sim",
        description="Simulate a tester's instruments on loopback. Prints 'ready' once DIR/station.toml can be served.",
        epilog=f"Faults: {', '.join(FAULTS)}. Settings: {', '.join(SETTING_NAMES)}.",
    )
    add = parser.add_argument
    add("directory", type=Path, metavar="DIR", help="where the station file and the truth are written")
    add("--seed", type=_within(int, 0, math.inf), default=0, metavar="N", help="fixes cells, faults and noise")
    add("--cell", choices=("perc", "topcon", "hjt"), default="perc")
    add(
        "--fault",
        type=_explained(parse_fault_rate),
        action="append",
        default=[],
        metavar="NAME:RATE",
        help="a fault, and the share of cells that meet it",
    )
    add("--bad-share", type=_within(float, 0, 1), default=0.08, metavar="SHARE", help="of bad cells (default 0.08)")
    add(
        "--set",
        type=_explained(parse_setting),
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="an error or a rate of ageing of the bench",
    )
    add(
        "--speed", type=_within(float, 1, 1000), default=1.0, metavar="X", help="shorten the instruments' waits X times"
    )
    add("--frame-size", type=_within(int, 64, 4096), default=1024, metavar="PX", help="side of a frame (default 1024)")
    add("--station", choices=("line", "lab"), default="line", help="lab: a Keithley 2400, a chuck and a steady lamp")
    add("--monitor", choices=("2651a", "2400"), default="2651a", help="the Keithley that reads the monitor cell")
    add("--meter-link", choices=("socket", "serial"), default="socket", help="how a Keithley 2400 is connected")
    add("--chuck", choices=("rtu", "ascii"), help="add a Delta DTB chuck with this Modbus framing")
    add("--sockets", action="store_true", help="put serial instruments on socket:// ports, not pseudo-terminals")
    add("--no-echo", action="store_true", help="the LED controller does not echo commands")
    add("--off", choices=INSTRUMENTS, action="append", default=[], help="start with this instrument switched off")
    add("--exit-with-stdin", action="store_true", help="exit when standard input closes, as it does if the parent dies")
    parsed = parser.parse_args(arguments)
    parsed.directory = parsed.directory.absolute()
    return Options(**vars(parsed))

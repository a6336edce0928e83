"""The control port, through which a test or a person plays the operator and the world: a line in, JSON out."""

import json
import shlex
from collections.abc import Callable
from typing import Any

from firmware_sim.bench.cell_supply import parse_choice
from firmware_sim.bench.faults import check_fault
from firmware_sim.bench.settings import parse_setting
from firmware_sim.links.connection import Connection
from firmware_sim.station import Station

USAGE = (
    "state | present [CELL...] | repeat CELL... | fault NAME... | set NAME=VALUE... | "
    "trouble INSTRUMENT KIND [AFTER_REPLIES] | switch INSTRUMENT on|off"
)


class Control:
    def __init__(self, station: Station) -> None:
        self._station = station

    def serve(self, client: Connection) -> None:
        for line in client.lines():
            client.reply(json.dumps(self._answer(line)).encode() + b"\n")

    def _answer(self, line: str) -> dict[str, Any]:
        try:
            self._obey(shlex.split(line))
        except (ValueError, OSError) as error:
            return {"ok": False, "message": str(error)}
        with self._station.timeline.lock:
            return {"ok": True, **self._station.state()}

    def _obey(self, words: list[str]) -> None:
        station = self._station
        match words:
            case ["state"]:
                pass
            case ["present" | "repeat" as verb, *cells] if cells or verb == "present":
                self._on_bench(station.handler.present, [*map(parse_choice, cells)], verb == "repeat")
            case ["fault", *names] if names:
                self._on_bench(station.handler.present_next, [*map(check_fault, names)])
            case ["set", *settings] if settings:
                self._on_bench(station.change, [*map(parse_setting, settings)])
            case ["trouble", name, trouble, *after] if len(after) <= 1:
                station.rack.cause_trouble(name, trouble, int(after[0]) if after else 0)
            case ["switch", name, "on" | "off" as position]:
                station.rack.switch(name, on=position == "on")
            case _:
                raise ValueError(f"expected {USAGE}")

    def _on_bench(self, action: Callable[..., None], *arguments: Any) -> None:
        with self._station.timeline.lock:
            self._station.timeline.catch_up()
            action(*arguments)

"""The instruments of a station, each on its port, with the table that names it in the station file."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from firmware_sim.links.connection import TROUBLES, Connection
from firmware_sim.links.ports import HAS_PTYS, PtyPort, TcpPort

QUEUED_ERROR = "queued-error"
BITS_A_BYTE = 10  # 8N1


class Instrument(Protocol):
    def serve(self, client: Connection) -> None: ...

    def power_cycle(self) -> None: ...


@dataclass
class Slot:
    instrument: Instrument
    port: TcpPort | PtyPort
    is_on: bool = True


class Rack:
    def __init__(self, directory: Path, earlier_ports: Mapping[str, int], uses_ptys: bool, speed: float) -> None:
        self.slots: dict[str, Slot] = {}
        self.tables: dict[str, dict[str, Any]] = {}  # by role, for the station file
        self.port_numbers: dict[str, int] = {}
        self.earlier_ports = earlier_ports
        self._directory = directory
        self._uses_ptys = uses_ptys and HAS_PTYS
        self._speed = speed

    def mount(self, name: str, instrument: Instrument, baud: int | None = None) -> TcpPort | PtyPort:
        """Put an instrument on a TCP port or, given a baud rate, on a serial line."""
        byte_time_s = BITS_A_BYTE / baud / self._speed if baud else 0.0
        port: TcpPort | PtyPort
        if baud and self._uses_ptys:
            port = PtyPort(instrument.serve, self._directory / f"{name}.tty", byte_time_s)
        else:
            port = TcpPort(instrument.serve, self.earlier_ports.get(name), byte_time_s)
            self.port_numbers[name] = port.number
        self.slots[name] = Slot(instrument, port)
        return port

    def add_dead_socket_port(self, name: str) -> None:
        """A port that frees the instrument from a hung client when someone connects to it."""
        port = self.slots[name].port
        assert isinstance(port, TcpPort)
        key = f"{name}_dead_socket"
        self.port_numbers[key] = TcpPort(lambda _client: port.drop_client(), self.earlier_ports.get(key)).number

    def slot(self, name: str) -> Slot:
        if name not in self.slots:
            raise ValueError(f"this station has no {name!r}; it has {', '.join(self.slots)}")
        return self.slots[name]

    def switch(self, name: str, on: bool) -> None:
        slot = self.slot(name)
        slot.port.switch(on)
        if slot.is_on and not on:
            slot.instrument.power_cycle()
        slot.is_on = on

    def cause_trouble(self, name: str, trouble: str, after_replies: int = 0) -> None:
        slot = self.slot(name)
        if trouble in TROUBLES:
            slot.port.troubles.plan(trouble, after_replies)
        elif trouble != QUEUED_ERROR:
            raise ValueError(f"unknown trouble {trouble!r}; choose from {', '.join((*TROUBLES, QUEUED_ERROR))}")
        elif hasattr(slot.instrument, "queue_error"):
            slot.instrument.queue_error()
        else:
            raise ValueError(f"the {name} has no error queue")

    def close(self) -> None:
        for slot in self.slots.values():
            if isinstance(slot.port, PtyPort):
                slot.port.close()

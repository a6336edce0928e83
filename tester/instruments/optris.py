"""Optris CT pyrometer. Written from manuals, not tested on hardware."""

import functools
import operator

from tester.instruments.errors import Garbled, InstrumentError
from tester.instruments.link import Link
from tester.instruments.transports import open_serial
from tester.model.instruments import ThermometerSettings

_READ_TARGET = b"\x01"
_READ_EMISSIVITY = b"\x04"
_WRITE_EMISSIVITY = b"\x84"
_PLAUSIBLE_C = (-20.0, 150.0)
_QUIET_S = 0.02


class OptrisCT:
    """Replies have no frame and no checksum, so a stray byte is an error: it would shift every later value."""

    def __init__(self, settings: ThermometerSettings) -> None:
        self._emissivity = settings.emissivity
        self._link = Link(settings, open_serial)
        self._awaited = False

    def open(self, deadline: float) -> str:
        self._link.open(deadline)
        # Replies come in order, so any late one has arrived once this is answered.
        self._link.send(_READ_EMISSIVITY, deadline)
        self._link.read_exactly(2)
        self._link.drain(_QUIET_S)
        stored = self._ask(_READ_EMISSIVITY, deadline)
        if not 100 <= stored <= 1100:
            raise Garbled(f"an emissivity of {stored / 1000} is impossible; check the baud rate")
        if self._emissivity is not None and (wanted := round(1000 * self._emissivity)) != stored:
            command = _WRITE_EMISSIVITY + wanted.to_bytes(2)
            stored = self._ask(command + bytes([functools.reduce(operator.xor, command)]), deadline)
            if stored != wanted:
                raise InstrumentError(f"the emissivity is {stored / 1000} after setting {wanted / 1000}")
        return f"Optris CT, emissivity {stored / 1000}"

    def announce(self, deadline: float) -> None:
        if self._awaited:  # a fault elsewhere ended the last cell before this answer was read
            self._answer()
        self._send(_READ_TARGET, deadline)

    def temperature_c(self, deadline: float) -> float:
        if not self._awaited:
            self._send(_READ_TARGET, deadline)
        temperature_c = (self._answer() - 1000) / 10
        if not _PLAUSIBLE_C[0] <= temperature_c <= _PLAUSIBLE_C[1]:
            raise Garbled(f"{temperature_c} °C is not a cell's temperature")
        return temperature_c

    def ping(self, deadline: float) -> None:
        self.temperature_c(deadline)

    def close(self) -> None:
        self._link.close()

    def _ask(self, command: bytes, deadline: float) -> int:
        self._send(command, deadline)
        return self._answer()

    def _send(self, command: bytes, deadline: float) -> None:
        if stray := self._link.drain():
            raise Garbled(f"stray bytes before a request: {stray[:8].hex(' ')}")
        self._link.send(command, deadline)
        self._awaited = True

    def _answer(self) -> int:
        self._awaited = False
        return int.from_bytes(self._link.read_exactly(2))

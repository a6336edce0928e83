"""The Optris CT pyrometer, with a head fast enough to follow the cell from step to step.

Written from manuals, not compared with hardware.
"""

import functools
import operator
import time

import numpy as np

from firmware_sim.bench.nest import Nest
from firmware_sim.bench.timeline import Timeline
from firmware_sim.links.connection import Connection

BAUD = 115_200
NOISE_K = 0.02
CELL_EMISSIVITY = 0.95
HEAD_C = 25.0
BOX_C = 31.0
ZERO_C_K = 273.15
FIRMWARE = 2031
SERIAL_NUMBER = 4_050_013
BETWEEN_BYTES_S = 0.5  # after this long, half a command is forgotten
WRITES = {0x84: 2, 0x85: 2, 0xAD: 1}  # command: data bytes


class OptrisCt:
    def __init__(self, nest: Nest, timeline: Timeline, rng: np.random.Generator) -> None:
        self._nest = nest
        self._timeline = timeline
        self._rng = rng
        self.power_cycle()

    def power_cycle(self) -> None:
        self._wants_checksum = True
        self._emissivity = CELL_EMISSIVITY
        self._transmission = 1.0

    def serve(self, client: Connection) -> None:
        pending = b""
        heard_at = 0.0
        for data in client.chunks():
            pending = pending + data if time.monotonic() - heard_at < BETWEEN_BYTES_S else data
            heard_at = time.monotonic()
            while pending:
                prefix = int(pending[0] >= 0xB0)  # an RS-485 address: any will do on RS-232
                if len(pending) <= prefix:
                    break
                data_bytes = WRITES.get(pending[prefix], 0)
                length = prefix + 1 + data_bytes + (self._wants_checksum if data_bytes else 0)
                if len(pending) < length:
                    break
                command, pending = pending[prefix:length], pending[length:]
                if answer := self._write(command) if data_bytes else self._read(command[0]):
                    client.reply(answer)

    def _read(self, code: int) -> bytes:
        match code:
            case 0x01 | 0x81:
                return _temperature(self._target_c())
            case 0x02:
                return _temperature(HEAD_C)
            case 0x03:
                return _temperature(BOX_C)
            case 0x04:
                return round(self._emissivity * 1000).to_bytes(2)
            case 0x05:
                return round(self._transmission * 1000).to_bytes(2)
            case 0x0E:
                return SERIAL_NUMBER.to_bytes(3)
            case 0x0F:
                return FIRMWARE.to_bytes(2)
        return b""

    def _write(self, command: bytes) -> bytes:
        if self._wants_checksum and functools.reduce(operator.xor, command):
            return b""
        data = command[1 : 1 + WRITES[command[0]]]
        value = int.from_bytes(data)
        if command[0] == 0xAD:
            self._wants_checksum = bool(value)
        elif not 100 <= value <= 1100:
            return b""
        elif command[0] == 0x84:
            self._emissivity = value / 1000
        else:
            self._transmission = value / 1000
        return data

    def _target_c(self) -> float:
        """A wrong emissivity misreads the cell's difference from the surroundings that it reflects."""
        with self._timeline.lock:
            when = min(self._timeline.catch_up(), self._timeline.clock.now())
            cell_k = self._nest.temperature_c(when) + ZERO_C_K
        ambient = (HEAD_C + ZERO_C_K) ** 4
        radiated = ambient + (cell_k**4 - ambient) * CELL_EMISSIVITY / (self._emissivity * self._transmission)
        return max(radiated, 0.0) ** 0.25 - ZERO_C_K + self._rng.normal(0, NOISE_K)


def _temperature(celsius: float) -> bytes:
    return min(max(round(celsius * 10) + 1000, 0), 0xFFFF).to_bytes(2)

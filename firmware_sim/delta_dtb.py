"""The Delta DTB controller of the chuck's temperature, on Modbus RTU or ASCII.

Written from manuals, not compared with hardware. The framing is our own, so that it can check pymodbus's.
"""

import math
import struct
import time
from collections.abc import Iterator

from firmware_sim.bench.timeline import Timeline
from firmware_sim.links.connection import Connection

BAUD = 9600
ADDRESS = 1
AMBIENT_C = 25.0
SETTLING_S = 5.0
RTU_REQUEST_BYTES = 8  # for each of the four functions
RTU_GAP_S = 0.1
READ_BITS, READ_REGISTERS, WRITE_BIT, WRITE_REGISTER = 2, 3, 5, 6
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
PROCESS_VALUE, SET_POINT, UPPER_LIMIT, LOWER_LIMIT, FIRMWARE = 0x1000, 0x1001, 0x1002, 0x1003, 0x102F
WRITE_ENABLE, CELSIUS, DECIMAL_POINT, AUTOTUNE, RUN = range(0x0810, 0x0815)


class Refusal(Exception):
    """Answered with a Modbus exception code."""


class DeltaDtb:
    def __init__(self, timeline: Timeline, framing: str) -> None:
        self._timeline = timeline
        self._is_ascii = framing == "ascii"
        self._registers = dict.fromkeys(range(PROCESS_VALUE, FIRMWARE + 1), 0)
        self._registers |= {SET_POINT: 250, UPPER_LIMIT: 800, LOWER_LIMIT: 0, FIRMWARE: 0x0150}
        self._bits = dict.fromkeys(range(0x0800, 0x0818), False)
        self._bits |= dict.fromkeys((WRITE_ENABLE, CELSIUS, DECIMAL_POINT, RUN), True)
        self._changed_s, self._changed_from_c = 0.0, AMBIENT_C

    def power_cycle(self) -> None:
        """Its settings are not volatile."""

    def temperature_c(self, when: float) -> float:
        target_c = self._registers[SET_POINT] / 10 if self._bits[RUN] else AMBIENT_C
        return target_c + (self._changed_from_c - target_c) * math.exp(-max(when - self._changed_s, 0) / SETTLING_S)

    def serve(self, client: Connection) -> None:
        for request in _ascii_requests(client) if self._is_ascii else _rtu_requests(client):
            if request[0] != ADDRESS:
                continue
            try:
                with self._timeline.lock:
                    reply = request[:2] + self._answer(request[1], request[2:])
            except Refusal as refusal:
                reply = bytes([ADDRESS, request[1] | 0x80, *refusal.args])
            if self._is_ascii:
                client.reply(b":" + (reply + bytes([-sum(reply) & 0xFF])).hex().upper().encode() + b"\r\n")
            else:
                client.reply(reply + crc16(reply))

    def _answer(self, function: int, data: bytes) -> bytes:
        if function not in (READ_BITS, READ_REGISTERS, WRITE_BIT, WRITE_REGISTER) or len(data) != 4:
            raise Refusal(ILLEGAL_FUNCTION)
        address, value = struct.unpack(">Hh", data)
        now = self._timeline.clock.now()
        self._changed_s, self._changed_from_c = now, self.temperature_c(now)
        self._registers[PROCESS_VALUE] = round(self._changed_from_c * 10)
        if function == READ_REGISTERS:
            values = _read(self._registers, address, value, most=8)
            return struct.pack(f">B{value}h", 2 * value, *values)
        if function == READ_BITS:
            packed = sum(bit << index for index, bit in enumerate(_read(self._bits, address, value, most=16)))
            length = (value + 7) // 8
            return bytes([length]) + packed.to_bytes(length, "little")
        if not self._bits[WRITE_ENABLE] and address != WRITE_ENABLE:
            raise Refusal(ILLEGAL_FUNCTION)
        if function == WRITE_BIT:
            self._write_bit(address, value & 0xFFFF)
        else:
            self._write_register(address, value)
        return data

    def _write_bit(self, address: int, value: int) -> None:
        if address not in self._bits:
            raise Refusal(ILLEGAL_ADDRESS)
        if value not in (0x0000, 0xFF00):
            raise Refusal(ILLEGAL_VALUE)
        self._bits[address] = bool(value)

    def _write_register(self, address: int, value: int) -> None:
        if address not in self._registers or address in (PROCESS_VALUE, FIRMWARE):
            raise Refusal(ILLEGAL_ADDRESS)
        if address == SET_POINT and not self._registers[LOWER_LIMIT] <= value <= self._registers[UPPER_LIMIT]:
            raise Refusal(ILLEGAL_VALUE)
        self._registers[address] = value


def _read(table: dict[int, int] | dict[int, bool], address: int, count: int, most: int) -> list[int]:
    if not 1 <= count <= most:
        raise Refusal(ILLEGAL_VALUE)
    if address not in table or address + count - 1 not in table:
        raise Refusal(ILLEGAL_ADDRESS)
    return [table[address + offset] for offset in range(count)]


def crc16(message: bytes) -> bytes:
    crc = 0xFFFF
    for byte in message:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc.to_bytes(2, "little")


def _rtu_requests(client: Connection) -> Iterator[bytes]:
    """A frame ends where its checksum fits; a pause discards what came before."""
    frame = b""
    heard_at = 0.0
    for data in client.chunks():
        frame = (frame + data if time.monotonic() - heard_at < RTU_GAP_S else data)[-256:]
        heard_at = time.monotonic()
        for candidate in (frame, frame[-RTU_REQUEST_BYTES:]):
            if len(candidate) >= 4 and crc16(candidate[:-2]) == candidate[-2:]:
                frame = b""
                yield candidate[:-2]
                break


def _ascii_requests(client: Connection) -> Iterator[bytes]:
    for line in client.lines():
        try:
            frame = bytes.fromhex(line.rpartition(":")[2])
        except ValueError:
            continue
        if ":" in line and len(frame) >= 3 and sum(frame) & 0xFF == 0:
            yield frame[:-1]

"""Delta DTB temperature controller of a chuck, on Modbus. Written from manuals, not tested on hardware."""

import logging
import time
from collections.abc import Callable
from typing import Any

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient
from pymodbus.exceptions import ConnectionException, ModbusException

from tester.instruments import wire_log
from tester.instruments.errors import Garbled, InstrumentError, Silent, Unreachable
from tester.model.instruments import ChuckSettings

_FACTORY_BAUD = 9600
_PROCESS_VALUE = 0x1000
_SET_POINT = 0x1001
_RUN = 0x0814
_FAULT_CODES = range(0x8000, 0x8010)
_FAULTS = {0x8002: "starting up", 0x8003: "no sensor", 0x8004: "sensor error", 0x8006: "ADC error", 0x8007: "memory"}
_LEAST_WAIT_S = 0.02

logging.getLogger("pymodbus").addHandler(logging.NullHandler())  # its complaints come back as our errors


def _celsius(register: int) -> float:
    return int.from_bytes(register.to_bytes(2), signed=True) / 10


class DeltaDTB:
    def __init__(self, settings: ChuckSettings) -> None:
        self._settings = settings
        bits, parity, stop_bits = settings.character
        self._client = ModbusSerialClient(
            settings.address,
            framer=FramerType(settings.framing),
            baudrate=settings.baud or _FACTORY_BAUD,
            bytesize=int(bits),
            parity=parity,
            stopbits=int(stop_bits),
            timeout=settings.timeout_s,
            retries=0,
            trace_packet=self._trace,
        )

    def open(self, deadline: float) -> str:
        if not self._client.connect():
            raise Unreachable("cannot open the port")
        _, set_point = self._read(deadline)
        if self._settings.setpoint_c is not None:
            wanted = round(10 * self._settings.setpoint_c) & 0xFFFF
            if wanted != set_point:  # spares the controller's EEPROM
                self._request(self._client.write_register, deadline, _SET_POINT, wanted)
            self._request(self._client.write_coil, deadline, _RUN, True)
            _, set_point = self._read(deadline)
            if set_point != wanted:
                raise InstrumentError(f"the set point stays at {_celsius(set_point)} °C; switch CoSH on at the panel")
        return f"Delta DTB, set to {_celsius(set_point)} °C"

    def announce(self, deadline: float) -> None:
        """Modbus has no way to ask ahead."""

    def temperature_c(self, deadline: float) -> float:
        value, _ = self._read(deadline)
        if value in _FAULT_CODES:
            raise InstrumentError(f"fault {value:#06x}: {_FAULTS.get(value, 'see the manual')}")
        return _celsius(value)

    def ping(self, deadline: float) -> None:
        self.temperature_c(deadline)

    def close(self) -> None:
        self._client.close()

    def _read(self, deadline: float) -> list[int]:
        """The process value and the set point."""
        registers: list[int] = self._request(
            self._client.read_holding_registers, deadline, _PROCESS_VALUE, count=2
        ).registers
        if len(registers) != 2:
            raise Garbled(f"expected 2 registers, not {len(registers)}")
        return registers

    def _request(self, function: Callable[..., Any], deadline: float, *arguments: int, **options: int) -> Any:
        timeout_s = max(min(self._settings.timeout_s, deadline - time.monotonic()), _LEAST_WAIT_S)
        self._client.comm_params.timeout_connect = timeout_s
        try:
            reply = function(*arguments, device_id=self._settings.unit, **options)
        except (ConnectionException, OSError) as error:
            raise Unreachable(f"the link broke: {error}") from error
        except ModbusException as error:
            raise Silent(f"no valid reply within {timeout_s:.2f} s; check unit, baud and framing") from error
        if reply.isError():
            raise InstrumentError(f"Modbus exception {reply.exception_code}; writing needs CoSH on at the panel")
        return reply

    def _trace(self, sending: bool, data: bytes) -> bytes:
        wire_log.record(self._settings.address, ">" if sending else "<", data)
        return data

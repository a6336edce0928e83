"""Ways to move bytes: VISA resources and serial ports. Only configured addresses are opened; nothing is scanned."""

import math
import socket
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol
from urllib.parse import urlsplit

import pyvisa
import serial
from pyvisa.constants import ResourceAttribute, StatusCode

from tester.model.errors import InputError
from tester.model.instruments import Device

_READ_SLICE_S = 0.02
_WRITE_GRAIN_S = 0.1
_VISA_LOCK = threading.Lock()  # pyvisa makes its one manager without a lock


class Transport(Protocol):
    """Raises `OSError` when the link breaks."""

    def send(self, data: bytes, timeout_s: float) -> None: ...

    def receive_into(self, buffer: memoryview, timeout_s: float) -> int:
        """Wait for the first byte, take what has come, and return the count: 0 after a timeout."""

    def close(self) -> None: ...


class SocketTransport:
    def __init__(self, connection: socket.socket, close: Callable[[], None] | None = None) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket = connection
        self._close = close or connection.close

    def send(self, data: bytes, timeout_s: float) -> None:
        self._socket.settimeout(timeout_s)
        self._socket.sendall(data)

    def receive_into(self, buffer: memoryview, timeout_s: float) -> int:
        self._socket.settimeout(timeout_s)
        try:
            count = self._socket.recv_into(buffer)
        except (TimeoutError, BlockingIOError):
            return 0
        if count == 0:
            raise ConnectionError("the instrument closed the connection")
        return count

    def close(self) -> None:
        self._close()


class SerialTransport:
    """pyserial sets the whole port up again on each change of a timeout, so the timeouts here hardly ever change."""

    def __init__(self, port: serial.SerialBase, close: Callable[[], None] | None = None) -> None:
        port.timeout = _READ_SLICE_S
        self._port = port
        self._close = close or port.close

    def send(self, data: bytes, timeout_s: float) -> None:
        rounded_s = math.ceil(timeout_s / _WRITE_GRAIN_S) * _WRITE_GRAIN_S
        if self._port.write_timeout != rounded_s:
            self._port.write_timeout = rounded_s
        self._port.write(data)

    def receive_into(self, buffer: memoryview, timeout_s: float) -> int:
        give_up = time.monotonic() + timeout_s
        data = b""
        while not data and time.monotonic() < give_up:
            data = self._port.read(1)
        if waiting := min(self._port.in_waiting, len(buffer) - len(data)):
            data += self._port.read(waiting)
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._close()


class MessageTransport:
    """Any other VISA resource: GPIB, USB, VXI-11, or a vendor's VISA library."""

    def __init__(self, resource: Any) -> None:
        resource.read_termination = None
        if resource.resource_class == "SOCKET":
            resource.set_visa_attribute(ResourceAttribute.suppress_end_enabled, False)
        self._resource = resource

    def send(self, data: bytes, timeout_s: float) -> None:
        try:
            self._resource.timeout = 1e3 * timeout_s
            self._resource.write_raw(data)
        except pyvisa.Error as error:
            raise ConnectionError(str(error)) from error

    def receive_into(self, buffer: memoryview, timeout_s: float) -> int:
        resource = self._resource
        try:
            resource.timeout = max(1e3 * timeout_s, 1)
            with resource.ignore_warning(StatusCode.success_max_count_read):
                data, _ = resource.visalib.read(resource.session, len(buffer))
        except pyvisa.Error as error:
            if getattr(error, "error_code", None) == StatusCode.error_timeout:
                return 0
            raise ConnectionError(str(error)) from error
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        _close_resource(self._resource)


def _close_resource(resource: Any) -> None:
    """pyvisa and pyvisa-py keep closed sessions for ever, and an instrument that is off costs two a second."""
    library, session = resource.visalib, resource.session
    try:
        resource.close()
    finally:
        for table in ("sessions", "_last_status_in_session", "_ignore_warning_in_session"):
            getattr(library, table, {}).pop(session, None)


def check_visa_address(device: Device) -> None:
    try:
        pyvisa.rname.parse_resource_name(device.address)
    except pyvisa.rname.InvalidResourceName as error:
        if "visa_library" not in device.options:  # a vendor's library also knows aliases
            raise InputError(
                f"'{device.address}' is not a VISA address, such as TCPIP0::192.168.0.2::5025::SOCKET "
                "or ASRL/dev/ttyUSB0::INSTR"
            ) from error


def open_visa(device: Device, timeout_s: float) -> Transport:
    """Open a VISA resource, and work on pyvisa-py's socket or port directly where there is one.

    pyvisa-py's own reads copy a frame three times, spin on a closed socket and cannot turn Nagle's algorithm off.
    """
    try:
        with _VISA_LOCK:
            manager = pyvisa.ResourceManager(device.options.get("visa_library", "@py"))
        resource: Any = manager.open_resource(device.address, open_timeout=max(round(1e3 * timeout_s), 1))
        if device.baud and isinstance(resource, pyvisa.resources.SerialInstrument):
            resource.baud_rate = device.baud
    except Exception as error:  # pyvisa-py raises bare ones
        raise ConnectionError(str(error)) from error
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    interface = getattr(session, "interface", None)
    if isinstance(interface, socket.socket):
        return SocketTransport(interface, partial(_close_resource, resource))
    if isinstance(interface, serial.SerialBase):
        return SerialTransport(interface, partial(_close_resource, resource))
    return MessageTransport(resource)


def open_serial(device: Device, timeout_s: float, factory_baud: int = 115200) -> Transport:
    """Open a port at 8N1, or the `socket://host:port` of a serial server."""
    try:
        url = urlsplit(device.address)
        if url.scheme == "socket":  # pyserial's own handler ignores the timeout, and sleeps on closing
            return SocketTransport(socket.create_connection((url.hostname, url.port or 0), timeout_s))
        return SerialTransport(serial.serial_for_url(device.address, device.baud or factory_baud, exclusive=True))
    except Exception as error:  # termios errors and ValueError get through pyserial
        raise ConnectionError(str(error)) from error

"""Lines and blocks over a transport, each bounded in time and in size."""

import contextlib
import re
import time
from collections.abc import Callable

from tester.instruments import wire_log
from tester.instruments.errors import Garbled, OutOfTime, Silent, Unreachable, excerpt
from tester.instruments.transports import Transport
from tester.model.instruments import Device

MAX_LINE_BYTES = 4096
_MAX_LEFTOVER_BYTES = 2**20
_LEAST_WAIT_S = 0.02  # even a call that is out of time gets its command out
_LINE_END = re.compile(rb"[\r\n]")


class Link:
    """`send` starts an exchange and fixes when its whole reply is overdue; the reads that follow keep to that."""

    def __init__(self, device: Device, connect: Callable[[Device, float], Transport]) -> None:
        self._device = device
        self._connect = connect
        self._transport: Transport | None = None
        self._pending = bytearray()
        self._scratch = memoryview(bytearray(16 * 1024))
        self._question = b""
        self._asked = self._overdue = self._deadline = 0.0

    def open(self, deadline: float) -> None:
        self.close()
        timeout_s = max(min(self._device.timeout_s, deadline - time.monotonic()), _LEAST_WAIT_S)
        try:
            self._transport = self._connect(self._device, timeout_s)
        except OSError as error:
            raise Unreachable(f"cannot connect: {error}") from error

    def close(self) -> None:
        transport, self._transport = self._transport, None
        self._pending.clear()
        if transport:
            with contextlib.suppress(OSError):
                transport.close()

    def send(self, data: bytes, deadline: float, busy_s: float = 0.0) -> None:
        """`busy_s` is how long the instrument needs before it can have answered."""
        self._question, self._deadline = data, deadline
        self._asked = time.monotonic()
        self._overdue = self._asked + busy_s + self._device.timeout_s
        wire_log.record(self._device.address, ">", data)
        try:
            self._open_transport().send(data, max(self._remaining_s(), _LEAST_WAIT_S))
        except OSError as error:
            raise Unreachable(f"cannot send: {error}") from error

    def read_line(self, max_bytes: int = MAX_LINE_BYTES) -> str:
        """The next line that is not empty. It may end in CR, LF or both."""
        self._skip_line_ends()
        return self.read_until(_LINE_END, max_bytes)

    def read_until(self, end: re.Pattern[bytes], max_bytes: int = MAX_LINE_BYTES) -> str:
        """The text before a one-byte terminator, which is consumed."""
        searched = 0
        while not (found := end.search(self._pending, searched, max_bytes + 1)):
            searched = len(self._pending)
            if searched > max_bytes:
                raise Garbled(f"no terminator in {max_bytes} bytes: {excerpt(self._pending)}")
            self._fill()
        return self._take(found.end())[:-1].decode("latin-1")

    def read_exactly(self, count: int) -> bytes:
        while len(self._pending) < count:
            self._fill()
        return self._take(count)

    def read_into(self, target: memoryview) -> None:
        """Fill a buffer straight from the transport."""
        head = self._take(len(target))
        filled = len(head)
        target[:filled] = head
        while filled < len(target):
            count = self._receive(target[filled:], self._remaining_s())
            if count == 0:
                raise self._timeout(f"only {filled} of a block's {len(target)} bytes")
            filled += count

    def peek(self) -> bytes:
        """The next byte that ends no line."""
        self._skip_line_ends()
        return bytes(self._pending[:1])

    def skip_to(self, marker: bytes) -> None:
        """Drop what an earlier conversation left, up to the start of `marker`."""
        while (start := self._pending.find(marker)) < 0:
            if len(self._pending) > _MAX_LEFTOVER_BYTES:
                raise Garbled(f"endless output: {excerpt(self._pending)}")
            self._fill()
        del self._pending[:start]

    def drain(self, quiet_s: float = 0.0) -> bytes:
        """Take everything until the line has been quiet for a while."""
        give_up = time.monotonic() + quiet_s + self._device.timeout_s
        while count := self._receive(self._scratch, quiet_s):
            self._pending += self._scratch[:count]
            if len(self._pending) > MAX_LINE_BYTES or time.monotonic() > give_up:
                raise Garbled(f"endless output: {excerpt(self._pending)}")
        return self._take(len(self._pending))

    def _skip_line_ends(self) -> None:
        skipped = 0
        while not self._pending or self._pending[0] in b"\r\n":
            if skipped > MAX_LINE_BYTES:
                raise Garbled("endless empty lines")
            if self._pending:
                skipped += len(self._take(1))
            else:
                self._fill()

    def _take(self, count: int) -> bytes:
        taken = bytes(self._pending[:count])
        del self._pending[:count]
        return taken

    def _fill(self) -> None:
        count = self._receive(self._scratch, self._remaining_s())
        if count == 0:
            raise self._timeout(f"only {excerpt(self._pending)}" if self._pending else "no reply")
        self._pending += self._scratch[:count]

    def _receive(self, buffer: memoryview, timeout_s: float) -> int:
        try:
            count = self._open_transport().receive_into(buffer, timeout_s)
        except OSError as error:
            raise Unreachable(f"the link broke: {error}") from error
        if count:
            wire_log.record(self._device.address, "<", buffer[:count])
        return count

    def _open_transport(self) -> Transport:
        if self._transport is None:
            raise Unreachable("the link is closed")
        return self._transport

    def _remaining_s(self) -> float:
        return max(min(self._overdue, self._deadline) - time.monotonic(), 0.0)

    def _timeout(self, what_came: str) -> Silent:
        kind = OutOfTime if self._deadline < self._overdue else Silent
        return kind(f"{what_came} within {time.monotonic() - self._asked:.2f} s of {excerpt(self._question.strip())}")

"""One client's connection to an instrument, and the troubles that can befall its replies."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import Protocol

TROUBLES = ("silent", "late", "garbled", "dropped", "half-line", "endless", "no-final-newline")

LATE_BY_S = 3.0
SERIAL_TROUBLE_S = 2.0  # a serial line has no session to close, so its lasting troubles pass by themselves
OWN_DELAY_S = 1e-3
SLEEP_OVERSHOOT_S = 100e-6
LONGEST_LINE_BYTES = 1 << 20

Piece = bytes | memoryview


class Stream(Protocol):
    """A socket or a pseudo-terminal."""

    def read(self) -> bytes:
        """The next bytes; none once the stream has ended."""

    def write(self, pieces: tuple[Piece, ...]) -> None: ...

    def close(self) -> None: ...


class Troubles:
    """What will go wrong with an instrument's next replies, on whichever connection."""

    def __init__(self) -> None:
        self._planned: deque[str | None] = deque()

    def plan(self, trouble: str, after_replies: int = 0) -> None:
        self._planned = deque([*[None] * after_replies, trouble])

    def cancel(self) -> None:
        self._planned = deque()

    def take(self, is_block: bool) -> str | None:
        planned = self._planned
        if not planned or (planned[0] == "no-final-newline" and not is_block):
            return None
        return planned.popleft()


class Connection:
    def __init__(self, stream: Stream, troubles: Troubles, byte_time_s: float = 0.0) -> None:
        """A serial line has a `byte_time_s`: its bytes take that long each way."""
        self._stream = stream
        self._troubles = troubles
        self._byte_time_s = byte_time_s
        self._line_free_at = 0.0
        self._hung_until = 0.0
        self._delayed: list[Piece] | None = None
        self._sending = threading.Lock()
        self.closed = False

    @property
    def is_serial(self) -> bool:
        return self._byte_time_s > 0

    def chunks(self) -> Iterator[bytes]:
        while data := self._stream.read():
            if self.is_serial:
                self._line_free_at = time.perf_counter()
                self._carry(len(data))
            if not self._is_hung():
                yield data
        self.closed = True

    def lines(self, terminators: bytes = b"\n", also_ending: bytes = b"") -> Iterator[str]:
        """Each line that ends in one of the `terminators`. The byte `also_ending` ends a line and stays in it."""
        unify = bytes.maketrans(terminators, b"\n" * len(terminators))
        partial = b""
        for data in self.chunks():
            if also_ending:
                data = data.replace(also_ending, also_ending + b"\n")
            *complete, partial = (partial + data.translate(unify)).split(b"\n")
            partial = partial[:LONGEST_LINE_BYTES]
            for line in complete:
                yield line.decode("latin-1").strip("\r")

    def reply(self, *pieces: Piece, echoed: int = 0) -> None:
        """Send one reply. A binary block comes in pieces, so that its data is not copied.

        The first `echoed` bytes take no time of their own: a serial line carried them while the command came in.
        """
        if self.closed or self._is_hung():
            return
        trouble = self._troubles.take(is_block=len(pieces) > 1)
        if trouble is None:
            self._send(pieces, echoed)
        else:
            self._spoil(trouble, b"".join(pieces))

    def _carry(self, count: int) -> None:
        """Let bytes cross the serial line. The simulator's own delays, up to a point, count towards their time."""
        now = time.perf_counter()
        self._line_free_at = max(self._line_free_at, now - OWN_DELAY_S) + count * self._byte_time_s
        if self._line_free_at - now > SLEEP_OVERSHOOT_S:
            time.sleep(self._line_free_at - now - SLEEP_OVERSHOOT_S)

    def _send(self, pieces: tuple[Piece, ...], echoed: int = 0) -> None:
        if self.is_serial:
            self._carry(sum(map(len, pieces)) - echoed)
        with self._sending:
            if self._delayed is None:
                self._stream.write(pieces)
            else:
                self._delayed += map(bytes, pieces)

    def _spoil(self, trouble: str, message: bytes) -> None:
        match trouble:
            case "silent":
                self._hang()
            case "half-line":
                self._send((message[: len(message) // 2],))
                self._hang()
            case "no-final-newline":
                self._send((message[:-1],))
            case "garbled":
                self._send((garble(message),))
            case "dropped":
                self._hang()
                if not self.is_serial:
                    self._stream.close()
            case "late":
                with self._sending:
                    self._delayed = [*(self._delayed or ()), message]
                threading.Thread(target=self._send_late, daemon=True).start()
            case "endless":
                self._hang()
                threading.Thread(target=self._babble, daemon=True).start()

    def _hang(self) -> None:
        """Neither hear nor answer until the client connects anew."""
        self._hung_until = time.monotonic() + SERIAL_TROUBLE_S if self.is_serial else float("inf")

    def _is_hung(self) -> bool:
        return time.monotonic() < self._hung_until

    def _send_late(self) -> None:
        time.sleep(LATE_BY_S)
        with self._sending:
            delayed, self._delayed = self._delayed, None
            if delayed and not self.closed:
                self._stream.write(tuple(delayed))

    def _babble(self) -> None:
        digits = b"0123456789" * (4 if self.is_serial else 800)
        while self._is_hung() and not self.closed:
            self._send((digits,))
            time.sleep(0.002)


def garble(message: bytes) -> bytes:
    """Flip the top bit of a burst of bytes in the middle of a reply, keeping its length and its last byte."""
    body = max(len(message) - 1, 1)
    burst = min(max(body // 3, 1), 24)
    start = (body - burst) // 2
    return message[:start] + bytes(byte ^ 0x80 for byte in message[start : start + burst]) + message[start + burst :]

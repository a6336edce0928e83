"""An instrument that expects listed bytes on a real socket or pty, and fails on any other."""

import contextlib
import math
import os
import re
import select
import socket
import threading
import time

NEVER = math.inf
HANG_UP = object()
RECONNECT = object()  # in place of an exchange: the driver must close the link and open a new one
_PATIENCE_S = 10


def endless(byte):
    def replies(match):
        while True:
            yield byte * 4096

    return replies


def trickle(data):
    def replies(match):
        for index in range(len(data)):
            time.sleep(0.001)
            yield data[index : index + 1]

    return replies


class Scripted:
    """Exchanges are (request, reply).

    A request is bytes or a compiled pattern. A reply is bytes, HANG_UP, or a function of the match that gives bytes or
    an iterator of them.
    """

    def __init__(self, *exchanges, pty=False):
        self._exchanges = exchanges
        self._pty = pty
        self._received = b""
        self._failure = None
        if pty:
            import tty

            self._end, self._far_end = os.openpty()
            tty.setraw(self._far_end)
            self.serial = os.ttyname(self._far_end)
            self.visa = f"ASRL{self.serial}::INSTR"
        else:
            self._listener = socket.create_server(("127.0.0.1", 0))
            self._listener.settimeout(_PATIENCE_S)
            self._end = None
            port = self._listener.getsockname()[1]
            self.serial = f"socket://127.0.0.1:{port}"
            self.visa = f"TCPIP0::127.0.0.1::{port}::SOCKET"
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, kind, *_):
        self._thread.join(2 * _PATIENCE_S if kind is None else 0.5)
        with contextlib.suppress(OSError):
            while self._end is not None and self._read(0):
                pass
        if self._pty:
            os.close(self._end)
            os.close(self._far_end)
        else:
            self._listener.close()
            self._hang_up()
        if kind is None:
            assert not self._thread.is_alive()
            assert self._failure is None, self._failure
            assert self._received == b"", "the driver sent more than expected"

    def _serve(self):
        try:
            for exchange in self._exchanges:
                if exchange is RECONNECT:
                    self._hang_up(wait=True)
                    continue
                if self._end is None:
                    self._end = self._listener.accept()[0]
                    self._end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._answer(*exchange)
        except Exception as error:
            self._failure = error

    def _answer(self, request, reply):
        pattern = request if isinstance(request, re.Pattern) else re.compile(re.escape(request))
        while not (match := pattern.match(self._received)):
            assert self._read(_PATIENCE_S), f"expected {pattern.pattern!r}, got {self._received!r}"
        self._received = self._received[match.end() :]
        if reply is HANG_UP:
            self._hang_up()
            return
        reply = reply(match) if callable(reply) else reply
        with contextlib.suppress(ConnectionError):
            for part in [reply] if isinstance(reply, bytes) else reply:
                if self._pty:
                    os.write(self._end, part)
                else:
                    self._end.sendall(part)

    def _read(self, timeout_s):
        if not select.select([self._end], [], [], timeout_s)[0]:
            return False
        data = os.read(self._end, 65536) if self._pty else self._end.recv(65536)
        self._received += data
        return bool(data)

    def _hang_up(self, wait=False):
        if self._end is not None:
            with contextlib.suppress(ConnectionError):
                while wait and self._read(_PATIENCE_S):
                    pass
            self._end.close()
            self._end = None

"""Where an instrument can be reached: a loopback TCP port or a pseudo-terminal."""

import contextlib
import os
import random
import select
import socket
import sys
import threading
from collections.abc import Callable
from pathlib import Path

from firmware_sim.links.connection import Connection, Piece, Troubles

HOST = "127.0.0.1"
PORT_RANGE = (20_000, 32_000)  # below the ports that systems hand to outgoing connections
HAS_PTYS = sys.platform != "win32"
SMALL_REPLY_BYTES = 1 << 16

Serve = Callable[[Connection], None]


def listen(port: int) -> socket.socket:
    return socket.create_server((HOST, port))


def listen_anywhere(preferred: int | None) -> socket.socket:
    """Listen on the `preferred` port if it is free, and else on another."""
    others = [random.SystemRandom().randrange(*PORT_RANGE) for _ in range(20)]
    for port in [preferred, *others] if preferred else others:
        with contextlib.suppress(OSError):
            return listen(port)
    return listen(0)


def _shut(sock: socket.socket) -> None:
    with contextlib.suppress(OSError):
        sock.shutdown(socket.SHUT_RDWR)


class SocketStream:
    def __init__(self, sock: socket.socket) -> None:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket = sock

    def read(self) -> bytes:
        try:
            return self._socket.recv(1 << 16)
        except OSError:
            return b""

    def write(self, pieces: tuple[Piece, ...]) -> None:
        if sum(map(len, pieces)) <= SMALL_REPLY_BYTES:
            pieces = (b"".join(pieces),)
        with contextlib.suppress(OSError):  # the reader notices that the client has gone
            for piece in pieces:
                self._socket.sendall(piece)

    def close(self) -> None:
        _shut(self._socket)


class TcpPort:
    """Serves one client at a time, as instruments do: the next waits until the first has gone."""

    def __init__(self, serve: Serve, preferred: int | None = None, byte_time_s: float = 0.0) -> None:
        self.troubles = Troubles()
        self._serve = serve
        self._byte_time_s = byte_time_s
        self._client: SocketStream | None = None
        self._listener: socket.socket | None = listen_anywhere(preferred)
        self.number: int = self._listener.getsockname()[1]
        self._start(self._listener)

    @property
    def visa_resource(self) -> str:
        return f"TCPIP0::{HOST}::{self.number}::SOCKET"

    @property
    def serial_url(self) -> str:
        return f"socket://{HOST}:{self.number}"

    def switch(self, on: bool) -> None:
        if on and self._listener is None:
            self._listener = listen(self.number)
            self._start(self._listener)
        elif not on and self._listener is not None:
            listener, self._listener = self._listener, None
            _shut(listener)
            listener.close()
            self.drop_client()

    def drop_client(self) -> None:
        if client := self._client:
            client.close()

    def _start(self, listener: socket.socket) -> None:
        threading.Thread(target=self._accept, args=(listener,), daemon=True).start()

    def _accept(self, listener: socket.socket) -> None:
        while self._listener is listener:
            try:
                sock, _ = listener.accept()
            except OSError:
                continue
            with sock:
                self._client = SocketStream(sock)
                if self._listener is listener:
                    self._serve(Connection(self._client, self.troubles, self._byte_time_s))


class PtyPort:
    """A serial port, reached through a link whose path outlives the simulator."""

    def __init__(self, serve: Serve, link: Path, byte_time_s: float) -> None:
        if sys.platform == "win32":
            raise OSError("Windows has no pseudo-terminals")
        import tty

        self.troubles = Troubles()
        self._link = link
        self._is_on = True
        # Our own handle on the client's end keeps the terminal alive while no client has it open.
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(self._slave))
        threading.Thread(target=serve, args=(Connection(self, self.troubles, byte_time_s),), daemon=True).start()

    @property
    def visa_resource(self) -> str:
        return f"ASRL{self._link}::INSTR"

    @property
    def serial_url(self) -> str:
        return str(self._link)

    def switch(self, on: bool) -> None:
        self._is_on = on

    def read(self) -> bytes:
        while True:
            select.select([self._master], [], [])
            with contextlib.suppress(BlockingIOError):
                data = os.read(self._master, 4096)
                if self._is_on:
                    return data

    def write(self, pieces: tuple[Piece, ...]) -> None:
        """With no handshake, what the client does not take in time is lost."""
        data = b"".join(pieces)
        while data and self._is_on and select.select([], [self._master], [], 0.5)[1]:
            with contextlib.suppress(BlockingIOError):
                data = data[os.write(self._master, data) :]

    def close(self) -> None:
        """Remove the link: the terminal's number will soon belong to another program."""
        self._link.unlink(missing_ok=True)

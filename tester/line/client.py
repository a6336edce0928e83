"""The line controller's end: requests that survive a restart of the station, and results with no gap."""

import re
import time
import uuid
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Self

import msgpack
import zmq

from tester.line.keys import read_key_pair, read_public_key
from tester.line.protocol import Message, Refused
from tester.model.errors import InputError, require
from tester.model.limits import MAX_MESSAGE_BYTES
from tester.model.station import LineSettings

_SAFE_TO_REPEAT = frozenset({"test", "status", "replay", "load_recipe"})
_RECONNECT_S = 0.05
_CATCH_UP_S = 2.0


class LineClient:
    """Talks to one station. Use it from one thread, and close it or use it in a `with` block.

    `next_result` gives each result with `seq` above `after` once and in order, fetching what the subscription
    missed. With no `after` it starts at the first contact. To resume later, keep `last_seq` and `journal_id`.
    For CURVE, `server_key` is the station's .key file and `secret_key` the client's .key_secret file.

    A refusal raises `Refused`, and silence raises `TimeoutError`.
    """

    def __init__(
        self,
        commands: str = LineSettings.commands,
        results: str | None = LineSettings.results,
        *,
        after: int | None = None,
        journal_id: str | None = None,
        timeout_s: float = 30.0,
        server_key: str | PathLike[str] | None = None,
        secret_key: str | PathLike[str] | None = None,
    ) -> None:
        require((server_key is None) == (secret_key is None), "CURVE needs both server_key and secret_key")
        self.last_seq = after  # of the last result handed out
        self.journal_id = journal_id
        self.timeout_s = timeout_s
        self._commands = commands
        self._curve = (
            (read_public_key(Path(server_key)), read_key_pair(Path(secret_key))) if server_key and secret_key else None
        )
        self._fetched: deque[Message] = deque()
        self._may_be_behind = True
        self._context = zmq.Context()
        self._subscriber: zmq.Socket | None = None
        try:
            self._open_dealer()
            if results is not None:
                self._subscriber = self._socket(zmq.SUB)
                self._subscriber.subscribe(b"")
                _connect(self._subscriber, results)
        except InputError:
            self.close()
            raise

    @classmethod
    def local(cls, line: LineSettings, *, after: int | None = None, timeout_s: float = 30.0) -> Self:
        """A client on the station's own PC, from the station file's [line] table."""
        commands, results = (
            re.sub(r"^tcp://(\*|0\.0\.0\.0):", "tcp://127.0.0.1:", endpoint).replace("[::]", "[::1]")
            for endpoint in (line.commands, line.results)
        )
        key = line.secret_key
        return cls(commands, results, after=after, timeout_s=timeout_s, server_key=key, secret_key=key)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._context.destroy(linger=0)

    def test(self, cell_id: str, request_id: str | None = None, *, lot: str | None = None) -> Message:
        """Test the cell under the probes, and return when it may be moved. The reply names the `request_id`.

        After a `TimeoutError`, call again with the same `request_id`: no cell is measured twice.
        """
        if self.last_seq is None:
            self._note_journal(self.status())
        return self.request("test", cell_id=cell_id, request_id=request_id or uuid.uuid4().hex, lot=lot)

    def status(self) -> Message:
        return self.request("status")

    def load_recipe(self, name: str) -> Message:
        return self.request("load_recipe", name=name)

    def replay(self, after: int = 0) -> Iterator[Message]:
        """Every stored result with `seq` above `after`."""
        while page := self.request("replay", after=after)["results"]:
            yield from page
            after = page[-1]["seq"]

    def request(self, op: str, **fields: object) -> Message:
        """Send any operation and wait for its reply."""
        return self._exchange({"op": op, **fields}, self.timeout_s)

    def next_result(self, timeout_s: float | None = None) -> Message | None:
        """The next result, or None if there is none in time."""
        deadline = time.monotonic() + (self.timeout_s if timeout_s is None else timeout_s)
        while heard := self.next_message(deadline - time.monotonic()):
            if heard[0] == "result":
                return heard[1]
        return None

    def next_message(self, timeout_s: float | None = None) -> tuple[str, Message] | None:
        """The next `result`, `alarm` or `status` with its topic, or None if there is none in time."""
        if self._subscriber is None:
            raise InputError("this client was given no `results` endpoint to listen on")
        deadline = time.monotonic() + (self.timeout_s if timeout_s is None else timeout_s)
        while True:
            if self._may_be_behind and not self._fetched:
                self._catch_up()
            if self._fetched:
                record = self._fetched.popleft()
                self.last_seq = record["seq"]
                return "result", record
            if not self._subscriber.poll(_ms_until(deadline)):
                return None
            topic, body = self._subscriber.recv_multipart()
            message = msgpack.unpackb(body)
            if topic == b"result":
                self._note_result(message)
                continue
            if topic == b"status" and self._shows_a_loss(message):
                self._may_be_behind = True
            return topic.decode(), message

    def _note_result(self, record: Message) -> None:
        if self.last_seq is None or self.journal_id is None or record["seq"] > self.last_seq + 1:
            self._may_be_behind = True
        elif record["seq"] == self.last_seq + 1:
            self._fetched.append(record)

    def _shows_a_loss(self, status: Message) -> bool:
        return status["journal_id"] != self.journal_id or status["last_seq"] > (self.last_seq or 0)

    def _note_journal(self, reply: Message) -> None:
        if self.last_seq is None:
            self.last_seq = reply["last_seq"]
        elif self.journal_id not in (None, reply["journal_id"]):
            self.last_seq = 0  # another journal, with numbers of its own
        self.journal_id = reply["journal_id"]

    def _catch_up(self) -> None:
        """Fetch one page of what was missed. If the station is away, its next heartbeat brings us back here."""
        self._may_be_behind = False
        patience_s = min(self.timeout_s, _CATCH_UP_S)
        with suppress(TimeoutError):
            self._note_journal(status := self._exchange({"op": "status"}, patience_s))
            if self._shows_a_loss(status):
                page = self._exchange({"op": "replay", "after": self.last_seq}, patience_s)
                if page["journal_id"] == self.journal_id:
                    self._fetched.extend(page["results"])
                self._may_be_behind = True

    def _open_dealer(self) -> None:
        self._unanswered = False
        self._dealer = self._socket(zmq.DEALER)
        self._hangups = self._dealer.get_monitor_socket(zmq.EVENT_DISCONNECTED, f"inproc://{uuid.uuid4().hex}")
        self._poller = zmq.Poller()
        self._poller.register(self._dealer, zmq.POLLIN)
        self._poller.register(self._hangups, zmq.POLLIN)
        _connect(self._dealer, self._commands)

    def _reopen_dealer(self) -> None:
        self._dealer.disable_monitor()
        self._hangups.close(linger=0)
        self._dealer.close(linger=0)
        self._open_dealer()

    def _exchange(self, request: Message, timeout_s: float) -> Message:
        body = msgpack.packb(request)
        if len(body) > MAX_MESSAGE_BYTES:
            raise Refused("too_large", f"the request has {len(body)} bytes; the limit is {MAX_MESSAGE_BYTES}")
        deadline = time.monotonic() + timeout_s
        while True:
            if self._unanswered or self._hangups.poll(0):
                self._reopen_dealer()
            self._unanswered = True
            self._dealer.send_multipart([b"", body])
            ready = dict(self._poller.poll(_ms_until(deadline)))
            if self._dealer in ready:
                break
            # Left in the old socket, the request could reach the station much later, with another cell in place.
            self._reopen_dealer()
            if time.monotonic() >= deadline or not ready:
                raise TimeoutError(f"no reply to '{request['op']}' from {self._commands} within {timeout_s:g} s")
            if request["op"] not in _SAFE_TO_REPEAT:
                raise ConnectionError(f"{self._commands} hung up during '{request['op']}'")
            time.sleep(_RECONNECT_S)
        reply: Message = msgpack.unpackb(self._dealer.recv_multipart()[-1])
        self._unanswered = False
        if not reply["ok"]:
            raise Refused(reply["error"], reply["message"])
        return reply

    def _socket(self, kind: int) -> zmq.Socket:
        made = self._context.socket(kind)
        made.linger = 0
        made.reconnect_ivl = round(1e3 * _RECONNECT_S)
        made.tcp_keepalive = 1  # notices a station that lost power
        made.tcp_keepalive_idle = made.tcp_keepalive_intvl = 5
        if self._curve:
            made.curve_serverkey, own = self._curve
            made.curve_publickey, made.curve_secretkey = own.public, own.secret
        return made


def _connect(peer: zmq.Socket, endpoint: str) -> None:
    peer.ipv6 = "[" in endpoint
    try:
        peer.connect(endpoint)
    except zmq.ZMQError as error:
        raise InputError(f"'{endpoint}' is not an endpoint such as {LineSettings.commands}") from error


def _ms_until(deadline: float) -> int:
    return max(0, round(1e3 * (deadline - time.monotonic())))

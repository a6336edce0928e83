"""The station's end of the line: a ROUTER for requests and a PUB for results, alarms and status."""

import logging
import socket
import threading
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Self

import msgpack
import msgspec
import zmq
from zmq.auth.thread import ThreadAuthenticator

from tester.line.keys import AllowList, KeyPair, read_key_pair
from tester.line.protocol import Message, Refused, echo_of, parse_request
from tester.model.errors import InputError, suggestion
from tester.model.limits import MAX_MESSAGE_BYTES
from tester.model.station import LineSettings

log = logging.getLogger(__name__)

# ZeroMQ drops a peer that exceeds its limit without a word, so that limit lies far above the one that we refuse at.
DISCONNECT_BYTES = 64 * 2**20
_SUBSCRIPTION_BYTES = 4096
_BACKLOG_MESSAGES = 256  # for each peer; past it, messages to that peer are dropped
_BULKY_BYTES = 64 * 1024
_BULKY_BACKLOG = 4
_LINGER_MS = 500


@dataclass(frozen=True)
class Call:
    """A request, and the way back to its sender. It may be answered later, from any thread."""

    request: Message
    peer: bytes
    _send: Callable[[Message], None]

    def answer(self, **fields: object) -> None:
        self._send({"ok": True, **fields})

    def refuse(self, refusal: Refused) -> None:
        self._send(refusal.to_reply())


# A handler runs in the serving thread and must not block. It answers its call, now or later, or raises Refused.
Handler = Callable[[Call], None]


class LineServer:
    """One thread calls `serve`; any thread may publish or answer. No peer can make either of them wait."""

    def __init__(self, settings: LineSettings) -> None:
        self._replies: deque[tuple[list[bytes], bytes]] = deque()
        self._bulky_replies: list[tuple[bytes, zmq.MessageTracker]] = []
        self._publishing = threading.Lock()
        with ExitStack() as stack:
            self._context = zmq.Context()
            stack.callback(self._context.term)
            keys = self._start_authenticator(settings, stack)
            self._router = stack.enter_context(self._context.socket(zmq.ROUTER))
            self._router.rcvhwm = 16
            self._router.router_handover = 1  # a controller with a fixed identity may come back after a crash
            _bind(self._router, settings.commands, keys, DISCONNECT_BYTES)
            self._publisher = stack.enter_context(self._context.socket(zmq.PUB))
            _bind(self._publisher, settings.results, keys, _SUBSCRIPTION_BYTES)
            self._bell, self._bell_push = (stack.enter_context(end) for end in socket.socketpair())
            self._bell_push.setblocking(False)
            self._resources = stack.pop_all()
        self._poller = zmq.Poller()
        self._poller.register(self._router, zmq.POLLIN)
        self._poller.register(self._bell.fileno(), zmq.POLLIN)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._send_replies()
        with self._publishing:
            self._resources.close()

    def publish(self, topic: str, message: Message | bytes) -> None:
        """Send a map, or one that is already packed, to whoever listens now."""
        body = message if isinstance(message, bytes) else _encode(message)
        with self._publishing:
            if not self._publisher.closed:
                self._publisher.send_multipart([topic.encode(), body])

    def serve(self, handlers: Mapping[str, Handler], timeout_s: float) -> None:
        """Wait for a request or a reply that is due, and deal with it."""
        ready = dict(self._poller.poll(max(1, round(1e3 * timeout_s))))
        if self._bell.fileno() in ready:
            self._bell.recv(4096)
        if self._router in ready:
            self._dispatch(self._router.recv_multipart(copy=False), handlers)
        self._send_replies()

    def is_behind(self, peer: bytes) -> bool:
        """Whether a peer leaves large replies unread, so that more of them would only fill memory."""
        return sum(to == peer and not sent.done for to, sent in self._bulky_replies) >= _BULKY_BACKLOG

    def _start_authenticator(self, settings: LineSettings, stack: ExitStack) -> KeyPair | None:
        if settings.secret_key is None or settings.client_keys is None:
            return None
        keys = read_key_pair(settings.secret_key)
        authenticator = ThreadAuthenticator(self._context)
        authenticator.configure_curve_callback(credentials_provider=AllowList(settings.client_keys, keys.public))
        authenticator.start()
        stack.callback(authenticator.stop)
        return keys

    def _dispatch(self, frames: list[zmq.Frame], handlers: Mapping[str, Handler]) -> None:
        envelope, bodies = _split_envelope(frames)
        echo = echo_of(bodies[0].buffer if bodies else b"")

        def send(reply: Message) -> None:
            self._replies.append((envelope, _encode(echo | reply)))
            with suppress(OSError):  # the bell is ringing already, or the server has closed
                self._bell_push.send(b"!")

        try:
            if len(bodies) != 1:
                raise Refused("bad_request", f"a request is one frame, not {len(bodies)}")
            request = parse_request(bodies[0].buffer)
            if (op := request["op"]) not in handlers:
                raise Refused("unknown_op", f"no such operation as '{op}'{suggestion(op, handlers)}")
            handlers[op](Call(request, envelope[0], send))
        except Refused as refusal:
            send(refusal.to_reply())
        except Exception as error:
            log.exception("a request failed")
            send(Refused("internal_error", f"{type(error).__name__}: {error}").to_reply())

    def _send_replies(self) -> None:
        # A ROUTER never blocks: it drops what a peer that has left, or has stopped reading, cannot take.
        while self._replies:
            envelope, body = self._replies.popleft()
            bulky = len(body) >= _BULKY_BYTES
            tracker = self._router.send_multipart([*envelope, body], copy=not bulky, track=bulky)
            if bulky and tracker:
                self._bulky_replies = [(to, sent) for to, sent in self._bulky_replies if not sent.done]
                self._bulky_replies.append((envelope[0], tracker))


def _encode(message: Message) -> bytes:
    try:
        return msgspec.msgpack.encode(message)  # it can splice in records that are already packed
    except UnicodeEncodeError:  # a message quotes a file name that is not valid Unicode
        return bytes(msgpack.packb(message, unicode_errors="backslashreplace"))


def _split_envelope(frames: list[zmq.Frame]) -> tuple[list[bytes], list[zmq.Frame]]:
    """The frames up to the empty delimiter, and the rest. A DEALER may leave the delimiter out."""
    end = next((index + 1 for index, frame in enumerate(frames) if not len(frame)), 1)
    if sum(len(frame) for frame in frames[:end]) > MAX_MESSAGE_BYTES:
        end = 1
    return [frame.bytes for frame in frames[:end]], frames[end:]


def _bind(listener: zmq.Socket, endpoint: str, keys: KeyPair | None, max_bytes: int) -> None:
    listener.linger = _LINGER_MS
    listener.sndhwm = _BACKLOG_MESSAGES
    listener.maxmsgsize = max_bytes
    listener.ipv6 = "[" in endpoint
    listener.tcp_keepalive = 1  # frees the backlog of a peer whose PC has gone
    listener.tcp_keepalive_idle = 30
    if keys:
        listener.curve_secretkey = keys.secret
        listener.curve_publickey = keys.public
        listener.curve_server = True
    try:
        listener.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
    except zmq.ZMQError as error:
        hint = "; is another station running?" if error.errno == zmq.EADDRINUSE else ""
        raise InputError(f"cannot listen on {endpoint}: {error.strerror}{hint}") from error

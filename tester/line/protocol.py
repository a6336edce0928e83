"""Requests, replies and refusals as they are on the wire. docs/protocol.md is the reference."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import msgpack

from tester.model.limits import MAX_ID_CHARS, MAX_MESSAGE_BYTES

PROTOCOL = 1
MAX_DEPTH = 8

Message = dict[str, Any]

_UNREADABLE = (ValueError, OverflowError, msgpack.UnpackException)


class Refused(Exception):
    """The station did not do what was asked. `code` is the reply's stable `error`."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return f"{self.message} ({self.code})"

    def to_reply(self) -> Message:
        return {"ok": False, "error": self.code, "message": self.message}


def parse_request(body: bytes | memoryview) -> Message:
    """The request in a frame, with a textual `op`. Anything else is refused."""
    if len(body) > MAX_MESSAGE_BYTES:
        raise Refused("too_large", f"the request has {len(body)} bytes; the limit is {MAX_MESSAGE_BYTES}")
    try:
        request = msgpack.unpackb(body)  # it bounds every declared length by the size of the body
    except _UNREADABLE as error:
        cause = str(error)[:100] or type(error).__name__
        raise Refused("bad_request", f"the request is not one msgpack map with text keys: {cause}") from error
    if not isinstance(request, dict):
        raise Refused("bad_request", f"the request must be a map, not {_type_name(request)}")
    if _deeper_than(request, MAX_DEPTH):
        raise Refused("bad_request", f"the request is nested more than {MAX_DEPTH} levels deep")
    text_field(request, "op")
    return request


def echo_of(body: bytes | memoryview) -> Message:
    """The `op` and `request_id` for a reply, as far as they can be read from a request that may be broken."""
    echo: Message = {"op": None, "request_id": None}
    reader = msgpack.Unpacker(max_buffer_size=MAX_MESSAGE_BYTES)
    reader.feed(body[:MAX_MESSAGE_BYTES])
    with suppress(*_UNREADABLE):
        for _ in range(reader.read_map_header()):
            key, value = reader.unpack(), reader.unpack()
            if isinstance(key, str) and key in echo and isinstance(value, str | bytes | int | float):
                echo[key] = value
    return echo


def text_field(request: Message, key: str) -> str:
    value = request.get(key)
    if not isinstance(value, str):
        raise Refused("bad_request", f"'{key}' must be text, not {_type_name(value)}")
    if not 0 < len(value) <= MAX_ID_CHARS:
        raise Refused("bad_request", f"'{key}' must have 1 to {MAX_ID_CHARS} characters, not {len(value)}")
    return value


def optional_text_field(request: Message, key: str) -> str | None:
    return None if request.get(key) in (None, "") else text_field(request, key)


def count_field(request: Message, key: str, *, at_least: int = 0, default: int | None = None) -> int:
    value = default if request.get(key) is None else request[key]
    if type(value) is not int:
        raise Refused("bad_request", f"'{key}' must be an integer, not {_type_name(value)}")
    if not at_least <= value < 2**63:
        raise Refused("bad_request", f"'{key}' must be at least {at_least} and below 2^63, not {value}")
    return value


def _deeper_than(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    parts: Iterable[object] = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_deeper_than(part, levels - 1) for part in parts)


def _type_name(value: object) -> str:
    names = {
        type(None): "absent or nil",
        bool: "a boolean",
        int: "an integer",
        float: "a float",
        str: "text",
        bytes: "binary",
        list: "an array",
        dict: "a map",
    }
    return names.get(type(value), "an extension type")

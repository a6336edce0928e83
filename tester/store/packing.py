"""A record as the journal holds it: msgpack under zlib, whose checksum shows any later change.

The curves are most of a record and few readers want them, so they are a blob of their own.
"""

import zlib
from datetime import UTC, datetime, timedelta
from typing import Any

import msgpack
import msgspec

Record = dict[str, Any]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_split_fields = msgspec.msgpack.Decoder(dict[str, msgspec.Raw]).decode


def pack(value: object, level: int = 1) -> bytes:
    # A message may quote a file name that is not valid Unicode.
    packed = msgpack.packb(value, default=lambda numpy_scalar: numpy_scalar.item(), unicode_errors="backslashreplace")
    return zlib.compress(packed, level)


def unpack(blob: bytes) -> Any:
    return msgspec.msgpack.decode(zlib.decompress(blob))


def pack_record(record: Record) -> tuple[bytes, bytes]:
    # Measured doubles hardly compress, so the curves get the checksum alone.
    return pack(record | {"curves": {}}), pack(record["curves"], level=0)


def wire_form(summary: bytes, curves: bytes) -> bytes:
    """The whole record as msgpack, spliced without decoding a number. Publishing and replay both send this."""
    fields = _split_fields(zlib.decompress(summary))
    return msgspec.msgpack.encode(fields | {"curves": msgspec.Raw(zlib.decompress(curves))})


def microseconds(time: datetime) -> int:
    """Since 1970. A time with no zone is taken as local."""
    return (time.astimezone(UTC) - _EPOCH) // timedelta(microseconds=1)

"""A record of every byte to and from the instruments, for commissioning."""

import logging
import logging.handlers
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tester.instruments.errors import excerpt
from tester.model.errors import InputError

_SHOWN_BYTES = 1024
_FILE_BYTES = 20 * 2**20

_log = logging.Logger("wire")  # outside the tree of loggers, so that no other logging setup switches it on


def record(address: str, direction: str, data: bytes | memoryview) -> None:
    if _log.handlers:
        shown = excerpt(bytes(data[: _SHOWN_BYTES + 1]), _SHOWN_BYTES)
        _log.debug("%s %s %d %s", address, direction, len(data), shown)


@contextmanager
def recording(path: Path) -> Iterator[None]:
    try:
        handler = logging.handlers.RotatingFileHandler(path, maxBytes=_FILE_BYTES, backupCount=4, encoding="ascii")
    except OSError as error:
        raise InputError(f"instruments.wire_log: cannot write {path}: {error.strerror}") from error
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    _log.addHandler(handler)
    try:
        yield
    finally:
        _log.removeHandler(handler)
        handler.close()

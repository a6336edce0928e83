"""The daemon's log on standard error: a line for each event, with its fields. It never holds up a cell."""

import json
import logging
import os
import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

_BACKLOG_LINES = 2000
_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message"}


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = {name: value for name, value in vars(record).items() if name not in _STANDARD_FIELDS}
        trace = {"traceback": self.formatException(record.exc_info)} if record.exc_info else {}
        if self._as_json:
            event = {"time": time, "level": record.levelname.lower(), "message": record.getMessage()}
            return json.dumps(event | fields | trace, default=str)
        pairs = (f"{name}={value!r}" for name, value in fields.items())
        return "\n".join([" ".join([time, f"{record.levelname:<7}", record.getMessage(), *pairs]), *trace.values()])


class _Backlog(logging.Handler):
    """Lines wait here for a thread of their own. If nobody reads the log, later ones are dropped."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: queue.Queue[str | None] = queue.Queue(_BACKLOG_LINES)

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self.lines.put_nowait(self.format(record))

    def write_out(self) -> None:
        while (line := self.lines.get()) is not None:
            # Not sys.stderr: a write that blocks there holds a lock that Python needs in order to exit.
            with suppress(OSError):
                os.write(2, f"{line}\n".encode(errors="backslashreplace"))


@contextmanager
def logging_to_stderr(level: str, *, as_json: bool) -> Iterator[None]:
    backlog = _Backlog()
    backlog.setFormatter(_Formatter(as_json))
    writer = threading.Thread(target=backlog.write_out, name="log", daemon=True)
    writer.start()
    logging.getLogger().addHandler(backlog)
    logging.getLogger("tester").setLevel(level.upper())
    try:
        yield
    finally:
        logging.getLogger().removeHandler(backlog)
        with suppress(queue.Full):
            backlog.lines.put(None, timeout=1)
        writer.join(timeout=1)

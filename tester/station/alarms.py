"""Conditions that need an operator. docs/operations.md lists the codes."""

import logging
import threading
from collections.abc import Callable
from datetime import UTC, datetime

from tester.line.protocol import Message
from tester.store.schema import JournalDamaged, StoreError

log = logging.getLogger(__name__)


def now_text() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


class Alarms:
    """The active alarms. Listeners hear of each when it begins and when it ends. Any thread may call."""

    def __init__(self) -> None:
        self.listeners: list[Callable[[Message], None]] = []
        self._active: dict[str, Message] = {}
        self._lock = threading.RLock()

    def __contains__(self, code: str) -> bool:
        return code in self._active

    def set(self, code: str, message: str, *, stops_line: bool = False) -> None:
        """Raise an alarm, or bring its message up to date. While one stops the line, the state is `fault`."""
        with self._lock:
            earlier = self._active.get(code)
            time = earlier["time"] if earlier else now_text()
            alarm = {"code": code, "message": message, "active": True, "stops_line": stops_line, "time": time}
            self._active[code] = alarm
            if not earlier or earlier["stops_line"] != stops_line:
                log.log(logging.ERROR if stops_line else logging.WARNING, message, extra={"alarm": code})
                self._tell(alarm)

    def clear(self, code: str) -> None:
        with self._lock:
            if alarm := self._active.pop(code, None):
                log.info("alarm cleared", extra={"alarm": code})
                self._tell(alarm | {"active": False, "time": now_text()})

    def store_failed(self, error: StoreError) -> None:
        self.set(
            "journal_damaged" if isinstance(error, JournalDamaged) else "store_failed", str(error), stops_line=True
        )

    def active(self) -> list[Message]:
        with self._lock:
            return list(self._active.values())

    def stoppage(self) -> str:
        """Why no cell can be tested now; empty if one can."""
        return "; ".join(alarm["message"] for alarm in self.active() if alarm["stops_line"])

    def _tell(self, alarm: Message) -> None:
        for listener in self.listeners:
            listener(alarm)

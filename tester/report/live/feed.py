"""The station's last heartbeat."""

import threading
import time
from typing import Self

from tester.line.client import LineClient
from tester.line.protocol import Message, Refused
from tester.model.station import LineSettings

GONE_AFTER_S = 3.5  # three heartbeats missed
_PATIENCE_S = 0.25


class Feed:
    """Listens in a thread of its own while in a `with` block. The station may come and go."""

    def __init__(self, settings: LineSettings) -> None:
        self._settings = settings
        self._client = self._connect()
        self._heard: tuple[Message, float] | None = None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._listen, name="feed", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()
        self._client.close()

    def news(self) -> Message:
        """The last status, if there has been one, and whether it still holds."""
        if not (heard := self._heard):
            return {"status": None, "gone": True, "silent_s": None}
        status, when = heard
        silent_s = time.monotonic() - when
        return {"status": status, "gone": silent_s > GONE_AFTER_S, "silent_s": round(silent_s)}

    def _connect(self) -> LineClient:
        return LineClient.local(self._settings, timeout_s=_PATIENCE_S)

    def _listen(self) -> None:
        while not self._stopping.is_set():
            journal_id = self._client.journal_id
            try:
                topic, message = self._client.next_message() or ("", {})
            except Refused:
                continue
            if topic == "status":
                self._heard = message, time.monotonic()
            if journal_id not in (None, self._client.journal_id):
                # The client would have the station replay the whole of another journal; we read it from the disk.
                self._client.close()
                self._client = self._connect()

"""Telling a thread that works or waits from one that hangs, and telling systemd."""

import logging
import math
import os
import socket
import time

log = logging.getLogger(__name__)

_GRACE_S = 10.0


class Progress:
    """A thread says how long its next piece of work may take; another thread sees whether it overran."""

    def __init__(self) -> None:
        self._due = math.inf

    def expect_within(self, seconds: float) -> None:
        self._due = time.monotonic() + seconds + _GRACE_S

    @property
    def overdue(self) -> bool:
        return time.monotonic() > self._due


def notify_systemd(*fields: str) -> None:
    """sd_notify(3). It does nothing unless systemd asked for it."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address or not hasattr(socket, "AF_UNIX"):
        return
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.setblocking(False)
            manager.sendto("\n".join(fields).encode(), "\0" + address[1:] if address[0] == "@" else address)
    except OSError as error:
        log.debug("systemd was not told: %s", error)

"""What a driver raises when its instrument misbehaves."""


class InstrumentError(Exception):
    """The instrument refused a command or reported a fault. The message names the cause."""

    def code(self, role: str) -> str:
        """The retest code."""
        return f"{role}_error"


class Unreachable(InstrumentError):
    """The link could not be opened, or broke."""

    def code(self, role: str) -> str:
        return f"{role}_unreachable"


class Silent(InstrumentError):
    """No whole reply came in time."""

    def code(self, role: str) -> str:
        return f"{role}_timeout"


class OutOfTime(Silent):
    """The cell's deadline came before the reply was overdue."""

    def code(self, role: str) -> str:
        return "deadline"


class Garbled(InstrumentError):
    """A reply is not the answer to the question."""

    def code(self, role: str) -> str:
        return f"{role}_garbled"


class LostFrame(InstrumentError):
    def code(self, role: str) -> str:
        return "lost_frame"


class StaleFrame(InstrumentError):
    """A frame may belong to another cell or another bias."""

    def code(self, role: str) -> str:
        return "stale_frame"


def excerpt(reply: bytes | bytearray | str, length: int = 60) -> str:
    """The start of a reply, safe to print."""
    shown = reply[:length] if isinstance(reply, str) else bytes(reply[:length]).decode("latin-1")
    return ascii(shown) + ("..." if len(reply) > length else "")

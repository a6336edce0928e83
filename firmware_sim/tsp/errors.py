"""The error queue of a TSP instrument."""

from collections import deque

MESSAGES = {
    -285: "Program syntax",
    -286: "TSP Runtime error",
    -113: "Undefined header",
    -350: "Queue overflow",
    -363: "Input buffer overrun",
    1101: "Parameter too big",
    1102: "Parameter too small",
    1404: "Invalid parameter",
    4900: "Reading buffer index is invalid",
    5005: "Value too big for range",
    5007: "Operation would exceed safe operating area of the instrument",
    5032: "Cannot change setting while the reading buffer holds data",
    5042: "Cannot perform requested action while an overlapped operation is in progress",
    5043: "Cannot perform requested operation while voltage measure autorange is enabled",
    5044: "Cannot perform requested operation while current measure autorange is enabled",
    5046: "SMU too hot",
    5048: "Contact check not valid with HIGH-Z OUTPUT off",
    5050: "I limit too low for contact check",
    5059: "Trigger source action is enabled but not configured",
    5060: "Trigger measure action is enabled but not configured",
    5063: "Cannot perform requested operation while measure autozero is on",
    5064: "Cannot use reading buffer that collects source values",
    5065: "I range too low for contact check",
    5066: "source.offlimiti too low for contact check",
}
CAPACITY = 100
RECOVERABLE = 20
NODE = 1


class CommandError(Exception):
    """The instrument refuses a command: the error is queued, and the script goes on."""

    def __init__(self, code: int) -> None:
        super().__init__(MESSAGES[code])
        self.code = code


class ScriptError(Exception):
    """A run-time error, which ends the script."""


class ErrorQueue:
    def __init__(self) -> None:
        self._entries: deque[tuple[int, str]] = deque()

    def __len__(self) -> int:
        return len(self._entries)

    def push(self, code: int, detail: str = "") -> None:
        if len(self._entries) >= CAPACITY:
            self._entries[-1] = (-350, MESSAGES[-350])
        else:
            self._entries.append((code, f"{MESSAGES[code]}: {detail}" if detail else MESSAGES[code]))

    def pop(self) -> tuple[int, str, int, int]:
        """Code, message, severity and node of the oldest entry."""
        if not self._entries:
            return 0, "Queue Is Empty", 0, NODE
        return *self._entries.popleft(), RECOVERABLE, NODE

    def clear(self) -> None:
        self._entries.clear()

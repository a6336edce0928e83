"""Gardasoft RT LED controller. Written from manuals, not tested on hardware."""

import math
import re

from tester.instruments.errors import Garbled, InstrumentError, excerpt
from tester.instruments.link import Link
from tester.instruments.shot import Pulse
from tester.instruments.transports import open_serial
from tester.model.errors import InputError
from tester.model.instruments import FlashSettings

# Up to this drive in %: the longest pulse in s and the highest duty.
_OVERDRIVE = ((100, 0.999, 1.0), (200, 0.030, 0.3), (300, 0.010, 0.2), (500, 0.002, 0.1), (999, 0.001, 0.05))
_DELAY_MS = 0.02  # the least that the controller takes unchanged
_QUIET_S = 0.02
_MOST_LEFTOVER_REPLIES = 8
_PROMPT = re.compile(rb">")
_VERSION = re.compile(r"\bV\d+")
_VALUE_CHANGED = 5
_HARMLESS_EVENTS = (_VALUE_CHANGED, 128)  # 128: a light was connected
_UNITS_S = {"us": 1e-6, "ms": 1e-3, "s": 1.0}
_CAUSES = {
    1: "bad value",
    2: "unknown command",
    3: "bad number format",
    4: "wrong number of arguments",
    19: "no current rating is set; give rating_a",
    **dict.fromkeys((21, 22, 23), "sensing the light failed"),
    **dict.fromkeys((40, 41, 45, 131), "too much current"),
    **dict.fromkeys((44, 130), "too hot"),
    46: "over 30 W in one channel",
    47: "driver protection",
    140: "switched off for too high a duty",
}


class GardasoftRT:
    """Runs in pulse mode, so that the controller ends every flash itself, whatever becomes of the PC."""

    def __init__(self, settings: FlashSettings) -> None:
        self._settings = settings
        self._channel = settings.channel
        self._link = Link(settings, open_serial)
        self._typed = ""  # a command that lacks only its CR

    def rest_s(self, pulse: Pulse) -> float:
        for most_pct, longest_s, duty in _OVERDRIVE:
            if pulse.drive_pct <= most_pct and pulse.width_s <= longest_s:
                return pulse.width_s * (1 / duty - 1)
        raise InputError(f"a Gardasoft RT cannot give {pulse.drive_pct:.0f} % for {1e3 * pulse.width_s:.1f} ms")

    def open(self, deadline: float) -> str:
        self._link.open(deadline)
        # The first CR ends half a command that a crash may have left. The replies, and older ones, are skipped.
        self._link.send(f"\rRS{self._channel},0\r".encode(), deadline)
        self._link.read_until(_PROMPT)
        self._link.drain(_QUIET_S)
        identity = self._synchronise(deadline)
        self._ask("GR", deadline, check=False)
        self._set("TT0", deadline)
        if self._settings.rating_a is not None:
            self._set(f"VL{self._channel},0,{1e3 * self._settings.rating_a:.0f}ma", deadline)
        self.off(deadline)
        return identity

    def announce(self, pulse: Pulse, deadline: float) -> None:
        """Send the command but for its CR. Its 2 ms on the wire then pass during the step before."""
        self._finish_typed(deadline)
        self._typed = self._pulse_command(pulse)
        self._link.send(self._typed.encode(), deadline)

    def arm(self, pulse: Pulse, deadline: float) -> None:
        if self._set(self._pulse_command(pulse), deadline):
            self._confirm(pulse, deadline)

    def off(self, deadline: float) -> None:
        self._set(f"RS{self._channel},0", deadline)

    def ping(self, deadline: float) -> None:
        event = re.search(r"Evt\s*\d+\s*,\s*(\d+)", self._ask("GR", deadline))
        if event and (number := int(event[1])) not in _HARMLESS_EVENTS:
            raise InstrumentError(f"event {number}: {_CAUSES.get(number, 'see the manual')}")

    def close(self) -> None:
        self._link.close()
        self._typed = ""

    def _pulse_command(self, pulse: Pulse) -> str:
        return f"RT{self._channel},{round(1e3 * pulse.width_s, 3):g},{_DELAY_MS},{round(pulse.drive_pct, 2):g}"

    def _finish_typed(self, deadline: float) -> None:
        """Half a line cannot be taken back. It only arms a pulse, which the next command replaces."""
        if self._typed:
            self._ask(self._typed, deadline, check=False)

    def _synchronise(self, deadline: float) -> str:
        """Replies come in order, so all before the version are leftovers."""
        reply = self._ask("VR", deadline, check=False)
        for _ in range(_MOST_LEFTOVER_REPLIES):
            if _VERSION.search(reply):
                self._link.drain(_QUIET_S)
                return reply
            reply = self._link.read_until(_PROMPT).strip().removeprefix("VR").strip()
        raise Garbled(f"expected a version, not {excerpt(reply)}")

    def _confirm(self, pulse: Pulse, deadline: float) -> None:
        state = self._ask(f"ST{self._channel}", deadline)
        width = re.search(r"\bPU\s*(\d+\.?\d*)\s*(us|ms|s)", state)
        drive = re.search(r"\bS\s*(\d+\.?\d*)", state)
        if not (width and drive):
            raise Garbled(f"expected the channel's settings, not {excerpt(state)}")
        width_s = float(width[1]) * _UNITS_S[width[2]]
        if not (math.isclose(width_s, pulse.width_s, abs_tol=0.1e-3) and abs(float(drive[1]) - pulse.drive_pct) <= 0.1):
            raise InstrumentError(
                f"asked for {pulse.drive_pct:.1f} % for {1e3 * pulse.width_s:.2f} ms, "
                f"but the controller set {drive[1]} % for {1e3 * width_s:.2f} ms"
            )

    def _set(self, command: str, deadline: float) -> bool:
        """Send a setting, and tell whether the controller adjusted it."""
        reply = self._ask(command, deadline)
        if reply and not reply.startswith("Err"):
            raise Garbled(f"expected a prompt after {command}, not {excerpt(reply)}")
        return bool(reply)

    def _ask(self, command: str, deadline: float, check: bool = True) -> str:
        if command != self._typed:
            self._finish_typed(deadline)
        rest, self._typed = command.removeprefix(self._typed), ""
        self._link.send(f"{rest}\r".encode(), deadline)
        reply = self._link.read_until(_PROMPT).strip().removeprefix(command).strip()
        error = re.search(r"Err\s*(\d+)", reply)
        if check and error and (number := int(error[1])) != _VALUE_CHANGED:
            raise InstrumentError(f"error {number} after {command}: {_CAUSES.get(number, 'see the manual')}")
        return reply

"""What the rig asks of each instrument.

A driver's constructor takes its settings and does no I/O. `deadline` is a `time.monotonic()` value by which a call
must return or raise `InstrumentError`. After any exception the rig closes the driver and opens it again.
"""

from collections.abc import Sequence
from typing import Protocol

from tester.instruments.shot import Pulse, Readings, Shot
from tester.model.capture import Floats, Frame


class Instrument(Protocol):
    def open(self, deadline: float) -> str:
        """Connect, switch any output off before all else, set up, and return the instrument's identity."""

    def ping(self, deadline: float) -> None:
        """Raise unless the instrument answers and reports no fault."""

    def close(self) -> None:
        """Drop the link without talking to the instrument. It may be closed already."""


class Meter(Instrument, Protocol):
    """Biases the cell and times everything else. Its constructor also takes the `TriggerLines`."""

    def check(self, shots: Sequence[Shot]) -> None:
        """Raise `InputError` for what the instrument cannot do. No I/O."""

    def load(self, shots: Sequence[Shot], deadline: float) -> None: ...

    def contact_ohm(self, deadline: float) -> float | None:
        """The worse lead's contact resistance, if the instrument can measure it."""

    def run(self, index: int, deadline: float, level: float | None = None) -> Readings:
        """Run a loaded shot, at `level` if given, and leave the output off."""

    def release(self, token: int, deadline: float) -> None:
        """Pulse the end-of-test line, if possible not twice for one token."""

    def off(self, deadline: float) -> None: ...


class Monitor(Instrument, Protocol):
    """Reads the monitor cell on the meter's triggers."""

    def check(self, shots: Sequence[Shot]) -> None:
        """Raise `InputError` for what the instrument cannot do. No I/O."""

    def load(self, shots: Sequence[Shot], deadline: float) -> None:
        """Prepare for a cell's lit shots."""

    def arm(self, deadline: float) -> None: ...

    def fetch(self, deadline: float) -> list[Floats]:
        """The photocurrent in A for each lit shot: a reading a point, or one reading."""


class Flash(Instrument, Protocol):
    def rest_s(self, pulse: Pulse) -> float:
        """How long the lamp must stay dark after a pulse. Raise `InputError` if it cannot give it. No I/O."""

    def announce(self, pulse: Pulse, deadline: float) -> None:
        """This pulse will be armed next. Do what saves time then, if anything, but leave the armed pulse in force."""

    def arm(self, pulse: Pulse, deadline: float) -> None:
        """Give this pulse on every trigger from now on."""

    def off(self, deadline: float) -> None: ...


class Thermometer(Instrument, Protocol):
    """A pyrometer or a chuck."""

    def announce(self, deadline: float) -> None:
        """`temperature_c` follows within milliseconds. Send the question now, if that saves time."""

    def temperature_c(self, deadline: float) -> float: ...


class Camera(Instrument, Protocol):
    """Exposes on the meter's trigger. `fetch` is called in order, from a thread of its own."""

    # True: frames are fetched while later ones are exposed. False: `expect` waits for the previous `fetch`.
    holds_frames: bool

    def arm(self, exposures_s: Sequence[float], deadline: float) -> None:
        """Start a cell, and forget all earlier frames."""

    def expect(self, index: int, deadline: float) -> None:
        """Get ready: the trigger for this frame comes next."""

    def fetch(self, index: int, deadline: float) -> tuple[Frame, int | None]:
        """The pixels, and the count at saturation if known. The exposure is over."""

    def finish(self, deadline: float) -> None:
        """Raise `StaleFrame` if there were more frames than asked for."""

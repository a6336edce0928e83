"""A conversation with a Keithley 2651A in TSP, shared by its meter and monitor drivers.

Written from manuals, not tested on hardware.
"""

import itertools
import secrets
from collections.abc import Iterable
from importlib import resources

import numpy as np

from tester.instruments.errors import Garbled, InstrumentError, excerpt
from tester.instruments.link import Link
from tester.instruments.replies import parse_numbers, read_block
from tester.instruments.transports import check_visa_address, open_visa
from tester.model.capture import Floats
from tester.model.instruments import MeterSettings

_MODEL = "2651A"
_MOST_ERRORS_SHOWN = 3
_STOP = ("abort", "smua.abort() smua.source.output = smua.OUTPUT_OFF")


def _script_lines() -> list[str]:
    source = resources.files(__package__).joinpath("keithley2651a.lua").read_text(encoding="ascii")
    return [line.strip() for line in source.splitlines() if line.strip() and not line.lstrip().startswith("--")]


class TspSession:
    """Every reply line starts with its exchange's ticket, so that a late one cannot pass for another."""

    def __init__(self, settings: MeterSettings) -> None:
        check_visa_address(settings)
        self._settings = settings
        self._link = Link(settings, open_visa)
        self._prefix = secrets.token_hex(3)
        self._numbers = itertools.count()
        self._ticket = ""

    def open(self, deadline: float) -> str:
        self._link.open(deadline)
        ticket = self._next_ticket()
        quiet = "localnode.prompts = 0 localnode.showerrors = 0 errorqueue.clear()"
        self._send([*_STOP, quiet, f'print("{ticket}")', "*IDN?"], deadline)
        self._link.skip_to(ticket.encode())
        self._link.read_line()
        identity = self._link.read_line()
        if _MODEL not in identity:
            raise InstrumentError(f"expected a Keithley {_MODEL}, not {excerpt(identity)}")
        sense = "smua.SENSE_REMOTE" if self._settings.four_wire else "smua.SENSE_LOCAL"
        self.command(["loadandrunscript", *_script_lines(), "endscript", f"it_setup({sense})"], deadline)
        return identity

    def close(self) -> None:
        self._link.close()

    def stop(self, deadline: float) -> None:
        """Stop any sweep, switch the output off and read that back."""
        self._send(_STOP, deadline)
        self.call("it_reply", "smua.source.output", deadline=deadline)
        (output,) = self.numbers(1, deadline)
        self.finish(deadline)
        if output:
            raise InstrumentError("the output is still on")

    def command(self, lines: Iterable[str], deadline: float) -> None:
        """Send lines that give no reply, and check the error queue."""
        self._next_ticket()
        self._send([*lines, self._status_query()], deadline)
        self.finish(deadline)

    def call(self, function: str, *arguments: object, deadline: float, busy_s: float = 0.0) -> None:
        """Start a script function that replies. It takes the ticket first."""
        listed = ", ".join([f'"{self._next_ticket()}"', *map(str, arguments)])
        self._send([f"{function}({listed})", self._status_query()], deadline, busy_s)

    def numbers(self, count: int, deadline: float) -> Floats:
        """What the script gave to `it_reply`."""
        word, rest = self._read_reply()
        if word == "status":
            self._raise_for_status(rest, deadline)
        if word != "reply":
            raise Garbled(f"expected readings, not {excerpt(word)}")
        return parse_numbers(rest, count, None)

    def table(self, rows: int, columns: int, deadline: float) -> Floats:
        """The columns that follow a reply with the count of readings."""
        (taken,) = self.numbers(1, deadline)
        if taken != rows:
            self.finish(deadline)
            raise InstrumentError(f"took {taken:.0f} of {rows} readings; check the trigger lines")
        block = read_block(self._link, rows * columns, "<f4")
        self.finish(deadline)
        if not np.isfinite(block).all():
            raise Garbled("the readings are not all numbers")
        return block.reshape(rows, columns).T.astype(np.float64, order="C")

    def finish(self, deadline: float) -> None:
        word, rest = self._read_reply()
        if word != "status":
            raise Garbled(f"expected the status, not {excerpt(word)}")
        self._raise_for_status(rest, deadline)

    def _status_query(self) -> str:
        """A line of its own, so that it is answered even if the line before fails."""
        overrun = "status.operation.instrument.smua.trigger_overrun.condition"
        return f'print("{self._ticket}", "status", errorqueue.count, {overrun})'

    def _raise_for_status(self, status: str, deadline: float) -> None:
        queued, overrun = parse_numbers(status, 2, None)
        if queued:
            shown = int(min(max(queued, 1), _MOST_ERRORS_SHOWN))
            self._send(["print(errorqueue.next())"] * shown, deadline)
            raise InstrumentError("; ".join(_describe(self._link.read_line()) for _ in range(shown)))
        if overrun:
            raise InstrumentError(f"triggers came faster than readings (overrun bits {overrun:.0f}); use fewer points")

    def _read_reply(self) -> tuple[str, str]:
        line = self._link.read_line()
        fields = line.split("\t", 2)
        if len(fields) != 3 or fields[0] != self._ticket:
            raise Garbled(f"expected the reply to {self._ticket}, not {excerpt(line)}")
        return fields[1], fields[2]

    def _next_ticket(self) -> str:
        self._ticket = f"t{self._prefix}-{next(self._numbers)}"
        return self._ticket

    def _send(self, lines: Iterable[str], deadline: float, busy_s: float = 0.0) -> None:
        self._link.send("".join(f"{line}\n" for line in lines).encode("ascii"), deadline, busy_s)


def _describe(entry: str) -> str:
    code, _, rest = entry.partition("\t")
    message = rest.partition("\t")[0]
    return f"error {parse_numbers(code, 1)[0]:.0f} {excerpt(message, 200)}"

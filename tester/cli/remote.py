"""What the commands that talk to a running station share."""

import argparse
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tester.files.toml import read_toml
from tester.line.client import LineClient
from tester.line.protocol import Message, Refused
from tester.model.errors import InputError, require
from tester.model.station import Station


def add_station_arguments(parser: argparse.ArgumentParser, timeout_s: float) -> None:
    parser.add_argument("station", type=Path, metavar="STATION.toml")
    parser.add_argument("--timeout", type=float, default=timeout_s, metavar="S", help="default: %(default)g")
    parser.add_argument("--json", action="store_true", help="print the station's messages as JSON, one a line")


@contextmanager
def connected(args: argparse.Namespace, after: int | None = None) -> Iterator[LineClient]:
    """A client of the station. Its refusals and its silence become the command's."""
    require(0 < args.timeout < math.inf, "--timeout must be a positive number of seconds")
    line = read_toml(args.station, Station).line
    with LineClient.local(line, after=after, timeout_s=args.timeout) as client:
        try:
            yield client
        except Refused as refusal:
            raise InputError(f"the station refused: {printable(str(refusal))}") from refusal
        except TimeoutError as silence:
            raise InputError(f"{silence}; is `tester serve {args.station}` running?") from silence


def result_of(line: LineClient, request_id: str) -> Message:
    while record := line.next_result():
        if record["request_id"] == request_id:
            return record
    raise InputError(f"the cell was measured, but no result came within {line.timeout_s:g} s; see `tester status`")


def printable(text: str) -> str:
    """Ids come from outside; on a terminal, their control characters would act."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def result_line(record: Message) -> str:
    values = record["values"]
    forms = {"efficiency_pct": "{:.2f} %", "pmp_w": "{:.4f} W", "ff_pct": "FF {:.2f} %"}
    parts = [f"{record['seq']:>7}", record["time"][11:19], record["cell_id"], f"{record['verdict']:<6}", record["bin"]]
    parts += [form.format(values[name]) for name, form in forms.items() if name in values]
    parts += [f"{reason['code']}: {reason['message']}" for reason in record["reasons"][:1]]
    return printable("  ".join(filter(None, parts)))


def alarm_line(alarm: Message) -> str:
    detail = alarm["message"] + (" (the line is stopped)" if alarm["stops_line"] else "")
    return printable(f"{alarm['code']}: {detail if alarm['active'] else 'cleared'}")

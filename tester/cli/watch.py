"""`tester watch`: a running station's results and alarms, as they come."""

import argparse
import json
import sys

from tester.cli.remote import add_station_arguments, alarm_line, connected, result_line
from tester.line.protocol import Message
from tester.model.errors import require

_SILENCE_S = 3.0  # the station sends its status every second


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_station_arguments(parser, timeout_s=3)
    parser.add_argument("--after", type=int, metavar="SEQ", help="begin with the stored results after this one")
    parser.add_argument("--count", type=int, metavar="N", help="stop after N results")


def run(args: argparse.Namespace) -> int:
    require(args.after is None or args.after >= 0, "--after must not be negative")
    require(args.count is None or args.count > 0, "--count must be at least 1")
    with connected(args, args.after) as line:
        for alarm in line.status()["alarms"]:
            _show("alarm", alarm, args.json)
        results, silent = 0, False
        while results != args.count:
            heard = line.next_message(_SILENCE_S)
            if silent != (heard is None):
                silent = heard is None
                print("the station is silent; waiting for it" if silent else "the station is back", file=sys.stderr)
            if heard and heard[0] in ("result", "alarm"):
                _show(*heard, args.json)
                results += heard[0] == "result"
    return 0


def _show(topic: str, message: Message, as_json: bool) -> None:
    if as_json:
        print(json.dumps({"topic": topic} | message), flush=True)
    elif topic == "result":
        print(result_line(message), flush=True)
    else:
        print(f"{'alarm':>7}  {message['time'][11:19]}  {alarm_line(message)}", flush=True)

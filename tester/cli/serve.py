"""`tester serve`: the station's daemon."""

import argparse
import os
import signal
import sys
import threading
from pathlib import Path

from tester.files.toml import read_toml
from tester.model.station import Station
from tester.station.logs import logging_to_stderr


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("station", type=Path, metavar="STATION.toml")
    parser.add_argument("--log-level", choices=["debug", "info", "warning", "error"], default="info")
    parser.add_argument("--log-format", choices=["json", "text"], help="default: text on a terminal, else json")
    parser.add_argument("--exit-with-stdin", action="store_true", help="stop when standard input closes")


def run(args: argparse.Namespace) -> int:
    stop_requests: list[object] = []  # a signal handler may not take a lock, which an Event would
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda number, _: stop_requests.append(number))
    if args.exit_with_stdin:
        threading.Thread(target=_await_end_of_input, args=(stop_requests,), daemon=True).start()
    station = read_toml(args.station, Station)

    from tester.station.daemon import serve  # slow, so it comes after the signal handlers

    as_json = args.log_format == "json" if args.log_format else not sys.stderr.isatty()
    with logging_to_stderr(args.log_level, as_json=as_json):
        serve(station, lambda: bool(stop_requests))
    return 0


def _await_end_of_input(stop_requests: list[object]) -> None:
    while os.read(0, 4096):
        pass
    stop_requests.append("end of input")

"""`tester backup`: a checked copy of the journal, made while the station runs."""

import argparse
import os
import time
from pathlib import Path

from tester.files.toml import read_toml
from tester.model.station import Station
from tester.store.backup import back_up


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("station", type=Path, metavar="STATION.toml")
    parser.add_argument("target", metavar="TARGET", help="a new file, or a FOLDER/ to put a dated one in")


def run(args: argparse.Namespace) -> int:
    station = read_toml(args.station, Station)
    target = Path(args.target)
    if target.is_dir() or args.target.endswith(("/", os.sep)):
        target /= time.strftime("journal-%Y%m%dT%H%M%SZ.sqlite", time.gmtime())
    last_seq = back_up(station.store.directory, target)
    print(f"{target}: {last_seq} results, checked")
    return 0

"""What the commands that read a store share: which store, and which of its cells."""

import argparse
from datetime import UTC, datetime
from pathlib import Path

from tester.files.toml import read_toml
from tester.model.errors import require
from tester.model.station import Station
from tester.store.reader import Selection, StoreReader


def _time(text: str) -> datetime:
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"'{text}' is not a time such as 2026-03-01 or 2026-03-01T06:00+01:00"
        ) from None
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def add_store_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", type=Path, metavar="STATION.toml", help="or a store's folder, or a backup")


def add_selection_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("which cells; by default all")
    group.add_argument("--since", type=_time, metavar="TIME", help="ISO 8601; UTC unless it has an offset")
    group.add_argument("--until", type=_time, metavar="TIME", help="up to, and not including")
    group.add_argument("--lot")
    group.add_argument("--bin")
    group.add_argument("--verdict", choices=["pass", "fail", "retest"])


def open_store(args: argparse.Namespace) -> StoreReader:
    is_station = args.store.suffix.lower() == ".toml"
    return StoreReader(read_toml(args.store, Station).store.directory if is_station else args.store)


def selection_from(args: argparse.Namespace, store: StoreReader) -> Selection:
    """It ends at the last result stored now, so that a running station does not move it."""
    require(not (args.since and args.until) or args.since < args.until, "--since must be before --until")
    return Selection(
        through=store.last_seq, since=args.since, until=args.until, lot=args.lot, bin=args.bin, verdict=args.verdict
    )

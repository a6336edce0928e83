"""`tester calibrate`: calibrate a running station on the reference cell under its probes."""

import argparse
import json
import uuid
from dataclasses import asdict, replace
from pathlib import Path

from tester.cli.remote import add_station_arguments, connected, printable
from tester.files.toml import read_toml
from tester.line.protocol import Message
from tester.model.certificate import Certificate
from tester.model.errors import require
from tester.model.station import Station
from tester.store.reader import StoreReader


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_station_arguments(parser, timeout_s=300)
    parser.add_argument("certificate", nargs="?", type=Path, metavar="CERTIFICATE.toml")
    parser.add_argument("--repeats", type=int, metavar="N", help="runs of the recipe, 3 to 30; default: 5")
    parser.add_argument("--mismatch", type=float, metavar="M", help="spectral mismatch factor; overrides the file's")
    parser.add_argument("--keep-flat-field", action="store_true", help="for a reference cell that glows unevenly")
    parser.add_argument("--history", action="store_true", help="list the stored calibrations, and measure nothing")


def run(args: argparse.Namespace) -> int:
    require(args.history != bool(args.certificate), "give either the reference cell's CERTIFICATE.toml or --history")
    if args.history:
        with StoreReader(read_toml(args.station, Station).store.directory) as store:
            history = store.calibrations()
        lines = [json.dumps(record) if args.json else _headline(record) for record in history]
        print("\n".join(lines) if lines or args.json else "this station has never been calibrated")
        return 0
    certificate = read_toml(args.certificate, Certificate)
    if args.mismatch is not None:
        certificate = replace(certificate, mismatch=args.mismatch)
    options = {"request_id": uuid.uuid4().hex, "repeats": args.repeats, "flat_field": not args.keep_flat_field}
    with connected(args) as line:
        record = line.request("calibrate", **asdict(certificate), **options)["calibration"]
    print(json.dumps(record) if args.json else _described(record))
    return 0


def _headline(record: Message) -> str:
    cell_id, error_pct = record["certificate"]["cell_id"], record["error_before_pct"]["isc_a"]
    return printable(
        f"{record['id']}  {cell_id}  monitor scale {record['monitor_scale']:.5f}  Isc was {error_pct:+.3f} % off"
    )


def _described(record: Message) -> str:
    lines = [_headline(record), f"Isc scatter     {record['isc_scatter_pct']:.4f} % over {record['repeats']} runs"]
    for name, before_pct in record["error_before_pct"].items():
        lines.append(f"{name:<16}{before_pct:+.3f} % off the certificate, now {record['error_after_pct'][name]:+.3f} %")
    for level, drive in zip(record["levels_w_m2"], record["drives_pct"], strict=True):
        lines.append(f"{f'{level:g} W/m²':<16}{drive:.2f} % drive")
    if flat_field := record["flat_field"]:
        lines.append(f"flat field      {min(map(min, flat_field)):.3f} to {max(map(max, flat_field)):.3f}")
    return "\n".join([*lines, f"in force until  {record['expires'][:16].replace('T', ' ')} UTC"])

"""`tester gauge`: measure the same cells again and again on a running station, and report %GRR."""

import argparse
import itertools
import json
import sys
from datetime import UTC, datetime

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from tester.cli._progress import with_progress
from tester.cli.remote import add_station_arguments, connected, printable, result_of
from tester.files.toml import read_toml
from tester.line.client import LineClient
from tester.line.protocol import Message
from tester.model.errors import require
from tester.model.station import Station
from tester.station.quality.gauge import GAUGE_LOT_PREFIX, gauge_study
from tester.store.reader import Selection, StoreReader

_VALUES = {"pmp_w": "Pmp, W", "isc_a": "Isc, A", "voc_v": "Voc, V", "ff_pct": "FF, %", "rs_mlm_ohm_cm2": "Rs, Ω·cm²"}
_LINE_CELLS = (30, 2000)  # least and most production cells that tell the line's spread
_GOOD_PCT, _MARGINAL_PCT = 10, 30

Runs = dict[tuple[int, int, int], Message]  # by part, session and repeat


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_station_arguments(parser, timeout_s=30)
    parser.add_argument("--parts", type=int, default=10, help="cells, presented in the same order in each round")
    parser.add_argument("--sessions", type=int, default=3, help="operators or set-ups; default: 3")
    parser.add_argument("--repeats", type=int, default=3, help="rounds in each session; default: 3")
    parser.add_argument(
        "--wait",
        choices=["cell", "round", "session", "never"],
        help="when to wait for Enter; default: before each round at a terminal, else never",
    )


def run(args: argparse.Namespace) -> int:
    shape = (args.parts, args.sessions, args.repeats)
    require(min(shape) >= 2 and max(shape) <= 100, "--parts, --sessions and --repeats must each be from 2 to 100")
    lot = f"{GAUGE_LOT_PREFIX}{datetime.now(UTC):%Y%m%dT%H%M%S}"
    with connected(args) as line:
        recipe = line.status()["recipe"]["name"]
        runs = _measure(line, shape, lot, args.wait or ("round" if sys.stdin.isatty() else "never"))
    spoiled = {part: record["reasons"][0]["message"] for (part, *_), record in runs.items() if _is_spoiled(record)}
    production = _production(read_toml(args.station, Station), recipe)
    studies = {name: found for name in _VALUES if (found := _study(name, runs, shape, spoiled, production))}
    require(studies, f"fewer than two cells were measured every time: {next(iter(spoiled.values()), 'no values')}")
    if args.json:
        left_out = {str(part + 1): reason for part, reason in spoiled.items()}
        print(json.dumps({"lot": lot, "studies": studies, "left_out": left_out}))
    else:
        _print(studies, lot, spoiled, len(production))
    return 0


def _is_spoiled(record: Message) -> bool:
    return bool(record["verdict"] == "retest")


def _measure(line: LineClient, shape: tuple[int, int, int], lot: str, wait: str) -> Runs:
    parts, sessions, repeats = shape
    errors = Console(stderr=True)
    runs: Runs = {}
    for session, repeat in itertools.product(range(sessions), range(repeats)):
        title = f"Session {session + 1}, round {repeat + 1}"
        if wait == "round" or (wait == "session" and repeat == 0):
            _await_enter(errors, f"{title}: load cells 1 to {parts} in order")
        for part in range(parts) if wait == "cell" else with_progress(range(parts), title):
            if wait == "cell":
                _await_enter(errors, f"{title}: load cell {part + 1}")
            reply = line.test(f"{lot}-{part + 1}", lot=lot)
            runs[part, session, repeat] = result_of(line, reply["request_id"])
    return runs


def _await_enter(console: Console, request: str) -> None:
    console.print(f"{request}, then press Enter ", end="", highlight=False)
    require(sys.stdin.readline(), "the input ended before the study did")


def _production(station: Station, recipe: str) -> list[Message]:
    """The values of the latest cells of this product that passed."""
    with StoreReader(station.store.directory) as store:
        records = store.records(Selection(after=max(store.last_seq - _LINE_CELLS[1], 0), verdict="pass"))
        return [
            record["values"]
            for record in records
            if record["recipe"]["name"] == recipe and not record.get("lot", "").startswith(GAUGE_LOT_PREFIX)
        ]


def _study(
    name: str, runs: Runs, shape: tuple[int, int, int], spoiled: dict[int, str], production: list[Message]
) -> Message | None:
    readings = np.full(shape, np.nan)
    for place, record in runs.items():
        if place[0] not in spoiled:
            readings[place] = record["values"].get(name, np.nan)
    readings = readings[np.isfinite(readings).all(axis=(1, 2))]  # the analysis needs a balanced table
    if len(readings) < 2:
        return None
    study = gauge_study(readings)
    figures = {
        "parts": len(readings),
        "repeatability": study.repeatability,
        "reproducibility": study.reproducibility,
        "gauge": study.gauge,
        "part_variation": study.parts,
        "grr_pct": study.grr_pct,
        "distinct_categories": study.distinct_categories,
    }
    line_values = [values[name] for values in production if name in values]
    if len(line_values) >= _LINE_CELLS[0] and (spread := float(np.std(line_values, ddof=1))):
        figures |= {"line_spread": spread, "grr_of_line_pct": 100 * study.gauge / spread}
    return figures


def _print(studies: dict[str, Message], lot: str, spoiled: dict[int, str], line_cells: int) -> None:
    table = Table("", "Repeat.", "Reprod.", "Parts", "%GRR", "Of line", "Gauge is", box=box.SIMPLE_HEAD)
    for column in table.columns[1:-1]:
        column.justify = "right"
    for name, study in studies.items():
        of_line_pct = study.get("grr_of_line_pct")
        share_pct = study["grr_pct"] if of_line_pct is None else of_line_pct
        rating = "good" if share_pct < _GOOD_PCT else "marginal" if share_pct <= _MARGINAL_PCT else "not capable"
        deviations = (f"{study[key]:.2g}" for key in ("repeatability", "reproducibility", "part_variation"))
        of_line = "-" if of_line_pct is None else f"{of_line_pct:.1f} %"
        table.add_row(_VALUES[name], *deviations, f"{study['grr_pct']:.1f} %", of_line, rating)
    Console(highlight=False).print(table)
    print("Standard deviations; %GRR is the gauge's share of the study's spread.")
    if line_cells >= _LINE_CELLS[0]:
        print(f"'Of line' sets it against the last {line_cells} cells that passed, and decides the rating.")
    else:
        print(f"'Of line' needs {_LINE_CELLS[0]} production cells that passed; the store has {line_cells}.")
    for part, reason in spoiled.items():
        print(printable(f"Cell {part + 1} was left out: {reason}"))
    print(f"The runs are stored as lot {lot}.")

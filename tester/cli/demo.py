"""`tester demo`: the simulator, the daemon and a line controller, on loopback."""

import argparse
import json
import sys
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

from rich.console import Console
from rich.live import Live

from tester.cli.rehearsal_view import latest_cells, print_summary
from tester.line.client import LineClient
from tester.line.protocol import Message
from tester.model.errors import require
from tester.station.rehearsal.controller import run_cells
from tester.station.rehearsal.processes import SimulatedLine, workspace
from tester.station.rehearsal.summary import Summary
from tester.station.rehearsal.truth import TrueCell, Truth

_CELLS = 40
_DASHBOARD_CELLS = 100_000
_ROWS = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cells", type=int, metavar="N", help=f"default: {_CELLS}, or until Ctrl-C with --dashboard")
    parser.add_argument("--cell", choices=["perc", "topcon", "hjt"], default="perc")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--fault", action="append", default=[], metavar="NAME:RATE", help="such as misfire:0.1")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="run in this new folder, and leave the store there")
    parser.add_argument("--dashboard", action="store_true", help="serve the live page too")
    parser.add_argument("--json", action="store_true", help="print only the summary, as JSON")


def run(args: argparse.Namespace) -> int:
    require(args.cells is None or args.cells > 0, "--cells must be at least 1")
    cells = args.cells or (_DASHBOARD_CELLS if args.dashboard else _CELLS)
    options = [f"--cell={args.cell}", f"--seed={args.seed}", *(f"--fault={fault}" for fault in args.fault)]
    console = Console(quiet=args.json, highlight=False)
    summary = Summary()
    console.print(f"Starting a simulated {args.cell.upper()} line ...")
    with workspace(args.keep) as directory, SimulatedLine(directory, options) as simulated:
        if args.dashboard:
            print(simulated.start_dashboard(), file=sys.stderr)
        try:
            _run_line(simulated, cells, summary, console)
        finally:
            print_summary(console, summary.to_record())
        require(summary.verdicts.total() == cells, f"only {summary.verdicts.total()} of {cells} results came")
        if args.json:
            print(json.dumps(summary.to_record(), indent=2))
        elif args.dashboard and console.is_terminal:
            console.print("\nThe page stays up until Ctrl-C.")
            with suppress(KeyboardInterrupt):
                while True:
                    time.sleep(1)
    if args.keep:
        console.print(f"\nThe station, its store and the truth are in {args.keep}", markup=False)
    return 0


def _run_line(simulated: SimulatedLine, cells: int, summary: Summary, console: Console) -> None:
    truth = Truth(simulated.truth_file)
    latest: deque[tuple[Message, TrueCell]] = deque(maxlen=_ROWS)
    with LineClient.local(simulated.station.line, after=0) as line, Live(console=console) as live:
        for record in run_cells(line, cells):
            latest.append((record, cell := truth.of(record)))
            summary.add(record, cell)
            live.update(latest_cells(latest, f"{summary.verdicts.total()} of {cells}"))

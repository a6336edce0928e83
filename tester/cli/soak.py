"""`tester soak`: many simulated cells through every fault and many kills. Exit 1 means that a check failed."""

import argparse
import json
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress

from tester.cli.rehearsal_view import print_summary
from tester.model.errors import require
from tester.station.rehearsal.processes import SimulatedLine, workspace
from tester.station.rehearsal.soak import CHECKS, FAULTS, soak


def add_arguments(parser: argparse.ArgumentParser) -> None:
    default = "default: %(default)s"
    parser.add_argument("--cells", type=int, default=5000, metavar="N", help=default)
    parser.add_argument("--kills", type=int, metavar="N", help="default: one for 50 cells")
    parser.add_argument("--fault-rate", type=float, default=0.005, metavar="RATE", help=f"of each fault; {default}")
    parser.add_argument("--cell", choices=["perc", "topcon", "hjt"], default="perc")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--speed", type=float, default=20, metavar="X", help=f"of the simulator's clock; {default}")
    parser.add_argument("--frame-size", type=int, default=256, metavar="PX", help=default)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="run in this new folder, and leave the logs there")
    parser.add_argument("--json", action="store_true", help="print only the report, as JSON")


def run(args: argparse.Namespace) -> int:
    kills = args.cells // 50 if args.kills is None else args.kills
    require(args.cells > 0, "--cells must be at least 1")
    require(0 <= kills <= args.cells, "--kills must be from 0 to the number of cells")
    options = [f"--cell={args.cell}", f"--seed={args.seed}", f"--speed={args.speed}", f"--frame-size={args.frame_size}"]
    options += [f"--fault={fault}:{args.fault_rate}" for fault in FAULTS]
    console = Console(highlight=False)
    with (
        workspace(args.keep) as directory,
        SimulatedLine(directory, options) as simulated,
        Progress(console=console, transient=True, disable=args.json, refresh_per_second=2) as progress,
    ):
        bar = progress.add_task("cells", total=args.cells)
        report = soak(simulated, args.cells, kills, args.seed, lambda: progress.advance(bar))
    if args.json:
        print(json.dumps(report, indent=2))
    else:
        print_summary(console, report)
        _print_checks(console, report)
    return 0 if report["passed"] else 1


def _print_checks(console: Console, report: dict[str, Any]) -> None:
    marks = {True: "[green]ok[/]    ", False: "[red]FAILED[/]"}
    faults = report["faults"]
    console.print(f"\n{report['kills']} kills; {sum(faults.values())} faults of {len(faults)} kinds")
    for check, meaning in CHECKS.items():
        cells = report["violations"][check]
        examples = f": {', '.join(cells[:5])}" if cells else ""
        console.print(f"{marks[not cells]} {len(cells)} {meaning}{examples}")
    if memory := report["memory_mb"]:
        span = f"{memory['early']:.1f} MB, then {memory['late']:.1f} MB, over {memory['cells']} cells with no kill"
        console.print(f"{marks[memory['flat']]} memory {span}")
    else:
        console.print("       memory was not judged: that needs /proc, and 200 cells after the last kill")

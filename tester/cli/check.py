"""`tester check`: is this station, or this recipe, fit to run? Exit 1 means that something must be mended."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from tester.cli._summary import plain
from tester.files.toml import read_toml, read_toml_text, toml_table
from tester.model.errors import naming
from tester.model.station import Station
from tester.station.inspection import Finding, inspect_recipe, inspect_station

_STYLES = {"ok": "green", "warning": "yellow", "error": "bold red"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="STATION.toml", help="or a recipe alone")
    parser.add_argument("--offline", action="store_true", help="leave the instruments alone")
    parser.add_argument("--json", action="store_true", help="print the findings as a JSON list")


def run(args: argparse.Namespace) -> int:
    if _is_station(args.file):
        findings = list(inspect_station(read_toml(args.file, Station), offline=args.offline))
    else:
        findings = list(inspect_recipe(args.file))
    if args.json:
        print(json.dumps([asdict(finding) for finding in findings]))
    else:
        _print(findings)
    return int(any(finding.level == "error" for finding in findings))


def _is_station(path: Path) -> bool:
    text = read_toml_text(path)
    with naming(path):
        return bool(toml_table(text).keys() & {"recipe", "instruments", "store", "line"})


def _print(findings: list[Finding]) -> None:
    table = Table.grid(padding=(0, 2))
    for overflow in ("ellipsis", "ellipsis", "fold"):
        table.add_column(overflow=overflow, no_wrap=overflow != "fold")
    for finding in findings:
        advice = Text(f"\n{finding.advice}" if finding.advice else "", "bold")
        table.add_row(
            Text(finding.level, _STYLES[finding.level]), plain(finding.subject), plain(finding.message) + advice
        )
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 1000  # keep a finding on one line for grep and logs
    with console.capture() as capture:
        console.print(table)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()))

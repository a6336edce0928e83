"""`tester trigger`: test the cell under the probes, or change the recipe, as the line would."""

import argparse
import json
from datetime import UTC, datetime

from tester.cli.remote import add_station_arguments, connected, printable, result_line, result_of
from tester.model.errors import require


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_station_arguments(parser, timeout_s=30)
    parser.add_argument(
        "cell_ids", nargs="*", metavar="CELL_ID", help="cells to test in turn; default: one, by the time"
    )
    parser.add_argument("--count", type=int, metavar="N", help="test N cells, named by the time")
    parser.add_argument("--lot")
    parser.add_argument("--recipe", metavar="NAME", help="load this recipe first; alone, it tests no cell")


def run(args: argparse.Namespace) -> int:
    require(args.count is None or (args.count > 0 and not args.cell_ids), "--count takes 1 or more, and no CELL_ID")
    count = args.count or (0 if args.recipe else 1)
    cell_ids = args.cell_ids or (f"manual-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}" for _ in range(count))
    with connected(args) as line:
        if args.recipe:
            reply = line.load_recipe(args.recipe)
            print(json.dumps(reply) if args.json else printable(f"recipe {reply['recipe']['name']} is in force"))
        for cell_id in cell_ids:
            record = result_of(line, line.test(cell_id, lot=args.lot)["request_id"])
            print(json.dumps(record) if args.json else result_line(record), flush=True)
    return 0

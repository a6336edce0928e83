"""`tester reanalyze`: run archived captures through the analysis again. The journal is only read."""

import argparse
import os
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path

from tester.cli._progress import with_progress
from tester.cli._selection import add_selection_flags, add_store_argument, open_store, selection_from
from tester.cli.remote import printable
from tester.model.errors import require
from tester.model.recipe import Recipe
from tester.station.evaluate import read_analysis_recipe
from tester.station.reanalysis.ledger import Ledger
from tester.station.reanalysis.task import Task
from tester.station.reanalysis.workers import run_locally, run_on_cluster
from tester.store.archive import archived_captures, capture_folder
from tester.store.reader import Selection, StoreReader

EXIT_SOME_DAMAGED = 1
_OUTCOMES = {
    "same": "as on the line",
    "values": "with other values",
    "grade": "with another verdict or bin",
    "error": "could not be analysed",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store_argument(parser)
    parser.add_argument(
        "--out", type=Path, default=Path("reanalysis.jsonl"), metavar="FILE", help="resumed if it exists"
    )
    parser.add_argument("--recipe", type=Path, metavar="R.toml", help="default: the one that graded each cell")
    parser.add_argument("--all", action="store_true", help="add the fits, classical methods and reference maps")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, default=os.cpu_count() or 1, metavar="N", help="default: one a core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://127.0.0.1:8786")
    add_selection_flags(parser)


def run(args: argparse.Namespace) -> int:
    require(1 <= args.workers <= 1024, "--workers must be from 1 to 1024")
    recipe = read_analysis_recipe(args.recipe, all_stages=args.all) if args.recipe else None
    with open_store(args) as store:
        directory = store.path.parent.resolve()
        selection = selection_from(args, store)
        archived = {seq for seq, _ in archived_captures(directory)}
        kept = replace(selection, after=min(archived, default=store.last_seq + 1) - 1)
        chosen = archived.intersection(record["seq"] for record in store.records(kept))
        require(chosen, f"{directory} has no archived capture of these cells; see [store] archive")
        run_name = {
            "journal_id": store.journal_id,
            "recipe_sha256": recipe and recipe.sha256,
            "all": args.all,
            "version": version("inline-tester"),
        }
        with Ledger(args.out, run_name) as ledger:
            left = chosen - ledger.done
            tasks = _tasks(store, sorted(left), recipe, args.all)
            began = time.monotonic()
            if left:
                entries = (
                    run_on_cluster(tasks, args.scheduler, directory)
                    if args.scheduler
                    else run_locally(tasks, args.workers)
                )
                for entry in with_progress(entries, "Analysing", len(left)):
                    ledger.add(entry)
            pace = f" at {len(left) / (time.monotonic() - began):.1f} cells a second" if left else ""
    print(f"{args.out}: {len(ledger.done)} cells, {len(left)} of them now{pace}")
    for outcome, words in _OUTCOMES.items():
        print(f"{ledger.tally[outcome]:>9} {words}")
    for entry in ledger.errors:
        print(printable(f"{entry['cell_id']}: {entry['error']}"))
    return EXIT_SOME_DAMAGED if ledger.errors else 0


def _tasks(store: StoreReader, seqs: list[int], recipe: Recipe | None, all_stages: bool) -> Iterator[Task]:
    stored_text = cache(store.recipe_text)
    for seq in seqs:
        for record in store.records(Selection(after=seq - 1, through=seq)):
            text = recipe.text if recipe else stored_text(record["recipe"]["sha256"]) or ""
            yield Task(str(capture_folder(store.path.parent.resolve(), seq)), text, all_stages, record)

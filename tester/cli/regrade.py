"""`tester regrade`: how yield and bins would move under another recipe. Nothing is changed."""

import argparse
import json
from collections import Counter
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from tester.cli._progress import with_progress
from tester.cli._selection import add_selection_flags, add_store_argument, open_store, selection_from
from tester.cli._summary import plain
from tester.grading.regrade import regrade
from tester.model.errors import require
from tester.station.evaluate import read_analysis_recipe

Place = tuple[str, str | None]  # verdict and bin
_VERDICTS = ("pass", "fail", "retest")
_SHOWN_MOVES = 15


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store_argument(parser)
    parser.add_argument("recipe", type=Path, metavar="RECIPE.toml", help="only its limits and bins count")
    parser.add_argument("--json", action="store_true")
    add_selection_flags(parser)


def run(args: argparse.Namespace) -> int:
    recipe = read_analysis_recipe(args.recipe, all_stages=True)
    before: Counter[Place] = Counter()
    after: Counter[Place] = Counter()
    moves: Counter[tuple[Place, Place]] = Counter()
    lacking: Counter[str] = Counter()
    with open_store(args) as store:
        selection = selection_from(args, store)
        for record in with_progress(store.records(selection), "Regrading", store.count(selection)):
            outcome = regrade(record, recipe)
            old, new = (record["verdict"], record["bin"]), (outcome.verdict, outcome.bin)
            before[old] += 1
            after[new] += 1
            if new != old:
                moves[old, new] += 1
                lacking.update(note.message.partition(":")[0] for note in outcome.reasons if new[0] == "retest")
    require(before, "no stored cell matches the selection")
    if args.json:
        moved = [{"from": old, "to": new, "cells": count} for (old, new), count in moves.most_common()]
        print(
            json.dumps({"cells": before.total(), "before": _figures(before), "after": _figures(after), "moves": moved})
        )
    else:
        _print(before, after, moves, lacking)
    return 0


def _count(places: Counter[Place], verdict: str) -> int:
    return sum(count for place, count in places.items() if place[0] == verdict)


def _yield_pct(places: Counter[Place]) -> float | None:
    graded = places.total() - _count(places, "retest")
    return 100 * _count(places, "pass") / graded if graded else None


def _figures(places: Counter[Place]) -> dict[str, object]:
    bins: Counter[str] = Counter()
    for (_, name), count in places.items():
        bins.update({name: count} if name else {})
    return {"yield_pct": _yield_pct(places), "bins": bins} | {verdict: _count(places, verdict) for verdict in _VERDICTS}


def _name(place: Place) -> str:
    return " ".join(filter(None, place))


def _print(
    before: Counter[Place], after: Counter[Place], moves: Counter[tuple[Place, Place]], lacking: Counter[str]
) -> None:
    console = Console(highlight=False)
    old_yield, new_yield = ("-" if pct is None else f"{pct:.2f} %" for pct in map(_yield_pct, (before, after)))
    print(f"{before.total()} cells, of which {moves.total()} would move. Yield: {old_yield} -> {new_yield}")
    bins = Table("Bin", "Stored", "Would be", "Change", box=box.SIMPLE_HEAD)
    for place in sorted(before | after, key=lambda place: (_VERDICTS.index(place[0]), place[1] or "")):
        change = after[place] - before[place]
        bins.add_row(plain(_name(place)), str(before[place]), str(after[place]), f"{change:+}" if change else "")
    largest = Table("Largest moves", "Cells", box=box.SIMPLE_HEAD)
    for (old, new), count in moves.most_common(_SHOWN_MOVES):
        largest.add_row(plain(f"{_name(old)} -> {_name(new)}"), str(count))
    for table in (bins, largest):
        for column in table.columns[1:]:
            column.justify = "right"
        if table.row_count:
            console.print(table)
    for need, count in lacking.most_common():
        print(f"{count} cells would need a retest, as {need}, which was not stored; `tester reanalyze` may give it.")

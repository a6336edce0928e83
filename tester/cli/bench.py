"""`tester bench`: does this PC hold a recipe's time budget? Exit 1 means that it does not."""

import argparse
import json
import statistics
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from tester.cli.remote import printable
from tester.kernels import cpu
from tester.model.errors import require
from tester.model.recipe import Recipe
from tester.model.result import Record
from tester.station.evaluate import read_analysis_recipe
from tester.station.rehearsal.processes import SimulatedLine, workspace
from tester.station.rehearsal.timing import LineTimes, time_line, time_stages
from tester.store.archive import archived_captures


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recipe", nargs="?", type=Path, metavar="RECIPE.toml", help="default: the demo's")
    parser.add_argument("--cell", choices=["perc", "topcon", "hjt"], default="perc", help="what the recipe is for")
    parser.add_argument("--frame-size", type=int, default=1024, metavar="PX", help="a frame's side; default: 1024")
    parser.add_argument("--cells", type=int, default=20, metavar="N", help="default: 20")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="run in this new folder, to try the store's own disk")
    parser.add_argument("--json", action="store_true")


def run(args: argparse.Namespace) -> int:
    require(args.cells >= 2, "--cells must be at least 2")
    given = read_analysis_recipe(args.recipe) if args.recipe else None
    with workspace(args.keep) as directory:
        with SimulatedLine(directory, [f"--cell={args.cell}", f"--frame-size={args.frame_size}"]) as simulated:
            recipe = given or read_analysis_recipe(simulated.station.recipe)
            line = time_line(simulated, recipe, args.cells)
        captures = (folder for _, folder in archived_captures(simulated.station.store.directory))
        figures = _figures(recipe, line, time_stages(captures, recipe))
    if args.json:
        print(json.dumps(figures))
    else:
        _print(figures, args.frame_size)
    return 1 if figures["problems"] else 0


def _spread(times_ms: Sequence[float]) -> dict[str, float]:
    return {"median": statistics.median(times_ms), "worst": max(times_ms)}


def _figures(recipe: Recipe, line: LineTimes, stages_ms: dict[str, list[float]]) -> Record:
    budget = recipe.budget
    reported = {key: [record["timing_ms"][key] for record in line.records] for key in ("acquire", "analyze")}
    cycle_ms, analyze_ms = statistics.fmean(line.cycles_ms), statistics.fmean(reported["analyze"])
    shed = sum(any(note["code"] == "stage_shed" for note in record["warnings"]) for record in line.records)
    retests = Counter(record["reasons"][0]["code"] for record in line.records if record["verdict"] == "retest")
    problems = {
        f"the mean cycle is {cycle_ms:.0f} ms, and budget.cycle_ms is {budget.cycle_ms:g}": cycle_ms > budget.cycle_ms,
        f"the analysis takes {analyze_ms:.0f} ms, longer than a cycle may": analyze_ms > budget.cycle_ms,
        f"{shed} cells had stages shed to hold budget.analysis_ms": shed > 0,
        f"most cells came back as retest ({', '.join(retests)}), so the times say little; is --cell right?": (
            2 * retests.total() > len(line.records)
        ),
    }
    return {
        "recipe": recipe.name,
        "target": cpu.target(),
        "threads": cpu.threads(),
        "cells": len(line.cycles_ms),
        "cells_per_hour": 3.6e6 / cycle_ms,
        "programmed_ms": line.records[0]["timing_ms"]["programmed"],
        "budget_ms": {"cycle": budget.cycle_ms, "acquire": budget.deadline_ms, "analyze": budget.analysis_ms},
        "line_ms": {"cycle": _spread(line.cycles_ms)} | {key: _spread(times) for key, times in reported.items()},
        "stages_ms": {name: _spread(times) for name, times in stages_ms.items()},
        "problems": [message for message, holds in problems.items() if holds],
    }


def _print(figures: Record, frame_px: int) -> None:
    print(printable(f"Recipe {figures['recipe']}, {figures['cells']} simulated cells, frames of {frame_px} px square"))
    print(f"Kernels: {figures['target']} on {figures['threads']} threads")
    table = Table("ms", "Median", "Worst", "Budget", box=box.SIMPLE_HEAD)
    for column in table.columns[1:]:
        column.justify = "right"
    table.add_row("programmed by the recipe", f"{figures['programmed_ms']:.1f}")
    titles = {
        "cycle": "cycle, back to back",
        "acquire": "  of it measuring",
        "analyze": "analysis, beside the next cell",
    }
    for key, spent in figures["line_ms"].items():
        table.add_row(titles[key], f"{spent['median']:.1f}", f"{spent['worst']:.1f}", f"{figures['budget_ms'][key]:g}")
    for name, spent in figures["stages_ms"].items():
        table.add_row(f"  {name}, alone", f"{spent['median']:.2f}", f"{spent['worst']:.2f}")
    Console(highlight=False).print(table)
    verdict = (
        "does not hold the budget: " + "; ".join(figures["problems"]) if figures["problems"] else "holds the budget"
    )
    print(f"This PC {verdict}. That is {figures['cells_per_hour']:,.0f} cells an hour, without handling.")
    print("The simulator shared the cores; real instruments add delays of their own.")

"""`tester compare`: fill factor against each method's Rs, over a set of cells."""

import argparse
import json
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import track
from rich.table import Table

from tester.analysis.iv.methods.comparison import SLOPE, Comparison, MethodLine, compare_methods
from tester.files.capture import read_capture
from tester.files.recipe import read_recipe
from tester.model.errors import InputError, require
from tester.model.recipe import Recipe
from tester.model.rs_methods import RS_METHODS
from tester.station.evaluate import analyze

COMPARISON_FORMAT = 1
PLOT_SUFFIXES = (".png", ".svg", ".pdf")
AGREEMENT_PCT = 5.0
MAX_PFF_SPREAD_PCT = 1.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("captures", nargs="+", type=Path, metavar="CAPTURE", help="capture folders of one product")
    parser.add_argument("--recipe", type=Path, help="for the area and the temperature correction")
    parser.add_argument("--json", action="store_true", help="print the comparison as JSON")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="also draw it, as .png, .svg or .pdf")


def run(args: argparse.Namespace) -> int:
    if args.plot:
        require(
            args.plot.suffix.lower() in PLOT_SUFFIXES, f"{args.plot}: a plot must end in {', '.join(PLOT_SUFFIXES)}"
        )
        require(args.plot.parent.is_dir(), f"{args.plot}: no such folder")
    recipe = read_recipe(args.recipe) if args.recipe else Recipe()
    errors = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    cells, skipped = {}, {}
    paths = {path.resolve(): path for path in args.captures}.values()
    for path in track(paths, "Analysing", console=errors, transient=True, disable=not errors.is_terminal):
        try:
            cells[str(path)] = _values(path, recipe)
        except (InputError, OSError) as error:
            skipped[str(path)] = str(error)
            errors.print(f"skipped {path}: {str(error).removeprefix(f'{path}: ')}")
    comparison = compare_methods(list(cells.values()))
    pff_pct = [values["pff_pct"] for values in cells.values() if "pff_pct" in values]
    if pff_pct and (spread_pct := max(pff_pct) - min(pff_pct)) > MAX_PFF_SPREAD_PCT:
        errors.print(
            f"warning: pFF spans {spread_pct:.1f} points, so the cells differ in more than Rs and slopes suffer"
        )
    if args.json:
        print(json.dumps(_record(comparison, cells, skipped), indent=2, allow_nan=False))
    else:
        _print_table(comparison, len(cells))
    if args.plot:
        _plot(comparison, args.plot)
    return 0


def _values(path: Path, recipe: Recipe) -> Mapping[str, float]:
    # Frames say nothing about FF, and limits must not turn a cell with a high Rs away.
    capture = replace(read_capture(path), images=(), flat_field=None)
    require(capture.sweeps, "it has no sweeps")
    result = analyze(capture, replace(recipe, limits=(), bins=()), all_stages=True)
    require(result.verdict == "pass", "; ".join(reason.message for reason in result.reasons))
    for name in ("ff_pct", SLOPE):
        require(name in result.values, result.missing.get(name, f"it has no {name}"))
    return result.values


def _slope_error_pct(comparison: Comparison, entry: MethodLine) -> float:
    return 100 * (entry.line.slope / comparison.slope_pct_per_ohm_cm2 - 1)


def _record(
    comparison: Comparison, cells: Mapping[str, Mapping[str, float]], skipped: Mapping[str, str]
) -> dict[str, Any]:
    theory = {"slope_pct_per_ohm_cm2": comparison.slope_pct_per_ohm_cm2, "intercept_pct": comparison.pff_pct}
    shown = {"ff_pct", "pff_pct", *(entry.method.value for entry in comparison.lines)}
    return {
        "format": COMPARISON_FORMAT,
        "theory": {name: value for name, value in theory.items() if value is not None},
        "methods": {
            entry.method.value: {
                "cells": len(entry.ff_pct),
                "biased": entry.method.biased,
                "slope_pct_per_ohm_cm2": entry.line.slope,
                "u_slope_pct_per_ohm_cm2": entry.line.u_slope,
                "slope_error_pct": _slope_error_pct(comparison, entry),
                "intercept_pct": entry.line.intercept_pct,
                "u_intercept_pct": entry.line.u_intercept_pct,
            }
            for entry in comparison.lines
        },
        "missing": dict(comparison.missing),
        "cells": {path: {name: values[name] for name in values if name in shown} for path, values in cells.items()},
        "skipped": dict(skipped),
    }


def _print_table(comparison: Comparison, cell_count: int) -> None:
    table = Table("Method", title=f"FF against Rs over {cell_count} cells", box=box.SIMPLE_HEAD)
    for heading in ("Cells", "Slope,\n% per Ω·cm²", "Off\ntheory", "FF at\nRs = 0, %"):
        table.add_column(heading, justify="right", no_wrap=True)
    intercept = "no pFF" if comparison.pff_pct is None else f"{comparison.pff_pct:.2f}"
    table.add_row("Theory", str(cell_count), f"{comparison.slope_pct_per_ohm_cm2:.2f}", "", intercept, style="bold")
    for entry in comparison.lines:
        line, error_pct = entry.line, _slope_error_pct(comparison, entry)
        table.add_row(
            entry.method.label + " *" * entry.method.biased,
            str(len(entry.ff_pct)),
            f"{line.slope:.2f} ± {line.u_slope:.2f}",
            f"[{'green' if abs(error_pct) <= AGREEMENT_PCT else 'yellow'}]{error_pct:+.1f} %",
            f"{line.intercept_pct:.2f} ± {line.u_intercept_pct:.2f}",
        )
    console = Console(highlight=False)
    console.print(table)
    console.print("* biased by design. A true method matches both the slope and the intercept.")
    if lacking := [method.label for method in RS_METHODS if method.value in comparison.missing]:
        console.print(f"No line for: {'; '.join(lacking)}. `tester analyze --all` says what each needs.")


def _plot(comparison: Comparison, path: Path) -> None:
    """A panel for each method, with the theoretical line dashed."""
    from matplotlib.figure import Figure

    require(comparison.lines, f"{path}: no method has a line to draw")
    columns = min(5, len(comparison.lines))
    rows = math.ceil(len(comparison.lines) / columns)
    width_in, height_in = 2.6 * max(columns, 3) + 1, 2.3 * rows + 1.3
    figure = Figure(figsize=(width_in, height_in))
    figure.subplots_adjust(0.9 / width_in, 0.7 / height_in, 0.99, 1 - 0.8 / height_in, wspace=0.08, hspace=0.35)
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for panel, entry in zip(panels, comparison.lines, strict=False):
        colour = "tab:orange" if entry.method.biased else "tab:blue"
        panel.plot(entry.rs_ohm_cm2, entry.ff_pct, "o", color=colour, markersize=4)
        panel.axline((0, entry.line.intercept_pct), slope=entry.line.slope, color=colour, linewidth=1)
        if comparison.pff_pct is not None:
            theory = {"color": "black", "linestyle": "--", "linewidth": 1}
            panel.axline((0, comparison.pff_pct), slope=comparison.slope_pct_per_ohm_cm2, **theory)
        panel.locator_params(nbins=4)
        panel.set_title(f"{entry.method.label}: {entry.line.slope:.2f}", fontsize=10, y=1)
    for panel in panels[len(comparison.lines) :]:
        panel.set_visible(False)
    fill_pct = [ff for entry in comparison.lines for ff in entry.ff_pct]
    panels[0].set_ylim(min(fill_pct) - 1, max(*fill_pct, comparison.pff_pct or 0) + 1)
    figure.suptitle(f"Slope in % per Ω·cm². Theory (dashed): {comparison.slope_pct_per_ohm_cm2:.2f}. Orange: biased")
    figure.supxlabel("Rs, Ω·cm²")
    figure.supylabel("Fill factor, %")
    figure.savefig(path, dpi=120)

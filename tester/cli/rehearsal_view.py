"""A simulated run on the terminal: the live table, and the figures at its end."""

from collections.abc import Iterable, Mapping
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tester.line.protocol import Message
from tester.station.rehearsal.truth import TrueCell

_VERDICT_STYLES = {"pass": "green", "fail": "red", "retest": "yellow"}
_COLUMNS = {
    "efficiency_pct": ("Eff. %", ".2f"),
    "pmp_w": ("Pmp W", ".3f"),
    "ff_pct": ("FF %", ".2f"),
    "rs_mlm_ohm_cm2": ("Rs Ω·cm²", ".3f"),
}
_LABELS = {"pmp_w": "Pmp", "isc_a": "Isc", "voc_v": "Voc", "ff_pct": "FF", "rs_mlm_ohm_cm2": "Rs"}
_BAR_CHARS = 40


def _table(first: str, *others: str) -> Table:
    table = Table(first, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in others:
        table.add_column(header, justify="right", no_wrap=True)
    return table


def latest_cells(cells: Iterable[tuple[Message, TrueCell]], caption: str) -> Table:
    table = _table("Cell", *(header for header, _ in _COLUMNS.values()), "Pmp error %")
    table.add_column("Verdict")
    table.add_column("Bin or cause", no_wrap=True)
    table.caption, table.caption_justify = caption, "left"
    for record, truth in cells:
        values, verdict = record["values"], record["verdict"]
        error_pct = truth.error_pct(record, "pmp_w")
        table.add_row(
            record["cell_id"],
            *(format(values[name], form) if name in values else "-" for name, (_, form) in _COLUMNS.items()),
            "-" if error_pct is None else f"{error_pct:+.3f}",
            Text(verdict, _VERDICT_STYLES[verdict]),
            Text(record["bin"] or next((reason["code"] for reason in record["reasons"]), "")),
        )
    return table


def print_summary(console: Console, summary: Mapping[str, Any]) -> None:
    counts = ", ".join(f"[{_VERDICT_STYLES[name]}]{count} {name}[/]" for name, count in summary["verdicts"].items())
    headline = [f"{summary['cells']} cells: {counts}"]
    if summary["yield_pct"] is not None:
        headline.append(f"[bold]yield {summary['yield_pct']:.1f} %[/]")
    if summary["cells_per_hour"] is not None:
        headline.append(f"[bold]{summary['cells_per_hour']:,.0f} cells an hour[/]")
    console.print("\n" + "; ".join(headline))

    times = _table("Time, ms", "median", "95 %", "longest")
    for name, spread in summary["timing_ms"].items():
        times.add_row(name, *(f"{duration_ms:.1f}" for duration_ms in spread.values()))
    errors = _table("Error against the truth, %", "bias", "median", "95 %", "worst")
    for name, spread in summary["error_pct"].items():
        errors.add_row(_LABELS[name], *(f"{error_pct:.3f}" for error_pct in spread.values()))
    block = "#" if console.options.ascii_only else "█"
    histograms = (_histogram("Bin", summary["bins"], block), _histogram("Retest cause", summary["retests"], block))
    for table in (*histograms, times, errors):
        if table.row_count:
            console.print("", table)


def _histogram(title: str, counts: Mapping[str, int], block: str) -> Table:
    table = _table(title, "cells")
    table.add_column(style="cyan")
    for name, count in counts.items():
        table.add_row(Text(name), str(count), block * max(1, round(_BAR_CHARS * count / max(counts.values()))))
    return table

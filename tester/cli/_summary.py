"""One cell's result, for a person at a terminal."""

from collections import defaultdict
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tester.cli.remote import printable
from tester.model.result import Result
from tester.model.rs_methods import RS_METHODS

VERDICT_STYLES = {"pass": "bold green", "fail": "bold red", "retest": "bold yellow"}
_NAMES_A_REASON = 5
_RS_VALUES = {method.value for method in RS_METHODS}


def plain(text: str, style: str = "") -> Text:
    """A user's text as typed: no markup, and no control codes for the terminal."""
    return Text(printable(text), style)


def print_result(result: Result, *, in_full: bool) -> None:
    console = Console(highlight=False)
    verdict = result.verdict.upper() + (f", bin {result.bin}" if result.bin else "")
    console.print(plain(result.cell_id, "bold") + Text("  ") + plain(verdict, VERDICT_STYLES[result.verdict]))
    for reason in result.reasons:
        console.print(plain(f"  {reason.message} ({reason.code})"))
    for table in (_values(result), _methods(result), _defects(result)):
        if table.row_count:
            console.print(table)
    if geometry := result.geometry:
        busbars = ", ".join(f"{centre:.0f}" for centre in geometry.busbars_px)
        found = f"{geometry.busbar_direction} busbars at {busbars} px" if busbars else "no busbars found"
        console.print(Text(f"Cell at {list(geometry.box)}, turned by {geometry.rotation_deg:.1f}°; {found}\n"))
    _print_list(console, "Warnings", (note.message for note in result.warnings))
    _print_list(console, "Missing", _missing(result))
    if not in_full and result.values:
        console.print(Text("--all adds the fits and the classical methods; --out DIR writes a report.", "dim"))


def _table(*titles: str, numbers: slice) -> Table:
    table = Table(*titles, box=box.SIMPLE_HEAD)
    for column in table.columns[numbers]:
        column.justify, column.no_wrap = "right", True
    return table


def _figures(result: Result, name: str) -> list[str]:
    uncertainty = result.uncertainty.get(name)
    figures = [
        f"{result.values[name]:.5g}" if name in result.values else "-",
        f"{uncertainty:.2g}" if uncertainty else "",
    ]
    if result.reported:
        figures.append(f"{result.reported[name]:.5g}" if name in result.reported else "")
    return figures


def _figure_titles(result: Result, first: str) -> list[str]:
    return [first, "±", "Its tester"] if result.reported else [first, "±"]


def _values(result: Result) -> Table:
    table = _table("At 25 °C" if result.measured else "Value", *_figure_titles(result, "Ours"), numbers=slice(1, None))
    for name in dict.fromkeys([*result.values, *result.reported]):
        if name not in _RS_VALUES:
            table.add_row(plain(name), *_figures(result, name))
    return table


def _methods(result: Result) -> Table:
    table = _table("Series resistance", "Paper", *_figure_titles(result, "Ω·cm²"), "", numbers=slice(2, -1))
    for method in RS_METHODS:
        if method.value in result.values or method.value in result.reported:
            cells = (method.label, method.paper, *_figures(result, method.value), "biased" if method.biased else "")
            table.add_row(*cells, style="dim" if method.biased else None)
    return table


def _defects(result: Result) -> Table:
    table = _table("Defect", "Top, left, bottom, right", "Area, cm²", "Power lost, %", numbers=slice(1, None))
    for defect in result.defects:
        figures = ("" if value is None else f"{value:.2f}" for value in (defect.area_cm2, defect.power_loss_pct))
        kind = f"{defect.kind} ({defect.cause})" if defect.cause else defect.kind
        table.add_row(kind, ", ".join(map(str, defect.box)), *figures)
    return table


def _missing(result: Result) -> Iterable[str]:
    by_reason = defaultdict(list)
    for name, reason in result.missing.items():
        bounds = (f" ({end.replace('_', ' ')} {value:.4g})" for end, value in result.bounds.get(name, {}).items())
        by_reason[reason].append(name + "".join(bounds))
    for reason, names in by_reason.items():
        others = f" and {len(names) - _NAMES_A_REASON} more" if len(names) > _NAMES_A_REASON else ""
        yield f"{', '.join(names[:_NAMES_A_REASON])}{others}: {reason}"


def _print_list(console: Console, title: str, lines: Iterable[str]) -> None:
    grid = Table.grid(padding=(0, 1))
    for line in lines:
        grid.add_row(" -", plain(line))
    if grid.row_count:
        console.print(Text(title, "bold"), grid, "")

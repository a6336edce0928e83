"""`tester analyze --each`: many cells, one table."""

import csv
import json
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tester.cli._progress import with_progress
from tester.cli._summary import VERDICT_STYLES, plain
from tester.files.batch import find_cells
from tester.files.spreadsheet import as_text
from tester.model.errors import InputError, require
from tester.model.result import Result

EXIT_SOME_REFUSED = 1
_SHOWN = {
    "isc_a": ("Isc\nA", ".4g"),
    "jsc_ma_cm2": ("Jsc\nmA/cm²", ".2f"),
    "voc_v": ("Voc\nV", ".4f"),
    "pmp_w": ("Pmp\nW", ".4g"),
    "ff_pct": ("FF\n%", ".2f"),
    "efficiency_pct": ("Eff.\n%", ".2f"),
    "rs_mlm_ohm_cm2": ("Rs\nΩ·cm²", ".3f"),
}
_TEXT_COLUMNS = ("path", "cell_id", "verdict", "bin", "reasons", "warnings")


@dataclass(frozen=True)
class _Row:
    path: str
    verdict: str
    reasons: str
    cell_id: str = ""
    bin: str = ""
    warnings: str = ""
    values: dict[str, float] = field(default_factory=dict)


def analyze_each(
    paths: Sequence[Path], analyze_cell: Callable[[list[Path]], Result], *, as_json: bool, out: Path | None
) -> int:
    cells = find_cells(paths)
    require(cells, f"{paths[0]}: the folder is empty")
    rows = []
    for files in with_progress(cells, "Analysing"):
        path = str(files[0])
        try:
            result = analyze_cell(files)
        except Exception as error:  # even a fault of ours costs only this cell
            cause = str(error) if isinstance(error, InputError | OSError) else f"the analysis failed: {error!r}"
            rows.append(_Row(path, "refused", cause.removeprefix(f"{path}: ")))
            if as_json:
                print(json.dumps({"path": path, "refused": cause}))
            continue
        rows.append(_row(path, result))
        if as_json:
            print(json.dumps({"path": path} | result.to_record(), allow_nan=False))
    if out:
        out.mkdir(parents=True, exist_ok=True)
        _write_csv(rows, out / "results.csv")
    if not as_json:
        _print_table(rows)
    refused = sum(row.verdict == "refused" for row in rows)
    require(refused < len(rows), f"no cell could be read; {rows[0].path}: {rows[0].reasons}")
    return EXIT_SOME_REFUSED if refused else 0


def _row(path: str, result: Result) -> _Row:
    reasons, warnings = ("; ".join(note.message for note in notes) for notes in (result.reasons, result.warnings))
    return _Row(path, result.verdict, reasons, result.cell_id, result.bin or "", warnings, dict(result.values))


def _write_csv(rows: list[_Row], path: Path) -> None:
    names = list(dict.fromkeys(name for row in rows for name in row.values))
    with path.open("w", encoding="utf-8-sig", errors="replace", newline="") as stream:  # Excel needs the mark
        writer = csv.writer(stream)
        writer.writerow([*_TEXT_COLUMNS, *names])
        for row in rows:
            texts = [as_text(getattr(row, column)) for column in _TEXT_COLUMNS]
            writer.writerow([*texts, *(row.values.get(name, "") for name in names)])


def _shared_folder(rows: list[_Row]) -> str:
    """The start that all paths have, which would crowd the figures out of a narrow terminal."""
    above_all = (folder for folder in Path(rows[0].path).parents if all(folder in Path(r.path).parents for r in rows))
    return os.path.join(next(above_all, ""), "")


def _print_table(rows: list[_Row]) -> None:
    shown = {name: column for name, column in _SHOWN.items() if any(name in row.values for row in rows)}
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    folder = _shared_folder(rows)
    table.add_column("Cell", overflow="fold")
    table.add_column("Verdict", no_wrap=True)
    for title, _ in shown.values():
        table.add_column(title, justify="right", no_wrap=True)
    for row in rows:
        numbers = [format(row.values[name], spec) if name in row.values else "-" for name, (_, spec) in shown.items()]
        verdict = plain(f"{row.verdict} {row.bin}".strip(), VERDICT_STYLES.get(row.verdict, "magenta"))
        table.add_row(plain(row.path.removeprefix(folder)), verdict, *numbers)
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 240  # a pipe has no edge to fold paths at
    console.print(table)
    for row in rows:
        if row.reasons:
            console.print(plain(f"{row.path}: {row.verdict}: {row.reasons}"), soft_wrap=True)
    refused, warned = sum(row.verdict == "refused" for row in rows), sum(bool(row.warnings) for row in rows)
    summary = f"{len(rows) - refused} analysed, {refused} refused"
    console.print(Text(summary + (f"; {warned} with warnings (--out or --json lists them)" if warned else "")))

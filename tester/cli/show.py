"""`tester show`: the report of a stored cell."""

import argparse
import math
from dataclasses import replace
from pathlib import Path

from tester.cli.remote import printable
from tester.files.capture import read_capture
from tester.files.recipe import parse_recipe
from tester.files.toml import read_toml
from tester.model.errors import InputError, require
from tester.model.result import Record
from tester.model.station import Station
from tester.report.cell import Evidence, render_report
from tester.report.maps import with_luminescence
from tester.report.stored import stored_evidence
from tester.station.evaluate import analyze
from tester.store.reader import Selection, StoreReader

_SAME_WITHIN = 1e-4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("station", type=Path, metavar="STATION.toml")
    parser.add_argument("cell_id", metavar="CELL_ID")
    parser.add_argument("--seq", type=int, metavar="N", help="which of the cell's results; default: its last")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path(),
        metavar="PATH",
        help="an .html file, or a folder for report.html; default: .",
    )


def run(args: argparse.Namespace) -> int:
    require(args.seq is None or 0 < args.seq < 2**63, "--seq must be the number of a result, from 1")
    with StoreReader(read_toml(args.station, Station).store.directory) as store:
        record = _find(store, args.cell_id.encode(errors="replace").decode(), args.seq)
        page = render_report(full_evidence(store, record))
    file = args.out if args.out.suffix.lower() in (".html", ".htm") else args.out / "report.html"
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(page, encoding="utf-8")
    print(file)
    return 0


def full_evidence(store: StoreReader, record: Record) -> Evidence:
    """The record as it was stored. Its archived capture, if any, adds full-size maps and the other methods."""
    stored = stored_evidence(store, record)
    if not (folder := store.capture_folder(record["seq"])):
        return stored
    try:
        return _with_capture(stored, folder, store.recipe_text(record["recipe"]["sha256"]))
    except Exception as error:  # the capture that broke the line's analysis is the one most worth a look
        return replace(stored, origin=f"The archived capture could not be used: {error}. {stored.origin}")


def _find(store: StoreReader, cell_id: str, seq: int | None) -> Record:
    selection = Selection(after=seq - 1 if seq else 0, through=seq, cell_id=cell_id)
    if record := next(store.records(selection, curves=True, newest_first=True), None):
        return record
    if seq:
        raise InputError(printable(f"{store.path} holds no result {seq} of cell '{cell_id}'"))
    similar = ", ".join(store.cell_ids(cell_id, limit=5))
    hint = f"; ids that begin so: {similar}" if similar else ""
    raise InputError(printable(f"{store.path} holds no cell '{cell_id}'{hint}"))


def _with_capture(stored: Evidence, folder: Path, recipe_text: str | None) -> Evidence:
    record, capture = stored.record, read_capture(folder)
    require(capture.cell_id == record["cell_id"], "it is of another cell")
    result = analyze(capture, parse_recipe(recipe_text) if recipe_text else None, all_stages=True)
    again = result.to_record()
    shown = replace(stored, maps=with_luminescence(result.maps, capture), sweeps=capture.sweeps)
    origin = "The verdict and values are those stored; maps and sweeps come from the archived capture."
    if changed := [name for name, value in record["values"].items() if not _same(value, again["values"].get(name))]:
        origin += f" Today's analysis of it differs in {len(changed)} of those values, such as {changed[0]}."
    if record["verdict"] == "retest":
        return replace(shown, origin=origin)

    def is_new(name: str) -> bool:
        return name not in record["values"] and name not in record["missing"]

    additions = {
        part: {name: entry for name, entry in again[part].items() if is_new(name) and name not in record[part]}
        for part in ("values", "uncertainty", "missing", "curves")
    }
    widened = record | {part: record[part] | entries for part, entries in additions.items()}
    return replace(shown, record=widened, added=additions["values"].keys(), origin=origin)


def _same(stored: float, today: float | None) -> bool:
    return today is not None and math.isclose(stored, today, rel_tol=_SAME_WITHIN)

"""`tester export`: stored results as CSV or Parquet, while the station runs."""

import argparse
import io
import sys
from pathlib import Path

from tester.cli._progress import with_progress
from tester.cli._selection import add_selection_flags, add_store_argument, open_store, selection_from
from tester.model.errors import require
from tester.store.export import number_columns, require_parquet, write_csv, write_parquet


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store_argument(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help="a .csv or .parquet file; default: CSV to the output")
    add_selection_flags(parser)


def run(args: argparse.Namespace) -> int:
    out: Path | None = args.out
    suffix = out.suffix.lower() if out else ".csv"
    require(suffix in (".csv", ".parquet"), f"{out}: the name must end in .csv or .parquet")
    require(out is None or out.absolute().parent.is_dir(), f"{out}: no such folder")
    if suffix == ".parquet":
        require_parquet()
    with open_store(args) as store:
        selection = selection_from(args, store)
        count = store.count(selection)
        columns = number_columns(with_progress(store.records(selection), "Finding the columns", count))
        if out is None:
            if isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(encoding="utf-8", newline="")
            write_csv(store.records(selection), columns, sys.stdout)
            return 0
        records = with_progress(store.records(selection), "Writing", count)
        draft = out.with_name(f"{out.name}.part")  # so that a file of the right name is whole
        try:
            if suffix == ".parquet":
                write_parquet(records, columns, draft)
            else:
                with draft.open("w", encoding="utf-8-sig", newline="") as stream:  # Excel needs the mark
                    write_csv(records, columns, stream)
            draft.replace(out)
        finally:
            draft.unlink(missing_ok=True)
    print(f"{out}: {count} cells")
    return 0

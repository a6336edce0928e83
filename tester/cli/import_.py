"""`tester import`: loose files to a capture folder."""

import argparse
import sys
from pathlib import Path

from tester.cli._inputs import add_hint_flags, hints_from
from tester.files.capture import write_capture
from tester.files.loose import read_cell
from tester.model.errors import require


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="the files of one cell")
    parser.add_argument("folder", type=Path, metavar="DIR", help="a new or empty folder")
    add_hint_flags(parser)


def run(args: argparse.Namespace) -> int:
    folder: Path = args.folder
    is_free = not folder.exists() or (folder.is_dir() and not any(folder.iterdir()))
    require(is_free, f"{folder}: already exists; the last argument must be a new or empty folder")
    capture = read_cell(args.files, hints_from(args))
    write_capture(capture, folder)
    for note in capture.warnings:
        print(f"warning: {note.message}", file=sys.stderr)
    parts = [f"{sweep.kind} sweep" for sweep in capture.sweeps] + ["frame"] * len(capture.images)
    print(f"{folder}: {', '.join(parts)}")
    return 0

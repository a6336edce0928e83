"""`tester analyze`: one cell, or with --each many."""

import argparse
import json
from pathlib import Path

from tester.cli._inputs import add_hint_flags, hints_from
from tester.files.images import write_tiff
from tester.files.loose import read_cell
from tester.files.per_area import per_area_only
from tester.model.capture import Capture
from tester.model.errors import require
from tester.model.recipe import Recipe
from tester.model.result import Result
from tester.station.evaluate import analyze, read_analysis_recipe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", type=Path, metavar="PATH", help="a capture folder, or files of one cell")
    parser.add_argument("--recipe", type=Path, metavar="R.toml", help="limits, bins and settings")
    parser.add_argument("--all", action="store_true", help="add the fits, classical methods and reference maps")
    parser.add_argument("--each", action="store_true", help="each path is a cell, or a folder of cells: give one table")
    parser.add_argument("--json", action="store_true", help="print the result record alone; with --each, one a line")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="write result.json, report.html and the maps; with --each, results.csv"
    )
    add_hint_flags(parser)


def run(args: argparse.Namespace) -> int:
    recipe = read_analysis_recipe(args.recipe, all_stages=args.all) if args.recipe else Recipe()
    hints = hints_from(args)
    require(not args.out or args.out.is_dir() or not args.out.exists(), f"{args.out}: --out must be a folder")

    def analyze_cell(paths: list[Path]) -> tuple[Capture, Result]:
        # A recipe's limits may be in amperes or watts, so it needs the true area.
        capture = read_cell(paths, hints, recipe.area_cm2, allow_per_area=not args.recipe)
        return capture, per_area_only(analyze(capture, recipe, all_stages=args.all))

    if args.each:
        from tester.cli._each import analyze_each

        return analyze_each(args.paths, lambda paths: analyze_cell(paths)[1], as_json=args.json, out=args.out)
    capture, result = analyze_cell(args.paths)
    if args.out:
        _write_outputs(result, capture, args.out)
    if args.json:
        print(json.dumps(result.to_record(), allow_nan=False))
    else:
        from tester.cli._summary import print_result

        print_result(result, in_full=args.all)
    return 0


def _write_outputs(result: Result, capture: Capture, folder: Path) -> None:
    from tester.report.cell import Evidence, render_report
    from tester.report.maps import with_luminescence

    folder.mkdir(parents=True, exist_ok=True)
    record = result.to_record()
    (folder / "result.json").write_text(json.dumps(record, indent=1, allow_nan=False) + "\n", encoding="utf-8")
    for name, values in result.maps.items():
        write_tiff(folder / f"{name}.tif", values)
    page = render_report(Evidence(record, with_luminescence(result.maps, capture), capture.sweeps))
    (folder / "report.html").write_text(page, encoding="utf-8")

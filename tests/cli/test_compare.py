import json
from dataclasses import replace

import pytest
from PIL import Image
from pytest import approx

from tester.cli.main import main
from tester.files.capture import write_capture
from tests.analysis.iv.methods.cells import Ladder


def saved(folder, cells):
    paths = [folder / f"cell-{number}" for number in range(len(cells))]
    for cell, path in zip(cells, paths, strict=True):
        write_capture(cell.capture((1.0, 0.5), suns_voc=False, count=150), path)
    return [str(path) for path in paths]


@pytest.fixture(scope="module")
def firing_series(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("series"), [Ladder(lumped=rs) for rs in (0.4, 0.8, 1.2, 1.6)])


def test_json_holds_theory_and_methods_and_goes_past_bad_captures(firing_series, tmp_path, capsys):
    capture = Ladder().capture([1.0], suns_voc=False)
    sweep = capture.sweeps[0]
    cut = replace(sweep, voltage_v=sweep.voltage_v[:200], current_a=sweep.current_a[:200])
    write_capture(replace(capture, sweeps=(cut,)), tmp_path / "cut")
    bad = [str(tmp_path / "absent"), str(tmp_path / "cut")]
    assert main(["compare", *bad, *firing_series, "--json"]) == 0
    printed = capsys.readouterr()
    record = json.loads(printed.out)
    assert list(record["skipped"]) == bad and all(path in printed.err for path in bad)
    assert list(record["cells"]) == firing_series
    for line in (record["theory"], record["methods"]["rs_mlm_ohm_cm2"]):
        assert (line["slope_pct_per_ohm_cm2"], line["intercept_pct"]) == approx((-5.15, 82.17), abs=0.05)
    assert record["missing"]["rs_dark_fit_ohm_cm2"] == "only 0 of 4 cells have it"


def test_table_and_plot(firing_series, tmp_path, capsys):
    assert main(["compare", *firing_series, "--plot", str(tmp_path / "ff.png")]) == 0
    rows = capsys.readouterr().out.splitlines()
    assert any("Multi-light" in row and "-5.1" in row and "*" not in row for row in rows)
    assert any("Area, m = 1 *" in row for row in rows)
    with Image.open(tmp_path / "ff.png") as plot:
        assert plot.width > 1000


def test_one_cell_given_four_times_is_too_few(firing_series, capsys):
    assert main(["compare", *firing_series[:1] * 4]) == 2
    assert "at least 4 usable cells, not 1" in capsys.readouterr().err


def test_a_bad_plot_name_is_refused_before_any_work(capsys):
    assert main(["compare", "absent", "--plot", "ff.docx"]) == 2
    assert capsys.readouterr().err == "tester compare: ff.docx: a plot must end in .png, .svg, .pdf\n"

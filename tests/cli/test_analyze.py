import csv
import io
import json
import subprocess
import sys

import numpy as np
import pytest

from tester.cli.main import COMMANDS, main
from tester.station.evaluate import analyze
from tests.commands import run_tester
from tests.files.curves import AREA_CM2, CURRENT_A, ISC_A, VOLTAGE_V, current_a, table

FINE_V = np.linspace(0.5, 0.68, 20_001)
PMP_W = np.max(FINE_V * current_a(1, FINE_V))
AREA = ("--area-cm2", AREA_CM2)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cell.csv").write_text(table(1e3 * VOLTAGE_V, -1e3 * CURRENT_A, head="U [mV],I [mA]"))
    return run_tester


def test_a_file_gives_the_closed_form_values_and_the_outputs(run, tmp_path):
    status, out, _ = run("analyze", "cell.csv", *AREA, "--json", "--out", "out")
    record = json.loads(out)
    assert (status, record["verdict"], record["bin"], record["cell_id"]) == (0, "pass", None, "cell")
    assert record["values"]["isc_a"] == pytest.approx(ISC_A, rel=1e-3)
    assert record["values"]["efficiency_pct"] == pytest.approx(PMP_W / (0.1 * AREA_CM2) * 100, rel=1e-3)
    assert json.loads((tmp_path / "out" / "result.json").read_text()) == record
    assert f"{record['values']['efficiency_pct']:.2f}" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_with_no_area_values_per_area_are_missing(run):
    record = json.loads(run("analyze", "cell.csv", "--json")[1])
    assert record["values"]["pmp_w"] == pytest.approx(PMP_W, rel=1e-3)
    assert {"efficiency_pct", "jsc_ma_cm2"} <= record["missing"].keys()


def test_current_density_with_no_area_gives_the_values_per_area_alone(run, tmp_path):
    (tmp_path / "j.csv").write_text(table(VOLTAGE_V, 1e3 * CURRENT_A / AREA_CM2, head="V (V),J (mA/cm2)"))
    record = json.loads(run("analyze", "j.csv", "--json")[1])
    assert record["values"]["efficiency_pct"] == pytest.approx(PMP_W / (0.1 * AREA_CM2) * 100, rel=1e-3)
    assert {"isc_a", "pmp_w", "rsh_ohm"} <= record["missing"].keys() - record["values"].keys() - record[
        "measured"
    ].keys()
    (tmp_path / "r.toml").write_text('[[limit]]\nvalue = "pmp_w"\nmin = 2')
    for arguments in (["analyze", "j.csv", "--recipe", "r.toml"], ["import", "j.csv", "capture"]):
        status, _, error = run(*arguments)
        assert (status, "--area-cm2" in error) == (2, True)


def test_output_in_a_windows_code_page_does_not_crash(run, tmp_path, monkeypatch):
    (tmp_path / "电池.csv").write_text(table())
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert main(["analyze", "电池.csv"]) == 0
    assert b"PASS" in stream.buffer.getvalue()


def test_a_recipe_gives_area_limits_and_bins(run, tmp_path):
    (tmp_path / "r.toml").write_text('area_cm2 = 100\n[[limit]]\nvalue = "efficiency_pct"\nmin = 30\nbin = "[low]"')
    status, out, _ = run("analyze", "cell.csv", "--recipe", "r.toml")
    assert status == 0
    assert "FAIL, bin [low]" in out
    assert "below the limit of 30" in out


def test_an_imported_capture_gives_the_same_record(run):
    assert run("import", "cell.csv", "capture", *AREA)[0] == 0
    assert run("analyze", "capture", "--json")[1] == run("analyze", "cell.csv", *AREA, "--json")[1]
    assert run("import", "cell.csv", "capture")[0] == 2


def test_each_goes_on_past_a_bad_file(run, tmp_path):
    (tmp_path / "=1+1.csv").write_text(table())
    (tmp_path / "bad.csv").write_text("nothing here")
    status, out, _ = run("analyze", "--each", ".", *AREA, "--out", "out")
    assert status == 1
    assert "2 analysed, 1 refused" in out
    rows = list(csv.DictReader((tmp_path / "out" / "results.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["cell_id"], row["verdict"]) for row in rows] == [("'=1+1", "pass"), ("", "refused"), ("cell", "pass")]
    assert float(rows[2]["pmp_w"]) == pytest.approx(PMP_W, rel=1e-3)


def test_each_goes_on_past_a_fault_in_the_analysis(run, tmp_path, monkeypatch):
    def failing_once(capture, *arguments, **options):
        return 1 / 0 if capture.cell_id == "a" else analyze(capture, *arguments, **options)

    monkeypatch.setattr("tester.cli.analyze.analyze", failing_once)
    (tmp_path / "a.csv").write_text(table())
    status, out, _ = run("analyze", "--each", ".", *AREA, "--json")
    failed, sound = map(json.loads, out.splitlines())
    assert (status, "ZeroDivisionError" in failed["refused"], sound["verdict"]) == (1, True, "pass")


def test_each_shows_names_without_the_folder_that_they_share(run, tmp_path):
    (tmp_path / "cell2.csv").write_text(table())
    out = run("analyze", "--each", tmp_path)[1]
    assert ("cell2.csv" in out, str(tmp_path) in out) == (True, False)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["analyze", "absent.csv"], "absent.csv: no such file"),
        (["analyze", "."], "no capture.toml"),
        (["analyze", "cell.csv", "--area-cm2", "1"], "cell.csv: 4 A on 1 cm²"),
        (["analyze", "cell.csv", "--recipe", "r.toml"], "did you mean 'ff_pct'"),
        (["analyze", "cell.csv", "--out", "cell.csv"], "must be a folder"),
        (["analyse"], "did you mean 'analyze'"),
    ],
)
def test_a_refusal_is_one_line_and_status_2(run, tmp_path, arguments, cause):
    (tmp_path / "r.toml").write_text('[[limit]]\nvalue = "ff_pc"\nmin = 30')
    status, out, error = run(*arguments)
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert cause in error


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(run, command):
    with pytest.raises(SystemExit, match="0"):
        run(command, "--help")


@pytest.mark.parametrize("arguments", [["--help"], ["status", "--help"]])
def test_quick_commands_import_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "tester", *arguments]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "tester.cli.main" in imports
    assert "scipy" not in imports
    assert "matplotlib" not in imports

"""`tester demo` and `tester soak`, and that the soak's audit can fail."""

import json
import os
import signal
import subprocess
import sys

import pytest

from tester.cli.main import main
from tester.station.rehearsal.controller import cell_name
from tester.station.rehearsal.processes import SimulatedLine
from tester.station.rehearsal.soak import CHECKS, audit, fingerprint
from tester.station.rehearsal.truth import Truth
from tests.records import made_record
from tests.station.running import wait_until


def test_the_demo_ends_with_its_figures(capsys, tmp_path):
    assert main(["demo", "--cells", "4", "--keep", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("W00004", "4 cells", "yield", "Bin", "cycle", "against the truth"))


def test_the_demo_passes_on_the_simulators_refusal(capsys):
    assert main(["demo", "--fault", "gremlins:0.5"]) == 2
    assert "gremlins" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="finds child processes in /proc")
def test_a_killed_demo_leaves_no_process(tmp_path):
    def is_running(pid):
        return os.path.exists(f"/proc/{pid}/cwd")  # a zombie has none

    log = tmp_path / "daemon.log"
    with subprocess.Popen([sys.executable, "-m", "tester", "demo", "--json", "--keep", tmp_path]) as demo:
        try:
            wait_until(lambda: log.exists() and "listening" in log.read_text())
            with open(f"/proc/{demo.pid}/task/{demo.pid}/children") as listing:
                children = listing.read().split()
        finally:
            demo.send_signal(signal.SIGKILL)
    assert len(children) == 2
    wait_until(lambda: not any(map(is_running, children)))


def test_a_short_soak_passes(capsys, tmp_path, monkeypatch):
    def start_unhurried(line, start=SimulatedLine.start_daemon):
        """On a loaded machine, a stage that is shed would count as a needless retest."""
        text = line.station.recipe.read_text(encoding="utf-8")
        line.station.recipe.write_text(text.replace("analysis_ms = 1000 ", "analysis_ms = 40000 "), encoding="utf-8")
        start(line)

    monkeypatch.setattr(SimulatedLine, "start_daemon", start_unhurried)
    options = ["--cells=40", "--kills=5", "--fault-rate=0.02", "--seed=5", f"--keep={tmp_path}", "--json"]
    status = main(["soak", *options])
    report = json.loads(capsys.readouterr().out)
    assert report["violations"] == {check: [] for check in CHECKS}
    assert (status, report["cells"], report["kills"]) == (0, 40, 5)
    assert len(report["faults"]) >= 4


def test_the_audit_finds_each_kind_of_harm(tmp_path):
    def record(number, **changes):
        sound = {"seq": number, "cell_id": cell_name(number), "request_id": cell_name(number), "timing_ms": {}}
        return made_record(number, **sound | changes)

    def retest(number, code):
        return record(number, verdict="retest", reasons=[{"code": code}])

    lines = [json.dumps(made_record(number, faults=["misfire"] * (number == 7))) + "\n" for number in range(1, 10)]
    (tmp_path / "truth.jsonl").write_text("".join(lines))
    stored = [
        retest(1, "interrupted"),
        record(2, values={"pmp_w": 1.006 * made_record(2)["values"]["pmp_w"]}),
        record(3, request_id=cell_name(2)),
        record(5, seq=4, cell_id=cell_name(4), request_id=cell_name(4)),
        retest(5, "misfire"),
        retest(6, "interrupted"),
        retest(7, "misfire"),
        record(8, seq=9),
    ]
    heard = {2: fingerprint(stored[1]), 3: fingerprint(record(3))}
    assert audit(stored, 8, heard, Truth(tmp_path / "truth.jsonl"), killed_at=[1])["violations"] == {
        "lost": [cell_name(3)],
        "doubled": [cell_name(2)],
        "out_of_sequence": [cell_name(8)],
        "changed": ["seq 3"],
        "wrong_cell": [cell_name(4)],
        "wrong_pmp": [cell_name(2)],
        "needless_retest": [cell_name(5), cell_name(6)],
    }

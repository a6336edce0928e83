"""Export, regrade and reanalyze, on a store that a real daemon filled."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys

import pyarrow.parquet
import pytest

from tester.files.recipe import read_recipe
from tester.store.archive import capture_folder
from tester.store.journal import Journal
from tester.store.reader import StoreReader
from tests.commands import run_tester
from tests.simulator import Simulator
from tests.station.running import RunningStation, wait_until

CELLS = 12
COPIES = 10
FORMULA = '=HYPERLINK("x"),\n"ü"'


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """The station, still running, and what it published."""
    flags = ("--speed", 50, "--frame-size", 256, "--bad-share", 0)
    with Simulator(tmp_path_factory.mktemp("line"), *flags) as simulator, RunningStation(simulator) as station:
        simulator.fault("misfire")
        records = []
        for number in range(CELLS):
            if number == 1:
                simulator.present("dead", "leaky", "high_rs")
            station.line.test(FORMULA if number == 5 else f"c{number}", f"r{number}", lot="AB"[number % 2])
            records.append(station.result_of(f"r{number}"))
            wait_until(capture_folder(station.settings.store.directory, number + 1).exists)
        yield station, records


def test_export_gives_every_digit_and_keeps_text_as_text(line, tmp_path):
    station, records = line
    assert run_tester("export", station.file, "--out", tmp_path / "all.csv").status == 0
    with (tmp_path / "all.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["pmp_w"]) if row["pmp_w"] else None for row in rows] == [
        r["values"].get("pmp_w") for r in records
    ]
    assert (rows[0]["reasons"].split()[0], rows[5]["cell_id"]) == ("misfire", f"'{FORMULA}")

    run_tester("export", station.file, "--out", tmp_path / "lot.parquet", "--lot", "B", "--since", records[4]["time"])
    table = pyarrow.parquet.read_table(tmp_path / "lot.parquet").to_pydict()
    assert table["cell_id"] == [record["cell_id"] for record in records[5::2]]
    assert table["voc_v"] == [record["values"]["voc_v"] for record in records[5::2]]
    assert run_tester("export", station.file, "--bin", "no such bin").out.count("\n") == 1
    assert run_tester("export", station.file, "--out", tmp_path / "journal.sqlite").status == 2


def test_regrade_moves_only_what_the_new_rules_move(line, tmp_path):
    station, records = line
    assert run_tester("regrade", station.file, station.simulator.recipe_file, "--json").json["moves"] == []

    passed = sorted(record["values"]["ff_pct"] for record in records if record["verdict"] == "pass")
    limit = f'\n[[limit]]\nvalue = "ff_pct"\nmin = {passed[4]}\nbin = "low-ff"\n'
    (tmp_path / "tight.toml").write_text(station.simulator.recipe_file.read_text("utf-8") + limit, "utf-8")
    after = run_tester("regrade", station.file, tmp_path / "tight.toml", "--json").json["after"]
    assert (after["bins"]["low-ff"], after["pass"]) == (4, len(passed) - 4)
    assert "4 would move" in run_tester("regrade", station.file, tmp_path / "tight.toml").out

    (tmp_path / "none.toml").write_text('name = "no limits"')
    after = run_tester("regrade", station.file, tmp_path / "none.toml", "--json").json["after"]
    assert (after["retest"], after["fail"]) == (1, 1), "a misfire and a dead cell stay what they are"


def entries(path):
    lines = path.read_text().split("\n")[1:-1] if path.exists() else []
    return sorted(map(json.loads, lines), key=lambda entry: entry["seq"])


def assert_as_on_the_line(found, records):
    for key in ("seq", "cell_id", "verdict", "bin", "values", "uncertainty", "defects"):
        assert [entry[key] for entry in found] == [record[key] for record in records]
    assert not any(entry["changed"] for entry in found)


def test_reanalysis_resumes_goes_past_damage_and_leaves_the_journal_alone(line, tmp_path):
    station, records = line
    store, out = tmp_path / "store", tmp_path / "again.jsonl"
    shutil.copytree(station.settings.store.directory, store)
    next(capture_folder(store, CELLS).glob("*.tif")).write_bytes(b"II*\0")
    journal = (store / "journal.sqlite").read_bytes(), (store / "journal.sqlite-wal").read_bytes()

    assert run_tester("reanalyze", store, "--out", out, "--lot", "A", "--workers", 1).status == 0
    out.write_bytes(out.read_bytes()[:-100])  # as a kill leaves it
    ran = run_tester("reanalyze", store, "--out", out, "--workers", 2)
    assert (ran.status, f"{CELLS} cells, {CELLS // 2 + 1} of them now" in ran.out) == (1, True)
    *sound, damaged = entries(out)
    assert_as_on_the_line(sound, records[:-1])
    assert "cannot be read" in damaged["error"]
    assert journal == ((store / "journal.sqlite").read_bytes(), (store / "journal.sqlite-wal").read_bytes())
    with StoreReader(store) as reader:
        assert list(reader.records(curves=True)) == records
    assert "name another --out" in run_tester("reanalyze", store, "--out", out, "--all").error


@pytest.fixture
def long_store(line, tmp_path):
    """The same cells over and over, so that a run lasts long enough to be struck in its midst."""
    station, records = line
    store = tmp_path / "store"
    copies = [record | {"seq": seq, "request_id": str(seq)} for seq, record in enumerate(COPIES * records, 1)]
    with Journal(store) as journal:
        for record, original in zip(copies, COPIES * records, strict=True):
            journal.begin(record, read_recipe(station.simulator.recipe_file), 1)
            journal.append(record)
            folder = capture_folder(store, record["seq"])
            folder.parent.mkdir(parents=True, exist_ok=True)
            folder.symlink_to(capture_folder(station.settings.store.directory, original["seq"]))
    return store, copies


def reanalyze_and_kill(store, out, flags, victim):
    command = [sys.executable, "-m", "tester", "reanalyze", store, "--out", out, *flags]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as run:
        wait_until(lambda: entries(out) or run.poll() is not None)
        run.send_signal(signal.SIGSTOP)
        done = len(entries(out))
        os.kill(victim(run), signal.SIGKILL)
        run.send_signal(signal.SIGCONT)
        assert (run.wait(200), done < COPIES * CELLS) == (0, True)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGSTOP")
def test_reanalysis_outlives_a_local_worker(long_store, tmp_path):
    import psutil

    def a_worker(run):
        return next(child.pid for child in psutil.Process(run.pid).children() if "spawn_main" in str(child.cmdline()))

    store, records = long_store
    reanalyze_and_kill(store, tmp_path / "local.jsonl", ["--workers", "2"], a_worker)
    assert_as_on_the_line(entries(tmp_path / "local.jsonl"), records)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGSTOP")
def test_reanalysis_outlives_a_dask_worker(long_store, tmp_path):
    from distributed import Client, LocalCluster

    store, records = long_store
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        pids = list(client.run(os.getpid).values())
        flags = ["--scheduler", cluster.scheduler_address]
        reanalyze_and_kill(store, tmp_path / "dask.jsonl", flags, lambda _: pids[0])
        client.wait_for_workers(2, timeout=120)  # closing times out while the replacement is still starting
    assert len({os.getpid(), *pids}) == 3
    assert_as_on_the_line(entries(tmp_path / "dask.jsonl"), records)

"""Working on a store: the memory of an export, and the pace of a reanalysis."""

import re
import shutil
import subprocess
import sys
import time

import pytest
from distributed import LocalCluster

from tester.store.archive import archived_captures, capture_folder
from tests.benchmarks.test_bench_line import JOURNAL_CELLS, grow_journal
from tests.simulator import Simulator
from tests.station.running import RunningStation, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads a child's peak memory")
CELLS = 200
# The child reads its own peak: the one in its rusage starts from ours.
MEASURED = "from tester.cli.main import main; assert main() == 0; print(open('/proc/self/status').read())"


def run_tester(*arguments):
    """Seconds, and the peak resident memory in MB."""
    began = time.perf_counter()
    child = subprocess.run([sys.executable, "-c", MEASURED, *map(str, arguments)], stdout=subprocess.PIPE, check=True)
    return time.perf_counter() - began, int(re.search(rb"VmHWM:\s*(\d+) kB", child.stdout)[1]) / 1024


@pytest.fixture
def store(request, tmp_path_factory):
    """Every capture of a run with 1 Mpx frames."""
    with Simulator(tmp_path_factory.mktemp("line"), "--speed", 50) as simulator:
        text = simulator.station_file.read_text()
        simulator.station_file.write_text(text.replace("archive_quota_mb = 500", "archive_quota_mb = 5000"))
        with RunningStation(simulator) as station:
            directory = station.settings.store.directory
            for number in range(request.param):
                wait_until(capture_folder(directory, station.measure(f"cell-{number}")["seq"]).exists)
    assert len(list(archived_captures(directory))) == request.param
    yield directory
    shutil.rmtree(directory)


@pytest.mark.parametrize("store", [CELLS], indirect=True)
def test_reanalysis_scales_with_workers(benchmark, figure, store, tmp_path):
    def local(workers):
        return CELLS / run_tester("reanalyze", store, "--out", tmp_path / f"local-{workers}", "--workers", workers)[0]

    def dask(workers):
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
        with LocalCluster(n_workers=workers, threads_per_worker=1, **options) as cluster:
            flags = ("--out", tmp_path / f"dask-{workers}", "--scheduler", cluster.scheduler_address)
            return CELLS / run_tester("reanalyze", store, *flags)[0]

    rates = benchmark.pedantic(lambda: [run(workers) for run in (local, dask) for workers in (1, 2)], rounds=1)
    figure(
        "reanalysis, cells a second with start-up, on one and two workers: "
        "{:.1f} and {:.1f} locally, {:.1f} and {:.1f} on Dask".format(*rates)
    )
    assert rates[1] > 1.3 * rates[0]


@pytest.mark.parametrize("store", [2], indirect=True)
def test_export_memory_is_flat(benchmark, figure, store, tmp_path):
    shutil.copytree(store, tmp_path / "store", ignore=shutil.ignore_patterns("archive"))

    def export(cells):
        grow_journal(tmp_path / "store", cells)
        return [run_tester("export", tmp_path / "store", "--out", tmp_path / name) for name in ("a.csv", "a.parquet")]

    small = export(10_000)
    large = benchmark.pedantic(export, (JOURNAL_CELLS,), rounds=1)
    shutil.rmtree(tmp_path)
    for kind, (_, small_mb), (seconds, large_mb) in zip(("CSV", "Parquet"), small, large, strict=True):
        figure(
            f"export as {kind}: {large_mb:.0f} MB for {JOURNAL_CELLS:,} cells beside {small_mb:.0f} MB for 10,000; "
            f"{JOURNAL_CELLS / seconds:,.0f} cells a second"
        )
        assert large_mb < 1.25 * small_mb

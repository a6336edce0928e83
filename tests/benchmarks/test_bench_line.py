"""The whole line against the simulator, in real time, with 1 Mpx frames and the archive on.

LINE_BENCH_CELLS (2,000) and LINE_BENCH_JOURNAL (1,000,000) shorten a run.
"""

import os
import sqlite3
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pytest

from tester.line.client import LineClient
from tester.station.rehearsal.processes import SimulatedLine
from tester.store.packing import pack
from tester.store.reader import Selection, StoreReader
from tester.store.schema import JOURNAL_FILE

CELLS = int(os.environ.get("LINE_BENCH_CELLS", 2000))
JOURNAL_CELLS = int(os.environ.get("LINE_BENCH_JOURNAL", 1_000_000))
ROUND_CELLS = 25


@dataclass
class Run:
    cycles_ms: np.ndarray  # from one reply to the next
    latencies_ms: np.ndarray  # from a reply to its result
    programmed_ms: float
    spoiled: int  # cells that were shed or need a retest


def run_back_to_back(simulated, cells):
    """Times are a controller's own, on the far side of the sockets."""

    def listen(line):
        heard = []
        for _ in range(cells):
            record = line.next_result()
            shed = any(warning["code"] == "stage_shed" for warning in record["warnings"])
            heard.append(
                (time.perf_counter(), record["timing_ms"]["programmed"], shed or record["verdict"] == "retest")
            )
        return zip(*heard, strict=True)

    settings = simulated.station.line
    with LineClient.local(settings) as listener, LineClient(settings.commands, None) as line:
        listener.next_message()
        replied = [time.perf_counter()]
        with ThreadPoolExecutor(1) as pool:
            listening = pool.submit(listen, listener)
            for number in range(cells):
                line.test(f"bench-{number}", lot="bench")
                replied.append(time.perf_counter())
            published, programmed_ms, spoiled = listening.result()
    return Run(1e3 * np.diff(replied), 1e3 * (np.array(published) - replied[1:]), programmed_ms[0], sum(spoiled))


def test_cycle_and_latency(benchmark, figure, tmp_path):
    with SimulatedLine(tmp_path) as simulated:
        assert simulated.station.store.archive == "all"
        run = benchmark.pedantic(run_back_to_back, (simulated, CELLS), rounds=1)
        skipped = [line for line in simulated.daemon.lines() if '"alarm": "archive' in line]
    cycle_ms, latency_ms = run.cycles_ms.mean(), np.percentile(run.latencies_ms, 99.9)
    figure(
        f"cycle, mean of {CELLS}: {cycle_ms:.1f} ms, {cycle_ms / run.programmed_ms:.3f} times the programmed "
        f"{run.programmed_ms:.1f} ms; {3.6e6 / cycle_ms:,.0f} cells an hour"
    )
    figure(
        f"reply to result: median {np.median(run.latencies_ms):.1f} ms, 99.9th percentile {latency_ms:.1f} ms, "
        f"{latency_ms / run.programmed_ms:.3f} of the programmed time"
    )
    assert (run.spoiled, skipped) == (0, [])
    assert cycle_ms <= min(1.25 * run.programmed_ms, 3.6e6 / 10_000)
    assert latency_ms <= 0.25 * run.programmed_ms


def grow_journal(directory, cells):
    """Repeat the first result under new ids, scattered as real ones are. Without curves, to spare the disk."""
    with closing(sqlite3.connect(directory / JOURNAL_FILE)) as database, database:
        database.execute("PRAGMA cache_size = -300000")
        database.execute(
            """WITH RECURSIVE numbers(n) AS
                (SELECT max(seq) + 1 FROM results UNION ALL SELECT n + 1 FROM numbers WHERE n < ?)
            INSERT INTO results SELECT n, hex(randomblob(16)), hex(randomblob(8)), 'lot-' || (n / 5000), time_us + n,
                verdict, 'bin-' || (n % 20) FROM numbers, results WHERE seq = 1""",
            (cells,),
        )
        database.execute(
            """INSERT INTO records SELECT results.seq, summary, ? FROM records CROSS JOIN results
            WHERE records.seq = 1 AND results.seq > (SELECT max(seq) FROM records)""",
            (pack({}),),
        )


@pytest.mark.skipif(not os.path.exists("/proc"), reason="reads memory from /proc")
def test_a_million_stored_cells_cost_nothing(benchmark, figure, tmp_path):
    def median_cycle_ms(simulated):
        return np.median(run_back_to_back(simulated, ROUND_CELLS).cycles_ms)

    for name in ("new", "old"):
        (tmp_path / name).mkdir()
    with SimulatedLine(tmp_path / "new") as new, SimulatedLine(tmp_path / "old") as old:
        for simulated in (new, old):
            run_back_to_back(simulated, 2)
            simulated.daemon.stop()
        grow_journal(old.station.store.directory, JOURNAL_CELLS)
        start_s = []
        for simulated in (new, old):
            began = time.perf_counter()
            simulated.start_daemon()
            simulated.await_daemon()
            start_s.append(time.perf_counter() - began)

        new_ms, old_ms = [], []
        benchmark.pedantic(
            lambda: old_ms.append(median_cycle_ms(old)), setup=lambda: new_ms.append(median_cycle_ms(new)), rounds=4
        )
        new_mb, old_mb = new.daemon.resident_mb(), old.daemon.resident_mb()
        with StoreReader(old.station.store.directory) as store:
            assert store.last_seq > JOURNAL_CELLS
            assert store.count(Selection(lot="bench")) == 4 * ROUND_CELLS + 2
    (old.station.store.directory / JOURNAL_FILE).unlink()
    new_ms, old_ms = statistics.median(new_ms), statistics.median(old_ms)
    figure(
        f"journal of {JOURNAL_CELLS:,} cells beside a new one: cycle {old_ms:.1f} and {new_ms:.1f} ms, "
        f"memory {old_mb:.0f} and {new_mb:.0f} MB, start {start_s[1]:.1f} and {start_s[0]:.1f} s"
    )
    assert old_ms <= 1.05 * new_ms
    assert old_mb <= 1.2 * new_mb

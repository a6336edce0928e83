"""Many cells through faults and kills, and then an audit of the journal against the simulator's truth."""

import hashlib
import json
import random
import statistics
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import Any

from tester.line.client import LineClient
from tester.line.protocol import Message
from tester.station.finisher import BACKLOG_CELLS
from tester.station.rehearsal.controller import cell_name, run_cells
from tester.station.rehearsal.processes import SimulatedLine
from tester.station.rehearsal.summary import Summary
from tester.station.rehearsal.truth import Truth

FAULTS = (
    "no-contact",
    "poor-contact",
    "misfire",
    "lamp-flicker",
    "lost-frame",
    "stale-frame",
    "silent-meter",
    "late-reply",
    "garbled-reply",
    "dropped-link",
    "clipped-current",
    "hot-cell",
    "empty-nest",
)
PMP_TOLERANCE_PCT = 0.5
MEMORY_GROWTH_MB = 5.0
# A restart would hide a leak, so the kills fall in the first part of the run and memory is judged on the rest.
KILLED_SHARE = 0.6
_MEMORY_CELLS = 200
_RESTART_S = 120.0

CHECKS = {
    "lost": "acknowledged, but with no result",
    "doubled": "with more than one result",
    "out_of_sequence": "after a gap or a repeat in seq",
    "changed": "heard on the line, but missing or different in the journal",
    "wrong_cell": "measured on another cell than the one named",
    "wrong_pmp": f"given a verdict with Pmp over {PMP_TOLERANCE_PCT} % from the truth",
    "needless_retest": "free of faults and kills, but sent to retest",
}


class _Killer:
    """Kills the daemon at a random moment of chosen cells' cycles, and starts another at once."""

    def __init__(self, simulated: SimulatedLine, cells: int, kills: int, seed: int) -> None:
        self.killed_at: list[int] = []  # the cell that the controller had reached
        self._simulated = simulated
        self._random = random.Random(seed)
        self._chosen = set(self._random.sample(range(1, max(kills, round(KILLED_SHARE * cells)) + 1), kills))
        self._starts: deque[float] = deque([time.monotonic()], maxlen=10)
        self._number = 0
        self._timer: threading.Timer | None = None

    def before_cell(self, number: int) -> None:
        if number in self._chosen:
            self.wait()
            self._simulated.await_daemon()
        self._number = number
        self._starts.append(time.monotonic())
        if number in self._chosen:
            cycle_s = statistics.median_low(later - earlier for earlier, later in pairwise(self._starts))
            self._timer = threading.Timer(self._random.uniform(0, 2 * min(cycle_s, 1.0)), self._kill)
            self._timer.start()

    def wait(self) -> None:
        if self._timer:
            self._timer.join()

    def _kill(self) -> None:
        self._simulated.daemon.kill()
        self.killed_at.append(self._number)
        self._simulated.start_daemon()


def soak(simulated: SimulatedLine, cells: int, kills: int, seed: int, on_result: Callable[[], None]) -> dict[str, Any]:
    killer = _Killer(simulated, cells, kills, seed)
    heard: dict[int, bytes] = {}
    memory_mb: list[tuple[int, float]] = []
    with LineClient.local(simulated.station.line, after=0, timeout_s=_RESTART_S) as line:
        try:
            for record in run_cells(line, cells, killer.before_cell):
                heard[record["seq"]] = fingerprint(record)
                if resident_mb := simulated.daemon.resident_mb():
                    memory_mb.append((record["seq"], resident_mb))
                on_result()
        finally:
            killer.wait()
        report = audit(line.replay(), cells, heard, Truth(simulated.truth_file), killer.killed_at)
    last_kill = max(killer.killed_at, default=0)
    memory = _memory([resident_mb for seq, resident_mb in memory_mb if seq > last_kill])
    passed = not any(report["violations"].values()) and (memory is None or memory["flat"])
    return report | {"kills": len(killer.killed_at), "memory_mb": memory, "passed": passed}


def audit(
    stored: Iterable[Message], cells: int, heard: Mapping[int, bytes], truth: Truth, killed_at: list[int]
) -> dict[str, Any]:
    """The run's summary, with the cells that break each of CHECKS under `violations`."""
    broken: dict[str, list[str]] = {check: [] for check in CHECKS}
    summary = Summary()
    results: Counter[str] = Counter()
    faults: Counter[str] = Counter()
    unconfirmed = dict(heard)
    for place, record in enumerate(stored, 1):
        cell = truth.of(record)
        summary.add(record, cell)
        results[record["request_id"]] += 1
        faults.update(cell.faults)
        if unconfirmed.get(record["seq"]) == fingerprint(record):
            del unconfirmed[record["seq"]]
        within_a_kill = any(0 <= number - cell.number <= BACKLOG_CELLS + 1 for number in killed_at)
        excused = cell.faults or (within_a_kill and [note["code"] for note in record["reasons"]] == ["interrupted"])
        findings = {
            "out_of_sequence": record["seq"] != place,
            "wrong_cell": record["cell_id"] != cell_name(cell.number),
            "wrong_pmp": abs(cell.error_pct(record, "pmp_w") or 0) > PMP_TOLERANCE_PCT,
            "needless_retest": record["verdict"] == "retest" and not excused,
        }
        for check in filter(findings.get, findings):
            broken[check].append(record["cell_id"])
    broken["lost"] = [cell_name(number) for number in range(1, cells + 1) if cell_name(number) not in results]
    broken["doubled"] = [request_id for request_id, count in results.items() if count > 1]
    broken["changed"] = [f"seq {seq}" for seq in unconfirmed]
    return summary.to_record() | {"faults": dict(faults), "violations": broken}


def fingerprint(record: Message) -> bytes:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).digest()


def _memory(resident_mb: list[float]) -> dict[str, Any] | None:
    """The second quarter of one daemon's life beside the last; in the first, its caches fill."""
    if len(resident_mb) < _MEMORY_CELLS:
        return None
    quarter = len(resident_mb) // 4
    early, late = statistics.median(resident_mb[quarter : 2 * quarter]), statistics.median(resident_mb[-quarter:])
    return {"cells": len(resident_mb), "early": early, "late": late, "flat": late - early <= MEMORY_GROWTH_MB}

"""The handler: on the end-of-test pulse it puts the next cell in the nest and writes down the truth about it."""

import itertools
import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from firmware_sim.bench.cell_supply import CellSupply, Choice, Supplied
from firmware_sim.bench.faults import Faults
from firmware_sim.bench.nest import Nest, Seat
from firmware_sim.bench.settings import Settings
from firmware_sim.bench.timeline import Timeline

ROOM_C = 25.0
ARRIVAL_SCATTER_K = 0.3
SEATING_SCATTER = 0.1  # of the probes' resistance
NEW_PROBE_OHM = Settings.probe_ohm
# Many pins share the current. As they wear they share it less evenly, which remote sense cannot remove.
UNSENSED_SHARE = 1e-4


def read_progress(truth_file: Path) -> tuple[int, int]:
    """How many cells an earlier run presented, and the number of the next production cell."""
    presented = next_index = 0
    if truth_file.exists():
        with truth_file.open(encoding="utf-8") as lines:
            for presented, line in enumerate(lines, 1):
                try:
                    next_index = max(next_index, json.loads(line).get("index", -1) + 1)
                except (ValueError, AttributeError, TypeError):
                    raise ValueError(f"{truth_file}: line {presented} is not a cell's truth") from None
    return presented, next_index


class Handler:
    def __init__(
        self,
        supply: CellSupply,
        nest: Nest,
        timeline: Timeline,
        faults: Faults,
        settings: Settings,
        truth_file: Path,
        rng: np.random.Generator,
        presented: int = 0,
    ) -> None:
        self.presented = presented
        self.index: int | None = None
        self.on_new_cell: Callable[[], None] = lambda: None
        self._supply = supply
        self._nest = nest
        self._timeline = timeline
        self._faults = faults
        self._settings = settings
        self._truth_file = truth_file
        self._rng = rng
        self._asked_for: Iterator[Choice] = iter(())

    def on_edge(self, when: float, rising: bool) -> None:
        if rising:
            # This edge may end a pulse. Acting now puts the truth on file before the meter can reply again.
            self._settings.age_by_one_cell()
            self.present_next()

    def present(self, choices: Sequence[Choice], repeat: bool = False) -> None:
        """Put the first of these cells in the nest now, and the others in turn. Production then goes on."""
        self._asked_for = itertools.cycle(choices) if repeat else iter(choices)
        self.present_next()

    def present_next(self, forced_faults: Iterable[str] = ()) -> None:
        supplied = self._supply.take(next(self._asked_for, None))
        self._faults.draw(self.presented, forced_faults)
        self.presented += 1
        self.index = supplied.index
        self._nest.place(self._timeline.time, self._seat(supplied))
        self.on_new_cell()
        self._write_truth(supplied)

    def _seat(self, supplied: Supplied) -> Seat:
        faults, cell = self._faults, supplied.cell
        warmer_by_k = faults.severity("hot-cell", 20, 45) if "hot-cell" in faults else 0.0
        cell.chuck_c = ROOM_C + warmer_by_k
        cell.temperature_c = cell.chuck_c + self._rng.normal(0, ARRIVAL_SCATTER_K)
        seating = self._rng.lognormal(0, SEATING_SCATTER)
        if "empty-nest" in faults:
            return Seat()
        if "no-contact" in faults:
            return Seat(cell, warmer_by_k=warmer_by_k)
        probe_ohm = faults.severity("poor-contact", 30, 200) if "poor-contact" in faults else self._settings.probe_ohm
        series_ohm = UNSENSED_SHARE * max(probe_ohm - NEW_PROBE_OHM, 0.0) * seating
        ceiling_a = math.inf
        if "clipped-current" in faults:
            ceiling_a = faults.severity("clipped-current", 0.95, 0.6) * 1e-3 * cell.parameters.jl_ma_cm2
            ceiling_a *= cell.parameters.area_cm2
        return Seat(cell, probe_ohm * seating, series_ohm, ceiling_a, warmer_by_k)

    def _write_truth(self, supplied: Supplied) -> None:
        is_there = "empty-nest" not in self._faults
        truth = {
            "time": datetime.now(UTC).isoformat(timespec="microseconds"),
            "values": supplied.truth.values if is_there else {},
            "defects": supplied.truth.defects if is_there else [],
            "faults": self._faults.names,
            "condition": supplied.cell.condition,
            "reference": supplied.index is None,
            **({} if supplied.index is None else {"index": supplied.index}),
        }
        with self._truth_file.open("a", encoding="utf-8") as file:
            file.write(json.dumps(truth) + "\n")

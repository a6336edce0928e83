"""Where a cell's time goes on this PC: the cycle against the simulator, then the analysis stage by stage."""

import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from tester.analysis.stage import Work
from tester.analysis.stages import chosen_stages
from tester.files.capture import read_capture
from tester.line.client import LineClient
from tester.line.protocol import Refused
from tester.model.errors import InputError
from tester.model.recipe import Recipe
from tester.model.result import Record
from tester.station.rehearsal.controller import run_cells
from tester.station.rehearsal.processes import SimulatedLine

_RECIPE_NAME = "on-trial"


@dataclass(frozen=True)
class LineTimes:
    records: list[Record]
    cycles_ms: list[float]  # from one request to the next


def time_line(simulated: SimulatedLine, recipe: Recipe, cells: int) -> LineTimes:
    simulated.station.recipe.with_stem(_RECIPE_NAME).write_text(recipe.text, encoding="utf-8")
    asked_s: list[float] = []
    with LineClient.local(simulated.station.line, after=0) as line:
        try:
            line.load_recipe(_RECIPE_NAME)
        except Refused as refusal:
            raise InputError(f"the simulated station cannot run this recipe: {refusal.message}") from refusal
        records = list(run_cells(line, cells + 1, lambda _: asked_s.append(time.perf_counter())))
    return LineTimes(records, [1e3 * (end - start) for start, end in pairwise(asked_s)])


def time_stages(captures: Iterable[Path], recipe: Recipe) -> dict[str, list[float]]:
    """Milliseconds by stage. Each capture runs twice, since the daemon's buffers are warm too."""
    times_ms = defaultdict(list)
    for folder in captures:
        capture = read_capture(folder)
        stages = [stage for stage in chosen_stages(recipe.analysis) if getattr(capture, stage.needs)]
        for is_warm in (False, True):
            work = Work(capture, recipe)
            for stage in stages:
                began = time.perf_counter()
                stage.run(work)
                if is_warm:
                    times_ms[stage.name].append(1e3 * (time.perf_counter() - began))
    return times_ms

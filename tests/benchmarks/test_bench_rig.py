"""What the rig adds to a recipe's own time, and how true the demo recipes read. The simulator runs in real time."""

import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from tester.files.recipe import read_recipe
from tester.files.toml import read_toml
from tester.model.station import Station
from tester.station.evaluate import analyze
from tester.station.plan import programmed_ms
from tester.station.rig import Rig
from tests.simulator import Simulator

CELLS = 60


@contextmanager
def demo_line(directory, *flags):
    with Simulator(directory, *flags) as simulator:
        recipe = read_recipe(simulator.recipe_file)
        with Rig(read_toml(simulator.station_file, Station).instruments) as rig:
            rig.prepare(recipe)
            assert rig.connect()
            yield simulator, recipe, rig


def measure(rig):
    capture = rig.acquire("cell", time.monotonic() + 30)
    assert rig.release_handler()
    assert capture.faults == ()
    return capture


@pytest.mark.parametrize("preset", ["perc", "topcon", "hjt"])
def test_the_rig_beside_the_programmed_time(benchmark, figure, tmp_path, preset):
    with demo_line(tmp_path, "--cell", preset) as (_, recipe, rig):
        benchmark.pedantic(measure, [rig], rounds=30, warmup_rounds=2)
    cycle_ms = 1e3 * benchmark.stats.stats.median
    figure(f"rig alone, {preset}, 1 Mpx: {cycle_ms:.0f} ms, {cycle_ms / programmed_ms(recipe):.3f} times programmed")


@pytest.mark.parametrize("preset", ["perc", "topcon", "hjt"])
def test_the_error_of_the_demo_recipe(figure, tmp_path, preset):
    errors_pct = {"pmp_w": [], "rs_mlm_ohm_cm2": []}
    with demo_line(tmp_path, "--cell", preset, "--frame-size", 128, "--bad-share", 0) as (simulator, recipe, rig):
        for _ in range(CELLS):
            truth = simulator.truth()[-1]["values"]
            values = analyze(replace(measure(rig), images=()), recipe).values
            for name, errors in errors_pct.items():
                errors.append(100 * abs(values[name] / truth[name] - 1))
    pmp_pct, rs_pct = (np.percentile(errors, 95) for errors in errors_pct.values())
    figure(f"{CELLS} {preset} cells, 95th percentile of the error: Pmp {pmp_pct:.3f} %, Rs {rs_pct:.2f} %")
    assert pmp_pct < 0.1
    assert rs_pct < 3

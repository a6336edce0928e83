"""How soon the control charts notice a drift, and how often they cry wolf.

    python -m tests.studies.drift_detection

The simulated line measures a pool of steady cells. The false alarms come from many lines drawn from that pool, each
with a baseline of its own. Each drift is then run through the simulator and the analysis, cell by cell.
"""

import itertools
import random
import tempfile
import time
from collections import Counter

from tester.files.recipe import read_recipe
from tester.files.toml import read_toml
from tester.model.station import DriftSettings, Station
from tester.station.alarms import Alarms
from tester.station.evaluate import analyze
from tester.station.quality.drift import DriftWatch
from tester.station.rig import Rig
from tests.simulator import Simulator

POOL_CELLS = 600
LINES, LINE_CELLS = 40, 25_000
RUNS = 3
DRIFTS = {
    "Rs rises by 0.001 Ω·cm² a cell": ("rs_drift", "rs_offset", lambda n: 0.001 * n),
    "probes gain 0.02 Ω a cell": ("probe_wear", "probe_ohm", lambda n: 0.3 + 0.02 * n),
    "the lamp loses 0.02 % a cell": ("lamp_drift", "lamp_output", lambda n: 1 - 0.0002 * n),
    "every third cell is shunted": ("reject_run", None, None),
}


class Memory(dict):
    remember = dict.__setitem__
    recall = dict.get


def watching():
    alarms = Alarms()
    return DriftWatch(DriftSettings(), alarms, Memory()), alarms


def measured(simulator):
    recipe = read_recipe(simulator.recipe_file)
    with Rig(read_toml(simulator.station_file, Station).instruments) as rig:
        rig.prepare(recipe)
        while True:
            record = analyze(rig.acquire("cell", time.monotonic() + 60), recipe).to_record()
            rig.release_handler()
            yield record | {"recipe": {"sha256": recipe.sha256}, "curves": {}}


def false_alarms(pool):
    raised = Counter()
    for _ in range(LINES):
        watch, alarms = watching()
        alarms.listeners.append(lambda alarm: raised.update([alarm["code"]] * alarm["active"]))
        for record in random.choices(pool, k=LINE_CELLS):
            watch.observe(record)
    return dict(raised)


def delay(simulator, cells, pool, code, setting, level):
    watch, alarms = watching()
    for record in random.sample(pool, 400):
        watch.observe(record)
    for number in itertools.count(1):
        if setting:
            simulator.set(**{setting: level(number)})
        elif number % 3 == 0:
            simulator.present("shunted")
        watch.observe(next(cells))
        if code in alarms or number == 1000:
            break
    if setting:
        simulator.set(**{setting: level(0)})
    list(itertools.islice(cells, 3))  # the cells that were already made
    return number, [alarm["message"] for alarm in alarms.active()]


def main():
    random.seed(1)
    with tempfile.TemporaryDirectory() as folder, Simulator(folder, "--speed", 100, "--frame-size", 256) as simulator:
        cells = measured(simulator)
        pool = list(itertools.islice(cells, POOL_CELLS))
        print("pool:", dict(Counter(record["verdict"] for record in pool)))
        print(f"false alarms in {LINES * LINE_CELLS:,} cells:", false_alarms(pool), flush=True)
        for name, drift in DRIFTS.items():
            found = [delay(simulator, cells, pool, *drift) for _ in range(RUNS)]
            print(f"{name}: after {sorted(count for count, _ in found)} cells; {found[0][1]}", flush=True)
        cells.close()


if __name__ == "__main__":
    main()

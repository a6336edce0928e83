import shutil
from pathlib import Path

import pytest

from tests.simulator import Simulator
from tests.station.running import RunningStation, make_patient

RECIPE = Path(__file__).parents[2] / "deploy" / "recipes" / "el-only.toml"


def test_the_el_only_recipe_gives_maps_and_defects_through_the_daemon(tmp_path):
    with Simulator(tmp_path, "--speed", "20", "--frame-size", "512") as simulator, RunningStation(simulator) as station:
        shutil.copy(RECIPE, simulator.recipe_file.parent)
        make_patient(simulator)
        station.line.load_recipe("el-only")
        for number in range(60):
            simulator.present(number)
            if any(defect["power_loss_pct"] > 0.2 for defect in simulator.truth()[-1]["defects"]):
                break
        flawed = station.measure("flawed")
        simulator.present("reference")
        clean = station.measure("clean")
        simulator.fault("stale-frame")
        stale = station.measure("stale")

    true_defects = simulator.truth_at(flawed["time"])["defects"]
    assert true_defects
    assert {defect["kind"] for defect in flawed["defects"]} == {defect["kind"] for defect in true_defects}
    assert (clean["verdict"], clean["defects"]) == ("pass", [])
    assert {warning["code"] for warning in clean["warnings"]} <= {"slow_cycle"}
    truth = simulator.truth_at(clean["time"])["values"]
    for name in ("map_rs_mean_ohm_cm2", "map_j0_mean_a_cm2"):
        assert clean["values"][name] == pytest.approx(truth[name], rel=0.08, abs=0)
    assert 0 < clean["values"]["lateral_share_pct"] < 5
    assert stale["verdict"] == "retest"

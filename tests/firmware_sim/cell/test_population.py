import json
from collections import Counter

import numpy as np
import pytest

from firmware_sim.cell import PRESETS, Population
from firmware_sim.cell.population import BAD_CONDITIONS


def test_a_cell_depends_on_seed_and_number_alone():
    line = Population("topcon", seed=4, bad_share=0.5)
    first = [line.cell(number).truth() for number in range(10)]
    assert [line.cell(number).truth() for number in reversed(range(10))] == first[::-1]
    assert len({truth.values["pmp_w"] for truth in first}) == 10
    assert Population("topcon", seed=5, bad_share=0.5).cell(0).truth() != first[0]


def test_most_cells_are_good_and_every_flaw_occurs():
    conditions = Counter(Population(seed=1).cell(number).condition for number in range(1500))
    assert set(conditions) == {"good", *BAD_CONDITIONS}
    assert conditions["good"] / 1500 == pytest.approx(0.92, abs=0.02)


@pytest.mark.parametrize("preset", PRESETS)
def test_good_cells_spread_over_a_few_efficiency_classes(preset):
    line = Population(preset, bad_share=0)
    assert 0.1 < np.std([line.cell(number).truth().values["efficiency_pct"] for number in range(60)]) < 0.25


@pytest.mark.parametrize(
    ("condition", "name", "low", "high"),
    [
        ("shunted", "rsh_ohm_cm2", 50, 410),
        ("high_rs", "rs_mlm_ohm_cm2", 1.1, 2.8),
        ("leaky", "irev_a", 2, 30),
        ("shorted", "voc_v", 0, 0.15),
        ("dead", "isc_a", 0, 0.3),
    ],
)
def test_a_bad_cell_shows_its_flaw(condition, name, low, high):
    for number in range(8):
        assert low < Population().cell(number, condition).truth().values[name] < high


def test_every_kind_of_defect_occurs_and_costs_power():
    truths = [Population("hjt").cell(number, "defective").truth() for number in range(40)]
    defects = json.loads(json.dumps([defect for truth in truths for defect in truth.defects], allow_nan=False))
    assert {defect["kind"] for defect in defects} == {"high_rs", "high_j0", "crack", "dead_area"}
    assert all(0 < defect["power_loss_pct"] < 6 for defect in defects)


def test_drift_changes_only_the_resistance():
    steady, drifting = (Population(rs_drift=drift).cell(100, "good") for drift in (None, lambda number: 1e-3 * number))
    before, after = steady.truth().values, drifting.truth().values
    assert after["rs_mlm_ohm_cm2"] - before["rs_mlm_ohm_cm2"] == pytest.approx(0.1, rel=0.02)
    assert after["voc_v"] == pytest.approx(before["voc_v"])

from dataclasses import astuple, replace

import numpy as np
import pytest
from pytest import approx

import tester
from tester.analysis.iv import methods
from tester.model.errors import InputError
from tester.model.grid import Grid
from tests.analysis.iv.methods.cells import Ladder

# The paper gives no busbar data and a range for the base: these lie within what it describes.
GRID = Grid(55, 2.2, 100, 125 / 4, 14, 4, base_ohm_cm=1.5, thickness_um=270, busbar_ohm_m=0.8, probe_pitch_mm=27)


def test_line_of_the_papers_simulation():
    rs = np.linspace(0, 2, 11)
    line = methods.fit_ff_line(rs, [Ladder(lumped=value).light().parameters.ff_pct for value in rs])
    assert (line.intercept_pct, line.slope) == approx((82.17, -5.15), abs=0.01)


def test_slope_and_expected_rs():
    key, without_rs = Ladder(lumped=1.0).light().parameters, Ladder(lumped=0.0).light().parameters
    assert methods.ff_slope_pct_per_ohm(key) == approx(-5.15, abs=0.02)
    assert methods.rs_expected_ohm(key, without_rs.ff_pct) == approx(1.0, rel=0.01)


def test_budget_of_the_papers_cell():
    budget = methods.rs_budget(GRID)
    assert astuple(budget) == approx((0.20, 0.10, 0.10, 0.03, 0.04), abs=0.003)
    assert budget.total_ohm_cm2 == approx(0.47, abs=0.005)


def test_a_poor_contact_uses_the_whole_finger_and_a_perfect_one_adds_nothing():
    assert methods.rs_budget(replace(GRID, contact_mohm_cm2=1000)).contact_ohm_cm2 == approx(1.0 * 22, rel=0.001)
    assert methods.rs_budget(replace(GRID, contact_mohm_cm2=0)).contact_ohm_cm2 == 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"finger_width_um": 2200}, "narrower"),
        ({"sheet_ohm_sq": 0}, "sheet_ohm_sq must be above 0"),
        ({"finger_ohm_m": float("nan")}, "finger_ohm_m must be finite"),
        ({"thickness_um": 0}, "together"),
    ],
)
def test_impossible_grids_are_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        replace(GRID, **change)


def test_four_methods_give_the_theoretical_slope_and_the_dark_fit_does_not():
    cells = [Ladder(lumped=0.2, distributed=value) for value in np.linspace(0.25, 1.25, 4)]
    found = methods.compare_methods([tester.analyze(cell.capture(), all_stages=True).values for cell in cells])
    lines = {entry.method.value: entry.line for entry in found.lines}
    assert (found.slope_pct_per_ohm_cm2, found.pff_pct) == approx((-5.15, 82.17), abs=0.05)
    for name in ("light_dark", "suns_voc", "shaded", "intensities"):
        assert lines[f"rs_{name}_ohm_cm2"].slope == approx(found.slope_pct_per_ohm_cm2, rel=0.05)
        assert lines[f"rs_{name}_ohm_cm2"].intercept_pct == approx(82.17, abs=0.2)
    assert lines["rs_dark_fit_ohm_cm2"].slope < 1.3 * found.slope_pct_per_ohm_cm2


@pytest.mark.parametrize("ff_pct", [(80.0, 80.1, 80.2, 80.3), (74.0, 76.0, 78.0, 80.0)], ids=["alike", "shunted"])
def test_cells_of_one_rs_are_refused(ff_pct):
    cells = [{"ff_pct": ff, "pff_pct": ff + 2.5, "ff_slope_pct_per_ohm_cm2": -5.1} for ff in ff_pct]
    with pytest.raises(InputError, match="do not differ enough in Rs"):
        methods.compare_methods(cells)

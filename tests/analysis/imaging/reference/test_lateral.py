import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tester.analysis.findings import Findings
from tester.analysis.imaging import methods
from tester.analysis.imaging.lateral import LATERAL_VALUES, report_lateral
from tests.analysis.imaging.reference.diodes import JSC_A_CM2, Diodes

RS_OHM_CM2 = 0.6


def two_regions(bad_columns=20, ratio=3.0, rs=RS_OHM_CM2):
    j0 = np.full((60, 100), 2e-13)
    j0[:, :bad_columns] *= ratio
    return Diodes(np.full(j0.shape, rs), j0)


def closed_form_share(alpha, ratio):
    return alpha * (1 - alpha) * (ratio - 1) / (1 + alpha * (ratio - 1))


@given(st.integers(1, 99), st.floats(1.01, 100))
def test_the_share_of_a_two_region_cell_equals_the_closed_form(bad_columns, ratio):
    j01 = two_regions(bad_columns, ratio).j0
    j01[:7] = np.nan
    balance = methods.lateral_balance(j01)
    assert balance.share == pytest.approx(closed_form_share(bad_columns / 100, ratio))
    assert balance.bad_area_share == pytest.approx(bad_columns / 100)


def test_equal_halves_lose_four_times_rs_times_the_lateral_current_squared():
    findings = Findings()
    report_lateral(findings, two_regions(50, 3).j0, rs_ohm_cm2=0.5, jsc_a_cm2=0.04, area_cm2=250)
    assert findings.values == pytest.approx({"lateral_share_pct": 25, "lateral_loss_w": 4 * 0.002 * 2.5**2})


def test_a_grid_that_is_all_masked_gives_no_values():
    findings = Findings()
    report_lateral(findings, np.full((3, 3), np.nan), rs_ohm_cm2=0.5, jsc_a_cm2=0.04, area_cm2=250)
    assert tuple(findings.missing) == LATERAL_VALUES


def test_a_uniform_cell_has_no_lateral_current():
    cell = two_regions(ratio=1)
    assert methods.lateral_balance(cell.j0).loss_w_cm2(1, 0.04) == 0
    assert not methods.lateral_classes(cell.j0).map_back(cell.j0).any()
    maps = methods.lateral_maps(cell.frame(1, 0), cell.rs, 2)
    np.testing.assert_allclose(maps.j01_corrected, cell.j0, rtol=1e-4)
    corrected = methods.lateral_corrected_rs(maps, cell.frame(1, 0.2), cell.frame(1, 0.7))
    np.testing.assert_allclose(corrected, cell.rs, rtol=1e-3)


def test_sixteen_even_levels_fall_into_a_class_each():
    levels = np.arange(1.0, 17.0)
    classes = methods.lateral_classes(levels)
    assert classes.area_share.tolist() == [1 / 16] * 16
    assert classes.edges.tolist() == (levels[:-1] + 0.5).tolist()
    # The means on the way to level 16 are 8.5, 12.5, 14.5 and 15.5.
    assert classes.map_back(levels)[-1] == pytest.approx(4 / 8.5 + 2 / 12.5 + 1 / 14.5 + 0.5 / 15.5)


@given(st.lists(st.floats(1e-14, 1e-11), min_size=1, max_size=200))
def test_the_classes_gain_as_much_voltage_as_they_lose(j01):
    classes = methods.lateral_classes(j01)
    assert classes.area_share.sum() == pytest.approx(1)
    assert classes.map_back(j01).mean() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("suns", "drawn"), [(1, 0), (1, 0.6), (0.2, 0), (0, -1)])
def test_the_two_part_circuit_gives_the_current_of_a_solved_cell(suns, drawn):
    cell = two_regions()
    good_diode = cell.diode_a_cm2(cell.frame(suns, drawn).voltage_v, suns)[0, -1]
    lateral = methods.lateral_current(
        methods.lateral_balance(cell.j0),
        rs_ohm_cm2=RS_OHM_CM2,
        photocurrent_a_cm2=suns * JSC_A_CM2,
        external_a_cm2=drawn * JSC_A_CM2,
    )
    assert lateral == pytest.approx(0.8 * ((suns - drawn) * JSC_A_CM2 - good_diode))


def test_the_maps_of_a_two_region_cell():
    cell = two_regions()
    maps = methods.lateral_maps(cell.frame(1, 0), cell.rs, 1)
    bad, good = (30, 8), (30, 70)
    assert maps.balance.share == pytest.approx(closed_form_share(0.2, 3), rel=0.03)
    assert (maps.rlat[bad], maps.rlat[good]) == pytest.approx((RS_OHM_CM2 / 0.2, -RS_OHM_CM2 / 0.8), rel=0.08)
    assert maps.j01[bad] / maps.j01[good] > 4.5
    assert maps.j01_corrected[bad] / maps.j01_corrected[good] == pytest.approx(3, rel=0.01)
    loads = cell.frame(1, 0.25), cell.frame(1, 0.75)
    assert methods.difference_rs(*loads)[bad] > 1.3 * RS_OHM_CM2
    corrected = methods.lateral_corrected_rs(maps, *loads)
    assert (corrected[bad], corrected[good]) == pytest.approx((RS_OHM_CM2, RS_OHM_CM2), rel=0.03)

import math
from dataclasses import replace

import numpy as np
import pytest
from pvlib.pvsystem import i_from_v, singlediode
from scipy.integrate import solve_bvp

from firmware_sim.cell import PRESETS, Cell, CellParameters, reference_cell

VT = 8.617333262e-5 * 298.15
ONE_DIODE = CellParameters(j02_a_cm2=0, finger_share=0, breakdown_ma_cm2=0, rsh_ohm_cm2=2000, rs_ohm_cm2=0.8)


def pvlib_arguments(cell):
    area = cell.area_cm2
    return cell.jl_ma_cm2 * 1e-3 * area, cell.j01_a_cm2 * area, cell.rs_ohm_cm2 / area, cell.rsh_ohm_cm2 / area, VT


def test_lumped_curve_equals_pvlib():
    voltage = np.linspace(-12, 0.75, 500)
    expected = i_from_v(voltage, *pvlib_arguments(ONE_DIODE))
    assert Cell(ONE_DIODE).steady(voltage).current_a == pytest.approx(expected, abs=1e-6)


def test_truth_of_a_lumped_cell_equals_pvlib():
    values = Cell(ONE_DIODE, temperature_c=40).truth().values
    expected = singlediode(*pvlib_arguments(ONE_DIODE))
    for ours, theirs in {"isc_a": "i_sc", "voc_v": "v_oc", "pmp_w": "p_mp", "vmp_v": "v_mp", "imp_a": "i_mp"}.items():
        assert values[ours] == pytest.approx(expected[theirs], rel=1e-5)
    ideal = singlediode(*pvlib_arguments(replace(ONE_DIODE, rs_ohm_cm2=0)))
    assert values["pff_pct"] == pytest.approx(100 * ideal["p_mp"] / (ideal["i_sc"] * ideal["v_oc"]), abs=0.02)
    assert values["rs_mlm_ohm_cm2"] == pytest.approx(0.8, rel=0.01)
    assert values["rsh_ohm_cm2"] == pytest.approx(2000.8, rel=1e-5)
    assert values["irev_a"] == pytest.approx(12 / 2000.8 * 330.1, rel=1e-5)


def test_two_diodes_give_the_fill_factor_of_mette_2007():
    cell = CellParameters(jl_ma_cm2=36, j01_a_cm2=1.3e-12, j02_a_cm2=1.1e-8, rsh_ohm_cm2=5000)
    rs = np.linspace(0, 2, 9)
    ff = [Cell(replace(cell, rs_ohm_cm2=each, finger_share=0)).truth().values["ff_pct"] for each in rs]
    slope, intercept = np.polyfit(rs, ff, 1)
    assert intercept == pytest.approx(82.17, abs=0.03)
    assert slope == pytest.approx(-5.12, abs=0.05)


def test_ladder_follows_a_continuous_finger():
    cell = replace(ONE_DIODE, finger_share=1, contact_share=0, rsh_ohm_cm2=math.inf, rs_ohm_cm2=0.4)
    line_ohm, voltage = 3 * cell.rs_ohm_cm2, 0.59

    def slopes(_, state):
        generated = cell.jl_ma_cm2 * 1e-3 - cell.j01_a_cm2 * np.expm1(state[0] / VT)
        return [line_ohm * state[1], -generated]

    place = np.linspace(0, 1, 30)
    guess = [np.full(30, voltage), np.zeros(30)]
    finger = solve_bvp(slopes, lambda bar, middle: [bar[0] - voltage, middle[1]], place, guess, tol=1e-8)
    assert Cell(cell).steady(voltage).current_a[0] == pytest.approx(finger.y[1, 0] * cell.area_cm2, rel=3e-4)


@pytest.mark.parametrize(
    ("preset", "voc_mv", "efficiency_pct", "voc_pct_k"),
    [("perc", 688, 22.6, -0.30), ("topcon", 724, 25.0, -0.27), ("hjt", 745, 25.3, -0.26)],
)
def test_presets_resemble_published_cells(preset, voc_mv, efficiency_pct, voc_pct_k):
    cell = reference_cell(preset)
    values = cell.truth().values
    warm_v = cell.steady(0, source="current", temperature_c=35).voltage_v[0]
    assert 1e3 * values["voc_v"] == pytest.approx(voc_mv, abs=1)
    assert values["efficiency_pct"] == pytest.approx(efficiency_pct, abs=0.6)
    assert 10 * (warm_v / values["voc_v"] - 1) == pytest.approx(voc_pct_k, abs=0.02)


def test_limits_hold_the_other_quantity():
    leaky = Cell(replace(PRESETS["perc"], breakdown_ma_cm2=80, rsh_ohm_cm2=math.inf, rs_ohm_cm2=0))
    reverse = leaky.steady([-6, -12], 0, limit=10)
    assert reverse.limited.tolist() == [False, True]
    assert reverse.current_a == pytest.approx([0.08 * 330.1 / 32, 10])
    assert reverse.voltage_v[1] == pytest.approx(-12 * (10 / (0.08 * 330.1)) ** 0.2)

    unprobed = leaky.steady(-10, 0, source="current", limit=2, series_ohm=math.inf)
    assert unprobed.limited[0]
    assert unprobed.voltage_v[0] == 2
    assert unprobed.current_a[0] == pytest.approx(0, abs=1e-9)


def test_series_resistance_adds_its_drop():
    cell = Cell()
    bare, probed = (cell.steady(10, source="current", series_ohm=ohm).voltage_v[0] for ohm in (0, 0.002))
    assert bare - probed == pytest.approx(0.02)


def test_a_cell_without_photocurrent_has_no_fill_factor():
    values = Cell(replace(PRESETS["perc"], jl_ma_cm2=0)).truth().values
    assert values["pmp_w"] == pytest.approx(0, abs=1e-12)
    assert not {"ff_pct", "pff_pct", "rs_mlm_ohm"} & set(values)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: CellParameters(rs_ohm_cm2=-1), "rs_ohm_cm2"),
        (lambda: CellParameters(area_cm2=math.nan), "area_cm2"),
        (lambda: CellParameters(finger_share=0.9), "add up"),
        (lambda: Cell().steady(math.nan), "level"),
        (lambda: Cell().steady(0, source="volts"), "source"),
        (lambda: Cell().drive([2, 1], 0, 0), "backwards"),
        (lambda: reference_cell("pert"), "perc, topcon, hjt"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()

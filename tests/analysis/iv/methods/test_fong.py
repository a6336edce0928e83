from dataclasses import replace

import numpy as np
import pytest
from pvlib.pvsystem import i_from_v
from pytest import approx
from scipy.optimize import brentq

from tester.analysis.iv import methods
from tests.analysis.iv.methods.cells import FONG, VT, Ladder, one_diode


@pytest.mark.parametrize(("rs", "vmp_mv", "jmp_ma", "ff_pct"), [(0.0, 536.4, 29.8, 76.8), (2.05, 484.7, 29.3, 68.2)])
def test_model_gives_the_power_point_of_the_papers_cell(rs, vmp_mv, jmp_ma, ff_pct):
    junction_v = np.linspace(-0.02, 0.65, 2000)
    current_a = methods.TwoDiodes(0.033, 4.9e-13, 4.1e-8, 1 / 8000, 5.99e-7, 126.0).current_a(junction_v)
    key = methods.light_curve(junction_v - current_a * rs, current_a).parameters
    assert 1000 * key.vmp_v == approx(vmp_mv, abs=0.2)
    assert (1000 * key.imp_a, key.ff_pct) == approx((jmp_ma, ff_pct), abs=0.06)


@pytest.mark.parametrize("given_rs", [None, 2.05])
def test_fit_recovers_the_papers_cell_with_its_edge_diode(given_rs):
    fit = methods.fit_light_curve(FONG.light(), given_rs)
    model = fit.model
    found = (model.photocurrent_a, model.i01_a, model.i02_a, 1 / model.shunt_s, model.i0h_a, model.rh_ohm)
    assert found == approx((0.033, 4.9e-13, 4.1e-8, 8000, 5.99e-7, 126), rel=0.005, abs=0)
    assert fit.rs_ohm == approx(2.05, rel=0.001)


def test_fit_recovers_a_curve_made_by_pvlib():
    voltage_v = np.linspace(-0.1, 0.66, 80)
    current_a = i_from_v(voltage_v, 9.5, 8e-11, 0.003, 40.0, VT)
    fit = methods.fit_light_curve(methods.light_curve(voltage_v, current_a), edge_diode=False)
    assert (fit.rs_ohm, fit.model.i01_a, 1 / fit.model.shunt_s) == approx((0.003, 8e-11, 40.0), rel=0.002, abs=0)


def test_fit_adds_no_edge_diode_to_noise_and_knows_its_scatter():
    random, (voltage_v, j) = np.random.default_rng(1), Ladder().points(count=200)
    curves = [methods.light_curve(random.normal(voltage_v, 1e-4), random.normal(j, 1e-5)) for _ in range(30)]
    assert [methods.fit_light_curve(curve).model.i0h_a for curve in curves[:5]] == [0] * 5
    fits = [methods.fit_light_curve(curve, edge_diode=False) for curve in curves]
    errors = np.array([(fit.rs_ohm - 0.5) / fit.uncertainty["rs_ohm"] for fit in fits])
    assert np.sqrt(np.mean(errors**2)) == approx(1, abs=0.4)


def test_rs_of_current_fits_a_distributed_cell_better_than_a_fixed_rs():
    cell = replace(FONG, lumped=0.3, distributed=1.5)  # reads about 2 at the power point, as in the paper
    curves = [cell.light(suns) for suns in (0.9, 1.0, 1.1)]
    rs_curve = methods.multi_light(curves, main=1)
    varying = methods.fit_light_curve(curves[1], rs_curve)
    at_power_point = methods.fit_light_curve(curves[1], rs_curve.rs_mpp_ohm)
    assert varying.distance < at_power_point.distance / 2


def test_dark_fit_recovers_a_lumped_cell():
    fit = methods.fit_dark_curve(Ladder().dark())
    found = (fit.rs_ohm, fit.model.i01_a, fit.model.i02_a, 1 / fit.model.shunt_s)
    assert found == approx((0.5, 1.3e-12, 1.1e-8, 5000), rel=0.001, abs=0)


def corrected(cell):
    curves = [cell.light(suns) for suns in (0.9, 1.0, 1.1)]
    return methods.correct_for_rs(curves[1], methods.multi_light(curves, main=1))


def test_rs_curves_are_flat_on_a_lumped_cell():
    cell = Ladder()
    assert methods.dark_rs_curve(cell.dark(), corrected(cell)).rs_ohm == approx(0.5, rel=0.01)
    assert methods.suns_voc_rs_curve(cell.light(), methods.suns_voc_curve(*cell.suns_voc())).rs_ohm == approx(
        0.5, rel=0.01
    )


def test_distributed_rs_rises_with_light_current_and_is_lower_in_the_dark():
    cell = Ladder(lumped=0.2, distributed=1.0)
    light = methods.suns_voc_rs_curve(cell.light(), methods.suns_voc_curve(*cell.suns_voc()))
    assert (np.diff(light.rs_ohm) > 0).all()
    junction_v = brentq(lambda u: cell.jl - cell.junction(u) - light.current_a[-1], 0, 0.7)
    assert light.rs_ohm[-1] * light.current_a[-1] == approx(junction_v - cell.light().parameters.vmp_v, rel=0.01)
    assert methods.dark_rs_curve(cell.dark(), corrected(cell)).rs_ohm.max() < 0.95 * light.rs_ohm[-1]


def test_local_ideality_holds_rs_until_the_curve_is_corrected():
    cell = one_diode()
    for curve, photocurrent_a in ((cell.light(), cell.jl), (cell.dark(), 0.0)):
        local = methods.local_ideality(curve, photocurrent_a)
        diode_a = photocurrent_a - np.interp(local.voltage_v, curve.voltage_v, curve.current_a)
        high = local.voltage_v > 0.3
        assert local.ideality[high] == approx(1.3 + 0.8 * diode_a[high] / VT, rel=0.015)
    assert methods.local_ideality(corrected(cell), cell.jl).ideality == approx(1.3, rel=0.01)

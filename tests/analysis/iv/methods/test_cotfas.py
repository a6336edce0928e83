"""Each method on a one-diode cell with m = 1.3 and Rs = 0.8, without a shunt and with 3000 Ω·cm²."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from tester.analysis.iv import methods
from tester.model.errors import InputError
from tests.analysis.iv.methods.cells import VT, one_diode

PLAIN, SHUNTED = one_diode(), one_diode(rsh=3000.0)
DIODE = methods.Diode(1.3, PLAIN.j01)


def diode_of(cell, levels=(0.5, 0.75, 1.0)):
    keys = [cell.light(suns).parameters for suns in levels]
    return methods.diode_from_voc([key.isc_a for key in keys], [key.voc_v for key in keys])


@pytest.mark.parametrize(
    ("method", "plain", "shunted"),
    [
        pytest.param(lambda curve: methods.rs_voc_slope_ohm(curve, 1.3), 0.800, 0.805, id="3"),
        pytest.param(methods.rs_power_point_ohm, 0.800, 0.660, id="5"),
        pytest.param(lambda curve: methods.rs_area_ohm(curve, 1.3), 0.800, 0.880, id="7"),
        pytest.param(methods.rs_simple_power_point_ohm, 2.294, 2.230, id="9"),
        pytest.param(methods.rs_two_diode_ohm, 0.657, 0.662, id="11"),
        pytest.param(lambda curve: methods.rs_two_points_ohm(curve, 1.3), 0.800, 0.929, id="12"),
        pytest.param(lambda curve: methods.jia_anderson(curve).rs_ohm, 3.008, 3.496, id="13"),
        pytest.param(lambda curve: methods.five_points(curve).rs_ohm, 0.800, 0.799, id="16"),
    ],
)
def test_one_curve_methods_give_their_closed_form_values(method, plain, shunted):
    assert [method(cell.light(count=1000)) for cell in (PLAIN, SHUNTED)] == approx([plain, shunted], abs=0.002)


def test_dark_methods():
    assert methods.rs_static_ohm(PLAIN.dark()) == approx(0.8, rel=0.03)
    assert 0 < methods.rs_static_ohm(one_diode(rsh=300.0).dark()) < 0.8
    assert methods.rs_dynamic_ohm(PLAIN.dark()) == approx(0.8, abs=0.001)


def test_methods_on_several_levels():
    main, *others = (SHUNTED.light(suns) for suns in (1.0, 0.9, 0.5))
    # Both take Isc for the photocurrent, which with this shunt costs half a per cent.
    assert methods.rs_double_light_ohm(main, others[1]) == approx(0.8, rel=0.006)
    assert methods.rs_intensities_ohm(main, others) == approx(0.8, rel=0.006)


def test_general_area():
    found = methods.general_area([SHUNTED.light(suns, count=1000) for suns in (0.5, 0.75, 1.0)])
    assert found.rs_ohm == approx(0.800, abs=0.002)
    assert found.ideality == approx(1.294, abs=0.002)
    assert found.rsh_ohm == approx(2995, rel=0.005)


def test_quadrants():
    curve = SHUNTED.light(start_v=-1.0, count=1000)
    assert methods.rs_quadrants_ohm(curve, curve, DIODE) == approx(0.800, abs=0.002)


def test_fit_without_j0_and_five_points_find_the_whole_model():
    found = methods.fit_without_j0(PLAIN.light())
    assert (found.rs_ohm, found.ideality) == approx((0.8, 1.3), abs=0.001)
    found = methods.five_points(SHUNTED.light())
    assert (found.ideality, found.rsh_ohm) == approx((1.3, 3000), rel=0.01)


def test_jia_and_anderson_is_exact_for_an_ideal_diode():
    found = methods.jia_anderson(one_diode(ideality=1.0).light(count=1000))
    assert (found.rs_ohm, found.ideality) == approx((0.8, 1.0), abs=0.01)


def test_diode_from_voc():
    diode = diode_of(PLAIN)
    assert diode.ideality == approx(1.3, abs=0.001)
    assert diode.saturation_a == approx(PLAIN.j01, rel=0.01)


@pytest.mark.parametrize(("cell", "rs", "rsh"), [(PLAIN, 0.800, 384), (SHUNTED, 0.843, 352)])
def test_ideal_curve(cell, rs, rsh):
    found = methods.ideal_curve(cell.light(count=1000), diode_of(cell))
    assert found.rs_ohm == approx(rs, abs=0.002)
    assert found.rsh_ohm == approx(rsh, rel=0.005)


def test_flash_lamp_at_ten_thousand_suns():
    def junction_v(load_ohm):
        return brentq(lambda u: 360 - PLAIN.junction(u) - u / (load_ohm + 0.8), 0, 1.5)

    load_v = junction_v(2.0) * 2.0 / 2.8
    assert methods.rs_flash_lamp_ohm(junction_v(math.inf), load_v, 2.0) == approx(0.8, rel=0.001)


def test_jl_minus_jsc_under_concentration():
    photocurrent_a = PLAIN.jl * np.array([22.0, 25.0, 30.0])
    isc_a = [brentq(lambda i, jl=jl: jl - PLAIN.junction(0.8 * i) - i, 0, jl) for jl in photocurrent_a]
    assert methods.rs_jl_jsc_ohm(photocurrent_a, isc_a, 1.3) == approx(0.8, rel=0.001)


def test_cubic_is_centred_on_one_sun():
    irradiance = np.array([500.0, 600, 800, 900, 1000])
    rs = 0.5 - 0.1 * (irradiance / 1000 - 1) + 0.3 * (irradiance / 1000 - 1) ** 3
    cubic = methods.fit_rs_cubic(irradiance, rs)
    assert cubic.coefficients_ohm == approx((0.5, -0.1, 0.0, 0.3), abs=1e-9)
    assert cubic.at(irradiance) == approx(rs)


def test_temperature_sets_the_thermal_voltage():
    hot_c = 1.3 * 298.15 - 273.15  # an ideal diode there has the slope of m = 1.3 at 25 °C
    assert methods.rs_area_ohm(PLAIN.light(), 1.0, temperature_c=hot_c) == approx(0.8, abs=0.002)


def test_area_holds_on_a_sparse_curve():
    assert methods.rs_area_ohm(PLAIN.light(count=50), 1.3) == approx(0.8, abs=0.01)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: methods.light_curve([0, 1], [1, 0, 2]), "equal length"),
        (lambda: methods.light_curve(np.arange(6), [1, 1, 1, 1, np.nan, 0]), "finite"),
        (lambda: methods.light_curve(*PLAIN.points(0.0)), "short circuit to open circuit"),
        (lambda: methods.dark_curve(np.arange(6), np.arange(6)), "forward current negative"),
        (lambda: methods.diode_from_voc([1.0, 1.01], [0.6, 0.6 + 0.01 * VT]), "4 % apart"),
        (lambda: methods.diode_from_voc([1.0, 2.0], [0.62, 0.6]), "no diode"),
        (lambda: methods.rs_double_light_ohm(PLAIN.light(), PLAIN.light()), "4 % apart"),
        (lambda: methods.general_area([PLAIN.light()] * 3), "differ more"),
        (lambda: methods.rs_flash_lamp_ohm(0.6, 0.7, 1.0), "at most Voc"),
        (lambda: methods.rs_jl_jsc_ohm([1.0, 2.0], [1.0, 2.0], 1.0), "concentrated"),
        (lambda: methods.fit_rs_cubic([500, 900, 1000, 1000], [1, 1, 1, 1]), "four light levels"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()

import numpy as np
import pytest

from tester.analysis.imaging import methods
from tester.model.errors import InputError
from tests.analysis.imaging.reference.diodes import JSC_A_CM2, Diodes, ni2_ratio, thermal_v

warming = pytest.mark.parametrize("warm_c", [25, 29])


@warming
def test_local_voltage_is_the_terminal_voltage_plus_the_drop(warm_c):
    cell = Diodes.scattered()
    frame = cell.frame(1.2, 0.9, warm_c)
    expected_v = frame.voltage_v + cell.rs * (1.2 * JSC_A_CM2 - cell.diode_a_cm2(frame.voltage_v, 1.2, warm_c))
    np.testing.assert_allclose(methods.local_voltage(frame, cell.frame(1e-4, 0)), expected_v, atol=5e-6)


@warming
def test_trupke_is_exact_where_j0_is_uniform(warm_c):
    cell = Diodes.scattered(j0_spread=0)
    rs = methods.trupke_rs(cell.frame(1.2, 0.9, warm_c), cell.frame(0.2, 0), 2e-13)
    np.testing.assert_allclose(rs, cell.rs, rtol=1e-3)


def test_trupke_reads_low_where_j0_is_high():
    cell = Diodes.scattered(j0_spread=0)
    cell.j0[3, 3] *= 3
    assert methods.trupke_rs(cell.frame(1.2, 0.9), cell.frame(1e-4, 0), 2e-13)[3, 3] < 0.8 * cell.rs[3, 3]


@warming
@pytest.mark.parametrize("drawn", [(0.3, 0.9), (1.1, 0.8, 1.0, 0.9, 1.05)], ids=["extrapolated", "series"])
def test_kampwerth_recovers_rs_whatever_j0_is(drawn, warm_c):
    cell = Diodes.scattered(j0_spread=0.8)
    series = [cell.frame(1.2, share, warm_c + index / 2) for index, share in enumerate(drawn)]
    np.testing.assert_allclose(methods.kampwerth_rs(cell.frame(0.2, 0), series), cell.rs, rtol=5e-3)


def test_kampwerth_does_without_a_frame_that_is_masked_and_will_not_extrapolate_far():
    cell = Diodes.scattered()
    series = [cell.frame(1.2, share) for share in (0.3, 0.9, 1.0)]
    series[2].rate[0, 0] = series[2].rate[0, 1] = series[1].rate[0, 1] = np.nan
    rs = methods.kampwerth_rs(cell.frame(0.2, 0), series)
    assert rs[0, 0] == pytest.approx(cell.rs[0, 0], rel=1e-3)
    assert np.isnan(rs[0, 1])
    assert np.isnan(methods.kampwerth_rs(cell.frame(0.001, 0), series)).all()


@warming
@pytest.mark.parametrize("rs_is_known", [True, False])
def test_fuyuki_recovers_both_maps_though_the_low_frame_drops_a_voltage(rs_is_known, warm_c):
    cell = Diodes.scattered()
    maps = methods.fuyuki_maps(cell.frame(0, -0.2), cell.frame(0, -1, warm_c), cell.rs.mean() if rs_is_known else None)
    np.testing.assert_allclose(maps.rs, cell.rs, rtol=1e-3)
    np.testing.assert_allclose(maps.j0, cell.j0, rtol=1e-3)


@warming
@pytest.mark.parametrize("step_px", [1, 3])
def test_laplacian_recovers_j0_from_the_closed_form_between_two_fingers(step_px, warm_c):
    """U'' = Rsheet·j0·exp(U/Vt) has the solution U0 - 2·Vt·ln cos(a·x), with a² = Rsheet·j0·exp(U0/Vt)/(2·Vt)."""
    vt, x_cm = thermal_v(warm_c), np.linspace(-0.09, 0.09, 19)
    a = np.sqrt(100 * 4e-13 * ni2_ratio(warm_c) * np.exp(0.64 / vt) / (2 * vt))
    voltage_v = np.tile(0.64 - 2 * vt * np.log(np.cos(a * x_cm)), (9, 1))
    j0 = methods.laplacian_j0(voltage_v, sheet_ohm_sq=100, pixel_cm=0.01, step_px=step_px, temperature_c=warm_c)
    np.testing.assert_allclose(j0[step_px:-step_px, step_px:-step_px], 4e-13, rtol=0.04)
    assert np.isnan(j0[0]).all()


CELL = Diodes.scattered(shape=(4, 4))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: methods.Luminescence(CELL.rs, 650), "voltage_v"),
        (lambda: methods.Luminescence(CELL.rs, 0.6, temperature_c=298), "temperature_c"),
        (lambda: methods.trupke_rs(CELL.frame(0, -1), CELL.frame(0.2, 0), 1e-13), "lit frame"),
        (lambda: methods.kampwerth_rs(CELL.frame(0.2, 0), [CELL.frame(1, 0.5)]), "two or more"),
        (lambda: methods.kampwerth_rs(CELL.frame(0.2, 0), [CELL.frame(1, 0.5), CELL.frame(2, 1)]), "one light level"),
        (lambda: methods.kampwerth_rs(CELL.frame(1, 0), [CELL.frame(1, 0.5), CELL.frame(1, 0.7)]), "more brightly"),
        (lambda: methods.difference_rs(CELL.frame(1, 0.7), CELL.frame(1, 0.2)), "more current"),
        (lambda: methods.fuyuki_maps(CELL.frame(0, -1), CELL.frame(0, -0.1)), "higher voltage"),
        (lambda: methods.laplacian_j0(CELL.rs, sheet_ohm_sq=0, pixel_cm=1), "sheet_ohm_sq"),
        (lambda: methods.lateral_balance([np.nan, 0]), "no positive"),
        (lambda: methods.lateral_maps(CELL.frame(1, 0), CELL.rs * np.nan, 1), "too few pixels"),
    ],
)
def test_unusable_input_is_refused_with_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from firmware_sim.cell import PRESETS, Cell, Population
from firmware_sim.cell.population import BAD_CONDITIONS

VT = 8.617333262e-5 * 298.15


def lumped(preset, **changes):
    return replace(PRESETS[preset], finger_share=0, heat_capacity_j_cm2_k=math.inf, **changes)


def integrate(cell, start_v, times, terminal_v):
    """Terminal current at one sun by SciPy, from the junction's own differential equation."""

    def rise(time, junction_v, tread):
        first = cell.j01_a_cm2 * np.exp(junction_v / VT)
        lost = first + cell.j02_a_cm2 * np.expm1(junction_v / 2 / VT) + junction_v / cell.rsh_ohm_cm2
        drawn = (junction_v - terminal_v(time, tread)) / cell.rs_ohm_cm2
        return (cell.jl_ma_cm2 * 1e-3 - lost - drawn) / (cell.lifetime_s * first / VT + cell.junction_f_cm2)

    junction_v, currents = start_v, []
    for tread, span in enumerate(zip([0, *times[:-1]], times, strict=True)):
        junction_v = solve_ivp(rise, span, [junction_v], "LSODA", args=(tread,), rtol=1e-9, atol=1e-10).y[0, -1]
        currents.append((junction_v - terminal_v(span[1], tread)) / cell.rs_ohm_cm2 * cell.area_cm2)
    return np.array(currents)


@pytest.mark.parametrize("preset", ["topcon", "hjt"])
@pytest.mark.parametrize(("points", "ramp"), [(40, False), (100, False), (40, True)])
def test_sweep_of_20_ms_equals_scipy(preset, points, ramp):
    parameters = lumped(preset)
    cell = Cell(parameters)
    up = np.linspace(0.45, cell.truth().values["voc_v"] + 0.005, points)
    levels = np.r_[up, up[::-1]]
    times = np.arange(1, 2 * points + 1) * 0.02 / points
    settled_a = cell.drive(0.01, levels[0], 1000).current_a[0]
    start_v = levels[0] + settled_a * parameters.rs_ohm_cm2 / parameters.area_cm2

    current = cell.drive(times, levels, 1000, ramp=ramp).current_a
    expected = integrate(parameters, start_v, times, lambda t, k: np.interp(t, times, levels) if ramp else levels[k])
    assert np.abs(current - cell.steady(levels).current_a).max() > 1  # the charge matters
    assert current == pytest.approx(expected, abs=2e-4 * settled_a)


def test_a_small_step_decays_with_the_junctions_time_constant():
    parameters = lumped("topcon", j02_a_cm2=0, rsh_ohm_cm2=math.inf)
    cell, area = Cell(parameters), parameters.area_cm2
    before_a = cell.drive(0.05, 0.70, 1000).current_a[0]
    diode_s = (parameters.jl_ma_cm2 * 1e-3 * area - before_a) / VT
    tau_s = parameters.lifetime_s * diode_s / (diode_s + area / parameters.rs_ohm_cm2)

    excess_a = cell.drive([0, tau_s, 2 * tau_s], 0.7001, 1000).current_a - cell.steady(0.7001).current_a
    assert excess_a[1:] / excess_a[0] == pytest.approx(np.exp([-1, -2]), rel=0.01)


def test_mean_current_counts_the_stored_charge():
    parameters = lumped("hjt", j02_a_cm2=0, rsh_ohm_cm2=math.inf, rs_ohm_cm2=1e-3, junction_f_cm2=0)
    cell = Cell(parameters)
    diode_a = -cell.drive(0.05, 0.72, 0).current_a[0]
    assert cell.drive(1e-3, 0.3, 0).mean_current_a[0] * 1e-3 == pytest.approx(diode_a * parameters.lifetime_s, rel=2e-3)


def test_open_circuit_voltage_falls_by_vt_each_lifetime():
    parameters = lumped("topcon", j02_a_cm2=0, rsh_ohm_cm2=math.inf)
    cell = Cell(parameters)
    voc_v = cell.drive(0.03, 0, 1000, source="current").voltage_v[0]
    lifetimes = np.array([0.5, 1, 3])
    assert voc_v == pytest.approx(cell.truth().values["voc_v"], abs=1e-6)
    decay = cell.drive(lifetimes * parameters.lifetime_s, 0, 0, source="current")
    assert decay.voltage_v == pytest.approx(voc_v - VT * lifetimes, abs=5e-5)


def test_a_sweep_cut_in_two_calls_is_the_same_sweep():
    times, levels = np.arange(1, 201) * 1e-4, np.linspace(0.5, 0.73, 200)
    whole = Cell(PRESETS["topcon"]).drive(times, levels, 1000)
    cell = Cell(PRESETS["topcon"])
    cell.drive(times[:150], levels[:150], 1000)
    cell.steady(-5, 0)
    rest = cell.drive(times[150:] - times[149], levels[150:], 1000)
    assert rest.current_a == pytest.approx(whole.current_a[150:], abs=1e-3)
    assert rest.temperature_c == pytest.approx(whole.temperature_c[150:], abs=1e-4)


def test_charging_current_meets_the_limit():
    trace = Cell(PRESETS["hjt"]).drive(np.arange(1, 101) * 1e-4, 0.75, 1000, limit=5)
    assert trace.limited[0]
    assert not trace.limited[-1]
    assert trace.current_a[trace.limited] == pytest.approx(-5)
    assert (trace.voltage_v[trace.limited] < 0.75).all()


def test_cell_warms_by_the_energy_it_keeps_and_cools_to_the_chuck():
    cell = Cell(replace(PRESETS["perc"], cooling_time_s=1e4))
    capacity_j_k = 0.026 * 330.1
    cell.drive(0.1, 0, 1000, source="current")
    assert cell.temperature_c - 25 == pytest.approx(0.1 * 0.09 * 330.1 / capacity_j_k, rel=1e-3)
    cell.rest(0.1)
    cell.temperature_c = 25
    reverse = cell.drive(1.0, -12, 0)
    assert cell.temperature_c - 25 == pytest.approx(12 * reverse.current_a[0] / capacity_j_k, rel=0.01)
    cell.temperature_c, cell.chuck_c = 30, 20
    cell.rest(1e4)
    assert cell.temperature_c == pytest.approx(20 + 10 / math.e)


calls = st.tuples(
    st.sampled_from(["voltage", "current"]),
    st.lists(st.floats(-20, 20) | st.floats(0, 0.8), min_size=1, max_size=4),
    st.sampled_from([0, 1e-6, 5e-5, 1e-3, 0.1, 100]),
    st.sampled_from([0, 1, 200, 1500]),
    st.sampled_from([1e-3, 1, 20, 50]),
    st.sampled_from([0, 0.005, 1e9]),
)


@settings(max_examples=150)
@given(st.sampled_from(list(PRESETS)), st.sampled_from(["good", *BAD_CONDITIONS]), st.lists(calls, max_size=4))
def test_any_limited_source_has_a_solution(preset, condition, sequence):
    cell = Population(preset).cell(3, condition)
    for source, levels, interval_s, irradiance, limit, series_ohm in sequence:
        times = interval_s * np.arange(1, len(levels) + 1)
        for trace in (
            cell.drive(times, levels, irradiance, source, limit, series_ohm),
            cell.steady(levels, irradiance, source, limit, series_ohm),
        ):
            forced, free = (trace.voltage_v, trace.current_a)[:: 1 if source == "voltage" else -1]
            assert (np.abs(free) <= limit).all()
            assert np.isfinite(forced).all()
            assert (forced == levels)[~trace.limited].all()

"""The I-V kernels against their NumPy twins, and against input that is no curve at all."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from tester.analysis.iv.records import CurveParameters
from tester.kernels import iv
from tests.kernels import iv_twins as twins

VT = 0.0257
seeds = st.integers(0, 2**32 - 1)
wild = st.one_of(st.floats(), st.floats(-1, 1), st.sampled_from([0.0, 0.5, 9.91e37]))
wild_rows = arrays(np.float64, st.tuples(st.just(4), st.integers(0, 40)), elements=wild, fill=st.nothing())


def diode_curve(random, size, suns=1.0, rs=0.003):
    junction_v = np.linspace(0.01, 0.685, size)
    current = 9 * suns - 5e-11 * np.exp(junction_v / VT) - 1e-6 * np.exp(junction_v / 2 / VT) - junction_v / 40
    return twins.translate(
        junction_v - current * rs + random.normal(0, 3e-5, size), current + random.normal(0, 1e-3, size)
    )


def charged_loop(random, size, lifetime_s):
    junction_v = 0.69 * np.sin(np.linspace(0, np.pi, size)) ** 0.5
    time = np.linspace(0, 0.05, size)
    light = 1000 + 10 * np.cos(200 * time)
    diode = 5e-11 * np.exp(junction_v / VT)
    current = 9e-3 * light - diode - lifetime_s * np.gradient(diode, time) + random.normal(0, 1e-3, size)
    return np.array([junction_v - current * 0.002 + random.normal(0, 3e-5, size), current, time, light])


@given(seeds, st.integers(45, 700))
def test_key_points_match_the_twin(seed, size):
    v, i = diode_curve(np.random.default_rng(seed), size)
    found = CurveParameters(*iv.key_points(v, i))
    for name, expected in twins.key_points(v, i).items():
        assert getattr(found, name) == pytest.approx(expected, rel=1e-3 if name.startswith("u_") else 1e-7), name


@given(seeds, st.integers(20, 700))
def test_voltages_match_the_twin(seed, size):
    v, i = diode_curve(np.random.default_rng(seed), size)
    deficits = np.array([0.1, 0.45, 2.0, 9.0, 100.0, 0.0, -1.0, np.nan])
    found, expected = iv.voltages(v, i, 9.0, deficits), twins.voltages(v, i, 9.0, deficits)
    assert_allclose(found[:, 0], expected[:, 0], atol=1e-8)
    assert_allclose(found[:, 1:], expected[:, 1:], rtol=1e-3, atol=1e-14)


@settings(max_examples=20)
@given(seeds, st.integers(60, 500), st.integers(2, 7))
def test_multi_light_matches_the_twin(seed, size, count):
    random = np.random.default_rng(seed)
    levels = [
        iv.Level(*diode_curve(random, size, suns), 9 * suns, 2e-4, 1e-5, 2e-5) for suns in np.linspace(0.5, 1.1, count)
    ]
    deficits = [0.2, 0.45, 3.0, 9.0, 100.0]
    found, expected = iv.multi_light(levels, count - 1, deficits), twins.multi_light(levels, count - 1, deficits)
    assert_allclose(found, expected, rtol=1e-4)
    assert found[1, 2] == pytest.approx(0.003, rel=0.03)


@given(seeds, st.integers(0, 300), st.integers(1, 9))
def test_remove_rs_matches_the_twin(seed, size, count):
    random = np.random.default_rng(seed)
    v, i, rs_i, rs = *random.random((2, size)), np.sort(random.random(count)), random.random(count)
    assert_allclose(iv.remove_rs(v, i, rs_i, rs), twins.remove_rs(v, i, rs_i, rs), atol=1e-12)


@given(seeds, st.integers(0, 600))
def test_translate_orders_averages_and_drops(seed, size):
    random = np.random.default_rng(seed)
    v, i = random.integers(0, 200, size) / 256, random.random(size)
    v[::17], i[::23] = np.nan, 9.91e37
    matrix = (0.5, 0.0, 0.25, 0.1, 0.9, -1.0)
    assert_allclose(iv.translate(v, i, matrix), twins.translate(v, i, matrix), atol=1e-12)


@given(seeds, st.integers(0, 200))
def test_slope_matches_the_twin(seed, size):
    random = np.random.default_rng(seed)
    v = np.linspace(-0.2, 0.2, size)
    i = -0.03 * v + random.normal(0, 1e-5, size)
    assert_allclose(iv.slope(v, i, -0.05, 0.05), twins.slope(v, i, -0.05, 0.05), rtol=1e-5)


@settings(max_examples=20)
@given(seeds, st.integers(100, 500), st.sampled_from([0.0, 1e-3]), st.sampled_from([np.nan, 990.0]), st.booleans())
def test_steady_matches_the_twin(seed, size, lifetime_s, level, loop):
    points = charged_loop(np.random.default_rng(seed), size, lifetime_s)
    assert_allclose(iv.steady(points, level, 0.002, loop)[:2], twins.steady(points, level, 0.002, loop), atol=1e-8)


@settings(max_examples=20)
@given(seeds, st.integers(60, 200))
def test_screen_matches_the_twin(seed, size):
    random = np.random.default_rng(seed)
    v, time = np.linspace(0, 0.69, size), np.arange(size) / 1e4
    i = 9 - 5e-11 * np.exp(v / VT) + random.normal(0, 1e-3, size)
    light = random.normal(1000, 0.2, size)
    places = random.permutation(size)
    i[places[0]], v[places[1]], light[places[2]] = 9.91e37, np.nan, 300
    i[places[3] : places[3] + random.integers(1, 4)] += 3
    points, survey = iv.screen(v, i, time, light, limit_a=13.0)
    assert_array_equal(points, twins.screen(v, i, time, light, 13.0))
    assert survey.invalid + survey.clipped + survey.spikes + points.shape[1] == size
    assert (survey.min_v, survey.max_a) == (points[0].min(), points[1].max())
    assert survey.monitor_mean_w_m2 == pytest.approx(points[3].mean())


@pytest.mark.parametrize(
    ("corners_v", "turns", "rising"),
    [([0, 1], 0, True), ([1, 0], 0, False), ([0, 1, 0], 1, True), ([1, 0, 1, 0], 2, False)],
)
def test_screen_counts_turns_through_noise(corners_v, turns, rising):
    v = np.interp(np.linspace(0, len(corners_v) - 1, 5001), range(len(corners_v)), corners_v)
    survey = iv.screen(v + np.random.default_rng(0).normal(0, 2e-3, len(v)), 1 - v)[1]
    assert (survey.turns, survey.rising) == (turns, rising)


def run_every_kernel(v, i, time, light, number):
    points, _ = iv.screen(v, i, time, light, check_ends=True)
    curves = [
        iv.steady(rows, number, 0.01, loop)[:2]
        for rows in (points, np.array([v, i, time, light]))
        for loop in (-1, 0, 1)
    ]
    curves += [iv.translate(v, i), iv.remove_rs(v, i, np.append(time, 0), np.append(light, 1))]
    for voltage, current in curves:
        assert np.isfinite(voltage).all() and np.isfinite(current).all() and (np.diff(voltage) > 0).all()
    results = []
    for voltage, current in (curves[-2], (v, i)):
        levels = [iv.Level(voltage, current, number), iv.Level(voltage, current, 1.0)]
        results += [iv.key_points(voltage, current), iv.key_points(voltage, current, number)]
        results += [iv.voltages(voltage, current, number, time), iv.multi_light(levels, 1, time)]
        results += [iv.slope(voltage, current, number, 0.5)]
    return results


@given(wild_rows, wild)
def test_any_numbers_are_safe_and_curves_come_out_ordered(rows, number):
    run_every_kernel(*rows, number)


@given(seeds, st.integers(0, 120))
def test_damaged_curves_are_safe(seed, size):
    random = np.random.default_rng(seed)
    rows = charged_loop(random, 120, 1e-3)[:, :size]
    rows[random.random(rows.shape) < 0.03] *= random.choice([np.nan, 0.0, -1.0, 1e300])
    run_every_kernel(*rows, 9.0)


@pytest.mark.parametrize(
    "layout", [np.asfortranarray, lambda rows: np.repeat(rows, 3, axis=1)[:, ::3], np.ndarray.tolist]
)
def test_layout_makes_no_difference(layout):
    rows = charged_loop(np.random.default_rng(0), 201, 0.0)
    rows.flags.writeable = False
    for found, expected in zip(run_every_kernel(*layout(rows), 9.0), run_every_kernel(*rows, 9.0), strict=True):
        assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: iv.key_points([1, 2, 3], [1, 2]), "unequal length"),
        (lambda: iv.screen([1, 2], [1, 2], monitor_w_m2=[1]), "unequal length"),
        (lambda: iv.translate(np.ones((2, 2)), np.ones((2, 2))), "one column"),
        (lambda: iv.translate([1], [1], (1, 0)), "six coefficients"),
        (lambda: iv.steady(np.ones((3, 5)), 1.0, 0.0, 0), "four rows"),
        (lambda: iv.multi_light([], 0, [1.0]), "main curve"),
        (lambda: iv.remove_rs([1], [1], [], []), "one current at least"),
    ],
)
def test_wrong_shapes_are_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()

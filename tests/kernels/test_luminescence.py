import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tester.kernels import luminescence as kernels
from tests.kernels import luminescence_twins as twins

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

shapes = st.tuples(st.integers(0, 19), st.integers(0, 37))
filled_shapes = st.tuples(st.integers(1, 19), st.integers(1, 37))
randoms = st.integers(0, 2**32).map(np.random.default_rng)


def plane(random, shape, low, high, spoilers=(np.nan, 0.0, -1.0)):
    """A strided view in float64, of values that float32 holds exactly, with some of them spoiled."""
    values = random.uniform(low, high, (shape[0], 2 * shape[1])).astype(np.float32).astype(float)[:, ::2]
    for spoiler in spoilers:
        values[random.random(shape) < 0.05] = spoiler
    return values


def assert_twins(ours, twin, rtol=1e-4, atol=0.0):
    assert ours.dtype == np.float32
    np.testing.assert_allclose(ours, twin, rtol=rtol, atol=atol, strict=False)
    assert ours.shape == twin.shape


@given(shapes, randoms, st.booleans())
def test_net_rate(shape, random, has_background):
    frame = random.integers(0, 65536, shape[::-1], np.uint16).T
    background = random.integers(0, 9000, shape, np.uint16) if has_background else None
    options = {"background_scale": 0.5, "black_counts": 99.0, "floor_counts": 5e3, "saturation_counts": 6e4}
    ours = kernels.net_rate(frame, background, exposure_s=0.02, **options)
    assert_twins(ours, twins.net_rate(frame, background, exposure_s=0.02, **options))


@given(shapes, randoms)
def test_share_mask(shape, random):
    one, other = (plane(random, shape, 1, 9).astype(np.float32) for _ in range(2))
    twin = one + 0 * other, other + 0 * one
    kernels.share_mask(one, other)
    assert_twins(np.array([one, other]), np.array(twin), 0)


@given(shapes, randoms)
def test_log_ratio(shape, random):
    arguments = plane(random, shape, 1, 1e6), plane(random, shape, 1, 1e6), 0.0257, 0.6
    assert_twins(kernels.log_ratio(*arguments), twins.log_ratio(*arguments), 1e-6)


@given(shapes, randoms)
def test_trupke(shape, random):
    arguments = plane(random, shape, 0.6, 0.68, (np.nan, 0.7, 9.0)), 0.59, 0.0257, 0.69, 0.04
    assert_twins(kernels.trupke(*arguments), twins.trupke(*arguments))


@given(st.tuples(st.integers(0, 6), st.integers(0, 9)), randoms, st.integers(0, 5))
def test_kampwerth(shape, random, frames):
    series = np.array([plane(random, shape, 3**k, 2 * 3**k) for k in range(frames)]).reshape(frames, *shape)
    voltages = np.linspace(-0.05, 0.04, frames), np.linspace(0.0257, 0.026, frames)
    arguments = np.exp(plane(random, shape, -3, 7, [np.nan, -np.inf])), series, *voltages, 10.0, 25.0
    assert_twins(kernels.kampwerth(*arguments), twins.kampwerth(*arguments), atol=1e-4)


@given(shapes, randoms)
def test_fuyuki(shape, random):
    arguments = plane(random, shape, 1e4, 2e4), plane(random, shape, 4e4, 2e5, (np.nan, 0, 1)), 3.2, 0.99, 1e-3, 1e-9
    for ours, twin in zip(kernels.fuyuki(*arguments), twins.fuyuki(*arguments), strict=True):
        assert_twins(ours, twin)


@given(shapes, randoms, st.integers(1, 25))
def test_laplacian(shape, random, step):
    arguments = plane(random, shape, 0.6, 0.61, [np.nan]), step, 2.0, 0.0257, 0.65
    assert_twins(kernels.laplacian(*arguments), twins.laplacian(*arguments))


@given(shapes, randoms)
def test_open_circuit_gain(shape, random):
    arguments = np.exp(plane(random, shape, -3, 3, [np.nan, -np.inf])), plane(random, shape, 0, 9) ** 2 / 4 - 0.5, 1.5
    assert_twins(kernels.open_circuit_gain(*arguments), twins.open_circuit_gain(*arguments))


@given(shapes, randoms, st.integers(1, 40), st.sampled_from([0, 0.5, 1]))
def test_tile_means(shape, random, factor, least_share):
    arguments = plane(random, shape, 1, 1e5), factor, least_share
    assert_twins(kernels.tile_means(*arguments), twins.tile_means(*arguments))


@given(filled_shapes, filled_shapes, randoms, st.none() | st.integers(1, 9))
def test_enlarge(tiles, shape, random, factor):
    arguments = plane(random, tiles, 1, 2, ()), shape, factor
    assert_twins(kernels.enlarge(*arguments), twins.enlarge(*arguments))


ONES = np.ones((3, 4), np.float32)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: kernels.net_rate(ONES), "uint16"),
        (lambda: kernels.net_rate(ONES.astype("u2"), ONES.T.astype("u2")), "one shape"),
        (lambda: kernels.net_rate(ONES.astype("u2"), exposure_s=0), "exposure_s"),
        (lambda: kernels.share_mask(ONES, ONES[1:]), "one shape"),
        (lambda: kernels.log_ratio(ONES, ONES.T, 1, 0), "one shape"),
        (lambda: kernels.trupke(ONES.ravel(), 0.6, 0.026, 0.7, 0.04), "2-D"),
        (lambda: kernels.kampwerth(ONES, [ONES, ONES], [0], [0], 10, 1), "a voltage for each frame"),
        (lambda: kernels.kampwerth(ONES, [ONES.T], [0], [0], 10, 1), "frames of shape"),
        (lambda: kernels.fuyuki(ONES, ONES[1:], 1, 1, 1, 1), "one shape"),
        (lambda: kernels.laplacian(ONES, -1, 1, 1, 1), "step_px"),
        (lambda: kernels.open_circuit_gain(ONES, ONES[1:], 1), "one shape"),
        (lambda: kernels.tile_means(ONES, 0), "factor"),
        (lambda: kernels.enlarge(ONES[:0], (4, 4)), "cannot enlarge"),
        (lambda: kernels.enlarge(ONES, (4, 4), -1), "factor"),
    ],
)
def test_what_would_overrun_a_buffer_is_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()

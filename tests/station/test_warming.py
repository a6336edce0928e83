import numpy as np
import pytest

from tester.station.warming import shot_temperatures_c

DURATIONS_S = np.array([27, 21, 9, 15, 15, 51, 51, 51, 25, 9, 7]) / 1e3
POWERS_W = np.array([6, 6, 36, 33, 28, 25, 22, 13, 3, 0, 1.0])
HEAT_CAPACITY_J_K, COOLING_S = 8.6, 2.0


def true_temperatures_c(start_c):
    """At the start, middle and end of each shot: the closed form of a cell that cools toward a chuck at 25 °C."""
    temperatures_c = [start_c]
    for duration_s, power_w in zip(np.repeat(DURATIONS_S / 2, 2), np.repeat(POWERS_W, 2), strict=True):
        final_c = 25 + power_w * COOLING_S / HEAT_CAPACITY_J_K
        temperatures_c.append(final_c + (temperatures_c[-1] - final_c) * np.exp(-duration_s / COOLING_S))
    return np.array(temperatures_c)


def test_the_fit_sees_the_warming_between_two_flashes_better_than_the_readings_do():
    random = np.random.default_rng(0)
    fitted_k, plain_k = [], []
    for start_c in random.normal(25, 1, 200):
        truth_c = true_temperatures_c(start_c)
        readings_c = np.round(truth_c[::2] + random.normal(0, 0.02, 12), 1)
        fitted_k.append(shot_temperatures_c(readings_c, DURATIONS_S, POWERS_W * DURATIONS_S) - truth_c[1::2])
        plain_k.append((readings_c[1:] + readings_c[:-1]) / 2 - truth_c[1::2])
    fitted_rms_k, plain_rms_k = (np.sqrt(np.mean(np.diff(np.array(k)[:, [5, 7]]) ** 2)) for k in (fitted_k, plain_k))
    assert fitted_rms_k < 0.5 * plain_rms_k


@pytest.mark.parametrize("readings_c", [[25.0] * 6 + [26.0] * 6, [25.0, 25.1, 25.1, 25.3]], ids=["a jump", "too few"])
def test_readings_that_the_law_does_not_cover_are_used_as_read(readings_c):
    shots = len(readings_c) - 1
    found_c = shot_temperatures_c(np.array(readings_c), DURATIONS_S[:shots], (POWERS_W * DURATIONS_S)[:shots])
    assert found_c == pytest.approx(np.convolve(readings_c, [0.5, 0.5], "valid"))


def test_a_reading_that_was_left_out_is_bridged():
    found_c = shot_temperatures_c(np.array([25.0, np.nan, 25.4, np.nan]), np.array([0.01, 0.03, 0.01]), np.ones(3))
    np.testing.assert_allclose(found_c, [25.05, 25.25, 25.4])

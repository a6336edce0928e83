"""The cell's temperature during each shot, from a pyrometer's coarse readings between them."""

import numpy as np

from tester.model.capture import Floats

_LEAST_READINGS = 8
_MOST_MISFIT_K = 0.1  # one step of a pyrometer


def shot_temperatures_c(readings_c: Floats, durations_s: Floats, heats_j: Floats) -> Floats:
    """The mean temperature of each shot, given a reading before each and one after the last (NaN for none).

    A step of 0.1 K between two light levels would be 2 % of Rs. But over a cycle, a cell warms in proportion to the
    heat that it takes up, and drifts evenly toward the chuck. So where that law fits every reading, it replaces them.
    """
    read = ~np.isnan(readings_c)
    times_s = np.concatenate([[0], np.cumsum(durations_s)])
    readings_c = np.interp(times_s, times_s[read], readings_c[read])
    if read.sum() >= _LEAST_READINGS:
        so_far = np.cumsum(np.column_stack([durations_s, heats_j]), axis=0)
        terms = np.column_stack([np.ones(len(readings_c)), np.vstack([[0, 0], so_far])])
        fitted_c = terms @ np.linalg.lstsq(terms[read], readings_c[read])[0]
        if np.abs(fitted_c - readings_c)[read].max() <= _MOST_MISFIT_K:
            readings_c = fitted_c
    return (readings_c[:-1] + readings_c[1:]) / 2

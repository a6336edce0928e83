import numpy as np
import pytest

from tester.analysis.imaging.flat_field import GRID, fit_flat_field
from tester.model.errors import InputError


def lens(side):
    """The cos⁴ law."""
    y, x = (np.mgrid[:side, :side] + 0.5) / side * 2 - 1
    return 1 / (1 + 0.08 * (x**2 + y**2)) ** 2


def test_the_lens_is_recovered_and_the_cells_own_blemish_is_not():
    glow = np.random.default_rng(0).poisson(2000 * lens(320)).astype(np.float32)
    glow[60:100, 60:100] *= 0.7
    glow[:, ::40] = glow[:10] = glow[-10:] = np.nan
    np.testing.assert_allclose(
        fit_flat_field(glow), lens(GRID) / lens(GRID).mean(), rtol=0.01
    )  # one term, so 0.6 % in the corners


def test_a_patchy_or_absent_cell_is_refused():
    patches = np.kron(np.random.default_rng(0).uniform(500, 2000, (16, 16)), np.ones((20, 20)))
    with pytest.raises(InputError, match="uneven"):
        fit_flat_field(patches)
    with pytest.raises(InputError, match="too little"):
        fit_flat_field(np.full((320, 320), np.nan))

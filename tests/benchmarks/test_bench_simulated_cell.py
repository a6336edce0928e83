"""The simulated cell must leave the processor to the daemon. Each job is timed beside a megapixel of NumPy noise."""

import numpy as np
import pytest

from firmware_sim.cell import Camera, Population, reference_cell


@pytest.fixture
def noise_of_a_frame():
    random = np.random.default_rng(0)
    return lambda: random.standard_normal((1024, 1024), np.float32)


@pytest.mark.parametrize("condition", ["good", "defective"])
def test_new_cell_with_truth(compare, noise_of_a_frame, condition):
    line, numbers = Population("topcon"), iter(range(1000))
    assert (
        compare(f"simulated {condition} cell", lambda: line.cell(next(numbers), condition).truth(), noise_of_a_frame)
        > 1
    )


def test_sweep_of_400_points(compare, noise_of_a_frame):
    cell, up_v = reference_cell("topcon"), np.linspace(0, 0.73, 200)
    times_s, levels_v = np.arange(1, 401) * 1e-4, np.r_[up_v, up_v[::-1]]
    assert compare("simulated sweep", lambda: cell.drive(times_s, levels_v, 1000), noise_of_a_frame) > 3


def test_frame_of_a_megapixel(compare, noise_of_a_frame):
    cell, camera = reference_cell("topcon"), Camera()
    assert compare("simulated frame", lambda: camera.frame(cell, 0.68, 1200, 0.02), noise_of_a_frame) > 2

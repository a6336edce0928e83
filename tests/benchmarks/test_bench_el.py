"""The EL-only analysis, beside its own formulas on whole NumPy arrays."""

import numpy as np

import tester
from firmware_sim.cell import PRESETS, Camera, Cell
from tester.analysis.imaging.lateral import lateral_balance
from tests.analysis.imaging.el.simulated import electroluminescence
from tests.kernels import luminescence_twins as twins


def test_el_only_analysis_at_1_mpx(compare):
    capture = electroluminescence(Cell(PRESETS["perc"]), Camera(), sweeps=False)
    background, low, high = (image.pixels for image in capture.images)

    def formulas_alone():
        with np.errstate(all="ignore"):
            rates = (np.subtract(frame, background, dtype=np.float32) for frame in (low, high))
            return twins.fuyuki(*rates, 3.0, 1.0, 1.0, 1.0)

    compare(
        "EL maps, checks and defects, 1 Mpx, beside NumPy's formulas", lambda: tester.analyze(capture), formulas_alone
    )


def test_lateral_share_of_a_coarse_grid(benchmark):
    benchmark(lateral_balance, np.random.default_rng(0).uniform(1, 2, (64, 64)).astype(np.float32))

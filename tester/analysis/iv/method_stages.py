"""The extra I-V stages, in the order they run: the cheapest first, so that the dearest are shed."""

from tester.analysis.iv.methods.classical_stages import CLASSICAL, GRID_BUDGET
from tester.analysis.iv.methods.curve_stages import FITS, IDEALITY, RS_CURVES
from tester.analysis.stage import Stage

STAGES: tuple[Stage, ...] = (GRID_BUDGET, RS_CURVES, IDEALITY, CLASSICAL, FITS)

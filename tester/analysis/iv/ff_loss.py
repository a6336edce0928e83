"""Where a cell's fill factor went."""

from typing import NamedTuple

from tester.analysis.iv.parameters import ideal_ff_pct
from tester.analysis.iv.records import CurveParameters


class FillFactorLoss(NamedTuple):
    """In points of fill factor. The ideal one less the three losses is the cell's own."""

    ideal_pct: float
    rs_pct: float
    shunt_pct: float
    j02_pct: float


def fill_factor_loss(parameters: CurveParameters, pff_pct: float, rsh_ohm: float) -> FillFactorLoss:
    """Split the gap between an ideal diode's fill factor at the cell's Voc and the cell's own, at 25 °C.

    Series resistance costs pFF - FF. The shunt costs what it would cost the ideal diode at the same Voc.
    The rest is recombination with an ideality above 1, for which J02 stands. `rsh_ohm` may be infinite.
    """
    ideal_pct = ideal_ff_pct(parameters.voc_v)
    shunted_pct = ideal_ff_pct(parameters.voc_v, shunt_share=parameters.voc_v / (rsh_ohm * parameters.isc_a))
    return FillFactorLoss(ideal_pct, pff_pct - parameters.ff_pct, ideal_pct - shunted_pct, shunted_pct - pff_pct)

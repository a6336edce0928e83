"""Fill factor against series resistance, after Mette et al. (2007)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tester.analysis.iv.methods.curves import paired
from tester.analysis.iv.records import CurveParameters
from tester.model.errors import require


@dataclass(frozen=True)
class FfLine:
    """FF = intercept + slope·Rs over a set of cells. The slope is in % per unit of the Rs given."""

    slope: float
    intercept_pct: float
    u_slope: float
    u_intercept_pct: float


def ff_slope_pct_per_ohm(key: CurveParameters) -> float:
    """Eq. 12: dFF/dRs = -Imp²/(Voc·Isc), since Rs lowers Vmp and hardly moves Imp."""
    return -100 * key.imp_a**2 / (key.voc_v * key.isc_a)


def rs_expected_ohm(key: CurveParameters, pff_pct: float) -> float:
    """Eq. 13: the Rs that explains the gap between the pseudo fill factor and the fill factor."""
    return (key.ff_pct - pff_pct) / ff_slope_pct_per_ohm(key)


def fit_ff_line(rs: ArrayLike, ff_pct: ArrayLike) -> FfLine:
    """The least-squares line of Fig. 7. A true Rs gives the slope of eq. 12, and the pseudo fill factor at 0."""
    resistance, fill_pct = paired(rs, ff_pct, at_least=3)
    require(np.ptp(resistance) > 1e-6 * np.abs(resistance).max(), "needs cells that differ in Rs")
    (slope, intercept), covariance = np.polyfit(resistance, fill_pct, 1, cov=True)
    u_slope, u_intercept = np.sqrt(np.diag(covariance))
    return FfLine(float(slope), float(intercept), float(u_slope), float(u_intercept))

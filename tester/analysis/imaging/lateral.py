"""Lateral balancing currents from the histogram of j01 (Carstensen, Wagner, Schütt and Adelung).

Current flows through the grid from the good part of a cell (low j01) into its bad part (high j01). The j01 map
comes from an open-circuit frame as 1 / counts (Fuyuki), averaged over a finger pitch or more. Its scale cancels.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tester.analysis.findings import Findings
from tester.kernels.grids import smooth
from tester.model.capture import Floats, Map
from tester.model.errors import require
from tester.model.physics import STC_TEMPERATURE_C, thermal_voltage_v

LATERAL_VALUES = ("lateral_share_pct", "lateral_loss_w")
_SPLITS = 4
_BISECTIONS = 50


@dataclass(frozen=True)
class LateralBalance:
    """The two-part cell of the paper's Fig. 1."""

    share: float  # Ilat / Iph at open circuit (eq. 4)
    bad_area_share: float  # α, the area whose j01 is above the mean

    def loss_w_cm2(self, rs_ohm_cm2: float, photocurrent_a_cm2: float) -> float:
        """Plat = (Rs/(1 - α) + Rs/α)·Ilat², at open circuit, where it is largest."""
        if not self.share:
            return 0.0
        return rs_ohm_cm2 / (self.bad_area_share * (1 - self.bad_area_share)) * (self.share * photocurrent_a_cm2) ** 2


@dataclass(frozen=True, eq=False)
class LateralClasses:
    """The 16 classes, by rising j01. One that no pixel falls in has no area."""

    edges: Floats  # the 15 values of j01 between them; a value on an edge belongs below it
    area_share: Floats
    relative_loss: Floats  # voltage lost to lateral current over Rs·Iph (eq. 5, 6); negative in the good part

    def map_back(self, j01: ArrayLike) -> Floats:
        """The relative loss of each pixel's class, NaN where j01 is."""
        values = np.asarray(j01, dtype=np.float64)
        return np.where(np.isnan(values), np.nan, self.relative_loss[np.searchsorted(self.edges, values)])


def _known(j01: ArrayLike) -> Floats:
    values = np.asarray(j01, dtype=np.float64)
    return values[(values > 0) & (values < np.inf)]


def _require_known(j01: ArrayLike) -> Floats:
    values = _known(j01)
    require(values.size, "the j01 map has no positive, finite pixel")
    return values


def _balance(values: Floats) -> LateralBalance:
    mean = values.sum() / values.size
    bad = values[values > mean]
    if bad.size in (0, values.size):
        return LateralBalance(0.0, 0.0)
    return LateralBalance(float(bad.sum() / mean - bad.size) / values.size, bad.size / values.size)


def lateral_balance(j01: ArrayLike) -> LateralBalance:
    """Ilat/Iph = mean(max(j01 - mean, 0)) / mean (eq. 4), to first order in Rs. NaN pixels are left out."""
    return _balance(_require_known(j01))


def lateral_classes(j01: ArrayLike) -> LateralClasses:
    """Split the histogram at its mean, and each part at its own, four times over (eq. 5, 6)."""
    values = _require_known(j01)
    edges: list[float] = []
    leaves: list[tuple[float, float]] = []

    def split(part: Floats, mean: float, loss: float, depth: int) -> None:
        if depth == _SPLITS:
            leaves.append((part.size / values.size, loss))
            return
        for is_upper, child in enumerate((part[part <= mean], part[part > mean])):
            if is_upper:
                edges.append(mean)
            # Rounding can put the mean of equal values just beside them.
            child_mean = float(np.clip(child.mean(), child.min(), child.max())) if child.size else mean
            split(child, child_mean, loss + (child_mean - mean) / mean, depth + 1)

    split(values, float(np.clip(values.mean(), values.min(), values.max())), 0.0, 0)
    area_share, relative_loss = np.array(leaves).T
    return LateralClasses(np.array(edges), area_share, relative_loss)


def lateral_current(
    balance: LateralBalance,
    *,
    rs_ohm_cm2: float,
    photocurrent_a_cm2: ArrayLike,
    external_a_cm2: ArrayLike,
    temperature_c: float = STC_TEMPERATURE_C,
) -> Floats:
    """Ilat over the cell's area, in A/cm², from the circuit of Fig. 1 with its diodes in full.

    Ilat is what the good part gives beyond its share of the external current. Generated current is positive;
    the two currents broadcast. The result is NaN where more is drawn than is generated.
    """
    require(0 <= rs_ohm_cm2 < math.inf, f"rs_ohm_cm2 must be zero or more, not {rs_ohm_cm2}")
    diode = np.asarray(photocurrent_a_cm2, dtype=np.float64) - np.asarray(external_a_cm2, dtype=np.float64)
    diode = np.where(diode >= 0, diode, np.nan)
    if not balance.share:
        return 0 * diode
    bad, good = balance.bad_area_share, 1 - balance.bad_area_share
    log_j01_ratio = math.log((1 + balance.share / bad) / (1 - balance.share / good))
    stiffness = rs_ohm_cm2 * diode / (bad * good * thermal_voltage_v(temperature_c))
    # Both parts meet at one terminal voltage. Solve for Ilat's share of the diode current, by bisection.
    low, high = np.zeros_like(diode), np.full_like(diode, balance.share)
    for _ in range(_BISECTIONS):
        share = (low + high) / 2
        too_large = np.log((1 + share / bad) / (1 - share / good)) + stiffness * share > log_j01_ratio
        low, high = np.where(too_large, low, share), np.where(too_large, share, high)
    return diode * (low + high) / 2


def coarse_j01(glow: Map) -> Map:
    """Fuyuki's j01, to scale, from tiles of an open-circuit frame, smoothed over the fingers."""
    return np.reciprocal(smooth(glow, 1, 1)[::2, ::2])


def report_lateral(findings: Findings, j01: ArrayLike, *, rs_ohm_cm2: float, jsc_a_cm2: float, area_cm2: float) -> None:
    """Put the share and the loss at one sun into a result, from a coarse j01 grid that is NaN where masked."""
    values = _known(j01)
    if not values.size:
        findings.withhold(LATERAL_VALUES, "no part of the cell is bright enough")
        return
    balance = _balance(values)
    findings.report("lateral_share_pct", 100 * balance.share)
    if rs_ohm_cm2 >= 0:
        findings.report("lateral_loss_w", balance.loss_w_cm2(rs_ohm_cm2, jsc_a_cm2) * area_cm2)
    else:
        findings.withhold(["lateral_loss_w"], "needs the cell's series resistance")

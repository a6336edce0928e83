"""Gauge repeatability and reproducibility by two-way ANOVA (AIAG, Measurement Systems Analysis, 4th edition)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tester.model.errors import require

GAUGE_LOT_PREFIX = "gauge-"  # such cells are no production, so the control charts pass over them
_POOLING_P = 0.05  # an interaction less significant than this counts as repeatability


@dataclass(frozen=True)
class GaugeStudy:
    """Standard deviations, in the unit of the readings."""

    repeatability: float
    reproducibility: float
    parts: float
    interaction_p: float

    @property
    def gauge(self) -> float:
        return math.hypot(self.repeatability, self.reproducibility)

    @property
    def grr_pct(self) -> float:
        """Of the study's total variation."""
        return 100 * self.gauge / math.hypot(self.gauge, self.parts) if self.gauge else 0.0

    @property
    def distinct_categories(self) -> int | None:
        return int(1.41 * self.parts / self.gauge) if self.gauge else None


def gauge_study(readings: ArrayLike) -> GaugeStudy:
    """From readings[part, appraiser, trial]."""
    from scipy.special import fdtrc

    table = np.asarray(readings, dtype=np.float64)
    require(table.ndim == 3 and min(table.shape) >= 2, "a study needs two or more parts, appraisers and trials")
    parts, appraisers, trials = table.shape
    cells = table.mean(axis=2) - table.mean()
    by_part, by_appraiser = cells.mean(axis=1, keepdims=True), cells.mean(axis=0, keepdims=True)

    error_freedom, interaction_freedom = parts * appraisers * (trials - 1), (parts - 1) * (appraisers - 1)
    error_square = float(table.var(axis=2, ddof=1).mean())
    interaction_square = trials * float(np.sum((cells - by_part - by_appraiser) ** 2)) / interaction_freedom
    part_square = appraisers * trials * float(by_part.var(ddof=1))
    appraiser_square = parts * trials * float(by_appraiser.var(ddof=1))

    ratio = interaction_square / error_square if error_square else math.inf
    interaction_p = float(fdtrc(interaction_freedom, error_freedom, ratio))
    if interaction_p > _POOLING_P:
        pooled = error_square * error_freedom + interaction_square * interaction_freedom
        error_square = interaction_square = pooled / (error_freedom + interaction_freedom)
    interaction = max(interaction_square - error_square, 0.0) / trials
    appraiser = max(appraiser_square - interaction_square, 0.0) / (parts * trials)
    part = max(part_square - interaction_square, 0.0) / (appraisers * trials)
    return GaugeStudy(math.sqrt(error_square), math.sqrt(appraiser + interaction), math.sqrt(part), interaction_p)

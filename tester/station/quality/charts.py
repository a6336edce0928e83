"""Control charts that learn their baseline from the line's first cells."""

import math
import statistics
from dataclasses import dataclass, field

_WEIGHT = 0.02  # of each new cell in the moving average: a memory of about 100 cells
_LIMIT_SIGMAS = 4.5  # wide, as a line makes 100,000 cells a day
_CLIP_SIGMAS = 3.0  # one bad cell is no drift
_CUSUM_LIMIT = 10.0


@dataclass(frozen=True)
class Baseline:
    centre: float
    sigma: float


@dataclass
class AverageChart:
    """An exponentially weighted moving average (Roberts 1959), with single outliers clipped."""

    baseline_cells: int
    least_shift: float  # as a share of the centre: a smaller shift is real, but not worth an alarm
    baseline: Baseline | None = None
    side: int = 0  # +1 above the upper limit, -1 below the lower; it returns to 0 halfway back
    _shift: float = 0.0
    _first: list[float] = field(default_factory=list)

    def add(self, value: float) -> None:
        if self.baseline is None:
            self._first.append(value)
            if len(self._first) >= self.baseline_cells:
                self.baseline, self._first = _robust_baseline(self._first), []
            return
        reach = max(_CLIP_SIGMAS * self.baseline.sigma, 2 * self.half_width)
        self._shift += _WEIGHT * (min(max(value - self.baseline.centre, -reach), reach) - self._shift)
        if abs(self._shift) > self.half_width:
            self.side = 1 if self._shift > 0 else -1
        elif abs(self._shift) < self.half_width / 2:
            self.side = 0

    @property
    def half_width(self) -> float:
        """The limits allow for the scatter of the average and for that of the baseline itself."""
        if self.baseline is None:
            return math.inf
        variance = _WEIGHT / (2 - _WEIGHT) + 1 / self.baseline_cells
        return max(_LIMIT_SIGMAS * self.baseline.sigma * math.sqrt(variance), self.least_shift * self.baseline.centre)

    @property
    def smoothed(self) -> float:
        return self.baseline.centre + self._shift if self.baseline else math.nan


def _robust_baseline(values: list[float]) -> Baseline:
    median = statistics.median(values)
    sigma = 1.4826 * statistics.median(abs(value - median) for value in values)
    low, high = median - _CLIP_SIGMAS * sigma, median + _CLIP_SIGMAS * sigma
    return Baseline(statistics.fmean(min(max(value, low), high) for value in values), sigma)


@dataclass
class RejectChart:
    """A Bernoulli CUSUM (Reynolds and Stoumbos 1999) that tells the usual share of rejects from thrice the odds."""

    usual_share: float
    in_alarm: bool = False
    _evidence: float = 0.0

    def add(self, is_reject: bool) -> None:
        growth = 1 + 2 * self.usual_share
        step = math.log(3 / growth) if is_reject else -math.log(growth)
        # The cap lets the alarm end soon after the run does.
        self._evidence = min(max(self._evidence + step, 0.0), _CUSUM_LIMIT)
        if self._evidence in (0.0, _CUSUM_LIMIT):
            self.in_alarm = self._evidence > 0

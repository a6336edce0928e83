"""What a defect costs, and the values by which a recipe can sort on defects."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tester.analysis.findings import Findings
from tester.analysis.imaging.outline import Outline
from tester.kernels.grids import Region
from tester.model.capture import Floats
from tester.model.physics import thermal_voltage_v
from tester.model.result import Defect

KINDS = ("high_rs", "high_j0", "crack", "dead_area")
DEFECT_VALUES = ("defect_count", *(f"{kind}_count" for kind in KINDS), "defect_area_pct", "defect_loss_pct")
MOST_LISTED = 32  # keeps a shattered cell's record small; the values count them all


@dataclass(frozen=True)
class PowerModel:
    """A cell of independent diodes at one sun and 25 °C, held at the power point of its typical tile.

    To first order a defect does not move that point, so the power it costs is the current it withholds there.
    """

    jsc_a_cm2: float
    rs_ohm_cm2: float
    j0_a_cm2: float

    def lost_share(self, rs: ArrayLike, j0: ArrayLike) -> Floats:
        """The share of a typical tile's power that tiles with these values fail to give. Above 1 they draw power."""
        voltage_v, typical = self._power_point
        with np.errstate(invalid="ignore"):  # NaN in, NaN out
            return 1 - self._current(voltage_v, np.asarray(rs, np.float64), np.asarray(j0, np.float64)) / typical

    def drained_share(self, darkness: ArrayLike, suns: float) -> Floats:
        """The same for tiles that a crack darkens by this factor, at open circuit under `suns`.

        The crack draws its current through Rs, and the voltage drop shows as darkness. That current has an ideality of
        2, so it falls with the square root of the cell's diode current on the way to the power point.
        """
        typical = self._power_point[1]
        drawn = thermal_voltage_v() * np.log(np.asarray(darkness, np.float64)) / self.rs_ohm_cm2
        return drawn * math.sqrt((1 - typical / self.jsc_a_cm2) / suns) / typical

    @cached_property
    def _power_point(self) -> tuple[float, float]:
        current = self.jsc_a_cm2 * np.linspace(0.4, 0.99, 60)
        voltage_v = thermal_voltage_v() * np.log1p((self.jsc_a_cm2 - current) / self.j0_a_cm2)
        voltage_v -= current * self.rs_ohm_cm2
        best = (current * voltage_v).argmax()
        return float(voltage_v[best]), float(current[best])

    def _current(self, voltage_v: float, rs: Floats, j0: Floats) -> Floats:
        """The diode equation solved by Lambert's W: Winitzki's approximation and one Newton step."""
        scale = np.maximum(rs, 1e-6) / thermal_voltage_v()
        exponent = np.log(j0 * scale) + voltage_v / thermal_voltage_v() + self.jsc_a_cm2 * scale
        soft = np.logaddexp(0, exponent)
        w = np.maximum(soft * (1 - np.log1p(soft) / (2 + soft)), 1e-300)
        w *= (1 + exponent - np.log(w)) / (1 + w)
        return self.jsc_a_cm2 - w / scale


def make_defect(
    kind: str,
    region: Region,
    factor: int,
    outline: Outline,
    area_cm2: float | None,
    loss_pct: float | None,
    cause: str | None = None,
) -> Defect:
    """A region of tiles as a defect, in pixels and cm²."""
    top, left, bottom, right = region.box
    height, width = outline.frame_shape
    box = (top * factor, left * factor, min((bottom + 1) * factor, height) - 1, min((right + 1) * factor, width) - 1)
    area = None if area_cm2 is None else round(area_cm2 * region.tiles * factor**2 / outline.area_px, 4)
    return Defect(kind, box, area, None if loss_pct is None else round(max(float(loss_pct), 0.0), 4), cause)


def report_defects(findings: Findings, defects: Sequence[Defect], outline: Outline, area_cm2: float | None) -> None:
    """List the costliest defects first, and report the counts and totals of all."""
    ordered = sorted(defects, key=lambda defect: (defect.power_loss_pct or 0, defect.area_cm2 or 0), reverse=True)
    findings.defects += ordered[:MOST_LISTED]
    if len(ordered) > MOST_LISTED:
        findings.warn("defects_not_listed", f"only the costliest {MOST_LISTED} of {len(ordered)} defects are listed")
    findings.report("defect_count", len(defects))
    for kind in KINDS:
        findings.report(f"{kind}_count", sum(defect.kind == kind for defect in defects))
    if area_cm2 is None:
        findings.withhold(["defect_area_pct"], "the cell's area is not known")
    else:
        findings.report("defect_area_pct", 100 * sum(defect.area_cm2 or 0 for defect in defects) / area_cm2)
    if any(defect.power_loss_pct is None for defect in defects):
        findings.withhold(["defect_loss_pct"], "the frames do not show what the defects cost")
    else:
        findings.report("defect_loss_pct", sum(defect.power_loss_pct or 0 for defect in defects))

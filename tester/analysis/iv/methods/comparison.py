"""Mette's experiment: over cells that differ only in Rs, a true method puts FF on the theoretical line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tester.analysis.iv.methods.fill_factor import FfLine, fit_ff_line
from tester.model.errors import InputError, require
from tester.model.rs_methods import RS_METHODS, RsMethod

MIN_CELLS = 4
MIN_FF_SPREAD_PCT = 0.5  # about 0.1 Ω·cm²
MIN_RS_SHARE = 0.5  # of the spread in FF, for Rs to be its main cause
SLOPE = "ff_slope_pct_per_ohm_cm2"
# The grid budget is not measured, and the expected Rs lies on the line by its definition.
NOT_COMPARED = ("rs_grid_ohm_cm2", "rs_expected_ohm_cm2")

Values = Mapping[str, float]


@dataclass(frozen=True)
class MethodLine:
    method: RsMethod
    rs_ohm_cm2: tuple[float, ...]
    ff_pct: tuple[float, ...]
    line: FfLine


@dataclass(frozen=True)
class Comparison:
    slope_pct_per_ohm_cm2: float  # the cells' mean of eq. 12
    pff_pct: float | None  # their mean pseudo fill factor: the theoretical intercept
    lines: tuple[MethodLine, ...]
    missing: Mapping[str, str]  # why a method has no line


def compare_methods(cells: Sequence[Values]) -> Comparison:
    """Fit FF against each method's Rs (Mette et al. 2007, Table III). Takes the `values` of results with all stages."""
    require(all(SLOPE in cell and "ff_pct" in cell for cell in cells), f"each cell needs ff_pct and {SLOPE}")
    require(len(cells) >= MIN_CELLS, f"needs at least {MIN_CELLS} usable cells, not {len(cells)}")
    slope = float(np.mean([cell[SLOPE] for cell in cells]))
    _require_rs_spread(cells, slope)
    lines, missing = [], {}
    for method in (method for method in RS_METHODS if method.value not in NOT_COMPARED):
        rs = tuple(cell[method.value] for cell in cells if method.value in cell)
        ff = tuple(cell["ff_pct"] for cell in cells if method.value in cell)
        try:
            require(len(rs) >= MIN_CELLS, f"only {len(rs)} of {len(cells)} cells have it")
            lines.append(MethodLine(method, rs, ff, fit_ff_line(rs, ff)))
        except InputError as lack:
            missing[method.value] = str(lack)
    # Suns-Voc first: the other pseudo fill factor comes from a method that is on trial here.
    pff_pct = [cell.get("pff_suns_voc_pct", cell["pff_pct"]) for cell in cells if "pff_pct" in cell]
    return Comparison(slope, float(np.mean(pff_pct)) if pff_pct else None, tuple(lines), missing)


def _require_rs_spread(cells: Sequence[Values], slope: float) -> None:
    spread_pct = np.ptp([cell["ff_pct"] for cell in cells])
    require(
        spread_pct >= MIN_FF_SPREAD_PCT,
        f"the cells do not differ enough in Rs: their fill factors span {spread_pct:.2f} points, "
        f"and a slope needs {MIN_FF_SPREAD_PCT}. Take cells from a firing variation, for example",
    )
    rated = [cell for cell in cells if "pff_pct" in cell]
    if len(rated) >= MIN_CELLS:
        rs_loss_pct = np.ptp([cell["pff_pct"] - cell["ff_pct"] for cell in rated])
        spread_pct = np.ptp([cell["ff_pct"] for cell in rated])
        require(
            rs_loss_pct >= MIN_RS_SHARE * spread_pct,
            f"the cells do not differ enough in Rs: it spans {rs_loss_pct / -slope:.2f} Ω·cm², which explains "
            f"{rs_loss_pct:.1f} of the {spread_pct:.1f} points that their fill factors span. Leave out shunted cells",
        )

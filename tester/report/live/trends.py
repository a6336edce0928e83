"""One quantity over a run of cells, with control limits."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tester.model.capture import Floats
from tester.report.live.history import Cell

# In order of preference: the page shows the first few that the recipe measures.
_TRENDS = {
    "efficiency_pct": ("Efficiency", "%"),
    "rs_ohm_cm2": ("Series resistance", "Ω·cm²"),
    "contact_ohm": ("Probe contact", "Ω"),
    "irradiance_w_m2": ("Flash", "W/m²"),
    "ff_pct": ("Fill factor", "%"),
    "voc_v": ("Voc", "V"),
    "pmp_w": ("Pmp", "W"),
}
_SHOWN = 4
_MOST_POINTS = 400
_LEAST_FOR_LIMITS = 20
_WEIGHT = 0.02  # as in the station's drift charts, so that their limits apply to this average
_SIGMAS = 3.0
_SIGMA_PER_MAD = 1.4826

Limits = Mapping[str, float]


def trends(cells: Sequence[Cell], station_limits: Mapping[str, Limits]) -> list[dict[str, Any]]:
    """The station's own limits, which are for the average, go before those worked out here for single cells."""
    found: list[dict[str, Any]] = []
    for name, (title, unit) in _TRENDS.items():
        if len(found) < _SHOWN and (measured := [cell for cell in cells if getattr(cell, name) is not None]):
            values = np.array([getattr(cell, name) for cell in measured])
            own, given = _robust_limits(values), station_limits.get(name)
            reach = max(own["upper"] - own["centre"], given["upper"] - given["lower"] if given else 0.0)
            average = _moving_average(values, reach)
            shown = thinned(len(measured))
            found.append(
                points(measured, name)
                | {"title": title, "unit": unit, "average": average[shown].tolist(), "scatter": own}
                | {"limits": given or (own if values.size >= _LEAST_FOR_LIMITS else None), "of_average": bool(given)}
            )
    return found


def points(cells: Sequence[Cell], name: str) -> dict[str, Any]:
    shown = [cells[index] for index in thinned(len(cells))]
    return {
        "seq": [cell.seq for cell in shown],
        "cell_id": [cell.cell_id for cell in shown],
        "verdict": [cell.verdict for cell in shown],
        "value": [getattr(cell, name) for cell in shown],
    }


def thinned(count: int) -> list[int]:
    """Evenly spaced indices that end with the last."""
    return list(range(count - 1, -1, -max(1, math.ceil(count / _MOST_POINTS))))[::-1]


def _robust_limits(values: Floats) -> Limits:
    centre = float(np.median(values))
    reach = _SIGMAS * _SIGMA_PER_MAD * float(np.median(np.abs(values - centre)))
    return {"centre": centre, "lower": centre - reach, "upper": centre + reach}


def _moving_average(values: Floats, reach: float) -> Floats:
    """Exponentially weighted. A cell counts as at most `reach` away, so that one dead cell leaves no dent."""
    reach = reach or math.inf
    level, levels = float(np.median(values[: round(1 / _WEIGHT)])), []
    for value in values.tolist():
        level += _WEIGHT * min(max(value - level, -reach), reach)
        levels.append(level)
    return np.array(levels)

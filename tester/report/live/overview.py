"""What a run of cells adds up to."""

import math
import re
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tester.report.live.history import Cell
from tester.report.live.trends import Limits, points, trends

WAFER_SQUARES = 40
_MOST_CAUSES = 6
_MOST_REJECTS = 6


def overview(cells: Sequence[Cell], station_limits: Mapping[str, Limits]) -> dict[str, Any]:
    """Yield is the share of passes among the cells that were judged: a retest is neither good nor bad."""
    verdicts = Counter(cell.verdict for cell in cells)
    judged = verdicts["pass"] + verdicts["fail"]
    elapsed_s = cells[-1].time_s - cells[0].time_s
    efficiencies = [cell.efficiency_pct for cell in cells if cell.verdict == "pass" and cell.efficiency_pct is not None]
    bins = Counter(cell.bin for cell in cells if cell.verdict == "pass" and cell.bin)
    rejects = [cell for cell in cells if cell.verdict != "pass"]
    causes = Counter((cell.verdict, _cause(cell)) for cell in rejects)
    return {
        "cells": len(cells),
        "from_s": cells[0].time_s,
        "to_s": cells[-1].time_s,
        "verdicts": {verdict: verdicts[verdict] for verdict in ("pass", "fail", "retest")},
        "yield_pct": 100 * verdicts["pass"] / judged if judged else None,
        "cells_per_hour": 3600 * (len(cells) - 1) / elapsed_s if elapsed_s > 0 else None,
        "efficiency_pct": statistics.fmean(efficiencies) if efficiencies else None,
        "bins": [{"name": name, "cells": bins[name]} for name in sorted(bins, key=_natural_order)],
        "causes": [
            {"verdict": verdict, "name": name, "cells": count}
            for (verdict, name), count in causes.most_common(_MOST_CAUSES)
        ],
        "rejects": [
            {"seq": cell.seq, "cell_id": cell.cell_id, "verdict": cell.verdict, "cause": _cause(cell)}
            for cell in reversed(rejects[-_MOST_REJECTS:])
        ],
        "trends": trends(cells, station_limits),
        "cycle": points([cell for cell in cells if cell.acquire_ms is not None], "acquire_ms"),
        "pile_up": pile_up(cells),
    }


def pile_up(cells: Sequence[Cell]) -> dict[str, Any]:
    """For each square of the wafer, how many cells have a defect's box over it."""
    counts = np.zeros((WAFER_SQUARES, WAFER_SQUARES), dtype=int)
    searched = [cell.defects for cell in cells if cell.defects is not None]
    for boxes in filter(None, searched):
        covered = np.zeros(counts.shape, dtype=bool)
        for top, left, bottom, right in boxes:
            covered[_squares(top, bottom), _squares(left, right)] = True
        counts += covered
    return {"searched": len(searched), "with_defects": sum(map(bool, searched)), "counts": counts.tolist()}


def _squares(start: float, end: float) -> slice:
    return slice(max(0, math.floor(start * WAFER_SQUARES)), max(0, math.ceil(end * WAFER_SQUARES)))


def _cause(cell: Cell) -> str:
    """A reject's bin says which limit it broke; its code would only say `below_limit`."""
    return cell.bin or cell.cause or cell.verdict


def _natural_order(name: str) -> list[str | float]:
    """9.9 goes before 10.0."""
    return [float(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+(?:\.[0-9]+)?)", name))]

"""The figures of a simulated run: yield, bins, times, and the error against the truth."""

from collections import Counter, defaultdict
from datetime import datetime
from typing import Any

import numpy as np

from tester.line.protocol import Message
from tester.station.rehearsal.truth import TrueCell

COMPARED = ("pmp_w", "isc_a", "voc_v", "ff_pct", "rs_mlm_ohm_cm2")


class Summary:
    def __init__(self) -> None:
        self.verdicts = Counter({"pass": 0, "fail": 0, "retest": 0})
        self._bins: Counter[str] = Counter()
        self._retests: Counter[str] = Counter()
        self._times_ms: dict[str, list[float]] = defaultdict(list)
        self._errors_pct: dict[str, list[float]] = defaultdict(list)
        self._last_began: datetime | None = None

    def add(self, record: Message, cell: TrueCell) -> None:
        self.verdicts[record["verdict"]] += 1
        if record["bin"] is not None:
            self._bins[record["bin"]] += 1
        if record["verdict"] == "retest":
            self._retests[record["reasons"][0]["code"]] += 1
        began = datetime.fromisoformat(record["time"])
        if self._last_began:
            self._times_ms["cycle"].append(1e3 * (began - self._last_began).total_seconds())
        self._last_began = began
        for name, duration_ms in record["timing_ms"].items():
            self._times_ms[name].append(duration_ms)
        for name in COMPARED:
            if (error_pct := cell.error_pct(record, name)) is not None:
                self._errors_pct[name].append(error_pct)

    def to_record(self) -> dict[str, Any]:
        """Yield is the share of passes among the cells that got a verdict. Errors are unsigned, but for `bias`."""
        graded = self.verdicts["pass"] + self.verdicts["fail"]
        cycles_ms = self._times_ms.get("cycle")
        return {
            "format": 1,
            "cells": self.verdicts.total(),
            "verdicts": dict(self.verdicts),
            "yield_pct": 100 * self.verdicts["pass"] / graded if graded else None,
            "bins": dict(sorted(self._bins.items())),
            "retests": dict(self._retests.most_common()),
            "cells_per_hour": 3.6e6 / float(np.mean(cycles_ms)) if cycles_ms else None,
            "timing_ms": {name: _spread(times) for name, times in self._times_ms.items()},
            "error_pct": {
                name: {"bias": float(np.mean(errors)), **_spread([abs(error) for error in errors])}
                for name, errors in self._errors_pct.items()
            },
        }


def _spread(values: list[float]) -> dict[str, float]:
    return dict(zip(("median", "p95", "max"), np.percentile(values, [50, 95, 100]).tolist(), strict=True))

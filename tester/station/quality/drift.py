"""Alarms on what changes slowly: series resistance, the probes, the lamp and the share of rejects."""

import json
from collections import Counter, deque
from dataclasses import asdict
from typing import Any, Protocol

from tester.model.result import Record
from tester.model.station import DriftSettings
from tester.station.alarms import Alarms
from tester.station.quality.charts import AverageChart, Baseline, RejectChart
from tester.station.quality.gauge import GAUGE_LOT_PREFIX

_RS, _LIGHT, _CONTACT = "rs_ohm_cm2", "irradiance_w_m2", "contact_ohm"
_RECENT_CELLS = 50


class Memory(Protocol):
    def remember(self, key: str, value: str | None) -> None: ...

    def recall(self, key: str) -> Any: ...


class DriftWatch:
    """Each recipe has baselines of its own, which outlive a restart. A new calibration renews only the lamp's."""

    def __init__(self, settings: DriftSettings, alarms: Alarms, memory: Memory) -> None:
        self._settings = settings
        self._alarms = alarms
        self._memory = memory
        self._charts: dict[str, AverageChart] = {}  # by their key in the memory
        self._current: dict[str, AverageChart] = {}  # those of the last cell's recipe, by name
        self._rejects = RejectChart(settings.usual_rejects_pct / 100)
        self._recent_bins: deque[str | None] = deque(maxlen=_RECENT_CELLS)

    def observe(self, record: Record) -> None:
        if record["verdict"] == "retest" or record.get("lot", "").startswith(GAUGE_LOT_PREFIX):
            return
        settings, recipe = self._settings, record["recipe"]["sha256"]
        watched = {
            _RS: (recipe, settings.rs_rise_pct, record["values"].get("rs_mlm_ohm_cm2")),
            _CONTACT: (recipe, settings.contact_rise_pct, record["measured"].get(_CONTACT)),
            _LIGHT: (f"{recipe}/{record.get('calibration')}", settings.lamp_change_pct, record["measured"].get(_LIGHT)),
        }
        self._current = {
            name: self._charted(f"baseline/{name}/{scope}", least_pct, value)
            for name, (scope, least_pct, value) in watched.items()
        }
        self._rejects.add(record["verdict"] == "fail")
        self._recent_bins.append(record["bin"] or "no bin" if record["verdict"] == "fail" else None)
        for code, message in self._conditions().items():
            if message:
                self._alarms.set(code, message)
            else:
                self._alarms.clear(code)

    def status(self) -> dict[str, dict[str, float]]:
        return {
            name: {
                "centre": chart.baseline.centre,
                "lower": chart.baseline.centre - chart.half_width,
                "upper": chart.baseline.centre + chart.half_width,
                "smoothed": chart.smoothed,
            }
            for name, chart in self._current.items()
            if chart.baseline
        }

    def _charted(self, key: str, least_pct: float, value: float | None) -> AverageChart:
        if key not in self._charts:
            stored = self._memory.recall(key)
            baseline = Baseline(**json.loads(stored)) if stored else None
            self._charts[key] = AverageChart(self._settings.baseline_cells, least_pct / 100, baseline)
        chart = self._charts[key]
        if value is not None:
            was_learning = chart.baseline is None
            chart.add(value)
            if was_learning and chart.baseline:
                self._memory.remember(key, json.dumps(asdict(chart.baseline)))
        return chart

    def _conditions(self) -> dict[str, str | None]:
        """Worn probes raise the contact check, and Rs with it. A change in the process raises Rs alone."""
        rs, contact, light = (self._current[name] for name in (_RS, _CONTACT, _LIGHT))
        rs_rise = f"Rs {_moved(rs, 'Ω·cm²')}" if rs.side > 0 else None
        if contact.side > 0:
            cause = "the probes are worn or dirty, and may explain it"
        elif contact.baseline:
            cause = "the probes' contact check is steady, so look at the process"
        else:
            cause = "with no contact check, the probes cannot be told from the process"
        return {
            "probe_wear": f"the contact check {_moved(contact, 'Ω')}" if contact.side > 0 else None,
            "rs_drift": rs_rise and f"{rs_rise}; {cause}",
            "lamp_drift": f"the light {_moved(light, 'W/m²')}" if light.side else None,
            "reject_run": self._reject_summary() if self._rejects.in_alarm else None,
        }

    def _reject_summary(self) -> str:
        bins = Counter(filter(None, self._recent_bins))
        commonest = "".join(f", {count} of them as {name}" for name, count in bins.most_common(1))
        return f"{bins.total()} of the last {len(self._recent_bins)} cells failed{commonest}"


def _moved(chart: AverageChart, unit: str) -> str:
    centre = chart.baseline.centre if chart.baseline else 0.0
    return f"has {'risen' if chart.side > 0 else 'fallen'} from {centre:.4g} to {chart.smoothed:.4g} {unit}"

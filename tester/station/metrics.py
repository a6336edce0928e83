"""The Prometheus endpoint. Counting costs the analysis thread microseconds; a scrape never touches the cycle."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, start_http_server

from tester.line.protocol import Message
from tester.model.errors import InputError
from tester.model.result import Record
from tester.model.station import MetricsSettings

_STATES = ("starting", "ready", "busy", "fault", "stopping")
_STAGE_BUCKETS_S = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.3, 0.36, 0.5, 0.8, 1.5, 5.0, 30.0)
_YIELD_CELLS = 1000


class Metrics:
    def __init__(self, state: Callable[[], str]) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._cells = Counter("tester_cells", "Results by verdict", ["verdict"], registry=registry)
        self._bins = Counter("tester_bin_cells", "Results by bin", ["bin"], registry=registry)
        self._retests = Counter("tester_retests", "Retests by their first cause", ["cause"], registry=registry)
        self._alarms = Gauge("tester_alarm", "1 while an alarm is active", ["code"], registry=registry)
        self._yield = Gauge("tester_yield_ratio", f"Passes in the last {_YIELD_CELLS} graded cells", registry=registry)
        self._stages = Histogram(
            "tester_stage_seconds",
            "Time a cell spends in a stage",
            ["stage"],
            registry=registry,
            buckets=_STAGE_BUCKETS_S,
        )
        states = Gauge("tester_state", "1 for the station's state", ["state"], registry=registry)
        for name in _STATES:
            states.labels(name).set_function(_indicator(state, name))
        for verdict in ("pass", "fail", "retest"):
            self._cells.labels(verdict)
        self._yield.set(float("nan"))
        self._passes: deque[bool] = deque(maxlen=_YIELD_CELLS)

    def observe(self, record: Record) -> None:
        self._cells.labels(record["verdict"]).inc()
        if record["verdict"] == "retest":
            self._retests.labels(record["reasons"][0]["code"]).inc()
        else:
            self._passes.append(record["verdict"] == "pass")
            self._yield.set(sum(self._passes) / len(self._passes))
        if record["bin"]:
            self._bins.labels(record["bin"]).inc()
        for stage in ("acquire", "analyze"):
            self._stages.labels(stage).observe(record["timing_ms"][stage] / 1e3)

    def hear_alarm(self, alarm: Message) -> None:
        self._alarms.labels(alarm["code"]).set(alarm["active"])

    @contextmanager
    def served(self, settings: MetricsSettings) -> Iterator[None]:
        try:
            server, _ = start_http_server(settings.port, settings.address, self._registry)
        except OSError as error:
            raise InputError(f"metrics: cannot listen on {settings.address}:{settings.port}: {error}") from error
        with server:
            try:
                yield
            finally:
                server.shutdown()


def _indicator(state: Callable[[], str], name: str) -> Callable[[], float]:
    return lambda: float(state() == name)

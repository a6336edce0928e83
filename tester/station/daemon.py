"""The daemon: its parts put together, and the loop that answers the line.

    line -> [this thread] -> jobs -> [cycle] -> captures -> [analysis] -> journal, then PUB -> [archive]

Each arrow is a bounded queue, and only the cycle touches an instrument.
"""

import gc
import logging
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from importlib.metadata import version

from tester.line.protocol import PROTOCOL, Message
from tester.line.server import Handler, LineServer
from tester.model.station import Station
from tester.station import operations
from tester.station.alarms import Alarms
from tester.station.archiver import Archiver
from tester.station.calibration.keeper import CalibrationKeeper
from tester.station.cycle import Cycle
from tester.station.finisher import Finisher
from tester.station.metrics import Metrics
from tester.station.nest import Nest
from tester.station.ownership import sole_owner
from tester.station.quality.drift import DriftWatch
from tester.station.recipes import RecipeShelf
from tester.station.retest_run import RetestRun
from tester.station.rig import Rig
from tester.station.watchdog import notify_systemd
from tester.store.journal import Journal
from tester.store.reader import StoreReader

log = logging.getLogger(__name__)

_HEARTBEAT_S = 1.0
_POLL_S = 0.1
_MAKE_SAFE_S = 2.0


class Daemon:
    """Opens everything on `resources`, whose closing shuts the station down in the reverse order."""

    def __init__(self, station: Station, resources: ExitStack) -> None:
        self.station = station
        self._resources = resources
        self._began = time.monotonic()
        self._version = version("inline-tester")
        keep = resources.enter_context

        # Own the station before touching an instrument; then make it safe before anything else can fail.
        keep(sole_owner(station.store.directory))
        self.server = keep(LineServer(station.line))
        rig = keep(Rig(station.instruments))
        rig.connect(time.monotonic() + _MAKE_SAFE_S)

        self.journal = keep(Journal(station.store.directory, station.store.previews))
        self.store = keep(StoreReader(station.store.directory))
        self.alarms = Alarms()
        self.alarms.listeners.append(partial(self.server.publish, "alarm"))
        archiver = keep(Archiver(station.store, self.journal.last_seq, self.alarms, rig.lull))
        publish = partial(self.server.publish, "result")
        self.finisher = Finisher(self.journal, self.alarms, archiver, publish, rig.lull)
        shelf = RecipeShelf(station, self.journal)
        handling_s = station.line.handling_ms / 1e3
        self.nest = Nest(rig, shelf.at_start(), self.journal, self.finisher, self.alarms, handling_s)
        self.cycle = Cycle(self.nest, station.line.queue)

        history = self.store.calibrations()
        self._calibrations = CalibrationKeeper(station, history, self.cycle, self.nest, self.journal, self.alarms)
        self._drift = DriftWatch(station.drift, self.alarms, self.journal)
        retests = RetestRun(self.alarms, station.line.fault_after)
        self.finisher.observers += [retests.observe, self._drift.observe]
        self.each_second: list[Callable[[], None]] = [retests.tick, self._calibrations.check_expiry]
        if station.metrics:
            metrics = Metrics(lambda: self.state)
            self.finisher.observers.append(metrics.observe)
            self.alarms.listeners.append(metrics.hear_alarm)
            keep(metrics.served(station.metrics))

        self.handlers: dict[str, Handler] = {
            "test": operations.TestOperation(self.cycle, self.nest, self.store, self.alarms),
            "status": lambda call: call.answer(**self.status()),
            "replay": partial(operations.replay, self.store, self.alarms, self.server.is_behind),
            "load_recipe": partial(operations.load_recipe, self.cycle, self.nest, shelf, self.alarms),
            "calibrate": self._calibrations.handle,
        }

    def run(self, should_stop: Callable[[], bool]) -> None:
        """Serve until told to stop and the cell in hand is done."""
        self._resources.enter_context(self.finisher)
        self._resources.enter_context(self.cycle)
        line = self.station.line
        log.info("listening", extra={"commands": line.commands, "results": line.results, "seq": self.journal.last_seq})
        next_heartbeat, announced = 0.0, False
        while not self.cycle.stopping or self.cycle.running:
            self.server.serve(self.handlers, _POLL_S)
            if should_stop() and not self.cycle.stopping:
                log.info("stopping")
                notify_systemd("STOPPING=1")
                self.cycle.stop()
            if self.cycle.started and not announced:
                log.info("started", extra={"state": self.state, "recipe": self.nest.recipe.name})
                notify_systemd("READY=1")
                next_heartbeat, announced = 0.0, True
            if time.monotonic() >= next_heartbeat:
                next_heartbeat = time.monotonic() + _HEARTBEAT_S
                self._heartbeat()

    @property
    def state(self) -> str:
        if self.cycle.stopping:
            return "stopping"
        if self.alarms.stoppage():
            return "fault"
        if not self.cycle.started:
            return "starting"
        return "busy" if self.cycle.jobs else "ready"

    def status(self) -> Message:
        recipe = self.nest.recipe
        budget = recipe.budget
        return {
            "state": self.state,
            "last_seq": self.journal.last_seq,
            "journal_id": self.journal.journal_id,
            "station": self.station.name,
            "version": self._version,
            "protocol": PROTOCOL,
            "recipe": {"name": recipe.name, "sha256": recipe.sha256},
            "budget_ms": {"cycle": budget.cycle_ms, "deadline": budget.deadline_ms, "analysis": budget.analysis_ms},
            "queued": max(0, self.cycle.jobs - 1),
            "uptime_s": round(time.monotonic() - self._began, 1),
            "calibration": self._calibrations.status(),
            "charts": self._drift.status(),
            "alarms": self.alarms.active(),
        }

    def _heartbeat(self) -> None:
        for chore in self.each_second:
            chore()
        # An instrument that is off is no reason to starve the watchdog: a restart would not switch it on.
        threads = {"cycle": self.nest.progress, "analysis": self.finisher.progress}
        if hung := [name for name, progress in threads.items() if progress.overdue]:
            self.alarms.set("stalled", f"the {' and the '.join(hung)} made no progress in time", stops_line=True)
        else:
            self.alarms.clear("stalled")
            notify_systemd("WATCHDOG=1", f"STATUS={self.state}, {self.journal.last_seq} cells")
        self.server.publish("status", self.status())


def serve(station: Station, should_stop: Callable[[], bool]) -> None:
    # The cycle waits on instruments dozens of times a cell, and must get the GIL back from the analysis at once.
    sys.setswitchinterval(0.0002)
    gc.set_threshold(20_000)
    with ExitStack() as resources:
        Daemon(station, resources).run(should_stop)
    log.info("stopped")

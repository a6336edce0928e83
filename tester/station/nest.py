"""The place under the probes: testing the cell that is there, and keeping the station fit to test the next.

A cell must never be measured under another's id. So the journal learns of a cell, and of the end-of-test pulse that
it will be owed, before the cell is let go; and no cell is measured while a pulse is owed.
"""

import gc
import logging
import secrets
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from tester.line.protocol import Message, Refused
from tester.model.calibration import Calibration
from tester.model.capture import Capture
from tester.model.note import Note
from tester.model.recipe import Recipe
from tester.model.result import Record
from tester.station.alarms import Alarms, now_text
from tester.station.finisher import Finisher, Measured
from tester.station.plan import programmed_ms
from tester.station.rig import Rig
from tester.station.warmup import warm_up
from tester.station.watchdog import Progress
from tester.store.journal import Journal
from tester.store.schema import StoreError

log = logging.getLogger(__name__)

_CONNECT_S = 3.0
_RECONNECT_PAUSE_S = 0.1
_PROBE_EVERY_S = 2.0
_CHORE_S = 60.0
_PULSE_SHARE = 0.1  # of the deadline, kept back for freeing the handler


class Nest:
    """Only the cycle's thread may call it."""

    def __init__(
        self, rig: Rig, recipe: Recipe, journal: Journal, finisher: Finisher, alarms: Alarms, handling_s: float
    ) -> None:
        self._handling_s = handling_s
        self._next_cell_due = 0.0
        self.rig = rig
        self.progress = Progress()
        self._journal = journal
        self._finisher = finisher
        self._alarms = alarms
        self._owed_pulse = journal.owed_pulse()
        self._background = ThreadPoolExecutor(1, "nest")
        self._offline: set[str] = set()
        self._next_probe = 0.0
        self.put_in_force(recipe, Calibration())

    def put_in_force(self, recipe: Recipe, calibration: Calibration) -> None:
        """Raises InputError, and changes nothing, if the instruments cannot run the two together."""
        self.progress.expect_within(_CHORE_S)
        self.rig.prepare(recipe, calibration)
        self.recipe, self.calibration = recipe, calibration
        self._programmed_ms = round(programmed_ms(recipe), 3)
        self._deadline_s = recipe.budget.deadline_ms / 1e3

    def test(self, cell_id: str, request_id: str, lot: str | None) -> Message:
        """Measure the cell and free the handler. After a refusal the cell is still in place, and has no result."""
        self.require_fit()
        if not self._finisher.wait_for_room(self._deadline_s):
            raise Refused("busy", "the analysis has not kept up with the line")
        with self.rig.lull.measuring():
            self._measure_and_hand_in(cell_id, request_id, lot)
        return {}

    def _measure_and_hand_in(self, cell_id: str, request_id: str, lot: str | None) -> None:
        began = time.monotonic()
        heading = self._heading(cell_id, request_id, lot)
        token = _new_token()
        # A crash matters only once the cell may move, so the disk has the whole measurement to do its part.
        noted = self._background.submit(self._noting, partial(self._journal.begin, heading, self.recipe, token))
        assembling = self._background.submit(self._take(cell_id, began + self._deadline_s * (1 - _PULSE_SHARE)))
        if not noted.result():
            raise Refused("fault", self._alarms.stoppage())
        self._owed_pulse = token
        self._free_handler(began + self._deadline_s)
        acquire_ms = 1e3 * (time.monotonic() - began)
        self._finisher.hand_in(Measured(heading, assembling.result(), self.recipe, acquire_ms))

    def require_fit(self) -> None:
        """Refuse with `fault` unless every instrument is up and the last cell has been let go."""
        self.after_job()
        if stoppage := self._alarms.stoppage():
            raise Refused("fault", stoppage)
        self.progress.expect_within(self._handling_s + 2 * self._deadline_s)
        # A request may have been queued, or the last pulse late: the handler must have had its time.
        if (moving_s := self._next_cell_due - time.monotonic()) > 0:
            time.sleep(moving_s)

    def measure(self, cell_id: str, deadline: float) -> Capture:
        """Run the recipe's steps. Whatever goes wrong is in the capture's faults."""
        return self._take(cell_id, deadline)()

    def _take(self, cell_id: str, deadline: float) -> Callable[[], Capture]:
        self.progress.expect_within(deadline - time.monotonic())
        try:
            return partial(_assembled, cell_id, self.rig.measure(cell_id, deadline))
        except Exception as error:
            return partial(_failed, cell_id, error)

    def release(self) -> None:
        """Free the handler of a cell that gets no result, such as the reference cell."""
        self._owed_pulse = _new_token()
        self._noting(partial(self._journal.owe_pulse, self._owed_pulse))
        self._free_handler(time.monotonic() + _CONNECT_S)

    def start(self) -> None:
        self._mend(patience_s=0.0)
        self.progress.expect_within(_CHORE_S)
        warm_up(self.recipe)
        # All that exists now lives for ever; without it, a full collection takes microseconds.
        gc.collect()
        gc.freeze()

    def after_job(self) -> None:
        """A link that broke gets one deadline's time to come back before the line is stopped."""
        if not self._offline:
            self._mend(patience_s=self._deadline_s)

    def while_idle(self) -> None:
        self.progress.expect_within(_CHORE_S)
        if time.monotonic() >= self._next_probe:
            self._next_probe = time.monotonic() + _PROBE_EVERY_S
            self.rig.probe(time.monotonic() + _CONNECT_S)
        self._mend(patience_s=0.0)
        may_recover = "store_failed" in self._alarms and "journal_damaged" not in self._alarms
        if may_recover and self._noting(self._journal.probe) and self._finisher.idle:
            self._alarms.clear("store_failed")

    def _heading(self, cell_id: str, request_id: str, lot: str | None) -> Record:
        heading = {
            "cell_id": cell_id,
            "request_id": request_id,
            "time": now_text(),
            "recipe": {"name": self.recipe.name, "sha256": self.recipe.sha256},
            "timing_ms": {"programmed": self._programmed_ms},
        }
        return heading | {key: text for key, text in (("lot", lot), ("calibration", self.calibration.id)) if text}

    def _free_handler(self, deadline: float) -> None:
        if self._owed_pulse is None:
            return
        try:
            # The meter remembers the token, so asking again after a kill cannot push a second cell out.
            sent = self.rig.release_handler(deadline, token=self._owed_pulse)
        except Exception:
            log.exception("the end-of-test pulse failed")
            return
        if sent:
            self._next_cell_due = time.monotonic() + self._handling_s
            self._owed_pulse = None
            self._noting(self._journal.pulse_sent)

    def _mend(self, patience_s: float) -> None:
        self.progress.expect_within(patience_s + 3 * _CONNECT_S + self._deadline_s)
        give_up = time.monotonic() + patience_s
        while (problems := self._reconnect()) and time.monotonic() < give_up:
            time.sleep(_RECONNECT_PAUSE_S)
        for role, message in problems.items():
            self._alarms.set(f"{role}_offline", message, stops_line=True)
        for role in self._offline - problems.keys():
            self._alarms.clear(f"{role}_offline")
        self._offline = set(problems)

    def _reconnect(self) -> dict[str, str]:
        """What is still wrong afterwards, by instrument."""
        # What broke one link may have broken others, and each would cost a cell.
        if self.rig.in_doubt or self.rig.problems():
            self.rig.probe(time.monotonic() + _CONNECT_S)
        # Loading a recipe over a serial line takes seconds, but less than a cell's readings take to come back.
        self.rig.connect(time.monotonic() + max(_CONNECT_S, self._deadline_s))
        if "meter" not in self.rig.problems():
            self._free_handler(time.monotonic() + _CONNECT_S)
        owed = {} if self._owed_pulse is None else {"meter": "the meter could not send the end-of-test pulse"}
        return owed | {role: note.message for role, note in self.rig.problems().items()}

    def _noting(self, write: Callable[[], None]) -> bool:
        """Write to the journal. If that fails, raise the alarm that refuses further cells."""
        try:
            write()
        except StoreError as error:
            self._alarms.store_failed(error)
            return False
        return True


def _assembled(cell_id: str, assemble: Callable[[], Capture]) -> Capture:
    try:
        return assemble()
    except Exception as error:
        return _failed(cell_id, error)


def _failed(cell_id: str, error: Exception) -> Capture:
    log.error("the measurement failed", exc_info=error, extra={"cell_id": cell_id})
    return Capture(cell_id, faults=(Note("acquisition_failed", f"the measurement failed: {error!r}"),))


def _new_token() -> int:
    return 1 + secrets.randbelow(2**31 - 1)

"""What the station does for each request. Nothing here waits for an instrument."""

import logging
import threading
from collections.abc import Callable
from functools import partial

import msgspec

from tester.line.protocol import Message, Refused, count_field, optional_text_field, text_field
from tester.line.server import Call
from tester.model.errors import InputError
from tester.station.alarms import Alarms
from tester.station.cycle import Cycle, Job
from tester.station.nest import Nest
from tester.station.recipes import RecipeShelf
from tester.station.warmup import warm_up
from tester.store.reader import StoreReader
from tester.store.schema import JournalDamaged, StoreError

log = logging.getLogger(__name__)

PAGE_RESULTS = 200
MAX_PAGE_RESULTS = 1000
PAGE_BYTES = 4 * 2**20
_MAX_REPEATS = 64
_REUSED = "request_id_reused"


def conclude(call: Call, outcome: Message | Refused) -> None:
    """Answer a call with what its job gave."""
    if isinstance(outcome, Refused):
        call.refuse(outcome)
    else:
        call.answer(**outcome)


class TestOperation:
    """`test`: a `request_id` is measured once, however often and whenever it comes."""

    def __init__(self, cycle: Cycle, nest: Nest, store: StoreReader, alarms: Alarms) -> None:
        self._cycle = cycle
        self._nest = nest
        self._store = store
        self._alarms = alarms
        # A request leaves this table only after the journal has it, or has refused it.
        self._in_flight: dict[str, list[Call]] = {}
        self._lock = threading.Lock()

    def __call__(self, call: Call) -> None:
        cell_id, request_id = text_field(call.request, "cell_id"), text_field(call.request, "request_id")
        lot = optional_text_field(call.request, "lot")
        with self._lock:
            if calls := self._in_flight.get(request_id):
                if len(calls) > _MAX_REPEATS:
                    raise Refused("busy", "this request is in hand, and has been repeated too often")
                self._check_same_cell(request_id, cell_id, calls[0].request["cell_id"])
                calls.append(call)
            elif (measured_as := self._earlier_cell(request_id)) is not None:
                self._check_same_cell(request_id, cell_id, measured_as)
                call.answer(cell_id=measured_as, duplicate=True)
            elif stoppage := self._alarms.stoppage():
                raise Refused("fault", stoppage)
            else:
                measure = partial(self._nest.test, cell_id, request_id, lot)
                self._cycle.submit(Job(measure, partial(self._done, cell_id, request_id)))
                self._in_flight[request_id] = [call]
                self._alarms.clear(_REUSED)

    def _check_same_cell(self, request_id: str, cell_id: str, measured_as: str) -> None:
        """The reply is `ok` all the same, so a controller that reads no further would move an unmeasured cell."""
        if cell_id != measured_as:
            message = f"cell {cell_id!r} was not measured: request_id {request_id!r} belongs to {measured_as!r}"
            log.warning(message, extra={"cell_id": cell_id, "request_id": request_id})
            self._alarms.set(_REUSED, message)

    def _earlier_cell(self, request_id: str) -> str | None:
        try:
            return self._store.cell_of_request(request_id)
        except StoreError as error:
            self._alarms.store_failed(error)
            raise Refused("fault", str(error)) from error

    def _done(self, cell_id: str, request_id: str, outcome: Message | Refused) -> None:
        with self._lock:
            calls = self._in_flight.pop(request_id)
        if isinstance(outcome, Refused):
            log.warning("test refused: %s", outcome, extra={"cell_id": cell_id, "request_id": request_id})
        for place, call in enumerate(calls):
            conclude(call, outcome if isinstance(outcome, Refused) else {"cell_id": cell_id, "duplicate": place > 0})


def replay(store: StoreReader, alarms: Alarms, is_behind: Callable[[bytes], bool], call: Call) -> None:
    after = count_field(call.request, "after")
    limit = count_field(call.request, "limit", at_least=1, default=PAGE_RESULTS)
    if is_behind(call.peer):
        raise Refused("busy", "read the earlier pages first")
    try:
        page = store.packed_page(after, min(limit, MAX_PAGE_RESULTS), PAGE_BYTES)
        call.answer(results=list(map(msgspec.Raw, page)), last_seq=store.last_seq, journal_id=store.journal_id)
    except StoreError as error:
        if isinstance(error, JournalDamaged):
            alarms.store_failed(error)
        raise Refused("fault", str(error)) from error


def load_recipe(cycle: Cycle, nest: Nest, shelf: RecipeShelf, alarms: Alarms, call: Call) -> None:
    name = text_field(call.request, "name")

    def switch() -> Message:
        recipe, earlier = shelf.read(name), nest.recipe
        try:
            nest.put_in_force(recipe, nest.calibration)
        except InputError as error:
            raise Refused("bad_recipe", str(error)) from error
        try:
            shelf.remember(name)
        except StoreError as error:
            nest.put_in_force(earlier, nest.calibration)
            alarms.store_failed(error)
            raise Refused("fault", str(error)) from error
        warm_up(recipe)
        log.info("recipe loaded", extra={"recipe": recipe.name, "sha256": recipe.sha256})
        return {"recipe": {"name": recipe.name, "sha256": recipe.sha256}}

    cycle.submit(Job(switch, partial(conclude, call)))

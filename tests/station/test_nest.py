"""The nest with a real rig, journal and analysis, but no daemon to keep house behind the test's back."""

import math
import queue
from types import SimpleNamespace

import msgpack
import pytest

from tester.line.protocol import Refused
from tester.model.recipe import Budget, Recipe
from tester.model.station import StoreSettings
from tester.station.alarms import Alarms
from tester.station.archiver import Archiver
from tester.station.finisher import Finisher
from tester.station.nest import Nest
from tester.station.rig import Rig
from tester.store.journal import Journal
from tester.store.schema import StoreError
from tests.simulator import Simulator
from tests.station.test_rig import FAST, LIGHT, PATIENCE_S, instruments_of

RECIPE = Recipe(steps=(LIGHT,), budget=Budget(deadline_ms=1e3 * PATIENCE_S))


@pytest.fixture(scope="module")
def sim(tmp_path_factory):
    with Simulator(tmp_path_factory.mktemp("line"), *FAST) as simulator:
        yield simulator


@pytest.fixture
def parts(sim, tmp_path):
    alarms, published = Alarms(), queue.Queue()
    with (
        Rig(instruments_of(sim)) as rig,
        Journal(tmp_path) as journal,
        Archiver(StoreSettings(tmp_path, "none"), 0, alarms) as archiver,
        Finisher(journal, alarms, archiver, published.put) as finisher,
    ):
        nest = Nest(rig, RECIPE, journal, finisher, alarms, handling_s=0.0)
        assert rig.connect()
        yield SimpleNamespace(nest=nest, journal=journal, alarms=alarms, published=published)


def result_of(parts, cell_id):
    parts.nest.test(cell_id, cell_id, None)
    return msgpack.unpackb(parts.published.get(timeout=PATIENCE_S))


def test_a_request_that_cannot_be_flushed_is_refused_and_its_cell_stays(sim, parts, monkeypatch):
    transaction = parts.journal._transaction

    def unflushable(*, durable=True):
        if durable:
            raise StoreError("disk I/O error")
        return transaction(durable=False)

    presented = len(sim.truth())
    with monkeypatch.context() as broken:
        broken.setattr(parts.journal, "_transaction", unflushable)
        with pytest.raises(Refused, match=r"disk I/O error \(fault\)"):
            parts.nest.test("cell", "cell", None)
    parts.nest.while_idle()
    assert (len(sim.truth()), parts.journal.unfinished(), parts.alarms.active()) == (presented, [], [])
    assert result_of(parts, "cell")["seq"] == 1


def test_when_one_link_is_mended_another_that_broke_with_it_is_too(sim, parts):
    for on in (False, True):
        sim.switch("meter", on)
        sim.switch("camera", on)
    assert result_of(parts, "first")["verdict"] == "retest"
    parts.nest.after_job()
    assert parts.nest.rig.probe()


def test_a_slow_link_has_a_cells_deadline_to_take_the_recipe_again(parts, monkeypatch):
    monkeypatch.setattr("tester.station.nest._CONNECT_S", 0.0)
    parts.nest.rig._devices.meter.close()
    parts.nest._next_probe = math.inf
    parts.nest.while_idle()
    assert "meter_offline" not in parts.alarms

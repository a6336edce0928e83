"""From a capture to a published result, on a real journal."""

import gc
import queue
import sqlite3
import threading
import weakref
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import msgpack
import pytest

from tester.files.recipe import read_recipe
from tester.model.capture import Capture
from tester.model.note import Note
from tester.model.recipe import Budget, Recipe
from tester.model.station import StoreSettings
from tester.station import watchdog
from tester.station.alarms import Alarms
from tester.station.archiver import Archiver
from tester.station.finisher import BACKLOG_CELLS, Finisher, Measured
from tester.station.warmup import warm_up
from tester.store.journal import Journal
from tests.records import made_capture, made_record
from tests.station.running import wait_until


@pytest.fixture
def parts(tmp_path):
    alarms, published = Alarms(), queue.Queue()
    with (
        Journal(tmp_path) as journal,
        Archiver(StoreSettings(tmp_path, "none"), 0, alarms) as archiver,
        Finisher(journal, alarms, archiver, published.put) as finisher,
    ):
        yield SimpleNamespace(journal=journal, alarms=alarms, finisher=finisher, published=published)


def hand_in(parts, number, recipe=None, capture=None, **timing):
    heading = {key: made_record(number)[key] for key in ("cell_id", "request_id", "time")} | {"timing_ms": {}}
    timing = {"acquire_ms": 1.0} | timing
    parts.finisher.hand_in(Measured(heading, capture or made_capture(), recipe or Recipe(), **timing))


def heard(parts):
    return msgpack.unpackb(parts.published.get(timeout=60))


def test_an_exception_in_the_analysis_or_an_observer_stalls_nothing(parts, monkeypatch):
    parts.finisher.observers.append(lambda record: 1 / 0)
    with monkeypatch.context() as broken:
        broken.setattr("tester.station.finisher.evaluate", lambda *_: [][0])
        hand_in(parts, 1)
        record = heard(parts)
    assert (record["verdict"], record["reasons"][0]["code"]) == ("retest", "analysis_failed")
    hand_in(parts, 2)
    assert heard(parts)["seq"] == 2


def test_a_fault_that_quotes_a_latin_1_file_name_is_stored(parts):
    hand_in(parts, 1, capture=Capture("cell", faults=(Note("stale_frame", "gr\udcfcn.tif came too early"),)))
    assert heard(parts)["reasons"][0] == {"code": "stale_frame", "message": r"gr\udcfcn.tif came too early"}


def test_what_a_fault_left_in_a_reference_cycle_is_freed_with_its_retest(parts):
    gc.disable()
    try:
        error = threading.BrokenBarrierError()
        error.__context__, left_over = error, weakref.ref(error)
        del error
        hand_in(parts, 1, capture=Capture("cell", faults=(Note("lost_frame", "no frame"),)))
        wait_until(lambda: parts.finisher.idle)
        assert left_over() is None
    finally:
        gc.enable()


def test_a_late_cell_sheds_stages_and_a_slow_one_says_so(parts):
    hand_in(parts, 1, Recipe(budget=Budget(cycle_ms=100, analysis_ms=1)), acquire_ms=150.0, ended=0.0)
    assert {"stage_shed", "slow_cycle"} <= {warning["code"] for warning in heard(parts)["warnings"]}


def test_nothing_is_published_until_it_is_stored(parts):
    with closing(sqlite3.connect(parts.journal.path)) as obstacle:
        obstacle.execute("BEGIN IMMEDIATE")
        hand_in(parts, 1)
        wait_until(lambda: "store_failed" in parts.alarms)
        assert parts.published.empty()
    assert heard(parts)["seq"] == 1


def test_a_hung_analysis_fills_the_backlog_and_is_seen(parts, monkeypatch):
    hang = threading.Event()
    monkeypatch.setattr("tester.station.finisher.evaluate", lambda *_: hang.wait(60))
    monkeypatch.setattr("tester.station.finisher._ESSENTIAL_STAGES_S", -watchdog._GRACE_S)
    assert not parts.finisher.progress.overdue
    for number in range(1, BACKLOG_CELLS + 1):
        hand_in(parts, number, Recipe(budget=Budget(analysis_ms=1)))
    assert not parts.finisher.wait_for_room(0.01)
    wait_until(lambda: parts.finisher.progress.overdue)
    hang.set()
    assert [heard(parts)["seq"] for _ in range(BACKLOG_CELLS)] == [1, 2, 3]


def test_the_warm_up_cell_goes_through_the_analysis(caplog):
    warm_up(read_recipe(Path(__file__).parents[2] / "deploy/recipes/perc.toml"))
    assert not caplog.records

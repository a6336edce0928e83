import sqlite3
import threading
from contextlib import closing
from datetime import timedelta
from types import SimpleNamespace

import msgpack
import numpy as np
import pytest

from tester.model.errors import InputError
from tester.model.recipe import Recipe
from tester.store import schema
from tester.store.backup import back_up
from tester.store.journal import Journal
from tester.store.preview import pack_preview
from tester.store.reader import Selection, StoreReader
from tester.store.schema import JournalDamaged, StoreError
from tests.records import START, made_capture, made_record

RECIPE = Recipe(name="perc", text="area_cm2 = 1", sha256="abc")


def fill(directory, count):
    with Journal(directory) as journal:
        for number in range(1, count + 1):
            journal.append(made_record(number))
    return journal


def alter(directory, statement):
    with closing(sqlite3.connect(directory / schema.JOURNAL_FILE)) as database, database:
        database.execute(statement)


def test_what_is_replayed_is_what_was_published(tmp_path):
    record = made_record(1, cell_id="'; DROP TABLE results; --\0../é", values={"count": np.int64(3)})
    with Journal(tmp_path) as journal:
        seq, published = journal.append(record)
    with StoreReader(tmp_path) as store:
        assert store.packed_page(0, 10, 10**6) == [published]
        assert msgpack.unpackb(published) == store.latest(record["cell_id"]) == record | {"seq": seq}


def test_seq_and_id_carry_over_a_restart(tmp_path):
    earlier = fill(tmp_path, 3)
    with Journal(tmp_path) as journal:
        assert journal.journal_id == earlier.journal_id
        assert journal.append(made_record(4))[0] == 4
        assert journal.append(made_record(2, verdict="fail"))[0] == 2
        assert journal.last_seq == 4


def test_a_begun_request_is_remembered_with_its_pulse_and_recipe(tmp_path):
    heading = {"request_id": "request-1", "cell_id": "cell-1"}
    with Journal(tmp_path) as journal:
        journal.begin(heading, RECIPE, 77)
    with Journal(tmp_path) as journal, StoreReader(tmp_path) as store:
        assert (journal.unfinished(), journal.owed_pulse()) == ([heading], 77)
        assert (store.cell_of_request("request-1"), store.cell_of_request("other")) == ("cell-1", None)
        journal.pulse_sent()
        journal.append(made_record(1))
        assert (journal.unfinished(), journal.owed_pulse()) == ([], None)
        assert store.cell_of_request("request-1") == "cell-1"
        assert store.recipe_text("abc") == RECIPE.text


def test_a_damaged_request_is_reported_at_the_start(tmp_path):
    with Journal(tmp_path) as journal:
        journal.begin({"request_id": "request-1", "cell_id": "cell-1"}, RECIPE, 77)
    alter(tmp_path, "UPDATE pending SET heading = x'00'")
    with pytest.raises(JournalDamaged, match="a request in hand"):
        Journal(tmp_path)


def test_a_calibration_from_a_newer_version_is_refused(tmp_path):
    with Journal(tmp_path) as journal, StoreReader(tmp_path) as store:
        journal.add_calibration({"format": 1})
        assert store.calibrations() == [{"format": 1}]
        journal.add_calibration({"format": 2})
        with pytest.raises(InputError, match="calibration of format 2, from a newer version"):
            store.calibrations()


def test_an_error_on_a_full_disk_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=4096))
    with pytest.raises(StoreError, match="only 4 kB are free"), schema.explained(tmp_path / "journal"):
        raise sqlite3.OperationalError("disk I/O error")


def test_selections_agree_with_a_plain_filter(tmp_path, monkeypatch):
    monkeypatch.setattr("tester.store.reader._PAGE_ROWS", 4)
    records = [made_record(number, lot=f"lot-{number // 10}", cell_id=f"c{number % 20}") for number in range(1, 41)]
    records[30]["time"] = records[6]["time"]  # the clock was set back
    records[11] |= {"verdict": "retest", "bin": None}
    with Journal(tmp_path) as journal, StoreReader(tmp_path) as store:
        for record in records:
            journal.append(record)
        for selection, expected in [
            (Selection(), range(1, 41)),
            (Selection(after=5, through=9), [6, 7, 8, 9]),
            (Selection(since=START + timedelta(seconds=5), until=START + timedelta(seconds=9)), [5, 6, 7, 8, 31]),
            (Selection(since=START + timedelta(days=1)), []),
            (Selection(lot="lot-1", bin="bin-0"), [15, 18]),
            (Selection(cell_id="c3"), [3, 23]),
            (Selection(verdict="retest"), [12]),
        ]:
            assert [record["seq"] for record in store.records(selection)] == list(expected)
            assert [record["seq"] for record in store.records(selection, newest_first=True)] == list(expected)[::-1]
            assert store.count(selection) == len(expected)
        assert store.tally(Selection(10, 13)) == {("pass", "bin-2"): 1, ("retest", None): 1, ("pass", "bin-1"): 1}
        assert store.cell_ids("c1", 3) == ["c1", "c10", "c11"]
        assert store.latest("c3")["seq"] == 23
        assert store.record(41) is None
        assert len(store.packed_page(0, 100, max_bytes=1)) == 1


def test_previews_are_small_true_and_dropped_in_time(tmp_path):
    j0 = np.full((512, 1024), 2e-13, np.float32)
    j0[:, 512:] = 6e-13
    j0[:256, :256] = j0[:, ::5] = np.nan
    preview = pack_preview(made_capture(), {"j0": j0})
    with Journal(tmp_path, previews=10) as journal, StoreReader(tmp_path) as store:
        for number in range(1, 33):
            journal.append(made_record(number), preview)
            journal.tidy()
        assert [seq for seq in range(1, 33) if store.preview(seq)] == list(range(23, 33))
        assert store.record(1)["curves"] == made_record(1)["curves"]
        kept = store.preview(32)
    expected = np.full((32, 64), 2e-13)
    expected[:, 32:], expected[:16, :16] = 6e-13, np.nan
    np.testing.assert_allclose(kept.maps["j0"], expected, rtol=1e-3)
    np.testing.assert_allclose(kept.sweeps[0].current_a, made_capture().sweeps[0].current_a[::5], rtol=1e-6)
    assert (kept.frame_shape, kept.maps["luminescence"].shape) == ((100, 100), (64, 64))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: b"",
        lambda data: b"not a database" * 500,
        lambda data: data[: len(data) // 2],
        lambda data: data[:8192] + b"\xff" * 20_000 + data[28_192:],
        lambda data: data.replace(b"rs_ohm_cm2", b"rs_ohm_cm3"),
    ],
    ids=["emptied", "foreign", "cut short", "overwritten", "one bit"],
)
def test_a_damaged_journal_is_reported_and_left_alone(tmp_path, spoil):
    path = fill(tmp_path, 30).path
    path.write_bytes(spoiled := spoil(path.read_bytes()))
    with pytest.raises(JournalDamaged, match=r"journal\.sqlite is damaged"):
        Journal(tmp_path)
    assert path.read_bytes() == spoiled


def test_a_missing_result_is_damage(tmp_path):
    fill(tmp_path, 5)
    alter(tmp_path, "DELETE FROM results WHERE seq = 3")
    with pytest.raises(JournalDamaged, match="missing"):
        Journal(tmp_path)


def test_nothing_is_written_to_a_deleted_journal(tmp_path):
    with Journal(tmp_path) as journal:
        journal.path.unlink()
        with pytest.raises(StoreError):
            journal.append(made_record(1))


def test_an_old_journal_is_migrated_and_a_newer_one_refused(tmp_path, monkeypatch):
    fill(tmp_path, 2)
    with monkeypatch.context() as later_release:
        later_release.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, "INSERT INTO state VALUES ('new', 5)"))
        with Journal(tmp_path) as journal:
            assert (journal.last_seq, journal.recall("new")) == (2, 5)
    with pytest.raises(InputError, match="newer version"):
        Journal(tmp_path)


def test_a_backup_made_while_writing_restores_as_another_journal(tmp_path):
    target = tmp_path / "restored" / schema.JOURNAL_FILE
    with Journal(tmp_path / "store") as journal:
        journal.append(made_record(1))
        writer = threading.Thread(target=lambda: [journal.append(made_record(number)) for number in range(2, 100)])
        writer.start()
        last_seq = back_up(tmp_path / "store", target)
        writer.join()
        with pytest.raises(InputError, match="never overwrites"):
            back_up(tmp_path / "store", target)
    assert list(target.parent.iterdir()) == [target]
    with StoreReader(target) as copy:
        assert list(copy.records(curves=True)) == [made_record(seq, seq=seq) for seq in range(1, last_seq + 1)]
    with Journal(target.parent) as restored:
        assert restored.last_seq == last_seq >= 1
        assert restored.journal_id != journal.journal_id

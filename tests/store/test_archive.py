import errno
import os

import numpy as np
import pytest

from tester import read_capture
from tester.model.station import StoreSettings
from tester.store.archive import Archive, archived_captures, capture_folder, is_wanted, set_aside_orphans
from tests.records import made_capture


def archived(store):
    return [seq for seq, _ in archived_captures(store)]


def test_a_capture_reads_back_and_its_id_forms_no_path(tmp_path):
    capture = made_capture('../../"x"\n')
    Archive(StoreSettings(tmp_path, reserve_mb=0)).add(1234, capture)
    assert [path.name for path in tmp_path.iterdir()] == ["archive"]
    back = read_capture(tmp_path / "archive" / "000001" / "000001234")
    assert back.cell_id == capture.cell_id
    np.testing.assert_array_equal(back.images[0].pixels, capture.images[0].pixels)


def test_every_file_is_flushed_before_the_folder_appears(tmp_path, monkeypatch):
    flushed, real_fsync = [], os.fsync

    def fsync(descriptor):
        assert archived(tmp_path) == []
        flushed.append(os.fstat(descriptor).st_ino)
        real_fsync(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    Archive(StoreSettings(tmp_path, reserve_mb=0)).add(1, made_capture())
    assert set(flushed) == {file.stat().st_ino for file in capture_folder(tmp_path, 1).iterdir()}


def test_a_capture_that_the_disk_refuses_leaves_nothing(tmp_path, monkeypatch):
    def fsync(_descriptor):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="Input/output error"):
        Archive(StoreSettings(tmp_path, reserve_mb=0)).add(1, made_capture())
    assert not list(tmp_path.iterdir())


def test_the_oldest_go_first_across_restarts(tmp_path):
    Archive(StoreSettings(tmp_path, reserve_mb=0)).add(997, made_capture())
    size_mb = sum(file.stat().st_size for file in capture_folder(tmp_path, 997).iterdir()) / 1e6
    for numbers in ((998, 999, 1000), (1001, 1002)):
        archive = Archive(StoreSettings(tmp_path, archive_quota_mb=3.5 * size_mb, reserve_mb=0))
        for seq in numbers:
            archive.add(seq, made_capture())
        assert archived(tmp_path) == [seq - 2, seq - 1, seq]
    assert not (tmp_path / "archive" / "000000").exists()


@pytest.mark.parametrize(
    ("setting", "cause"),
    [({"archive_quota_mb": 0.001, "reserve_mb": 0}, "archive_quota_mb"), ({"reserve_mb": 1e15}, "left to the journal")],
)
def test_a_capture_with_no_room_leaves_nothing(tmp_path, setting, cause):
    with pytest.raises(OSError, match=cause):
        Archive(StoreSettings(tmp_path, **setting)).add(1, made_capture())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("policy", "expected"), [("all", [1, 2, 3, 4]), ("rejects", [2, 3]), ("every_nth", [2, 4]), ("none", [])]
)
def test_policies(tmp_path, policy, expected):
    settings = StoreSettings(tmp_path, policy, archive_every=2)
    verdicts = enumerate(["pass", "fail", "retest", "pass"], 1)
    assert [seq for seq, verdict in verdicts if is_wanted(settings, seq, verdict)] == expected


def test_captures_of_a_replaced_journal_are_set_aside(tmp_path):
    archive = Archive(StoreSettings(tmp_path, reserve_mb=0))
    for seq in (1, 2, 3):
        archive.add(seq, made_capture())
    assert set_aside_orphans(tmp_path, 3) is None
    assert len(list(set_aside_orphans(tmp_path, 1).iterdir())) == 2
    assert archived(tmp_path) == [1]

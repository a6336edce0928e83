import contextlib
import re
import sys
import time

import numpy as np
import pytest
import tifffile
from PIL import Image

from tester.instruments.basler import BaslerCamera
from tester.instruments.errors import Garbled, InstrumentError, LostFrame, StaleFrame, Unreachable
from tester.instruments.folder import FolderCamera
from tester.instruments.visa_camera import VisaCamera
from tester.model.errors import InputError
from tester.model.instruments import CameraSettings
from tests.instruments.scripted import NEVER, Scripted

FRAMES = np.random.default_rng(1).integers(0, 4096, (3, 48, 64), dtype=np.uint16)
FRAMES[:, 0, :4] = 0x0A0A
NO_ERROR = b'0,"No error"\n'


def frame_reply(index, pixels, tag=b"@", ending=b"\n"):
    return tag, b",%d,64,48,4095,#4%04d" % (index, pixels.nbytes) + pixels.tobytes() + ending


@contextlib.contextmanager
def armed_camera(*frame_replies, triggers=None):
    tags = []

    def arm(match):
        tags.append(match[1])
        return match[1] + b"\n" + NO_ERROR

    def tagged(tag, rest):
        return lambda match: tag.replace(b"@", tags[0]) + rest

    exchanges = [(b"SEQ:FRAME? %d,5\n" % index, tagged(*reply)) for index, reply in enumerate(frame_replies)]
    if triggers:
        exchanges.append((b"SEQ:COUNT?\nSYST:ERR?\n", tagged(b"@", b",%d\n" % triggers + NO_ERROR)))
    with Scripted(
        (b"SEQ:ABORT\n*CLS\n*IDN?\n", b"Maker,Camera,1,1.0\n"),
        (re.compile(rb"SEQ:ARM\? (\d+),0.02,0.008\nSYST:ERR\?\n"), arm),
        *exchanges,
    ) as instrument:
        camera = VisaCamera(CameraSettings("visa", instrument.visa, 5))
        with contextlib.closing(camera):
            camera.open(NEVER)
            camera.arm([0.02, 0.008], NEVER)
            yield camera


def test_visa_frames_come_exactly_with_or_without_a_last_newline():
    with armed_camera(frame_reply(0, FRAMES[0], ending=b""), frame_reply(1, FRAMES[1]), triggers=2) as camera:
        fetched = [camera.fetch(index, NEVER) for index in range(2)]
        camera.finish(NEVER)
    assert np.array_equal([pixels for pixels, _ in fetched], FRAMES[:2])
    assert [full_scale for _, full_scale in fetched] == [4095, 4095]


@pytest.mark.parametrize(
    ("second", "kind"),
    [
        pytest.param(frame_reply(1, FRAMES[1], tag=b"1@"), StaleFrame, id="another cell"),
        pytest.param(frame_reply(0, FRAMES[1]), StaleFrame, id="another trigger"),
        pytest.param(frame_reply(1, FRAMES[0]), StaleFrame, id="old pixels"),
        pytest.param((b"@", b",1,0,0,4095,#10\n"), LostFrame, id="lost"),
        pytest.param((b"@", b",1,99999,99999,4095,#9999999999"), Garbled, id="oversize"),
        pytest.param(frame_reply(1, FRAMES[1, :40]), Garbled, id="wrong length"),
        pytest.param((b"", b'-113,"Undefined header"\n'), Garbled, id="no header"),
    ],
)
def test_a_wrong_visa_frame_is_refused(second, kind):
    with armed_camera(frame_reply(0, FRAMES[0]), second) as camera:
        camera.fetch(0, NEVER)
        with pytest.raises(kind):
            camera.fetch(1, NEVER)


def test_two_saturated_frames_are_not_called_stale():
    white = np.full_like(FRAMES[0], 4095)
    with armed_camera(frame_reply(0, white), frame_reply(1, white)) as camera:
        assert all(np.array_equal(camera.fetch(index, NEVER)[0], white) for index in range(2))


def test_a_spurious_trigger_spoils_the_cell():
    with armed_camera(triggers=3) as camera, pytest.raises(StaleFrame, match="3 triggers for 2 frames"):
        camera.finish(NEVER)


class Clock:
    """Time passes only while the driver sleeps. `meanwhile` holds what happens during its next sleeps."""

    def __init__(self):
        self.now_s, self.meanwhile = 0.0, []

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds
        if self.meanwhile:
            self.meanwhile.pop(0)()


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr("tester.instruments.folder.time", stand_in := Clock())
    return stand_in


def folder_camera(folder, **settings):
    camera = FolderCamera(CameraSettings("folder", str(folder), 0.1, **settings))
    camera.open(NEVER)
    camera.arm([0.02, 0.02], NEVER)
    camera.expect(0, NEVER)
    return camera


@pytest.mark.parametrize("remove_files", [False, True])
def test_the_folder_gives_each_trigger_its_new_file_whatever_its_name(tmp_path, clock, remove_files):
    tifffile.imwrite(tmp_path / "old.tif", FRAMES[2])
    camera = folder_camera(tmp_path, remove_files=remove_files)
    (tmp_path / "notes.txt").write_text("not a frame")
    tifffile.imwrite(tmp_path / "z.TIF", FRAMES[0], compression="lzw")
    assert np.array_equal(camera.fetch(0, NEVER)[0], FRAMES[0])
    camera.expect(1, NEVER)
    tifffile.imwrite(tmp_path / "z.TIF", FRAMES[1].astype(np.uint8))
    pixels, full_scale = camera.fetch(1, NEVER)
    camera.finish(NEVER)
    assert np.array_equal(pixels, FRAMES[1] % 256)
    assert full_scale == 255
    assert (tmp_path / "z.TIF").exists() != remove_files
    assert (tmp_path / "old.tif").exists()


def test_the_folder_waits_for_a_file_to_be_whole(tmp_path, clock):
    tifffile.imwrite(tmp_path / "whole", FRAMES[0])
    whole = (tmp_path / "whole").read_bytes()
    camera = folder_camera(tmp_path)
    (tmp_path / "a.tif").write_bytes(whole[:3000])
    clock.meanwhile = [lambda: None] * 3 + [lambda: (tmp_path / "a.tif").write_bytes(whole)]
    assert np.array_equal(camera.fetch(0, NEVER)[0], FRAMES[0])


def test_a_late_file_does_not_pass_for_the_next_cells(tmp_path, clock):
    camera = folder_camera(tmp_path)
    with pytest.raises(LostFrame):
        camera.fetch(0, NEVER)
    camera.arm([0.02], NEVER)
    camera.expect(0, NEVER)
    tifffile.imwrite(tmp_path / "late.tif", FRAMES[0])
    camera.fetch(0, NEVER)
    clock.meanwhile = [(tmp_path / "own.tif").touch]
    with pytest.raises(StaleFrame, match=r"own\.tif came after the last frame"):
        camera.finish(NEVER)


def test_the_folder_refuses_two_files_a_colour_file_and_no_folder(tmp_path, clock):
    camera = folder_camera(tmp_path)
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((8, 8, 3), np.uint8))
    with pytest.raises(Garbled, match=r"a\.tif: it is not one grey plane"):
        camera.fetch(0, NEVER)
    tifffile.imwrite(tmp_path / "b.tif", FRAMES[0])
    with pytest.raises(StaleFrame, match="2 new files"):
        camera.fetch(0, NEVER)
    with pytest.raises(Unreachable):
        folder_camera(tmp_path / "missing")


@pytest.fixture
def basler(tmp_path, monkeypatch):
    monkeypatch.setenv("PYLON_CAMEMU", "1")
    pytest.importorskip("pypylon")
    for index, pixels in enumerate(FRAMES):
        Image.fromarray(pixels << 4).save(tmp_path / f"{index}.png")
    settings = CameraSettings("basler", f"emulator:{tmp_path}", 5, options={"width": "64", "height": "48"})
    with contextlib.closing(BaslerCamera(settings)) as camera:
        assert camera.open(NEVER) == "Basler Emulation 0815-0000, Mono12"
        camera.arm([0.02, 0.008, 0.008], NEVER)
        yield camera


def test_basler_frames_come_in_order_with_their_exposures(basler):
    for index, exposure_us in enumerate([20_000, 8000, 8000]):
        basler.expect(index, NEVER)
        assert basler._camera.ExposureTime.Value == exposure_us
        pixels, full_scale = basler.fetch(index, NEVER)
        assert np.array_equal(pixels, FRAMES[index] & 0xFFF)
        assert full_scale == 4095
    basler.finish(NEVER)
    basler.ping(NEVER)


def test_a_basler_frame_that_nobody_asked_for_is_stale_and_gone_by_the_next_cell(basler):
    basler.expect(0, NEVER)
    basler._camera.ExecuteSoftwareTrigger()
    assert basler._camera.GetGrabResultWaitObject().Wait(5000)
    with pytest.raises(StaleFrame):
        basler.expect(1, NEVER)
    basler.arm([0.02], NEVER)
    basler.expect(0, NEVER)
    assert np.array_equal(basler.fetch(0, NEVER)[0], FRAMES[0] & 0xFFF)


def test_a_failed_or_absent_basler_frame_is_lost(basler):
    basler._camera.ForceFailedBufferCount.Value = 1
    basler._camera.ForceFailedBuffer.Execute()
    basler.expect(0, NEVER)
    with pytest.raises(LostFrame, match="incomplete"):
        basler.fetch(0, NEVER)
    basler._emulated = False  # so that, as on a real camera, it waits for the trigger line
    with pytest.raises(LostFrame, match="check the trigger line"):
        basler.fetch(1, time.monotonic() + 0.05)


def test_an_exposure_that_the_basler_cannot_give_is_an_error(basler):
    basler.arm([1e6], NEVER)
    with pytest.raises(InstrumentError):
        basler.expect(0, NEVER)


def test_basler_without_its_package_or_with_a_bad_address(monkeypatch):
    with pytest.raises(InputError, match="not an IP address"):
        BaslerCamera(CameraSettings("basler", "first"))
    monkeypatch.setitem(sys.modules, "pypylon", None)
    with pytest.raises(InputError, match=r"inline-tester\[basler\]"):
        BaslerCamera(CameraSettings("basler", "usb:1"))

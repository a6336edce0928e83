"""A camera whose own software drops a TIFF file into a folder on each trigger. Not tested on hardware."""

import contextlib
import math
import os
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import tifffile

from tester.instruments.errors import Garbled, LostFrame, OutOfTime, StaleFrame, Unreachable
from tester.model.capture import Frame
from tester.model.errors import require
from tester.model.instruments import CameraSettings
from tester.model.limits import MAX_FRAME_PIXELS, MAX_IMAGE_BYTES

_POLL_S = 0.005  # change notices do not work on network shares
_Stamp = tuple[int, int]  # a file's time of change and size


class FolderCamera:
    """Files carry no tag, so only one frame is ever outstanding, and the one new file after its trigger is its own."""

    holds_frames = False

    def __init__(self, settings: CameraSettings) -> None:
        self._settings = settings
        self._folder = Path(settings.address)
        require(self._folder.is_absolute(), f"address must be a folder's full path, not '{settings.address}'")
        self._known: dict[str, _Stamp] = {}
        self._outstanding = False
        self._straggler_possible = False

    def open(self, deadline: float) -> str:
        self.ping(deadline)
        return f"TIFF files in {self._folder}"

    def arm(self, exposures_s: Sequence[float], deadline: float) -> None:
        self._straggler_possible |= self._outstanding
        self._outstanding = False
        self._known = self._list()

    def expect(self, index: int, deadline: float) -> None:
        self._refuse_new_files(f"before the trigger of frame {index + 1}")
        self._outstanding = True

    def fetch(self, index: int, deadline: float) -> tuple[Frame, int | None]:
        overdue = time.monotonic() + self._settings.timeout_s
        earlier: dict[str, _Stamp] = {}
        unreadable = ""
        while time.monotonic() < min(overdue, deadline):
            new = self._new_files()
            if len(new) > 1:
                raise StaleFrame(f"{len(new)} new files for one trigger: {', '.join(sorted(new)[:3])}")
            if new and new == earlier:
                (name,) = new
                try:
                    frame = self._read(name)
                except Garbled as error:
                    unreadable = str(error)  # it may still be being written
                else:
                    if self._new_files() == new:
                        return self._accept(name, new[name], frame)
            earlier = new
            time.sleep(_POLL_S)
        if unreadable:
            raise Garbled(unreadable)
        raise (OutOfTime if deadline < overdue else LostFrame)(f"no file came for frame {index + 1}")

    def finish(self, deadline: float) -> None:
        if self._straggler_possible:
            # An earlier cell's late file may have stood in for a frame. Then this cell's last file is still to come.
            if time.monotonic() + self._settings.timeout_s > deadline:
                raise OutOfTime("no time to wait for late files; raise budget.deadline_ms or lower timeout_s")
            time.sleep(self._settings.timeout_s)
        self._refuse_new_files("after the last frame")
        self._straggler_possible = False

    def ping(self, deadline: float) -> None:
        if not self._folder.is_dir():
            raise Unreachable("there is no such folder")

    def close(self) -> None:
        """Nothing is held open."""

    def _accept(self, name: str, stamp: _Stamp, frame: tuple[Frame, int]) -> tuple[Frame, int]:
        self._known[name] = stamp
        self._outstanding = False
        if self._settings.remove_files:
            (self._folder / name).unlink(missing_ok=True)
            del self._known[name]
        return frame

    def _refuse_new_files(self, when: str) -> None:
        if new := self._new_files():
            self._straggler_possible = True
            raise StaleFrame(f"{min(new)} came {when}")

    def _new_files(self) -> dict[str, _Stamp]:
        return {name: stamp for name, stamp in self._list().items() if self._known.get(name) != stamp}

    def _list(self) -> dict[str, _Stamp]:
        stamps = {}
        with os.scandir(self._folder) as entries:
            for entry in entries:
                if entry.name.lower().endswith((".tif", ".tiff")) and not entry.name.startswith("."):
                    with contextlib.suppress(FileNotFoundError):
                        status = entry.stat()
                        stamps[entry.name] = (status.st_mtime_ns, status.st_size)
        return stamps

    def _read(self, name: str) -> tuple[Frame, int]:
        try:
            with tifffile.TiffFile(self._folder / name) as tiff:
                page = tiff.pages.first
                if len(page.shape) != 2 or page.dtype not in (np.uint8, np.uint16):
                    raise ValueError("it is not one grey plane of 8 to 16 bits")
                if math.prod(page.shape) > MAX_FRAME_PIXELS or tiff.filehandle.size > MAX_IMAGE_BYTES:
                    raise ValueError("it is past the limit on a frame's size")
                pixels = page.asarray().astype(np.uint16, copy=False)
                return pixels, self._settings.full_scale or 2**page.bitspersample - 1
        except Exception as error:  # half a file fails in any of the decoders' ways
            raise Garbled(f"cannot read {name}: {error}") from error

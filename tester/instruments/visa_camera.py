"""A camera that speaks docs/camera-protocol.md. Tested against the simulator, not on hardware."""

import re
import secrets
import zlib
from collections import deque
from collections.abc import Sequence

from tester.instruments.errors import Garbled, LostFrame, StaleFrame, excerpt
from tester.instruments.link import Link
from tester.instruments.replies import parse_numbers, raise_for_scpi_error, read_block
from tester.instruments.transports import check_visa_address, open_visa
from tester.model.capture import Frame
from tester.model.instruments import CameraSettings
from tester.model.limits import MAX_FRAME_PIXELS, MAX_IMAGES

_TAGS = 2**31
_HEADER_FIELDS = 5
_FIELD_END = re.compile(rb"[,\n]")
_SLOWEST_LINK_BYTES_S = 20e6
_SAMPLED_ROWS = 8


class VisaCamera:
    holds_frames = True

    def __init__(self, settings: CameraSettings) -> None:
        check_visa_address(settings)
        self._settings = settings
        self._link = Link(settings, open_visa)
        self._tag = secrets.randbelow(_TAGS)
        self._frames = 0
        self._frame_bytes = 0
        self._recent: deque[int] = deque(maxlen=2 * MAX_IMAGES)

    def open(self, deadline: float) -> str:
        self._link.open(deadline)
        identity = self._ask("SEQ:ABORT\n*CLS\n*IDN?", deadline)
        if identity.count(",") != 3:
            raise Garbled(f"expected the camera's identity, not {excerpt(identity)}")
        return identity

    def arm(self, exposures_s: Sequence[float], deadline: float) -> None:
        self._tag = (self._tag + 1) % _TAGS
        self._frames = len(exposures_s)
        exposures = ",".join(f"{exposure_s:.9g}" for exposure_s in exposures_s)
        # A refused command sends nothing; then the error is the first line to come.
        reply = self._ask(f"SEQ:ARM? {self._tag},{exposures}\nSYST:ERR?", deadline)
        if reply != str(self._tag):
            raise_for_scpi_error(reply)
            raise Garbled(f"expected the tag {self._tag}, not {excerpt(reply)}")
        raise_for_scpi_error(self._link.read_line())

    def expect(self, index: int, deadline: float) -> None:
        """The camera has the whole sequence."""

    def fetch(self, index: int, deadline: float) -> tuple[Frame, int | None]:
        wait_s = self._settings.timeout_s
        query = f"SEQ:FRAME? {index},{wait_s:g}\n".encode()
        self._link.send(query, deadline, wait_s + self._frame_bytes / _SLOWEST_LINK_BYTES_S)
        self._link.peek()
        tag, number, width, height, full_scale = (self._read_field() for _ in range(_HEADER_FIELDS))
        if width * height > MAX_FRAME_PIXELS or full_scale >= 2**16:
            raise Garbled(f"a frame of {width} x {height} pixels up to {full_scale} counts is past the limits")
        if (tag, number) != (self._tag, index):
            raise StaleFrame(f"asked for frame {index} of sequence {self._tag}, but got frame {number} of {tag}")
        if width * height == 0:
            raise LostFrame(f"frame {index + 1} of {self._frames} did not come")
        pixels = read_block(self._link, width * height, "<u2").reshape(height, width)
        self._frame_bytes = pixels.nbytes
        self._refuse_repeat(pixels, index)
        return pixels, self._settings.full_scale or full_scale or None

    def finish(self, deadline: float) -> None:
        tag, triggers = parse_numbers(self._ask("SEQ:COUNT?\nSYST:ERR?", deadline), 2)
        raise_for_scpi_error(self._link.read_line())
        if tag != self._tag or triggers != self._frames:
            kind = LostFrame if triggers < self._frames else StaleFrame
            raise kind(f"counted {triggers:.0f} triggers for {self._frames} frames")

    def ping(self, deadline: float) -> None:
        raise_for_scpi_error(self._ask("SYST:ERR?", deadline))

    def close(self) -> None:
        self._link.close()

    def _ask(self, query: str, deadline: float) -> str:
        self._link.send(f"{query}\n".encode(), deadline)
        return self._link.read_line()

    def _read_field(self) -> int:
        field = self._link.read_until(_FIELD_END, 12)
        if not (field.isascii() and field.isdigit()):
            raise Garbled(f"expected a frame's header, not {excerpt(field)}")
        return int(field)

    def _refuse_repeat(self, pixels: Frame, index: int) -> None:
        """Noise never repeats, so equal pixels are an old buffer. Flat frames are left to the analysis."""
        sample = pixels[:: max(len(pixels) // _SAMPLED_ROWS, 1)]
        if (sample[:, 1:] != sample[:, :-1]).mean() < 0.25:
            return
        fingerprint = zlib.crc32(sample.tobytes()) << 32 | int(sample.sum(dtype="u4"))
        if fingerprint in self._recent:
            raise StaleFrame(f"frame {index + 1} of {self._frames} repeats an earlier one exactly")
        self._recent.append(fingerprint)

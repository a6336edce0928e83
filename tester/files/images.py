"""Camera frames and maps on disk."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from tester.files.text import check_file
from tester.model.capture import Frame, Map
from tester.model.errors import InputError, naming, require
from tester.model.limits import MAX_FRAME_PIXELS, MAX_IMAGE_BYTES

_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PNG_MARK = b"\x89PNG"
_OTHER_MARKS = (b"\xff\xd8\xff", b"GIF8")

# A damaged file is refused with one message; the library need not log it as well.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def is_image(data: bytes) -> bool:
    return data.startswith((*_TIFF_MARKS, _PNG_MARK, *_OTHER_MARKS))


def read_frame(path: str | os.PathLike[str]) -> tuple[Frame, int | None]:
    """A grey TIFF or PNG as uint16, with its full scale where the file's depth tells it."""
    file = Path(path)
    check_file(file, MAX_IMAGE_BYTES)
    with _decoding(file):
        with file.open("rb") as stream:
            head = stream.read(32)
        require(head.startswith((*_TIFF_MARKS, _PNG_MARK)), "a frame must be a TIFF or a PNG")
        pixels, bits = _read_png(file, head) if head.startswith(_PNG_MARK) else _read_tiff(file)
        require(pixels.dtype.kind == "u" and pixels.itemsize <= 2, f"pixels must be 8 to 16 bits, not {pixels.dtype}")
        # Sixteen bits often hold a 12- or 14-bit camera's counts, so they say nothing about its full scale.
        return np.ascontiguousarray(_grey(pixels), dtype=np.uint16), 2**bits - 1 if bits < 16 else None


def read_map(path: Path) -> Map:
    check_file(path, MAX_IMAGE_BYTES)
    with _decoding(path):
        values, _ = _read_tiff(path)
        require(values.ndim == 2 and values.dtype.kind == "f", "a map must be one plane of floating-point numbers")
        return values.astype(np.float32)


def write_tiff(path: Path, pixels: Frame | Map) -> None:
    tifffile.imwrite(path, pixels, photometric="minisblack", metadata=None)


@contextmanager
def _decoding(path: Path) -> Iterator[None]:
    with naming(path):
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # each codec has errors of its own
            raise InputError(f"the image cannot be read: {error}") from error


def _check_size(height: int, width: int) -> None:
    require(0 < height * width <= MAX_FRAME_PIXELS, f"{height} x {width} pixels: the limit is {MAX_FRAME_PIXELS:,}")


def _read_tiff(path: Path) -> tuple[NDArray[Any], int]:
    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
        _check_size(page.imagelength, page.imagewidth)
        require(page.samplesperpixel <= 4 and page.imagedepth == 1, "the image has too many planes")
        require(len(tiff.series[0].pages) == 1, "the file holds a stack of frames; save one frame a file")
        pixels = page.asarray(maxworkers=1)
        if page.axes.startswith("S"):
            pixels = np.moveaxis(pixels, 0, -1)
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None:
            return (_grey(page.colormap.T[np.newaxis])[0] >> 8)[pixels], 8
        if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE:
            pixels = 2**page.bitspersample - 1 - pixels
        return pixels, page.bitspersample


def _read_png(path: Path, head: bytes) -> tuple[NDArray[Any], int]:
    from imagecodecs import png_decode

    _check_size(int.from_bytes(head[20:24]), int.from_bytes(head[16:20]))
    pixels = png_decode(path.read_bytes())
    return pixels, 8 * pixels.itemsize


def _grey(pixels: NDArray[Any]) -> NDArray[Any]:
    if pixels.ndim == 2:
        return pixels
    colours = pixels[..., :3] if pixels.shape[-1] >= 3 else pixels[..., :1]  # without alpha
    require((colours == colours[..., :1]).all(), "the image is in colour; false colour hides the counts: save it grey")
    return colours[..., 0]

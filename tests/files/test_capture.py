import dataclasses
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile

from tester.files.capture import read_capture, write_capture
from tester.files.images import read_frame
from tester.model.capture import Capture, Image, Sweep
from tester.model.errors import InputError
from tester.model.note import Note
from tests.files.curves import CURRENT_A, VOLTAGE_V, table

RANDOM = np.random.default_rng(5)
PIXELS = RANDOM.integers(0, 4096, (9, 14), dtype=np.uint16)
EIGHT_BITS = (PIXELS >> 4).astype(np.uint8)


def full_capture():
    spoiled = np.concatenate([[np.nan, 9.91e37, np.inf], RANDOM.normal(size=9)])
    columns = RANDOM.normal(size=(3, spoiled.size))
    return Capture(
        cell_id='../"x"\n<ü>',
        area_cm2=np.float64(330.15),
        sweeps=(
            Sweep("light", columns[0], spoiled, 1000.0, 25.3, columns[1], columns[2], 20.0, name="../up"),
            Sweep("suns_voc", columns[0], 0 * columns[0], monitor_w_m2=columns[1]),
            Sweep("dark", np.empty(0), np.empty(0)),
        ),
        images=(Image("biased", PIXELS, 1200.0, 0.61, 1.5, 0.02, 26.0, 4095),),
        contact_ohm=0.3,
        flat_field=RANDOM.random((4, 4), dtype=np.float32),
        faults=(Note("misfire", "no flash"),),
        warnings=(Note("w", "x"),),
        reported={"isc_a": 1.0},
    )


def test_a_capture_reads_back_bit_for_bit(tmp_path):
    capture = full_capture()
    write_capture(capture, tmp_path / "c")
    np.testing.assert_equal(dataclasses.asdict(read_capture(tmp_path / "c")), dataclasses.asdict(capture))
    assert [path.name for path in tmp_path.iterdir()] == ["c"]


def test_a_capture_saved_on_windows(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "l.csv").write_text(table(head="voltage_v;current_a", separator=";", decimal=","), "utf-16")
    index = "format = 1 # Zelle ä\r\n[[sweep]]\r\nfile = 'data\\l.csv'\r\nkind = \"light\"\r\n"
    (tmp_path / "capture.toml").write_bytes(index.encode("utf-8-sig"))
    (sweep,) = read_capture(tmp_path).sweeps
    np.testing.assert_allclose([sweep.voltage_v, sweep.current_a], [VOLTAGE_V, CURRENT_A], atol=1e-8)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda folder: (folder / "capture.toml").unlink(), "no capture.toml"),
        (lambda folder: (folder / "capture.toml").write_text("format = 2"), "format 2 is newer"),
        (lambda folder: (folder / "1-light-1000.csv").unlink(), "1-light-1000.csv: no such file"),
        (lambda folder: (folder / "1-light-1000.csv").write_text("voltage_v\n1\n"), "needs a column 'current_a'"),
        (lambda folder: (folder / "1-biased-1200.tif").write_bytes(b"II*\0cut"), "1200.tif: the image cannot be read"),
        (lambda folder: tifffile.imwrite(folder / "2-biased-1200.tif", PIXELS.T), "frames of unequal size"),
    ],
)
def test_a_damaged_capture_is_refused_with_its_cause(tmp_path, damage, cause):
    capture = full_capture()
    write_capture(dataclasses.replace(capture, images=capture.images * 2), tmp_path)
    damage(tmp_path)
    with pytest.raises(InputError, match=cause):
        read_capture(tmp_path)


@pytest.mark.parametrize(
    ("save", "pixels", "full_scale"),
    [
        (lambda path: tifffile.imwrite(path, PIXELS, compression="lzw", predictor=True), PIXELS, None),
        (lambda path: tifffile.imwrite(path, PIXELS, byteorder=">"), PIXELS, None),
        (lambda path: tifffile.imwrite(path, PIXELS, bitspersample=12), PIXELS, 4095),
        (lambda path: tifffile.imwrite(path, 255 - EIGHT_BITS, photometric="miniswhite"), EIGHT_BITS, 255),
        (lambda path: path.write_bytes(imagecodecs.png_encode(PIXELS)), PIXELS, None),
        (lambda path: path.write_bytes(imagecodecs.png_encode(np.dstack([EIGHT_BITS] * 3))), EIGHT_BITS, 255),
    ],
)
def test_frames_as_cameras_save_them(tmp_path, save, pixels, full_scale):
    save(tmp_path / "frame")
    np.testing.assert_equal(read_frame(tmp_path / "frame"), (pixels, full_scale))


@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (lambda path: tifffile.imwrite(path, PIXELS.astype(np.float32)), "8 to 16 bits"),
        (lambda path: tifffile.imwrite(path, np.stack([PIXELS] * 5)), "stack"),
        (lambda path: tifffile.imwrite(path, np.dstack([EIGHT_BITS, EIGHT_BITS, EIGHT_BITS // 2])), "colour"),
        (lambda path: path.write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + struct.pack(">II", 10**5, 10**5)), "limit"),
    ],
)
def test_frames_that_hold_no_counts_are_refused(tmp_path, save, cause):
    save(tmp_path / "frame")
    with pytest.raises(InputError, match=cause):
        read_frame(tmp_path / "frame")

import base64
import io

import numpy as np
import pytest
from PIL import Image

from tester.model.capture import Capture, Sweep
from tester.model.capture import Image as Frame
from tester.model.note import Note
from tester.model.result import Defect, Geometry, Result
from tester.report import figures, tables
from tester.report.cell import Evidence, render_report
from tester.report.maps import pictures, with_luminescence
from tester.station.evaluate import analyze
from tests.report.cells import MARKUP

JUNCTION_V = np.linspace(-0.02, 0.70, 300)


def diode_sweep(suns):
    current_a = 9 * suns - 3e-11 * np.expm1(JUNCTION_V / 0.02569) - JUNCTION_V / 50
    voltage_v = JUNCTION_V - 0.002 * current_a
    return Sweep("light", voltage_v, current_a, 1000 * suns, 25.0) if suns else Sweep("dark", voltage_v, current_a)


def lone_frame():
    pixels = np.full((120, 160), 50, np.uint16)
    pixels[10:110, 30:130] = 3000
    return Frame("biased", pixels + np.random.default_rng(0).integers(0, 30, pixels.shape, np.uint16))


@pytest.mark.parametrize(
    ("capture", "shown", "absent"),
    [
        (Capture("no area", sweeps=(diode_sweep(1), diode_sweep(0.5))), "Rs, mΩ", "mA/cm²"),
        (Capture("dark only", 244.0, (diode_sweep(0),)), "Dark I-V", "Light I-V"),
        (Capture("lone frame", images=(lone_frame(),)), "Luminescence", "<svg"),
        (Capture("no data", faults=(Note("misfire", "the flash gave no light"),)), "gave no light", "<figure"),
        (
            Capture("overflow", 244.0, (Sweep("light", JUNCTION_V, np.full(300, 9.9e37), 1000.0),)),
            "RETEST",
            "Light I-V",
        ),
    ],
    ids=lambda given: getattr(given, "cell_id", ""),
)
def test_a_report_shows_what_there_is_and_no_more(capture, shown, absent):
    result = analyze(capture)
    html = render_report(Evidence(result.to_record(), with_luminescence(result.maps, capture), capture.sweeps))
    assert shown in html
    assert absent not in html


def test_in_a_browser_text_stays_text_and_a_box_lies_on_its_defect(page, tmp_path):
    rs = np.ones((100, 200), np.float32)
    result = Result(
        MARKUP,
        "fail",
        bin=MARKUP,
        reasons=(Note("above_limit", MARKUP),),
        warnings=(Note("assumed", MARKUP),),
        values={"pmp_w": 5.05, "rs_mlm_ohm_cm2": 0.5, "rs_jia_ohm_cm2": 7.0},
        missing={"irev_a": MARKUP},
        bounds={"irev_a": {"at_least": 10.0}},
        reported={"pmp_w": 5.0, MARKUP: 1.0},
        defects=(Defect("high_rs", (20, 100, 29, 149)),),
        geometry=Geometry(rs.shape, (0, 0, 99, 199)),
    )
    (file := tmp_path / "report.html").write_text(render_report(Evidence(result.to_record(), {"rs": rs})), "utf-8")
    page.goto(file.as_uri())

    assert page.requested == [file.as_uri()]
    assert page.inner_text("h1") == page.inner_text(".verdict span") == MARKUP
    assert all(MARKUP in page.text_content(part) for part in (".reasons", ".warnings", "#missing", "#reported"))
    assert "≥ 10" in page.inner_text(".headline")
    assert "+1.00" in page.inner_text("#reported")
    assert page.locator("#methods .biased td").first.inner_text() == "Jia and Anderson"
    image, box = page.locator("img").bounding_box(), page.locator(".box").bounding_box()
    place = [(box["x"] - image["x"]) / image["width"], (box["y"] - image["y"]) / image["height"]]
    size = [box["width"] / image["width"], box["height"] / image["height"]]
    assert place + size == pytest.approx([0.5, 0.2, 0.25, 0.1], abs=0.005)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_file_name_that_is_no_text_can_still_be_written():
    assert b"cell-?" in render_report(Evidence(Result("cell-\udcff", "pass").to_record())).encode()


def test_a_pixels_colour_reads_back_as_its_value_on_the_colour_bar():
    j0 = np.tile(np.linspace(50e-15, 250e-15, 50, dtype=np.float32), (20, 1))
    j0[:4] = np.nan
    (picture,) = pictures({"j0": j0.repeat(3, 0).repeat(3, 1), "rs": np.full((9, 9), np.nan)}, longest_px=50)
    image = Image.open(io.BytesIO(base64.b64decode(picture.png.partition(",")[2])))
    low, _, high = map(float, picture.ticks)
    assert picture.unit == "fA/cm²"
    assert low + (high - low) * (np.asarray(image)[10] / 254) == pytest.approx(1e15 * j0[10], abs=1.5)
    assert np.array_equal(np.asarray(image.convert("RGBA"))[..., 3] == 0, np.isnan(j0))


@pytest.mark.parametrize("level", [0.0, -1.0, 3e38])
def test_an_even_map_gets_a_scale(level):
    (picture,) = pictures({"rs": np.full((4, 4), level, np.float32)}, longest_px=64)
    assert float(picture.ticks[0]) <= level < float(picture.ticks[2])


def test_methods_stand_against_the_first_sound_one():
    values = {"rs_dark_ohm_cm2": 0.2, "rs_suns_voc_ohm_cm2": 0.8}
    rows = tables.method_rows(Result("", "pass", values=values, uncertainty={"rs_dark_ohm_cm2": 0.08}).to_record())
    assert [(row.position, row.half_width) for row in rows] == [(50, 0), (12.5, 5)]


@pytest.mark.parametrize(
    ("value", "text"), [(0.5, "0.5000"), (38232.4, "38,232"), (3.0, "3"), (5.8e-5, "0.00005800"), (1e-13, "1.000e-13")]
)
def test_digits(value, text):
    assert figures.digits(value) == text

"""Takes the pictures in docs/images/ from a simulated line: `python -m tests.studies.screenshots`.

The line runs in real time for about a minute, and the picture shows its cycle time, so use a quiet machine.
"""

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from tests.report.test_station_pages import serving
from tests.simulator import Simulator
from tests.station.running import RunningStation

IMAGES = Path(__file__).parents[2] / "docs" / "images"
CELLS = 214
FLAGS = ("--frame-size", "512", "--fault", "misfire:0.01", "--seed", "3")


def save(png, name):
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=2).save(IMAGES / name, optimize=True)


def run_line(station):
    simulator = station.simulator
    simulator.present("reference", repeat=True)
    subprocess.run([sys.executable, "-m", "tester", "calibrate", station.file, simulator.certificate_file], check=True)
    simulator.present("good")
    for number in range(1, CELLS + 1):
        station.line.test(f"W{number:06d}", lot="L-2611")


def photograph(page, url, station):
    page.goto(url)
    page.locator("#state.idle").wait_for()
    station.simulator.present("defective")
    station.line.test(cell_id := f"W{CELLS + 1:06d}", lot="L-2611")
    page.locator("#latest-id", has_text=cell_id).wait_for()
    page.locator("#state.pass").wait_for()
    save(page.screenshot(), "dashboard.png")

    page.set_viewport_size({"width": 1240, "height": 900})
    page.click("#latest-link")
    maps = page.locator("#maps").bounding_box()
    top_part = {"x": 0, "y": 50, "width": 1240, "height": maps["y"] + maps["height"] - 35}
    save(page.screenshot(full_page=True, clip=top_part), "report.png")


def main():
    IMAGES.mkdir(exist_ok=True)
    with (
        tempfile.TemporaryDirectory() as directory,
        Simulator(directory, *FLAGS) as simulator,
        RunningStation(simulator) as station,
    ):
        run_line(station)
        with serving(station.file, simulator.directory) as url, sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1920, "height": 1080})
            page.set_default_timeout(120_000)
            photograph(page, url, station)


if __name__ == "__main__":
    main()

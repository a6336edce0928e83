"""`tester dashboard` and `tester show`, beside a real daemon and the simulator."""

import re
import shutil
import socket
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from tester.cli import dashboard, show
from tester.cli.main import main
from tester.station.rehearsal.processes import Child
from tester.store.reader import StoreReader
from tests.report.cells import MARKUP
from tests.simulator import Simulator
from tests.station.running import RunningStation, wait_until


@contextmanager
def serving(station_file, directory):
    child = Child("dashboard", ["tester", "dashboard", str(station_file), "--port=0", "--exit-with-stdin"], directory)
    try:
        first_line = wait_until(lambda: child.require_alive() or child.lines())[0]
        yield re.search(r"http://127\.0\.0\.1:\d+/", first_line)[0]
        child.process.stdin.close()
        assert child.process.wait(30) == 0
        assert child.lines() == [first_line]
    finally:
        child.kill()


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    directory = tmp_path_factory.mktemp("station")
    with (
        Simulator(directory, "--speed", "20", "--frame-size", "256") as simulator,
        RunningStation(simulator) as running,
    ):
        simulator.present("good", "shunted", "good")
        running.results = [running.measure(cell_id) for cell_id in ("first", MARKUP, "last")]
        running.store = running.settings.store.directory
        with StoreReader(running.store) as store:
            wait_until(lambda: store.capture_folder(3))
        yield running


@pytest.fixture(scope="module")
def address(station):
    with serving(station.file, station.file.parent) as url:
        yield url


def await_state(page, pattern):
    page.locator("#state strong", has_text=re.compile(pattern)).wait_for()


def test_the_page_shows_the_line_and_opens_its_cells(page, station, address):
    page.goto(address)
    await_state(page, "READY|RUNNING")
    assert page.inner_text("#yield strong") == "66.7%"
    assert page.inner_text("#latest-id") == "last"
    assert f"{station.results[2]['values']['efficiency_pct']:.2f}" in page.inner_text("#latest-figures")
    assert page.locator("#trend-0 .point").count() == page.locator("#latest-maps img").count() == 3
    assert page.inner_text("#rejects .typed") == MARKUP
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    point = page.locator("#cycle .point").nth(1).bounding_box()
    page.mouse.move(point["x"] + point["width"] / 2, point["y"] + point["height"] / 2)
    page.locator("#cycle .hovertext").wait_for()
    assert page.text_content("#cycle .hovertext").startswith(MARKUP)
    page.mouse.down()
    page.mouse.up()
    page.wait_for_url("**/cell?seq=2")
    assert page.inner_text("h1") == MARKUP
    assert page.inner_text(".verdict strong") == "FAIL"

    page.click("nav a")
    page.fill("#search", MARKUP[:8])
    assert page.locator("#ids option").get_attribute("value") == MARKUP
    page.press("#search", "Enter")
    page.click("li a.typed")
    page.locator("#curves svg").first.wait_for()
    assert page.inner_text("h1") == MARKUP
    assert [url for url in page.requested if not url.startswith(address)] == []


def test_an_id_typed_before_the_script_has_loaded_gets_its_suggestions(page, address):
    held = []
    page.route("**/page.js", lambda route: held.append(route))
    with page.expect_request("**/page.js"):
        page.goto(address, wait_until="commit")
    page.fill("#search", "fir")
    wait_until(lambda: page.title() and held)[0].continue_()  # a call into the page lets its events through
    assert page.locator("#ids option").get_attribute("value") == "first"


def test_the_page_says_when_the_daemon_is_gone_and_when_it_is_back(page, station, address):
    page.goto(address)
    await_state(page, "READY|RUNNING")
    station.daemon.kill()
    await_state(page, "DAEMON GONE")
    assert page.inner_text("#latest-id") == "last"
    station.start()
    await_state(page, "READY|RUNNING")


def test_the_page_waits_for_a_first_journal_and_says_when_its_server_is_gone(page, station, tmp_path):
    shutil.copy(station.file, tmp_path)  # the store is named relative to this file
    with serving(tmp_path / station.file.name, tmp_path) as url:
        page.goto(url)
        page.locator("#waiting").wait_for()
        assert not (tmp_path / station.store.name).exists()
    await_state(page, "PAGE OFFLINE")
    page.goto("about:blank")
    page.errors[:] = [error for error in page.errors if "net::ERR" not in error]


@pytest.mark.parametrize(
    ("method", "path", "host", "status"),
    [
        ("GET", "/api/view", "localhost:1", 200),
        ("GET", "/api/view", "[::1]", 200),
        ("GET", "/api/view", "localhost.example", 400),
        ("GET", "/api/view?span=week", "localhost", 400),
        ("POST", "/api/view", "localhost", 405),
        ("GET", "/cell?id=absent", "localhost", 404),
        ("GET", "/cell?seq=99", "localhost", 404),
        ("GET", "/cell?seq=" + "9" * 30, "localhost", 400),
    ],
)
def test_requests(address, method, path, host, status):
    with closing(HTTPConnection(urlsplit(address).netloc)) as connection:
        connection.request(method, path, headers={"Host": host})
        assert connection.getresponse().status == status


def test_a_taken_port_is_refused_if_asked_for_and_passed_over_if_not(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        monkeypatch.setattr(dashboard, "DEFAULT_PORT", port := taken.getsockname()[1])
        with dashboard._listen("127.0.0.1", None) as other:
            assert other.getsockname()[1] != port
        with pytest.raises(ValueError, match=f"cannot listen on 127.0.0.1, port {port}"):
            dashboard._listen("127.0.0.1", port)


def test_without_the_extra_the_refusal_says_how_to_get_it(monkeypatch, capsys):
    monkeypatch.setattr(dashboard, "_EXTRA", ("not_installed",))
    assert main(["dashboard", "station.toml"]) == 2
    assert "inline-tester[dashboard]" in capsys.readouterr().err


def test_show_writes_the_whole_report(page, station, tmp_path):
    assert main(["show", str(station.file), "first", "--out", str(tmp_path)]) == 0
    page.goto((tmp_path / "report.html").as_uri())
    assert len(page.requested) == 1
    captions = " ".join(page.locator("figcaption").all_inner_texts())
    assert all(part in captions for part in ("Light I-V", "along the curve", "Local ideality", "fill factor", "Ω·cm²"))
    assert "Corrected for Rs" in page.text_content("#curves")
    assert page.locator("#methods tr").count() > 10
    assert page.locator("#maps img").first.evaluate("image => image.naturalWidth") == 256
    assert "differs" not in page.inner_text("footer")


def test_the_stored_record_stays_the_truth(station):
    stored = station.results[0]
    older = stored | {"verdict": "fail", "values": stored["values"] | {"pmp_w": 1.0}}
    with StoreReader(station.store) as store:
        evidence = show.full_evidence(store, older)
    assert (evidence.record["verdict"], evidence.record["values"]["pmp_w"]) == ("fail", 1.0)
    assert "differs in 1 of those values, such as pmp_w" in evidence.origin
    assert set(evidence.added) == evidence.record["values"].keys() - stored["values"].keys() != set()


def test_a_damaged_capture_leaves_the_thumbnails(station):
    with StoreReader(station.store) as store:
        (store.capture_folder(3) / "capture.toml").write_text("[")
        evidence = show.full_evidence(store, station.results[2])
    assert "could not be used" in evidence.origin
    assert evidence.maps["rs"].shape == (64, 64)


@pytest.mark.parametrize(
    ("arguments", "cause"), [(["fir"], "ids that begin so: first"), (["first", "--seq=2"], "no result 2 of cell")]
)
def test_show_names_what_it_cannot_find(station, capsys, arguments, cause):
    assert main(["show", str(station.file), *arguments]) == 2
    assert cause in capsys.readouterr().err

"""One daemon, used as a line uses it."""

import hashlib
import json
import os
import signal
import socket
import subprocess
import sys

import msgpack
import pytest
import zmq

import tester
from tester.cli.main import main
from tester.line.protocol import Refused
from tester.store.reader import Selection, StoreReader
from tests.simulator import Simulator
from tests.station.running import RunningStation, wait_until


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    options = ("--cell", "perc", "--seed", "3", "--speed", "20", "--frame-size", "256")
    with Simulator(tmp_path_factory.mktemp("line"), *options) as simulator, RunningStation(simulator) as running:
        yield running


@pytest.fixture
def connect(station):
    """Sockets for a controller that knows only pyzmq, msgpack and docs/protocol.md."""
    context, made = zmq.Context(), []

    def make(kind):
        made.append(context.socket(kind))
        made[-1].rcvtimeo = 60_000
        made[-1].connect(station.simulator.station["line"]["results" if kind == zmq.SUB else "commands"])
        return made[-1]

    yield make
    context.destroy(linger=0)


def ask(requester, **request):
    requester.send(msgpack.packb(request))
    return msgpack.unpackb(requester.recv())


def test_the_store_holds_all_that_gave_a_verdict(station):
    """First in the file: behind many cells, a busy disk could make the archive skip this one."""
    cell_id = "../<b>\"'; smua.reset()\n\x1b[2J"
    record = station.result_of(station.line.test(cell_id, lot="lot 7")["request_id"])
    with StoreReader(station.settings.store.directory) as store:
        assert list(store.records(Selection(lot="lot 7", cell_id=cell_id), curves=True)) == [record]
        assert {"rs", "j0"} <= store.preview(record["seq"]).maps.keys()
        assert store.recipe_text(record["recipe"]["sha256"]) == station.settings.recipe.read_text(encoding="utf-8")
        capture = tester.read_capture(wait_until(lambda: store.capture_folder(record["seq"])))
    assert tester.analyze(capture, tester.read_recipe(station.settings.recipe)).values == record["values"]
    assert cell_id in [json.loads(line).get("cell_id") for line in station.daemon.lines()]


def test_a_plain_client_tests_thirty_cells(station, connect):
    requester, subscriber = connect(zmq.REQ), connect(zmq.SUB)
    subscriber.subscribe(b"")
    assert subscriber.recv_multipart()[0] == b"status"
    before, presented = ask(requester, op="status")["last_seq"], len(station.simulator.truth())
    for number in range(30):
        request = {"op": "test", "cell_id": f"W{number}", "request_id": f"plain-{number}"}
        assert ask(requester, **request) == request | {"ok": True, "duplicate": False}
        assert ask(requester, **request) == request | {"ok": True, "duplicate": True}
    heard = []
    while len(heard) < 30:
        topic, body = subscriber.recv_multipart()
        heard += [msgpack.unpackb(body)] * (topic == b"result")

    assert [(record["seq"], record["cell_id"]) for record in heard] == [(before + 1 + n, f"W{n}") for n in range(30)]
    assert len(station.simulator.truth()) == presented + 30
    assert ask(requester, op="replay", after=before)["results"] == heard
    assert ask(requester, op="replay", after=before + 1, limit=2)["results"] == heard[1:3]
    for record in heard:
        values, truth = record["values"], station.simulator.truth_at(record["time"])["values"]
        assert record["verdict"] != "retest"
        if truth["pmp_w"] < 0.1:  # a dead or shorted cell has no power point
            assert record["verdict"] == "fail"
            continue
        assert record["timing_ms"].keys() == {"programmed", "acquire", "analyze"}
        assert values["pmp_w"] == pytest.approx(truth["pmp_w"], rel=0.002)
        assert values["rs_mlm_ohm_cm2"] == pytest.approx(truth["rs_mlm_ohm_cm2"], rel=0.05)
        assert values["map_rs_mean_ohm_cm2"] > 0


@pytest.mark.skipif(sys.platform == "win32", reason="freezes the simulator")
def test_a_burst_gets_busy_and_status_overtakes_it(station, connect):
    dealer = connect(zmq.DEALER)
    before = station.line.status()["last_seq"]
    names = ["burst-0", *(f"burst-{number}" for number in range(20))]
    station.simulator.process.send_signal(signal.SIGSTOP)  # no cell can end before the whole burst is in
    try:
        for request in [*({"op": "test", "cell_id": name, "request_id": name} for name in names), {"op": "status"}]:
            dealer.send(msgpack.packb(request))
        *refused, status = (msgpack.unpackb(dealer.recv()) for _ in range(16))
    finally:
        station.simulator.process.send_signal(signal.SIGCONT)
    assert [(reply["request_id"], reply["error"]) for reply in refused] == [(name, "busy") for name in names[6:]]
    assert (status["state"], status["queued"]) == ("busy", 4)
    taken = [msgpack.unpackb(dealer.recv()) for _ in range(6)]
    assert [reply["request_id"] for reply in taken] == names[:6]
    assert [reply["duplicate"] for reply in taken] == [False, True, False, False, False, False]
    assert station.measure(names[6])["seq"] == before + 6


def test_a_request_id_that_comes_with_another_cell_raises_an_alarm(station):
    station.measure("owner")
    station.line.test("owner", "owner")
    assert not station.alarms()
    reply = station.line.test("intruder", "owner")
    assert (reply["duplicate"], reply["cell_id"], station.alarms()) == (True, "owner", {"request_id_reused"})
    station.measure("intruder")
    assert not station.alarms()


@pytest.mark.skipif(sys.platform != "linux", reason="needs a file name that is not Unicode")
def test_a_refusal_that_quotes_a_latin_1_file_name_stalls_nothing(station):
    stray = station.settings.recipe.with_name(os.fsdecode(b"gr\xfcn.toml"))
    stray.touch()
    try:
        with pytest.raises(Refused, match="unknown_recipe"):
            station.line.load_recipe("grun")
    finally:
        stray.unlink()
    assert station.measure("after-latin-1")["verdict"] != "retest"


def test_a_controller_may_leave_in_mid_request(station, connect):
    station.measure("before-leaving")
    leaver = connect(zmq.REQ)
    leaver.send(msgpack.packb({"op": "test", "cell_id": "left", "request_id": "left"}))
    leaver.close(linger=5000)
    assert station.result_of("left")["verdict"] != "retest"


@pytest.mark.parametrize(
    "request_",
    [
        {"op": "test", "cell_id": "a"},
        {"op": "test", "cell_id": 5, "request_id": "a"},
        {"op": "test", "cell_id": "a" * 257, "request_id": "a"},
        {"op": "test", "cell_id": "a", "request_id": "a", "lot": ["x"]},
        {"op": "replay", "after": -1},
        {"op": "replay", "after": 0, "limit": 0},
        {"op": "load_recipe", "name": None},
    ],
)
def test_wrong_fields_are_refused(connect, request_):
    assert ask(connect(zmq.REQ), **request_)["error"] == "bad_request"


def test_a_second_daemon_is_refused(station):
    second = subprocess.run([sys.executable, "-m", "tester", "serve", station.file], capture_output=True, text=True)
    assert second.returncode == 2
    assert "another daemon is running" in second.stderr


def test_the_terminal_commands(station, capsys, tmp_path):
    def output(*arguments):
        assert main([arguments[0], str(station.file), *arguments[1:]]) == 0
        return capsys.readouterr().out

    record = json.loads(output("trigger", "--json", "by\x1bhand"))
    assert "by\\x1bhand" in output("watch", "--after", str(record["seq"] - 1), "--count", "1")
    assert f"{record['seq']} in journal" in output("status")
    assert f"{record['seq']} results, checked" in output("backup", str(tmp_path))
    output("backup", f"{tmp_path}/new/")
    assert len(list(tmp_path.glob("new/journal-*.sqlite"))) == 1


def test_status_loads_no_numerical_library(station):
    script = "import sys; from tester.cli.main import main; main(sys.argv[1:]); assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", script, "status", station.file], check=True, capture_output=True)


def test_a_run_of_retests_stops_the_line_for_a_while(station):
    station.measure("before-the-run")
    for number in range(station.settings.line.fault_after):
        station.simulator.fault("no-contact")
        assert station.measure(f"lifted-{number}")["reasons"][0]["code"] == "no_contact"
    while (heard := station.line.next_message()[1]).get("code") != "repeated_retests":
        pass
    assert heard["stops_line"]
    assert station.measure("in-contact")["verdict"] != "retest"
    wait_until(lambda: not station.alarms())


def test_a_silent_meter_gives_a_retest_by_the_deadline_and_one_pulse(station):
    default = station.settings.recipe
    hasty = default.read_text(encoding="utf-8").replace("deadline_ms = 40000", "deadline_ms = 1000")
    default.with_name("hasty.toml").write_text(hasty, encoding="utf-8")
    station.line.load_recipe("hasty")
    station.simulator.fault("silent-meter")
    presented = len(station.simulator.truth())
    assert station.measure("silent")["reasons"][0]["code"] == "deadline"
    station.await_state("ready")
    station.line.load_recipe(default.stem)
    after = station.measure("after-silence")
    assert after["verdict"] != "retest"
    assert station.simulator.truth_at(after["time"]) == station.simulator.truth()[presented]


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_a_full_disk_refuses_cells_until_there_is_room(station):
    import resource

    pid, unlimited = station.daemon.process.pid, resource.RLIM_INFINITY
    before, presented = station.measure("before-full")["seq"], len(station.simulator.truth())
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (1, unlimited))
    try:
        with pytest.raises(Refused) as refusal:
            station.line.test("no-room", "no-room")
        assert (refusal.value.code, station.line.status()["state"]) == ("fault", "fault")
        assert "store_failed" in station.alarms()
        assert len(station.simulator.truth()) == presented
    finally:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    assert station.measure("no-room")["seq"] == before + 1


def test_a_recipe_is_switched_whole_or_not_at_all_and_outlives_a_kill(station):
    default = station.settings.recipe
    text = default.read_text(encoding="utf-8")
    other = text + '\n[[limit]]\nvalue = "pmp_w"\nmin = 100\nbin = "too_weak"\n'
    default.with_name("other.toml").write_text(other, encoding="utf-8")
    default.with_name("misspelt.toml").write_text(other.replace('"pmp_w"', '"pnp_w"'), encoding="utf-8")
    unsafe = text + '\n[[step]]\nkind = "reverse"\nend_v = -39\ncurrent_limit_a = 1\n'
    default.with_name("unsafe.toml").write_text(unsafe, encoding="utf-8")

    sha256 = station.line.load_recipe("other")["recipe"]["sha256"]
    assert sha256 == hashlib.sha256(other.encode()).hexdigest()
    for name, code in [("misspelt", "bad_recipe"), ("unsafe", "bad_recipe"), ("../recipes/other", "unknown_recipe")]:
        with pytest.raises(Refused) as refusal:
            station.line.load_recipe(name)
        assert refusal.value.code == code
    assert station.measure("other-product")["verdict"] == "fail"
    station.daemon.kill()
    station.start()
    assert station.measure("still-other")["recipe"]["sha256"] == sha256
    station.line.load_recipe(default.stem)


@pytest.mark.skipif(not hasattr(socket, "AF_UNIX"), reason="systemd's socket")
def test_it_starts_with_an_instrument_off_and_tells_systemd(station, tmp_path, monkeypatch):
    station.daemon.kill()
    station.simulator.switch("camera", on=False)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "n"))
        systemd.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "n"))
        station.launch()
        wait_until(lambda: systemd.recv(999) == b"READY=1")
        assert systemd.recv(999).startswith(b"WATCHDOG=1\nSTATUS=fault")
    assert station.alarms() == {"camera_offline"}
    with pytest.raises(Refused, match="camera"):
        station.line.test("waiting", "waiting")
    station.simulator.switch("camera", on=True)
    station.await_state("ready")
    assert station.measure("waiting")["verdict"] != "retest"

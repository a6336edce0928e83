"""The server and the client on real sockets, with a station reduced to a list of results."""

import os
import socket
import threading
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import msgpack
import pytest
import zmq

from tester import InputError, LineClient
from tester.cli.main import main
from tester.line.protocol import Refused
from tester.line.server import LineServer
from tester.model.station import LineSettings


class ListStation:
    def __init__(self, journal_id="first", results=0):
        self.journal_id = journal_id
        self.results = [{"seq": seq, "of": journal_id} for seq in range(1, results + 1)]
        self.tests = []
        self.answers_tests = True

    def status(self):
        return {"last_seq": len(self.results), "journal_id": self.journal_id}

    def add(self, *, publish):
        self.results.append({"seq": len(self.results) + 1, "of": self.journal_id})
        if publish:
            self.server.publish("result", self.results[-1])

    def test(self, call):
        self.tests.append(call.request["request_id"])
        if self.answers_tests:
            call.answer()

    def bulk(self, call):
        if self.server.is_behind(call.peer):
            self.tests.append("refused")
            raise Refused("busy", "behind")
        self.tests.append("answered")
        call.answer(data=bytes(2**21))

    @contextmanager
    def serving(self, settings):
        handlers = {
            "status": lambda call: call.answer(**self.status()),
            "replay": lambda call: call.answer(results=self.results[call.request["after"] :][:3], **self.status()),
            "test": self.test,
            "bulk": self.bulk,
            "crash": lambda call: 1 / 0,
        }
        stop = threading.Event()

        def loop():
            while not stop.is_set():
                self.server.serve(handlers, 0.02)
                self.server.publish("status", self.status())

        with LineServer(settings) as self.server:
            thread = threading.Thread(target=loop)
            thread.start()
            try:
                yield self
            finally:
                stop.set()
                thread.join()


@pytest.fixture
def settings():
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return LineSettings(*(f"tcp://127.0.0.1:{end.getsockname()[1]}" for end in (one, other)))


@pytest.fixture
def station(settings):
    with ListStation().serving(settings) as running:
        yield running


@pytest.fixture
def peer(settings):
    context, made = zmq.Context(), []

    def make(kind, endpoint=settings.commands, **options):
        made.append(context.socket(kind))
        for name, value in ({"rcvtimeo": 20_000} | options).items():
            setattr(made[-1], name, value)
        made[-1].connect(endpoint)
        return made[-1]

    yield make
    context.destroy(linger=0)


def wait_until(condition):
    give_up = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.01)


STATUS = msgpack.packb({"op": "status", "request_id": "mine"})


def test_a_correlating_req_gets_its_echo(station, peer):
    req = peer(zmq.REQ, req_correlate=1, req_relaxed=1)
    req.send(STATUS)
    assert msgpack.unpackb(req.recv()) == {"op": "status", "request_id": "mine", "ok": True, **station.status()}


@pytest.mark.parametrize("envelope", [[], [b""], [b"hop", b"tag", b""]])
def test_a_dealer_gets_its_envelope_back(station, peer, envelope):
    dealer = peer(zmq.DEALER)
    dealer.send_multipart([*envelope, STATUS])
    assert dealer.recv_multipart()[:-1] == envelope


def test_each_bad_message_gets_its_code_and_does_no_harm(station, peer):
    dealer = peer(zmq.DEALER)
    for frames, code in [
        ([b""], "bad_request"),
        ([b"", b""], "bad_request"),
        ([b"", STATUS, STATUS], "bad_request"),
        ([b"", msgpack.packb({"op": 7})], "bad_request"),
        ([b"", msgpack.packb({"op": "stauts"})], "unknown_op"),
        ([b"", msgpack.packb({"op": "status", "pad": bytes(20_000_000)})], "too_large"),
        ([b"", msgpack.packb({"op": "crash"})], "internal_error"),
        ([b"", STATUS], None),
    ]:
        dealer.send_multipart(frames)
        reply = msgpack.unpackb(dealer.recv_multipart()[-1])
        assert (reply["ok"], reply.get("error")) == (code is None, code)


def test_a_peer_that_reads_nothing_is_sent_no_more_pages(station, peer, settings):
    deaf = peer(zmq.DEALER, rcvhwm=1)
    for _ in range(40):
        deaf.send(msgpack.packb({"op": "bulk"}))
    wait_until(lambda: len(station.tests) == 40)
    assert station.tests.count("answered") < 20
    with LineClient.local(settings) as other:
        assert all(other.request("bulk")["data"] for _ in range(10))


def test_a_stalled_subscriber_holds_nothing_up_and_is_not_kept_for(station, peer, settings):
    stalled = peer(zmq.SUB, settings.results, rcvhwm=1, subscribe=b"")
    stalled.recv_multipart()
    for _ in range(5000):
        station.server.publish("result", bytes(20_000))
    station.add(publish=False)  # a heartbeat that shows it comes after all of them
    kept = 0
    while (frames := stalled.recv_multipart())[0] == b"result" or not msgpack.unpackb(frames[1])["last_seq"]:
        kept += frames[0] == b"result"
    assert 0 < kept < 1000


def test_a_taken_port_is_named(station, settings):
    with pytest.raises(InputError, match=f"cannot listen on {settings.commands}"):
        LineServer(settings)


def test_the_client_fills_a_gap_and_a_lost_tail(station, settings):
    for _ in range(7):
        station.add(publish=False)
    with LineClient.local(settings, after=2) as line:
        assert [line.next_result()["seq"] for _ in range(5)] == [3, 4, 5, 6, 7]
        for publish in (True, False, False, True, False):
            station.add(publish=publish)
        station.server.publish("result", station.results[3])
        assert [line.next_result()["seq"] for _ in range(5)] == [8, 9, 10, 11, 12]
        assert line.next_result(0.1) is None


def test_a_client_with_no_start_hears_its_own_first_cell(station, settings):
    station.add(publish=False)
    with LineClient.local(settings) as line:
        line.test("cell")
        station.add(publish=False)
        assert line.next_result()["seq"] == 2


def test_the_client_starts_again_on_a_replaced_journal(settings):
    with LineClient.local(settings, after=0) as line:
        with ListStation("first", 3).serving(settings):
            assert [line.next_result()["seq"] for _ in range(3)] == [1, 2, 3]
        with ListStation("second", 2).serving(settings):
            assert [line.next_result() for _ in range(2)] == [{"seq": seq, "of": "second"} for seq in (1, 2)]


def test_a_test_is_sent_again_after_a_restart(settings):
    first, second = ListStation(), ListStation()
    first.answers_tests = False
    with LineClient.local(settings) as line, ExitStack() as running:
        running.enter_context(first.serving(settings))
        asking = threading.Thread(target=line.test, args=("cell", "once"))
        asking.start()
        wait_until(lambda: first.tests)
        running.close()
        running.enter_context(second.serving(settings))
        asking.join()
    assert first.tests == second.tests == ["once"]


def test_a_request_that_timed_out_never_arrives_later(settings):
    with LineClient.local(settings, after=0, timeout_s=0.1) as line:
        with pytest.raises(TimeoutError, match=settings.commands):
            line.test("cell", "stale")
        line.timeout_s = 20
        with ListStation().serving(settings) as station:
            line.test("cell", "fresh")
    assert station.tests == ["fresh"]


def test_curve_lets_in_only_listed_keys(settings, tmp_path, capsys):
    for name in ("station", "plc", "stranger"):
        assert main(["keygen", str(tmp_path / name)]) == 0
    assert main(["keygen", str(tmp_path / "plc")]) == 2
    assert os.name != "posix" or (tmp_path / "plc.key_secret").stat().st_mode & 0o077 == 0
    (clients := tmp_path / "clients").mkdir()
    (clients / "broken.key").write_text("not a key")
    secured = replace(settings, secret_key=tmp_path / "station.key_secret", client_keys=clients)

    def client(name, timeout_s):
        keys = {"server_key": tmp_path / "station.key", "secret_key": tmp_path / f"{name}.key_secret"} if name else {}
        return LineClient(settings.commands, settings.results, timeout_s=timeout_s, **keys)

    with ListStation().serving(secured):
        (tmp_path / "plc.key").rename(clients / "plc.key")
        for welcome in (client("plc", 20), LineClient.local(secured)):
            with welcome:
                assert welcome.status()["ok"]
                assert welcome.next_message()[0] == "status"
        for name in ("stranger", None):
            with client(name, 0.3) as unwelcome:
                with pytest.raises(TimeoutError):
                    unwelcome.status()
                assert unwelcome.next_message() is None

"""Signals in mid-cycle, with the simulator at the speed of life."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tester.line.client import LineClient
from tester.store.journal import Journal
from tester.store.reader import StoreReader
from tests.simulator import Simulator
from tests.station.running import RunningStation, wait_until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")


@pytest.fixture(scope="module")
def shared_station(tmp_path_factory):
    with Simulator(tmp_path_factory.mktemp("line"), "--frame-size", "256", "--bad-share", "0") as simulator:
        with simulator.recipe_file.open("a") as recipe:  # a slow step, so that a signal surely comes in mid-cycle
            recipe.write('\n[[step]]\nkind = "dark"\nend_v = 0.6\ncurrent_limit_a = 20\nsweep_ms = 300\n')
        with RunningStation(simulator) as running:
            yield running


@pytest.fixture
def station(shared_station):
    if shared_station.daemon.process.poll() is not None:
        shared_station.daemon.kill()
        shared_station.start()
    return shared_station


@pytest.fixture
def in_mid_sweep(station):
    """Start a test, and give its future reply once the measurement has begun."""
    with (
        LineClient.local(station.settings.line, timeout_s=60) as line,
        StoreReader(station.settings.store.directory) as store,
        ThreadPoolExecutor(1) as pool,
    ):

        def start(cell_id):
            reply = pool.submit(line.test, cell_id, cell_id)
            wait_until(lambda: store.cell_of_request(cell_id) and station.simulator.state()["lamp_armed"])
            return reply

        yield start


def test_a_kill_in_mid_sweep_gives_one_retest_and_one_pulse(station, in_mid_sweep):
    station.measure("first")
    station.simulator.fault("silent-meter")  # holds the cell until the kill, however late that comes
    presented = len(station.simulator.truth())
    reply = in_mid_sweep("killed")
    station.daemon.kill()
    with Journal(station.settings.store.directory) as journal:
        token = journal.owed_pulse()
    station.start()
    state = station.simulator.state()
    assert not (state["lamp_on"] or state["bias_on"])
    assert reply.result()["duplicate"]
    killed = station.result_of("killed")

    station.daemon.kill()
    with Journal(station.settings.store.directory) as journal:
        assert token and journal.owed_pulse() is None
        journal.owe_pulse(token)  # as if this kill had come between the pulse and its note
    station.start()
    following = station.measure("following")
    assert (killed["verdict"], killed["reasons"][0]["code"]) == ("retest", "interrupted")
    assert (following["seq"], following["verdict"] != "retest") == (killed["seq"] + 1, True)
    cells = [station.simulator.truth_at(record["time"]) for record in (killed, following)]
    assert cells == station.simulator.truth()[presented - 1 : presented + 1]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_finishes_the_cell_in_hand(station, in_mid_sweep, number):
    reply = in_mid_sweep(number.name)
    station.daemon.process.send_signal(number)
    assert station.daemon.process.wait(60) == 0
    assert not reply.result()["duplicate"]
    state = station.simulator.state()
    assert not (state["lamp_on"] or state["lamp_armed"] or state["bias_on"])
    with StoreReader(station.settings.store.directory) as store:
        assert "pmp_w" in store.latest(number.name)["values"]

"""Each fault shows where it would on hardware, and is gone with the next cell."""

import numpy as np
import pytest

from firmware_sim.bench.faults import Faults
from firmware_sim.links import connection
from firmware_sim.links.ports import TcpPort
from tests.firmware_sim.wire.clients import LineClient, TspClient
from tests.firmware_sim.wire.test_bench import expose, flash, temperature_c


@pytest.fixture
def inflict(sim, meter, monitor, camera, lamp):
    """Shows the simulator a test of one flash, one frame and one sweep, so that a fault strikes the first of each."""
    expose(meter, camera, lamp, "i", tag=1)

    def present(fault):
        sim.fault(fault)
        assert sim.truth()[-1]["faults"] == [fault]

    return present


def test_faults_come_at_their_rate_and_depend_only_on_the_seed():
    def history(rates, seed):
        faults = Faults(rates, seed)
        return [faults.draw(cell) or "misfire" in faults for cell in range(1000)]

    misfires = history({"misfire": 0.2}, seed=1)
    assert sum(misfires) == pytest.approx(200, abs=40)
    assert misfires == history({"misfire": 0.2, "hot-cell": 0.5}, seed=1) != history({"misfire": 0.2}, seed=2)


def test_a_fault_strikes_once_at_any_moment_of_a_usual_test():
    faults = Faults({}, seed=0)
    faults.draw(0)
    assert not any(faults.strikes("misfire") for _ in range(5))
    moments = []
    for cell in range(1, 60):
        faults.draw(cell, forced=["misfire"])
        moments += [chance for chance in range(5) if faults.strikes("misfire")]
    assert len(moments) == 59 and set(moments) == set(range(5))


@pytest.mark.parametrize(("fault", "low", "high"), [("poor-contact", 20, 300), ("no-contact", 1e6, 1e10)])
def test_bad_contact_shows_in_the_check_and_spoils_the_current(sim, inflict, meter, lamp, fault, low, high):
    inflict(fault)
    truth = sim.truth()[-1]["values"]
    assert low < meter.values("smua.contact.r()")[0] < high
    assert meter.hold("v", truth["vmp_v"])[1][5] < 0.98 * truth["imp_a"]
    meter.end_test()
    assert meter.ask("print(smua.contact.check())") == "true"


def test_an_empty_nest_has_no_truth_no_current_and_no_glow(sim, inflict, meter, camera, lamp):
    inflict("empty-nest")
    assert sim.truth()[-1]["values"] == {}
    assert meter.hold("v", 0)[1] == pytest.approx(0, abs=0.01)
    assert np.median(expose(meter, camera, lamp, "i")[2]) < 500


def test_a_misfire_spoils_one_flash(inflict, meter, monitor, lamp):
    inflict("misfire")
    assert flash(meter, monitor, lamp)[0].max() < 0.35
    assert flash(meter, monitor, lamp)[0].min() > 0.95


def test_flicker_shows_in_the_cell_and_in_the_monitor(inflict, meter, monitor, lamp):
    inflict("lamp-flicker")
    suns, current_a = flash(meter, monitor, lamp)
    assert np.ptp(suns) > 0.08 and np.corrcoef(suns, current_a)[0, 1] > 0.95


def test_a_clipped_current_is_flat_and_flagged(sim, inflict, meter):
    inflict("clipped-current")
    assert meter.hold("v", 0)[1].max() < 0.96 * sim.truth()[-1]["values"]["isc_a"]
    assert int(meter.values("amps.statuses[10]")[0]) & 0x40


def test_a_hot_cell_has_a_lower_voltage(sim, inflict, meter, pyrometer):
    inflict("hot-cell")
    excess_k = temperature_c(pyrometer) - 25
    assert excess_k > 18
    loss_v = sim.truth()[-1]["values"]["voc_v"] - meter.hold("i", 0)[0][-1]
    assert loss_v / excess_k == pytest.approx(0.0019, rel=0.15)


def test_a_lost_frame_is_empty(inflict, meter, camera, lamp):
    inflict("lost-frame")
    assert expose(meter, camera, lamp, "i")[2].size == 0


def test_a_stale_frame_is_the_one_before(inflict, meter, camera, lamp):
    inflict("stale-frame")
    tag, _, pixels = expose(meter, camera, lamp, "v", tag=2)
    assert tag == 1 and np.median(pixels) > 3000  # the open-circuit frame of the cell before


@pytest.mark.parametrize("fault", ["silent-meter", "late-reply", "garbled-reply", "dropped-link"])
def test_a_link_fault_waits_for_a_sweep_and_ends_with_the_connection(sim, fault):
    with TspClient(sim.ports["meter"]) as meter:
        meter.reset().hold("v", 0)
        sim.fault(fault)
        assert [meter.ask("*OPC?") for _ in range(3)] == ["1"] * 3
        meter.send('run() print("first") print("second")')
        if is_quiet := fault in ("silent-meter", "late-reply"):
            meter.socket.settimeout(0.2)
        try:
            replies = meter.replies.read(len("first\nsecond\n"))
        except TimeoutError:
            replies = None
    assert (replies is None) == is_quiet
    assert replies != b"first\nsecond\n"
    with TspClient(sim.ports["meter"]) as meter:
        assert meter.ask("*OPC?") == "1"


def test_a_late_reply_answers_the_next_query(monkeypatch):
    def echo(client):
        for line in client.lines():
            client.reply(line.encode() + b"\n")

    monkeypatch.setattr(connection, "LATE_BY_S", 0.05)
    port = TcpPort(echo)
    port.troubles.plan("late")
    with LineClient(port.number) as client:
        assert [client.ask("first", "second"), client.ask("third"), client.ask()] == ["first", "second", "third"]
    port.switch(on=False)


def test_an_error_can_appear_in_the_queue_alone(sim, meter):
    sim.trouble("meter", "queued-error")
    assert meter.errors() == [5046]


def test_half_a_line(sim, meter):
    sim.trouble("meter", "half-line")
    meter.send('print("1234567")', 'print("more")')
    assert meter.read_until_quiet(4) == b"1234"


def test_endless_bytes(sim, meter):
    sim.trouble("meter", "endless")
    meter.send("*IDN?")
    assert b"\n" not in meter.replies.read(100_000)


def test_a_block_without_its_newline(sim, meter):
    sim.trouble("meter", "no-final-newline")
    meter.send('print("text") format.data = format.REAL32 printnumber(0)')
    assert meter.read_until_quiet(11) == b"text\n#0\0\0\0\0"


def test_a_meter_that_was_off_has_forgotten_everything(sim, meter):
    assert meter.errors("kept = 1 smua.source.output = 1") == []
    assert sim.switch("meter", on=False)["bias_on"] is False
    with pytest.raises(ConnectionRefusedError):
        TspClient(sim.ports["meter"])
    sim.switch("meter", on=True)
    with TspClient(sim.ports["meter"]) as fresh:
        assert fresh.ask("print(kept)") == "nil"

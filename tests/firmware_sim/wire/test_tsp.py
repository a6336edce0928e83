"""The 2651A's language, errors and trigger model."""

import numpy as np
import pytest
from pymeasure.instruments.keithley import Keithley2600

from tests.firmware_sim.wire.clients import LineClient, TspClient, eventually

OVERRUN = "status.operation.instrument.smua.trigger_overrun.condition"
WAIT_FOR_BUS = "smua.trigger.arm.stimulus = trigger.EVENT_ID"


def test_print_gives_floats_with_tabs_between(meter):
    assert meter.ask('print(4 / 2, "a", true, nil)') == "2.00000e+00\ta\ttrue\tnil"
    assert meter.ask("format.asciiprecision = 3 printnumber(1, 2.5)") == "1.00e+00, 2.50e+00"
    assert meter.ask("*IDN?").split(", ")[1] == "Model 2651A"
    assert meter.ask("print(errorqueue.next())").startswith("0.00e+00\tQueue Is Empty\t0.00e+00")


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("smua.source.levelv = = 1", -285),
        ("x = #{1, 2}", -285),
        ("x = 5 % 2", -285),
        ("smua.source.levelV = 1", -286),
        ("x = smua.sorce", -286),
        ('smua.source.levelv = "high"', -286),
        ("smua.trigger.source.listv({0, 0 / 0})", -286),
        ("smua.nvbuffer1.n = 3", -286),
        ("os.exit()", -286),
        ("x = python.eval", -286),
        ('x = string.rep("x", 1e9)', -286),
        ("x = 1 " * 200, -363),
        ("smua.source.levelv = 41", 1101),
        ("smua.measure.nplc = 0.0001", 1102),
        ("x = smua.nvbuffer1.readings[1]", 4900),
        ("smua.source.rangev = 1 smua.source.levelv = 2", 5005),
        ("smua.source.limiti = 20 smua.source.rangev = 20", 5007),
        ('sweep("v", {0}, 5, 1e-3, 20) smua.trigger.source.limiti = 30 smua.trigger.initiate()', 5007),
        ("smua.measure.i(smua.nvbuffer2) smua.nvbuffer2.collecttimestamps = 1", 5032),
        (f"{WAIT_FOR_BUS} smua.trigger.initiate() smua.trigger.initiate()", 5042),
        ("smua.trigger.measure.i(smua.nvbuffer1) smua.trigger.measure.action = 2 smua.trigger.initiate()", 5044),
        ("smua.source.offmode = smua.OUTPUT_HIGH_Z smua.contact.r()", 5048),
        ("smua.trigger.source.action = smua.ENABLE smua.trigger.initiate()", 5059),
        ("smua.trigger.measure.action = smua.ENABLE smua.trigger.initiate()", 5060),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_wrong_command_is_silent_and_queues_its_error(meter, line, code):
    assert meter.errors(line) == [code]


def test_memory_comes_back_after_a_script_has_used_it_up(meter):
    assert meter.errors('local hoard = {} for n = 1, 1e9 do hoard[n] = string.rep("x", 1e4) .. n end') == [-286]
    assert meter.errors('for n = 1, 3000 do local litter = string.rep("x", 1e4) .. n end') == []


def test_only_a_run_time_error_stops_a_script(meter):
    assert meter.errors("step = 1 smua.source.levelv = 99 step = 2 nothing() step = 3") == [1101, -286]
    assert meter.values("step") == [2]


def test_named_scripts_and_globals_outlive_a_reset_and_the_connection(sim):
    with TspClient(sim.ports["meter"]) as first:
        first.send("loadscript count", "-- 100% of #1", "calls = (calls or 0) + 1", "endscript", "count() reset()")
    with TspClient(sim.ports["meter"]) as second:
        second.send("count.run()")
        assert second.values("calls") == [2]


@pytest.mark.parametrize(
    "stuck",
    [
        "while true do end",
        "while true do pcall(function() while true do end end) end",
        "delay(1e5)",
        f"{WAIT_FOR_BUS} smua.trigger.initiate() waitcomplete()",
    ],
)
def test_abort_ends_a_script_that_is_stuck(meter, stuck):
    assert meter.ask(f'finished = 0 print("begun") {stuck} finished = 1') == "begun"
    assert meter.errors("abort") == []
    assert meter.values("finished") == [0]


def test_a_lost_client_leaves_the_output_on_and_the_sweep_armed(sim):
    with TspClient(sim.ports["meter"]) as doomed:
        doomed.reset().send(f"{WAIT_FOR_BUS} smua.source.output = 1 smua.trigger.initiate() waitcomplete()")
    eventually(lambda: sim.state()["sweeping"])
    with TspClient(sim.ports["meter"]) as successor:
        assert successor.errors("abort") == []
        assert sim.state()["bias_on"] and sim.state()["sweeping"]
        assert successor.errors("smua.abort() smua.source.output = 0") == []
    assert not sim.state()["bias_on"] and not sim.state()["sweeping"]


def test_the_dead_socket_port_frees_the_meter(sim, meter):
    with LineClient(sim.ports["meter_dead_socket"]), TspClient(sim.ports["meter"]) as successor:
        assert successor.ask("*OPC?") == "1"
    assert meter.replies.read() == b""


def test_the_bus_trigger_starts_an_armed_sweep(meter):
    assert meter.errors(f'sweep("v", {{0.1}}, 5, 1e-3, 1) {WAIT_FOR_BUS} smua.trigger.initiate()') == []
    assert meter.values("status.operation.sweeping.condition, amps.n") == [2, 0]
    assert meter.ask("*TRG", "*OPC?") == "1"
    assert meter.values("status.operation.sweeping.condition, amps.n") == [0, 5]


def test_timers_pace_the_points_and_a_short_list_wraps_round(meter):
    assert meter.errors('sweep("v", {0.1, 0.2, 0.3}, 7, 250e-6, 1) run()') == []
    voltage_v, time_s = meter.columns(7, "volts", "amps.timestamps")
    assert voltage_v == pytest.approx([0.1, 0.2, 0.3, 0.1, 0.2, 0.3, 0.1], abs=3e-4)
    assert time_s == pytest.approx(250e-6 * np.arange(7), abs=1e-9)
    assert meter.values(OVERRUN) == [0]


def test_a_script_sees_only_the_readings_taken_so_far(meter):
    polled = "smua.trigger.initiate() delay(10.5e-3) busy = status.operation.sweeping.condition so_far = amps.n"
    meter.send(f'sweep("v", {{0.1}}, 40, 1e-3, 1) {polled} waitcomplete()')
    assert meter.values("busy, so_far, amps.n") == [2, 9, 40]  # 1 ms of lead, then a reading 0.9 ms into each point


def test_a_burst_that_is_looked_at_half_way_loses_no_reading(meter):
    meter.send('sweep("v", {0.1, 0.2}, 2, 0.4, 1) smua.measure.delay = 0')
    bursts = "smua.measure.count = 4 smua.measure.interval = 0.08"
    meter.send(f"{bursts} smua.trigger.initiate() delay(0.1) so_far = amps.n waitcomplete()")
    assert meter.values("so_far, amps.n") == [2, 8]
    assert meter.columns(8, "amps.timestamps")[0] == pytest.approx([0, 0.08, 0.16, 0.24, 0.4, 0.48, 0.56, 0.64])


def test_triggers_that_outrun_the_readings_are_lost_and_flagged(meter):
    meter.send('sweep("v", {0.1}, 20, 100e-6, 1) smua.measure.delay = 350e-6 smua.trigger.initiate() delay(0.02)')
    overrun, taken, sweeping = meter.values(f"{OVERRUN}, amps.n, status.operation.sweeping.condition")
    assert (overrun, sweeping) == (4, 2)
    assert 5 <= taken <= 8


def test_an_asynchronous_burst_sees_the_meter_cut_an_overlong_pulse(meter):
    script = [
        'sweep("v", {0.3}, 2, 1e-3, 20) t = smua.trigger t.count = 1 t.source.stimulus = 0 t.source.limiti = 40',
        "t.measure.action = smua.ASYNC smua.measure.delay = 0 smua.measure.count = 30 smua.measure.interval = 1e-4",
        "trigger.timer[1].delay = 2.5e-3 t.endpulse.stimulus = trigger.timer[1].EVENT_ID",
        "t.endpulse.action = smua.SOURCE_IDLE run()",
    ]
    assert meter.errors(*script) == []
    (voltage_v,) = meter.columns(30, "volts")
    assert (voltage_v > 0.15).tolist() == [True] * 10 + [False] * 20


def test_blocks_follow_the_format_and_pad_what_was_never_read(meter):
    assert meter.errors('sweep("v", {0.1, 0.2}, 2, 1e-3, 1) run()') == []
    meter.send("format.data = format.REAL32 format.byteorder = format.BIGENDIAN printbuffer(1, 3, volts)")
    block = meter.replies.read(2 + 3 * 4 + 1)
    assert np.frombuffer(block[2:-1], ">f4") == pytest.approx([0.1, 0.2, 9.91e37], rel=3e-3)
    assert meter.errors() == [4900]


def test_noise_follows_the_range_and_too_small_a_range_overflows(meter):
    coarse_a, fine_a = (meter.hold("v", 0, points=200, limit=limit_a)[1] for limit_a in (20, 0.1))
    assert np.std(coarse_a[20:]) / np.std(fine_a[20:]) == pytest.approx(200, rel=0.3)
    assert meter.errors('sweep("v", {0.66}, 3, 1e-3, 20) smua.measure.rangei = 0.1 run()') == []
    assert meter.columns(3, "amps")[0].tolist() == [9.91e37] * 3


def test_compliance_holds_the_current_and_sets_its_status_bit(meter):
    voltage_v, current_a = meter.hold("v", 0.9, limit=5)
    assert current_a[-1] == pytest.approx(-5, rel=1e-3)
    assert voltage_v[-1] < 0.7
    assert int(meter.values("amps.statuses[20]")[0]) == 0x40 | 0x10 | 0x01


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_measures_the_cell(sim, lamp):
    """PyMeasure's driver was written against real instruments."""
    truth = sim.truth()[-1]["values"]
    with TspClient(sim.ports["meter"]) as client:
        client.reset().errors("smua.sense = smua.SENSE_REMOTE")
    keithley = Keithley2600(sim.address("meter"), visa_library="@py", read_termination="\n", timeout=20_000)
    try:
        channel = keithley.ChA
        channel.apply_voltage(voltage_range=1, compliance_current=1)
        channel.measure_current(nplc=0.01, current=1, auto_range=False)
        channel.source_voltage = 0
        channel.source_output = "ON"
        assert (channel.source_mode, channel.source_output, channel.compliance_current) == ("voltage", "ON", 1)
        assert lamp.ask("RS1,3.5") == ""
        assert -channel.current == pytest.approx(truth["isc_a"] / 20, rel=0.02)
        channel.source_output = "OFF"
        assert keithley.next_error[0] == 0
    finally:
        keithley.adapter.close()

import contextlib
import re
import time
from dataclasses import replace

import numpy as np
import pytest

from tester.instruments.errors import Garbled, InstrumentError, Silent
from tester.instruments.keithley2651a import Keithley2651A, Keithley2651AMonitor
from tester.instruments.shot import Shot
from tester.instruments.tsp import _script_lines
from tester.model.errors import InputError
from tester.model.instruments import MeterSettings, MonitorSettings, TriggerLines
from tests.instruments.scripted import NEVER, Scripted

IDENTITY = b"Keithley Instruments Inc., Model 2651A, 1234567, 1.2.0\n"
STATUS = b"@\tstatus\t0.00000e+00\t0.00000e+00\n"
SHOT = Shot("step 1", "voltage", (0.0, 0.3, 0.6), 3, 1e-4, 1e-3, 20.0, 0.6, irradiance_w_m2=1000)
NEWLINES_A = np.frombuffer(b"\n\n\n\xc1", "<f4")[0]  # -8.63
BLOCK = b"#0" + np.array([[NEWLINES_A, 0, 0], [-8, 0.25, 1e-4], [2, 0.5, 2e-4]], "<f4").tobytes()
RUN = rb"it_run\(@, 1, nil\)\n"


def exchange(lines, reply=STATUS):
    """@ stands for the ticket."""
    request = lines.replace(b"@", rb'"\S+"') + rb'print\("(\S+)", "status", errorqueue.count, \S+\)\n'
    return re.compile(request, re.S), lambda match: reply.replace(b"@\t", match[1] + b"\t")


def greeting(leftover=b"", identity=IDENTITY):
    first_act = rb"abort\nsmua.abort\(\) smua.source.output = smua.OUTPUT_OFF\n"
    request = first_act + rb'localnode[^\n]*\nprint\("(\S+)"\)\n\*IDN\?\n'
    return re.compile(request), lambda match: leftover + match[1] + b"\n" + identity


SCRIPT = exchange(rb"loadandrunscript\n.*\nendscript\nit_setup\(smua.SENSE_REMOTE\)\n")
LINES = exchange(rb"(?:it_output_line\(\d, \S+\)\n){4}it_setup_meter\({flash = 1, monitor = 2, camera = 3}, 0.0004\)\n")
LOAD = exchange(rb"it_shots = {}\nit_shots\[1\] = {voltage = true, [^\n]*}\nit_add_levels\(1, {0,0.3,0.6}\)\n")


@contextlib.contextmanager
def loaded_meter(*exchanges, leftover=b""):
    with Scripted(greeting(leftover), SCRIPT, LINES, LOAD, *exchanges) as instrument:
        meter = Keithley2651A(MeterSettings("keithley2651a", instrument.visa, 5), TriggerLines())
        with contextlib.closing(meter):
            assert "2651A" in meter.open(NEVER)
            meter.load([SHOT], NEVER)
            yield meter


@pytest.mark.parametrize("ending", [b"\n", b""])
def test_a_shot_is_one_exchange_with_generated_current_positive(ending):
    with loaded_meter(exchange(RUN, b"@\treply\t3.00000e+00\n" + BLOCK + ending + STATUS)) as meter:
        readings = meter.run(0, NEVER)
    assert readings.current_a.tolist() == [-NEWLINES_A, 8, -2]
    assert readings.voltage_v.tolist() == [0, 0.25, 0.5]
    assert readings.time_s == pytest.approx([0, 1e-4, 2e-4])


def test_output_left_by_an_earlier_connection_is_skipped():
    with loaded_meter(exchange(b""), leftover=b"t0-1\treply\t3\n" + BLOCK + b"\nhalf a li") as meter:
        meter.ping(NEVER)


def test_a_late_reply_to_another_ticket_is_not_taken():
    late = b"t0-1\treply\t3\n" + BLOCK + b"\nt0-1\tstatus\t0\t0\n"
    with loaded_meter(exchange(RUN, late)) as meter, pytest.raises(Garbled, match="not 't0-1"):
        meter.run(0, NEVER)


@pytest.mark.parametrize("readings", [b"@\treply\t3\n" + BLOCK + b"\n", b""], ids=["after readings", "instead"])
def test_an_error_seen_only_in_the_queue_is_raised(readings):
    entry = (b"print(errorqueue.next())\n", b"5.04600e+03\tSMU too hot\t2.00000e+01\t1.00000e+00\n")
    with (
        loaded_meter(exchange(RUN, readings + b"@\tstatus\t1\t0\n"), entry) as meter,
        pytest.raises(InstrumentError, match="error 5046 'SMU too hot'"),
    ):
        meter.run(0, NEVER)


@pytest.mark.parametrize(
    ("reply", "kind", "message"),
    [
        (b"@\treply\t3\n" + BLOCK + b"\n@\tstatus\t0\t8\n", InstrumentError, "overrun"),
        (b"@\treply\t2\n" + STATUS, InstrumentError, "took 2 of 3 readings"),
        (b"@\treply\t3\n" + BLOCK + b"more\n" + STATUS, Garbled, "expected the reply"),
        (b"@\treply\t3\n" + BLOCK[:-8] + b"\n" + STATUS, Garbled, "expected the reply"),
        (b"@\treply\t3\n" + BLOCK[:-4] + b"\xff" * 4 + STATUS, Garbled, "not all numbers"),
        (b"@\treply\t3\n" + BLOCK[:-4] + b"\x00\x00\x80\x3f" + STATUS, Garbled, "time stamps"),
        (b"@\treply\t3\n1.0, 2.0\n", Garbled, "expected a block"),
        (STATUS, Garbled, "expected readings"),
        (b"@\treply\t3\n" + BLOCK[:9], Silent, "within"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_spoiled_reply_gives_no_readings(reply, kind, message):
    with loaded_meter(exchange(RUN, reply)) as meter, pytest.raises(kind, match=message):
        meter.run(0, time.monotonic() + 0.1 if kind is Silent else NEVER)


def test_contact_is_the_worse_lead():
    with loaded_meter(exchange(rb"it_contact\(@\)\n", b"@\treply\t2.0e-01\t3.5e+01\n" + STATUS)) as meter:
        assert meter.contact_ohm(NEVER) == 35


def test_off_is_read_back():
    stop = exchange(rb"abort\n[^\n]*OUTPUT_OFF\nit_reply\(@, smua.source.output\)\n", b"@\treply\t1.0\n" + STATUS)
    with loaded_meter(stop) as meter, pytest.raises(InstrumentError, match="still on"):
        meter.off(NEVER)


def test_another_model_is_named():
    with Scripted(greeting(identity=b"Keithley Instruments Inc., Model 2602B, 1, 1\n")) as instrument:
        meter = Keithley2651A(MeterSettings("keithley2651a", instrument.visa), TriggerLines())
        with contextlib.closing(meter), pytest.raises(InstrumentError, match=r"expected a Keithley 2651A, not .*2602B"):
            meter.open(NEVER)


def test_the_monitor_averages_each_burst_and_splits_a_cell_by_shot():
    bursts_a = np.add.outer([-0.15, -0.14, -0.13, -0.07, -0.06], [0.003, -0.001, -0.001, -0.001])
    garbled_a = bursts_a * [1, 1, -1, 1]
    fetches = [
        exchange(rb"it_fetch_monitor\(@, 20\)\n", b"@\treply\t20\n#0" + amps.astype("<f4").tobytes() + b"\n" + STATUS)
        for amps in (bursts_a, garbled_a)
    ]
    with Scripted(
        greeting(),
        SCRIPT,
        exchange(rb"it_setup_monitor\(2, 0.195, 5, 8e-05, 4\)\n"),
        exchange(rb"it_arm_monitor\(2\)\n"),
        *fetches,
    ) as instrument:
        monitor = Keithley2651AMonitor(MonitorSettings("keithley2651a", instrument.visa, one_sun_a=0.15))
        with contextlib.closing(monitor):
            monitor.open(NEVER)
            monitor.load([SHOT, replace(SHOT, points=2)], NEVER)
            monitor.arm(NEVER)
            first, second = monitor.fetch(NEVER)
            with pytest.raises(Garbled, match="changes its sign"):
                monitor.fetch(NEVER)
    assert first == pytest.approx([0.15, 0.14, 0.13])
    assert second == pytest.approx([0.07, 0.06])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"current_limit_a": 21}, "at most 20 A"),
        ({"voltage_limit_v": 12.1}, "at most 10 A at 12.1 V"),
        ({"voltage_limit_v": 41}, "at most 0 A"),
        ({"period_s": 5e-6}, "needs 50 µs a point"),
    ],
)
def test_shots_outside_the_continuous_envelope_are_refused(change, message):
    meter = Keithley2651A(MeterSettings("keithley2651a", "TCPIP0::127.0.0.1::1::SOCKET"), TriggerLines())
    meter.check([SHOT])
    with pytest.raises(InputError, match=message):
        meter.check([replace(SHOT, **change)])


def test_the_script_keeps_to_lua_5_0():
    assert not [line for line in _script_lines() if "#" in line or "%" in line or len(line) >= 1024]

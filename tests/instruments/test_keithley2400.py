import contextlib
import os
from dataclasses import replace

import pytest

from tester.instruments.errors import Garbled, InstrumentError
from tester.instruments.keithley2400 import Keithley2400
from tester.instruments.shot import Shot
from tester.model.errors import InputError
from tester.model.instruments import MeterSettings, TriggerLines
from tests.instruments.scripted import NEVER, Scripted

SHOT = Shot("step 1", "voltage", (0.0, 0.6), 2, 0.04, 1e-3, 1.0, 0.6, irradiance_w_m2=1000)
LINES = TriggerLines(0, 0, 0, 4)
READINGS = b"+0.000000E+00,-8.000000E-01,+9.999999E+04,+6.000000E-01,+9.910000E+37,+3.000000E-02"


def lines(*commands):
    return "".join(f"{command}\r\n" for command in commands).encode()


def accepted(*commands, end=b"\n"):
    return lines(*commands, ":SYST:ERR?"), b'0,"No error"' + end


@contextlib.contextmanager
def loaded_meter(*exchanges, pty=False, end=b"\n"):
    with Scripted(
        (
            b"\x03" * pty + lines(":ABOR", ":OUTP OFF", "*CLS", "*IDN?"),
            b"E-01,+4.0E+00" + end + b"KEITHLEY INSTRUMENTS INC.,MODEL 2400,1,C30" + end,
        ),
        accepted("*RST", ":SYST:RSEN 1", ":SOUR:FUNC VOLT", ":SOUR:VOLT 0", end=end),
        accepted(
            *(":SENS:FUNC:CONC ON", ":SENS:FUNC 'VOLT:DC','CURR:DC'", ":FORM:ELEM VOLT,CURR,TIME"),
            ":SYST:AZER:STAT OFF",
            end=end,
        ),
        accepted(
            *(":SOUR:VOLT 0", ":SOUR:VOLT:RANG 0.6", ":SENS:CURR:PROT 1", ":SENS:CURR:RANG 1", ":SENS:CURR:NPLC 0.5"),
            *(":SOUR:DEL 0.019", ":SOUR:VOLT 0", ":SOUR:LIST:VOLT 0,0.6", ":SOUR:VOLT:MODE LIST", ":TRIG:COUN 2"),
            end=end,
        ),
        *exchanges,
        pty=pty,
    ) as instrument:
        meter = Keithley2400(MeterSettings("keithley2400", instrument.visa, 5), LINES)
        with contextlib.closing(meter):
            assert meter.open(NEVER) == "Keithley MODEL 2400,1,C30"
            meter.load([SHOT], NEVER)
            yield meter


@pytest.mark.parametrize("pty", [False, True] if hasattr(os, "openpty") else [False])
@pytest.mark.parametrize("end", [b"\r", b"\n", b"\r\n", b"\n\r"])
def test_a_sweep_with_any_terminator(pty, end):
    sweep = [
        accepted(":SYST:AZER:STAT ONCE", ":OUTP ON", end=end),
        (lines(":READ?"), READINGS + end),
        accepted(":OUTP OFF", end=end),
    ]
    with loaded_meter(*sweep, pty=pty, end=end) as meter:
        readings = meter.run(0, NEVER)
    assert readings.voltage_v.tolist() == [0, 0.6]
    assert readings.current_a.tolist() == [0.8, -9.91e37]
    assert readings.time_s == pytest.approx([0, 0.04])  # across the clock's wrap


def test_a_refused_output_starts_no_sweep():
    refused = (lines(":SYST:AZER:STAT ONCE", ":OUTP ON", ":SYST:ERR?"), b'+802,"OUTPUT blocked by output enable"\n')
    with loaded_meter(refused) as meter, pytest.raises(InstrumentError, match="error 802 'OUTPUT blocked"):
        meter.run(0, NEVER)


def test_a_short_line_of_readings_is_garbled():
    sweep = [accepted(":SYST:AZER:STAT ONCE", ":OUTP ON"), (lines(":READ?"), READINGS[:-14] + b"\n")]
    with loaded_meter(*sweep) as meter, pytest.raises(Garbled, match="expected 6 numbers"):
        meter.run(0, NEVER)


def test_the_end_of_test_line_goes_low_once_per_token():
    with loaded_meter(accepted(":SOUR2:TTL 7"), accepted(":SOUR2:TTL 15"), accepted(":SOUR2:TTL 15")) as meter:
        meter.release(1, NEVER)
        meter.release(1, NEVER)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"current_limit_a": 2}, "at most 1.05 A"),
        ({"source": "current"}, "only sweeps"),
        ({"period_s": 1e-4}, "2 ms a point"),
        ({"points": 2501, "levels": (0.0,) * 2501}, "holds 2500 points"),
    ],
)
def test_what_it_cannot_do_is_refused(change, message):
    meter = Keithley2400(MeterSettings("keithley2400", "ASRL1::INSTR"), LINES)
    with pytest.raises(InputError, match=message):
        meter.check([replace(SHOT, **change)])

"""The Keithley 2400 and the Delta chuck, through clients written by others where there are any."""

import numpy as np
import pytest
from pymeasure.instruments.keithley import Keithley2400
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient

from tests.firmware_sim.wire.clients import PATIENCE_S, LineClient, eventually, open_serial
from tests.simulator import Simulator

LAB = ("--station", "lab", "--speed", 100, "--bad-share", 0)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with Simulator(tmp_path_factory.mktemp("lab"), *LAB, "--chuck", "ascii", "--sockets") as simulator:
        yield simulator


@pytest.fixture(scope="module")
def serial_lab(tmp_path_factory):
    with Simulator(tmp_path_factory.mktemp("serial"), *LAB, "--meter-link", "serial") as simulator:
        yield simulator


@pytest.fixture
def scpi(lab):
    with LineClient(lab.ports["meter"]) as client:
        client.send("*RST;*CLS")
        yield client


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(("station", "terminator"), [("lab", "\n"), ("serial_lab", "\r")])
def test_pymeasure_measures_the_cell(request, station, terminator):
    simulator = request.getfixturevalue(station)
    truth = simulator.truth()[-1]["values"]
    address = simulator.address("meter")
    keithley = Keithley2400(address, visa_library="@py", read_termination=terminator, timeout=1000 * PATIENCE_S)
    try:
        keithley.reset()
        keithley.wires = 4
        keithley.source_mode = "voltage"
        keithley.compliance_current = 1.05
        keithley.source_voltage = truth["vmp_v"]
        keithley.enable_source()
        assert -keithley.current == pytest.approx(truth["imp_a"], rel=2e-3)
        keithley.source_mode = "current"
        keithley.compliance_voltage = 2
        keithley.source_current = 0
        assert keithley.voltage == pytest.approx(truth["voc_v"], abs=5e-4)

        keithley.config_buffer(points=8)
        keithley.start_buffer()
        keithley.wait_for_buffer(timeout=PATIENCE_S, interval=0.01)
        assert keithley.buffer_data.reshape(8, 5)[:, 0] == pytest.approx(truth["voc_v"], abs=5e-4)
        keithley.disable_source()
        assert keithley.check_errors() == []
    finally:
        keithley.adapter.close()


def test_a_sweep_gives_the_true_power(lab, scpi):
    scpi.send(
        "syst:rsen on;:sense:func 'volt:dc','CURRENT';:SENS:CURR:PROT 1.05;NPLC 0.1",
        ":SOUR:VOLT:MODE SWE;STAR 0.5;STOP 0.65;:SOUR:SWE:POIN 76;:TRIG:COUN 76;:FORM:ELEM CURR,VOLT;:OUTP ON",
    )
    voltage_v, current_a = np.array(scpi.ask(":READ?").split(","), float).reshape(76, 2).T
    assert voltage_v == pytest.approx(np.linspace(0.5, 0.65, 76), abs=1e-4)
    assert max(-voltage_v * current_a) == pytest.approx(lab.truth()[-1]["values"]["pmp_w"], rel=1e-3)


def test_what_is_not_measured_reads_as_set_or_as_no_number(scpi):
    voltage_v, current_a, resistance, _, status = map(float, scpi.ask(":SOUR:VOLT 0.1;:OUTP ON;:READ?").split(","))
    assert (voltage_v, resistance) == (0.1, 9.91e37)
    assert current_a == pytest.approx(-105e-6, rel=1e-3) and int(status) & 8  # the compliance after a reset


@pytest.mark.parametrize(
    ("line", "code"),
    [
        (":SOUR:VOLTA 1", -113),
        (":SOUR:VOLT", -109),
        (":SOUR:VOLT high", -104),
        (":SENS:CURR:PROT 2", -222),
        (":SOUR:LIST:VOLT " + ",".join("0" * 101), -223),
        (":FETC?", -230),
        (":READ?", 803),
        (":SOUR:VOLT 50;:SENS:CURR:PROT 1;:OUTP ON;:INIT", 826),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_wrong_command_is_silent_and_queues_its_error(scpi, line, code):
    assert scpi.ask(line, ":SYST:ERR?").startswith(f"{code},")
    assert scpi.ask(":SYST:ERR?") == '0,"No error"'


def test_abort_ends_a_wait_for_a_trigger(scpi):
    assert scpi.ask(":TRIG:SOUR TLIN;:OUTP ON", ":READ?", ":ABOR", ":OUTP?") == "1"


def test_the_digital_line_moves_the_handler(lab, scpi):
    before = lab.state()["presented"]
    assert scpi.ask(":SOUR2:TTL 7", ":SOUR2:TTL 15", "*OPC?") == "1"
    assert lab.state()["presented"] == before + 1


def test_the_chuck_answers_recorded_frames(serial_lab):
    exchanges = [
        ("01 03 10 00 00 02 C0 CB", "01 03 04 00 FA 00 FA 5A 41"),
        ("01 06 10 01 00 FA 5C 89", "01 06 10 01 00 FA 5C 89"),
        ("01 05 08 14 FF 00 CE 5E", "01 05 08 14 FF 00 CE 5E"),
    ]
    with open_serial(serial_lab.address("chuck")) as port:
        for request, reply in exchanges:
            port.write(bytes.fromhex(request))
            assert port.read(len(bytes.fromhex(reply))) == bytes.fromhex(reply)


@pytest.mark.parametrize(("station", "framer"), [("serial_lab", FramerType.RTU), ("lab", FramerType.ASCII)])
def test_pymodbus_warms_the_chuck_and_the_cell(request, station, framer):
    simulator = request.getfixturevalue(station)
    with ModbusSerialClient(simulator.address("chuck"), framer=framer, timeout=PATIENCE_S) as chuck:
        assert chuck.read_holding_registers(0x1000, count=9).isError()
        assert chuck.write_register(0x102F, 1).isError()
        assert chuck.write_registers(0x1001, [300]).isError()
        assert chuck.read_discrete_inputs(0x0814, count=1).bits[0]
        assert not chuck.write_register(0x1001, 600).isError()
        eventually(lambda: chuck.read_holding_registers(0x1000, count=1).registers[0] > 258)
    assert simulator.state()["temperature_c"] > 25.5

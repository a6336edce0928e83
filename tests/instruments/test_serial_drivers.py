"""The lamp, the pyrometer and the chuck. Example frames are those of the makers' manuals and the Modbus CRC."""

import contextlib
import os
import time

import pytest

from tester.instruments.delta_dtb import DeltaDTB
from tester.instruments.errors import Garbled, InstrumentError, Silent, Unreachable
from tester.instruments.gardasoft import GardasoftRT
from tester.instruments.optris import OptrisCT
from tester.instruments.shot import Pulse
from tester.model.errors import InputError
from tester.model.instruments import ChuckSettings, FlashSettings, ThermometerSettings
from tests.instruments.scripted import NEVER, Scripted

PTY = hasattr(os, "openpty")
PULSE = Pulse(0.0511, 70.0)
ARM = b"RT1,51.1,0.02,70\r"
h = bytes.fromhex


@contextlib.contextmanager
def opened(make_driver, *exchanges):
    with Scripted(*exchanges, pty=PTY) as instrument, contextlib.closing(make_driver(instrument.serial)) as driver:
        driver.open(NEVER)
        yield driver


def lamp(*exchanges, echo=False, late=b""):
    opening = [(b"VR\r", b"RT260-20 (HW02) V031"), (b"GR\r", b"Evt1,128"), (b"TT0\r", b""), (b"RS1,0\r", b"")]
    replies = [
        (command, b"" if reply is None else command[:-1] * echo + reply + b"\n\r>")
        for command, reply in [*opening, *exchanges]
    ]
    replies[0] = (replies[0][0], late + replies[0][1])
    return opened(
        lambda address: GardasoftRT(FlashSettings("gardasoft_rt", address, 5, one_sun_pct=70)),
        (b"\rRS1,0\r", b"\n\r>"),
        *replies,
    )


@pytest.mark.parametrize("echo", [False, True])
def test_the_lamp_is_first_switched_off_and_then_armed_with_one_command(echo):
    with lamp((ARM, b""), (b"RS1,0\r", b""), echo=echo, late=b"Err 1\n\r>\n\r>") as flash:
        flash.arm(PULSE, NEVER)
        flash.off(NEVER)


def test_an_announced_pulse_takes_effect_only_when_armed_and_never_swallows_off():
    with lamp((ARM[:-1], None), (b"\r", b""), (ARM, b""), (b"RS1,0\r", b"")) as flash:
        flash.announce(PULSE, NEVER)
        flash.arm(PULSE, NEVER)
        flash.announce(PULSE, NEVER)
        flash.off(NEVER)


def test_an_adjusted_pulse_is_read_back():
    state = b"CH1, MD1, S 70.0, DL 20.0us, PU %b, RT 0.0us"
    adjusted = [(ARM, b"Err 5"), (b"ST1\r", state % b"51.10ms"), (ARM, b"Err 5"), (b"ST1\r", state % b"30.00ms")]
    with lamp(*adjusted) as flash:
        flash.arm(PULSE, NEVER)
        with pytest.raises(InstrumentError, match=r"the controller set 70.0 % for 30.00 ms"):
            flash.arm(PULSE, NEVER)


@pytest.mark.parametrize(("reply", "message"), [(b"Err 44", "too hot"), (b"\xfe\x01", "expected a prompt")])
def test_a_lamp_that_does_not_take_its_pulse(reply, message):
    with lamp((ARM, reply)) as flash, pytest.raises(InstrumentError, match=message):
        flash.arm(PULSE, NEVER)


def test_a_lamp_event_shows_in_a_ping():
    with lamp((b"GR\r", b""), (b"GR\r", b"Evt1,140")) as flash:
        flash.ping(NEVER)
        with pytest.raises(InstrumentError, match="too high a duty"):
            flash.ping(NEVER)


def test_overdrive_limits_the_pulse_and_needs_rest():
    flash = GardasoftRT(FlashSettings("gardasoft_rt", "unused", one_sun_pct=70))
    assert flash.rest_s(Pulse(0.5, 100)) == 0
    assert flash.rest_s(Pulse(0.03, 150)) == pytest.approx(0.07)
    with pytest.raises(InputError, match=r"cannot give 150 % for 31.0 ms"):
        flash.rest_s(Pulse(0.031, 150))


def pyrometer(*exchanges, emissivity=None, late=b""):
    return opened(
        lambda address: OptrisCT(ThermometerSettings("optris_ct", address, 5, emissivity=emissivity)),
        (h("04"), late + h("03 CA")),
        (h("04"), h("03 CA")),
        *exchanges,
    )


def test_the_pyrometer_takes_its_emissivity_and_reads():
    with pyrometer((h("84 03 B6 31"), h("03 B6")), (h("01"), h("04 D3")), emissivity=0.95, late=h("E2")) as optris:
        assert optris.temperature_c(NEVER) == 23.5


def test_a_stray_byte_cannot_shift_the_next_temperature():
    with pyrometer((h("01"), h("04 D3 04"))) as optris:
        optris.temperature_c(NEVER)
        with pytest.raises(Garbled, match="stray bytes"):
            optris.temperature_c(NEVER)


@pytest.mark.parametrize(("reply", "kind"), [("D3 04", Garbled), ("04", Silent)])
def test_a_broken_temperature_is_not_returned(reply, kind):
    with pyrometer((h("01"), h(reply))) as optris, pytest.raises(kind):
        optris.temperature_c(time.monotonic() + (0.1 if kind is Silent else 5))


def with_crc(text):
    crc = 0xFFFF
    for byte in h(text):
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xA001 * (crc & 1))
    return h(text) + crc.to_bytes(2, "little")


READ = h("01 03 10 00 00 02 C0 CB")
AT_25 = (READ, h("01 03 04 00 FA 00 FA 5A 41"))


def chuck(*exchanges, **settings):
    return opened(lambda address: DeltaDTB(ChuckSettings("delta_dtb", address, 5, **settings)), *exchanges)


def test_the_chuck_is_set_started_and_read():
    set_point, run = h("01 06 10 01 00 FA 5C 89"), h("01 05 08 14 FF 00 CE 5E")
    opening = [(READ, with_crc("01 03 04 00 FA 00 C8")), (set_point, set_point), (run, run), AT_25]
    with chuck(*opening, (READ, with_crc("01 03 04 FF CE 00 FA")), setpoint_c=25) as dtb:
        assert dtb.temperature_c(NEVER) == -5


def test_the_chuck_speaks_ascii():
    exchange = (b":010310000002EA\r\n", b":01030400FA00FA04\r\n")
    with chuck(exchange, exchange, framing="ascii") as dtb:
        assert dtb.temperature_c(NEVER) == 25


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (with_crc("01 03 04 80 03 00 FA"), "no sensor"),
        (h("01 83 02 C0 F1"), "Modbus exception 2"),
        (h("01 03 04 00 FB 00 FA 5A 41"), "no valid reply"),
        (b"", "no valid reply"),
    ],
)
def test_a_chuck_fault_is_not_a_temperature(reply, message):
    with chuck(AT_25, (READ, reply)) as dtb, pytest.raises(InstrumentError, match=message):
        dtb.temperature_c(time.monotonic() + (0.1 if "valid" in message else 5))


def test_a_missing_port_is_unreachable(tmp_path):
    address = str(tmp_path / "ttyUSB9")
    for driver in (DeltaDTB(ChuckSettings("delta_dtb", address)), OptrisCT(ThermometerSettings("optris_ct", address))):
        with pytest.raises(Unreachable):
            driver.open(NEVER)

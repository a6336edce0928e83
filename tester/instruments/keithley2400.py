"""Keithley 2400 as source meter and as monitor, in SCPI. Written from manuals, not tested on hardware."""

import time
from collections.abc import Iterable, Sequence

import numpy as np

from tester.instruments.errors import InstrumentError
from tester.instruments.link import Link
from tester.instruments.replies import parse_numbers, raise_for_scpi_error
from tester.instruments.shot import Readings, Shot
from tester.instruments.transports import check_visa_address, open_visa
from tester.model.capture import Floats
from tester.model.errors import require
from tester.model.instruments import MeterSettings, MonitorSettings, TriggerLines

_MODEL = b"MODEL 24"
_FACTORY_BAUD = 9600
_CANCEL = b"\x03"  # RS-232 only: ends the running operation and its output
_MOST_A = 1.05
_MOST_V = 21.0  # at full current
_MOST_POINTS = 2500
_LEVELS_PER_COMMAND = 100
_VALUE_BYTES = 14
_SHORTEST_PERIOD_S = 2e-3
_POINT_OVERHEAD_S = 1e-3
_MAINS_HZ = 50
_CLOCK_WRAP_S = 100_000.0
_DIGITAL_LINES = 4
_ALL_LINES_HIGH = 0b1111
_END_OF_TEST_PULSE_S = 10e-3
_TRIGGER_LINK_INPUT = 1
_ARMING_S = 10e-3
_MONITOR_HEADROOM = 1.3


class _ScpiSession:
    def __init__(self, settings: MeterSettings) -> None:
        check_visa_address(settings)
        self._settings = settings
        self._link = Link(settings, open_visa)
        self._serial = settings.address.upper().startswith("ASRL")
        baud = settings.baud or (_FACTORY_BAUD if self._serial else None)  # also behind a serial server
        self._byte_s = 10 / baud if baud else 0.0

    def open(self, deadline: float) -> str:
        self._link.open(deadline)
        if self._serial:
            self._link.send(_CANCEL, deadline)
        self._send([":ABOR", ":OUTP OFF", "*CLS", "*IDN?"], deadline)
        self._link.skip_to(_MODEL)
        identity = f"Keithley {self._link.read_line()}"
        self._link.drain(0.02 if self._serial else 0.0)
        sense = f":SYST:RSEN {int(self._settings.four_wire)}"
        self.command(["*RST", sense, ":SOUR:FUNC VOLT", ":SOUR:VOLT 0"], deadline)
        return identity

    def close(self) -> None:
        self._link.close()

    def command(self, lines: Iterable[str], deadline: float) -> None:
        self._send([*lines, ":SYST:ERR?"], deadline)
        raise_for_scpi_error(self._link.read_line())

    def start(self, deadline: float) -> None:
        """Leave idle. An armed 2400 answers nothing until it is done, so all we can do is give it time."""
        self._send([":INIT"], deadline)
        time.sleep(_ARMING_S + len(":INIT\r\n") * self._byte_s)

    def numbers(self, lines: Iterable[str], count: int, deadline: float, busy_s: float = 0.0) -> Floats:
        """Send lines that hold one query, and read its answer."""
        reply_bytes = count * _VALUE_BYTES
        self._send(lines, deadline, busy_s + reply_bytes * self._byte_s)
        return parse_numbers(self._link.read_line(2 * reply_bytes), count)

    def _send(self, lines: Iterable[str], deadline: float, busy_s: float = 0.0) -> None:
        data = "".join(f"{line}\r\n" for line in lines).encode("ascii")
        self._link.send(data, deadline, busy_s + len(data) * self._byte_s)


def _sweep_setup(shot: Shot) -> list[str]:
    # Half of a period goes to converting V and I, and the rest to settling.
    nplc = min(max(shot.period_s / 4 * _MAINS_HZ, 0.01), 10.0)
    delay_s = max(shot.period_s - 2 * nplc / _MAINS_HZ - _POINT_OVERHEAD_S, 0.0)
    lines = [
        ":SOUR:VOLT 0",
        f":SOUR:VOLT:RANG {shot.voltage_limit_v:.6g}",
        f":SENS:CURR:PROT {shot.current_limit_a:.6g}",
        f":SENS:CURR:RANG {shot.current_limit_a:.6g}",
        f":SENS:CURR:NPLC {nplc:.4g}",
        f":SOUR:DEL {delay_s:.6g}",
        f":SOUR:VOLT {shot.levels[0]:.6g}",
    ]
    for start in range(0, shot.points, _LEVELS_PER_COMMAND):
        levels = ",".join(f"{level:.6g}" for level in shot.levels[start : start + _LEVELS_PER_COMMAND])
        lines.append(f":SOUR:LIST:VOLT{':APP' if start else ''} {levels}")
    return [*lines, ":SOUR:VOLT:MODE LIST", f":TRIG:COUN {shot.points}"]


class Keithley2400:
    """Voltage sweeps under steady light or in the dark. It times no flash and no camera."""

    def __init__(self, settings: MeterSettings, lines: TriggerLines) -> None:
        require(
            not (lines.flash or lines.monitor or lines.camera),
            "a Keithley 2400 as meter cannot trigger a flash, a monitor or a camera",
        )
        require(lines.end_of_test <= _DIGITAL_LINES, f"a Keithley 2400 has only {_DIGITAL_LINES} digital lines")
        self._session = _ScpiSession(settings)
        self._end_of_test = lines.end_of_test
        self._shots: Sequence[Shot] = ()
        self._set_up_for: Shot | None = None
        self._released: int | None = None

    def check(self, shots: Sequence[Shot]) -> None:
        for shot in shots:
            cannot = f"{shot.label}: a Keithley 2400"
            require(shot.source == "voltage" and len(shot.levels) == shot.points, f"{cannot} runs only sweeps")
            require(
                shot.current_limit_a <= _MOST_A and shot.voltage_limit_v <= _MOST_V,
                f"{cannot} gives at most {_MOST_A} A and {_MOST_V:g} V",
            )
            require(shot.points <= _MOST_POINTS, f"{cannot} holds {_MOST_POINTS} points, both ways together")
            require(shot.period_s >= _SHORTEST_PERIOD_S, f"{cannot} needs {1e3 * _SHORTEST_PERIOD_S:g} ms a point")

    def open(self, deadline: float) -> str:
        identity = self._session.open(deadline)
        # Unless both are measured, the voltage that comes back is only the set value.
        both = [":SENS:FUNC:CONC ON", ":SENS:FUNC 'VOLT:DC','CURR:DC'", ":FORM:ELEM VOLT,CURR,TIME"]
        self._session.command([*both, ":SYST:AZER:STAT OFF"], deadline)
        return identity

    def load(self, shots: Sequence[Shot], deadline: float) -> None:
        self._shots = shots
        self._set_up_for = None
        self._set_up(shots[0], deadline)

    def contact_ohm(self, deadline: float) -> float | None:
        return None

    def run(self, index: int, deadline: float, level: float | None = None) -> Readings:
        shot = self._shots[index]
        self._set_up(shot, deadline)
        self._session.command([":SYST:AZER:STAT ONCE", ":OUTP ON"], deadline)
        time.sleep(max(min(shot.lead_s, deadline - time.monotonic()), 0.0))
        # The instrument's own pace is only roughly known.
        values = self._session.numbers([":READ?"], 3 * shot.points, deadline, 2 * shot.duration_s)
        self._session.command([":OUTP OFF"], deadline)
        voltage_v, current_a, time_s = values.reshape(-1, 3).T
        return Readings(voltage_v, -current_a, (time_s - time_s[0]) % _CLOCK_WRAP_S)

    def release(self, token: int, deadline: float) -> None:
        """The line is active low."""
        if token != self._released:
            self._session.command([f":SOUR2:TTL {_ALL_LINES_HIGH ^ (1 << (self._end_of_test - 1))}"], deadline)
            self._released = token
            time.sleep(_END_OF_TEST_PULSE_S)
        self._session.command([f":SOUR2:TTL {_ALL_LINES_HIGH}"], deadline)

    def off(self, deadline: float) -> None:
        if self._session.numbers([":ABOR", ":OUTP OFF", ":OUTP?"], 1, deadline)[0]:
            raise InstrumentError("the output is still on")

    def ping(self, deadline: float) -> None:
        self._session.command([], deadline)

    def close(self) -> None:
        self._session.close()

    def _set_up(self, shot: Shot, deadline: float) -> None:
        if shot is not self._set_up_for:
            self._session.command(_sweep_setup(shot), deadline)
            self._set_up_for = shot


class Keithley2400Monitor:
    """One reading a flash, on the flash's own trigger. It shows the level, but not the droop."""

    def __init__(self, settings: MonitorSettings) -> None:
        self._session = _ScpiSession(settings)
        self._one_sun_a = settings.one_sun_a
        self._flashes = 0

    def check(self, shots: Sequence[Shot]) -> None:
        require(self._limit_a(shots) <= _MOST_A, f"the monitor cell gives more than a Keithley 2400's {_MOST_A} A")
        require(len(shots) <= _MOST_POINTS, f"the monitor holds {_MOST_POINTS} flashes a cell")

    def open(self, deadline: float) -> str:
        return self._session.open(deadline)

    def load(self, shots: Sequence[Shot], deadline: float) -> None:
        self._flashes = len(shots)
        limit_a = self._limit_a(shots)
        shortest_s = min(shot.flash_s for shot in shots)
        setup = [
            ":ABOR",
            ":SENS:FUNC 'CURR:DC'",
            f":SENS:CURR:PROT {limit_a:.6g}",
            f":SENS:CURR:RANG {limit_a:.6g}",
            f":SENS:CURR:NPLC {min(max(shortest_s / 4 * _MAINS_HZ, 0.01), 1.0):.4g}",
            ":SYST:AZER:STAT OFF",
            ":FORM:ELEM CURR",
            ":SOUR:DEL 0",
            ":TRIG:SOUR TLIN",
            f":TRIG:ILIN {_TRIGGER_LINK_INPUT}",
            f":TRIG:DEL {shortest_s / 2:.6g}",
            f":TRIG:COUN {self._flashes}",
            ":OUTP ON",
        ]
        self._session.command(setup, deadline)

    def arm(self, deadline: float) -> None:
        self._session.command([":ABOR"], deadline)
        self._session.start(deadline)

    def fetch(self, deadline: float) -> list[Floats]:
        current_a = self._session.numbers([":FETC?"], self._flashes, deadline)
        self._session.command([], deadline)
        return list(np.abs(current_a).reshape(-1, 1))

    def ping(self, deadline: float) -> None:
        self._session.command([":ABOR"], deadline)

    def close(self) -> None:
        self._session.close()

    def _limit_a(self, shots: Sequence[Shot]) -> float:
        return _MONITOR_HEADROOM * self._one_sun_a * max(shot.irradiance_w_m2 for shot in shots) / 1000

"""Keithley 2651A as source meter and as monitor. Written from manuals, not tested on hardware."""

from collections.abc import Iterator, Sequence

import numpy as np

from tester.instruments.errors import Garbled
from tester.instruments.shot import TAIL_S, Readings, Shot
from tester.instruments.tsp import TspSession
from tester.model.capture import Floats
from tester.model.errors import require
from tester.model.instruments import MeterSettings, MonitorSettings, TriggerLines
from tester.model.limits import OVERFLOW_READING

_CONTINUOUS_LIMITS = ((10.0, 20.0), (20.0, 10.0), (40.0, 5.0))  # up to V, at most A; beyond are only 1 ms pulses
_SHORTEST_PERIOD_S = 50e-6  # the last fifth of it must hold a reading
_OVERDUE_S = 0.05
_BUFFER_READINGS = 60_000
_LEVELS_PER_LINE = 60  # keeps a line under 1024 bytes
_TRIGGER_PULSE_S = 10e-6
_END_OF_TEST_PULSE_S = 10e-3  # long enough for a PLC's input filter
_MONITOR_INPUT_LINE = 2
_MONITOR_HEADROOM = 1.3
_MONITOR_BURST = 4  # readings a point: with one, the monitor is the largest noise in Rs
_MONITOR_NOISE = 0.005  # of the current at one sun


def _lua_table(**fields: float | bool | str) -> str:
    def literal(value: float | bool | str) -> str:
        return str(value).lower() if isinstance(value, bool | str) else f"{value:.9g}"

    return "{" + ", ".join(f"{name} = {literal(value)}" for name, value in fields.items()) + "}"


def _instrument_level(shot: Shot, level: float) -> str:
    return f"{level if shot.source == 'voltage' else 0.0 - level:.7g}"


def _definition(number: int, shot: Shot) -> Iterator[str]:
    fields = _lua_table(
        voltage=shot.source == "voltage",
        limit_v=shot.voltage_limit_v,
        limit_a=shot.current_limit_a,
        points=shot.points,
        lead_s=shot.lead_s,
        period_s=shot.period_s,
        reading_s=shot.reading_delay_s,
        camera_s=shot.end_s - shot.exposure_s if shot.exposure_s else shot.lead_s,
        overdue_s=shot.duration_s + _OVERDUE_S,
        lit=shot.lit,
        frame=shot.exposure_s > 0,
        levels="{}",
    )
    yield f"it_shots[{number}] = {fields}"
    for start in range(0, len(shot.levels), _LEVELS_PER_LINE):
        levels = ",".join(_instrument_level(shot, level) for level in shot.levels[start : start + _LEVELS_PER_LINE])
        yield f"it_add_levels({number}, {{{levels}}})"


class Keithley2651A:
    """The recipe is loaded once; a shot then costs one short command and one binary reply."""

    def __init__(self, settings: MeterSettings, lines: TriggerLines) -> None:
        self._session = TspSession(settings)
        self._four_wire = settings.four_wire
        self._lines = lines
        self._shots: Sequence[Shot] = ()

    def check(self, shots: Sequence[Shot]) -> None:
        for shot in shots:
            most_a = next((amps for volts, amps in _CONTINUOUS_LIMITS if shot.voltage_limit_v <= volts), 0.0)
            require(
                shot.current_limit_a <= most_a,
                f"{shot.label}: a Keithley 2651A gives at most {most_a:g} A at {shot.voltage_limit_v:g} V, "
                f"not {shot.current_limit_a:g} A",
            )
            require(
                shot.period_s >= _SHORTEST_PERIOD_S,
                f"{shot.label}: a Keithley 2651A needs {1e6 * _SHORTEST_PERIOD_S:.0f} µs a point, "
                f"not {1e6 * shot.period_s:.0f} µs",
            )

    def open(self, deadline: float) -> str:
        identity = self._session.open(deadline)
        lines = self._lines
        widths_s = dict.fromkeys((lines.flash, lines.monitor, lines.camera), _TRIGGER_PULSE_S)
        widths_s[lines.end_of_test] = _END_OF_TEST_PULSE_S
        outputs = [f"it_output_line({line}, {width_s:g})" for line, width_s in widths_s.items() if line]
        routes = _lua_table(flash=lines.flash, monitor=lines.monitor, camera=lines.camera)
        self._session.command([*outputs, f"it_setup_meter({routes}, {TAIL_S:g})"], deadline)
        return identity

    def load(self, shots: Sequence[Shot], deadline: float) -> None:
        definitions = [line for number, shot in enumerate(shots, 1) for line in _definition(number, shot)]
        self._session.command(["it_shots = {}", *definitions], deadline)
        self._shots = shots

    def contact_ohm(self, deadline: float) -> float | None:
        if not self._four_wire:
            return None
        self._session.call("it_contact", deadline=deadline)
        leads_ohm = self._session.numbers(2, deadline)
        self._session.finish(deadline)
        return float(leads_ohm.max())

    def run(self, index: int, deadline: float, level: float | None = None) -> Readings:
        shot = self._shots[index]
        override = "nil" if level is None else _instrument_level(shot, level)
        self._session.call("it_run", index + 1, override, deadline=deadline, busy_s=shot.duration_s)
        current_a, voltage_v, time_s = self._session.table(shot.points, 3, deadline)
        if np.abs(time_s - shot.period_s * np.arange(shot.points)).max() > 0.1 * shot.duration_s:
            raise Garbled(f"the time stamps of {shot.label} are not those of its points")
        return Readings(voltage_v, -current_a, time_s)

    def release(self, token: int, deadline: float) -> None:
        self._session.command([f'it_release({self._lines.end_of_test}, "{token}")'], deadline)

    def off(self, deadline: float) -> None:
        self._session.stop(deadline)

    def ping(self, deadline: float) -> None:
        self._session.command([], deadline)

    def close(self) -> None:
        self._session.close()


class Keithley2651AMonitor:
    """Holds the monitor cell at 0 V, and takes a reading on each pulse from the meter: one a point."""

    def __init__(self, settings: MonitorSettings) -> None:
        self._session = TspSession(settings)
        self._one_sun_a = settings.one_sun_a
        self._points: list[int] = []
        self._burst = 1

    def check(self, shots: Sequence[Shot]) -> None:
        points = sum(shot.points for shot in shots)
        require(points <= _BUFFER_READINGS, f"the monitor holds {_BUFFER_READINGS} lit points a cell, not {points}")

    def open(self, deadline: float) -> str:
        return self._session.open(deadline)

    def load(self, shots: Sequence[Shot], deadline: float) -> None:
        self._points = [shot.points for shot in shots]
        limit_a = _MONITOR_HEADROOM * self._one_sun_a * max(shot.irradiance_w_m2 for shot in shots) / 1000
        reading_s = min(shot.reading_delay_s for shot in shots)
        points = sum(self._points)
        self._burst = min(_MONITOR_BURST, _BUFFER_READINGS // points)
        setup = f"it_setup_monitor({_MONITOR_INPUT_LINE}, {limit_a:.6g}, {points}, {reading_s:.6g}, {self._burst})"
        self._session.command([setup], deadline)

    def arm(self, deadline: float) -> None:
        self._session.command([f"it_arm_monitor({_MONITOR_INPUT_LINE})"], deadline)

    def fetch(self, deadline: float) -> list[Floats]:
        total = self._burst * sum(self._points)
        self._session.call("it_fetch_monitor", total, deadline=deadline)
        (current_a,) = self._session.table(total, 1, deadline)
        valid_a = current_a[np.abs(current_a) < OVERFLOW_READING]
        if min(valid_a.max(initial=0), -valid_a.min(initial=0)) > _MONITOR_NOISE * self._one_sun_a:
            raise Garbled("the photocurrent changes its sign")
        by_point_a = np.abs(current_a).reshape(-1, self._burst).mean(axis=1)
        return np.split(by_point_a, np.cumsum(self._points[:-1], dtype=int))

    def ping(self, deadline: float) -> None:
        self._session.command([], deadline)

    def close(self) -> None:
        self._session.close()

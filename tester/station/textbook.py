"""A recipe's steps, run on a textbook cell with no instruments: for `tester check`, and to warm the analysis up."""

from dataclasses import dataclass

import numpy as np

from tester.instruments.shot import Readings
from tester.model.calibration import Calibration
from tester.model.capture import Capture, Floats, Frame
from tester.model.instruments import Instruments, MeterSettings
from tester.model.physics import thermal_voltage_v
from tester.model.recipe import Recipe
from tester.model.steps import LightStep, PlStep
from tester.station.acquisition import Harvest
from tester.station.assembly import assemble
from tester.station.plan import Plan, Planned, planned_steps

SILICON_JSC_A_CM2 = 0.04
_METER_ALONE = Instruments(MeterSettings("textbook", "nowhere"))
_AREA_CM2 = 250.0
_VOC_V = 0.68
_PAST_VOC_V = 0.03
_RS_DROP_V = 0.018  # at Isc
_SECOND_DIODE_SHARE = 0.03  # of Isc, at Voc
_SHUNT_V = 400.0  # that would drive Isc through the shunt
_NOISE = 1e-5  # of the current range
_FRAME_PX, _MARGIN_PX = 256, 8
_OFFSET_COUNTS, _BRIGHTEST_COUNTS = 100.0, 40_000.0


@dataclass(frozen=True)
class _Cell:
    """Two diodes, a series resistance and a shunt."""

    isc_a: float
    voc_v: float

    def curve(self, irradiance_w_m2: float) -> tuple[Floats, Floats]:
        """Rising voltage and falling current, from deep in reverse to well past Voc."""
        junction_v = np.concatenate([[-100.0], np.linspace(-0.2, self.voc_v + 0.15, 20_000)])
        first, second = (
            np.expm1(junction_v / slope_v) / np.expm1(self.voc_v / slope_v)
            for slope_v in (thermal_voltage_v(), 2 * thermal_voltage_v())
        )
        diodes = (1 - _SECOND_DIODE_SHARE) * first + _SECOND_DIODE_SHARE * second
        share = irradiance_w_m2 / 1000 - diodes - junction_v / _SHUNT_V
        return junction_v - share * _RS_DROP_V, share * self.isc_a

    def glow(self, voltage_v: float, current_a: float) -> float:
        junction_v = voltage_v + current_a / self.isc_a * _RS_DROP_V
        return float(np.exp((junction_v - self.voc_v) / thermal_voltage_v()))


def textbook_capture(recipe: Recipe) -> Capture:
    """What the recipe would measure on a sound cell that suits its sweeps."""
    cell, random = _cell_for(recipe), np.random.default_rng(0)
    plan = Plan(recipe, Calibration(), tuple(planned_steps(recipe)))
    readings = [_readings(cell, entry, random) for entry in plan.entries]
    doses = [
        shot.exposure_s * cell.glow(taken.voltage_v.mean(), taken.current_a.mean())
        for shot, taken in zip(plan.shots, readings, strict=True)
        if shot.exposure_s
    ]
    frames = [_frame(dose / max(doses), random) for dose in doses]
    harvest = Harvest(readings=readings, frames=[(frame, None) for frame in frames])
    return assemble("textbook", plan, harvest, _METER_ALONE)


def _cell_for(recipe: Recipe) -> _Cell:
    """Silicon, unless the light sweeps are shaped for a smaller current or another voltage."""
    lit = [step for step in recipe.steps if isinstance(step, LightStep)]
    turn_v = max((max(step.start_v, step.end_v) for step in lit), default=_VOC_V + _PAST_VOC_V)
    voc_v = float(np.clip(turn_v - _PAST_VOC_V, 0.5, 3.0))
    jsc_a_cm2 = SILICON_JSC_A_CM2 * min(_VOC_V / voc_v, 1.0)  # a wider gap absorbs less
    room_a = [0.7 * step.current_limit_a * 1000 / step.irradiance_w_m2 for step in lit]
    return _Cell(min([jsc_a_cm2 * (recipe.area_cm2 or _AREA_CM2), *room_a]), voc_v)


def _readings(cell: _Cell, entry: Planned, random: np.random.Generator) -> Readings:
    shot = entry.shot
    curve_v, curve_a = cell.curve(shot.irradiance_w_m2)
    levels = np.broadcast_to(shot.levels, shot.points)
    if shot.source == "voltage":
        current_a = np.clip(np.interp(levels, curve_v, curve_a), -shot.current_limit_a, shot.current_limit_a)
    elif isinstance(entry.step, PlStep) and entry.step.isc_share:
        current_a = np.full(shot.points, entry.step.isc_share * np.interp(0.0, curve_v, curve_a))
    else:
        current_a = levels
    voltage_v = np.interp(-current_a, -curve_a, curve_v)
    noise_a = random.normal(0, _NOISE * shot.current_limit_a, shot.points)
    return Readings(voltage_v, current_a + noise_a, np.arange(shot.points, dtype=float) * shot.period_s)


def _frame(brightness: float, random: np.random.Generator) -> Frame:
    counts = np.full((_FRAME_PX, _FRAME_PX), _OFFSET_COUNTS)
    counts[_MARGIN_PX:-_MARGIN_PX, _MARGIN_PX:-_MARGIN_PX] += _BRIGHTEST_COUNTS * brightness
    return random.poisson(counts).astype(np.uint16)

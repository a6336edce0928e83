"""From a recipe's steps to shots, and whether a station may run them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tester.instruments.shot import Pulse, Shot
from tester.model.calibration import Calibration
from tester.model.errors import InputError, require
from tester.model.instruments import Instruments, SafetyLimits
from tester.model.limits import MAX_IMAGES, MAX_SWEEPS
from tester.model.recipe import Recipe
from tester.model.steps import ElStep, LightStep, PlStep, ShadedStep, Step, SunsVocStep, SweepStep
from tester.station.rig_devices import Devices

_CELL_VOLTAGE_V = 1.0  # the range that holds a cell's forward voltage
_OPEN_CIRCUIT_RANGE_A = 0.1  # a small range, for its small offset
_LAMP_RISE_S = 0.2e-3
_HOLD_POINTS = 40
_SHORTEST_HOLD_PERIOD_S = 100e-6
_WINDOW_POINTS = 8


@dataclass(frozen=True)
class Planned:
    """A shot, and the step that it serves."""

    step_index: int
    step: Step
    shot: Shot
    pulse: Pulse | None = None


@dataclass(frozen=True)
class Plan:
    recipe: Recipe
    calibration: Calibration
    entries: tuple[Planned, ...]

    @property
    def shots(self) -> list[Shot]:
        return [entry.shot for entry in self.entries]

    @property
    def lit_shots(self) -> list[Shot]:
        return [shot for shot in self.shots if shot.lit]

    @property
    def exposures_s(self) -> list[float]:
        return [shot.exposure_s for shot in self.shots if shot.exposure_s]


def programmed_ms(recipe: Recipe) -> float:
    """The time that the recipe itself spends on pulses, settling and exposures."""
    return 1e3 * sum(entry.shot.duration_s for entry in planned_steps(recipe))


def check_recipe(recipe: Recipe, instruments: Instruments, calibration: Calibration | None = None) -> None:
    """Raise `InputError` unless the station can run the recipe within its limits. Nothing is sent."""
    make_plan(recipe, Devices(instruments), calibration or Calibration())


def make_plan(recipe: Recipe, devices: Devices, calibration: Calibration) -> Plan:
    entries = list(planned_steps(recipe))
    if flash := devices.settings.flash:
        for index, entry in enumerate(entries):
            if entry.shot.lit:
                drive_pct = calibration.drive_pct(entry.shot.irradiance_w_m2, flash.one_sun_pct)
                entries[index] = replace(entry, pulse=Pulse(entry.shot.flash_s, drive_pct))
    plan = Plan(recipe, calibration, tuple(entries))
    try:
        _check_steps(plan)
        _check_roles(plan, devices.settings)
        _check_bias(plan, devices.settings.limits)
        _check_lamp(plan, devices)
        devices.meter.driver.check(plan.shots)
        if devices.monitor and plan.lit_shots:
            devices.monitor.driver.check(plan.lit_shots)
    except InputError as error:
        raise InputError(f"recipe '{recipe.name}': {error}") from error
    return plan


def planned_steps(recipe: Recipe) -> Iterator[Planned]:
    for index, step in enumerate(recipe.steps):
        for shot in _shots(step, f"step {index + 1} ({step.name or step.kind})"):
            yield Planned(index, step, shot)


def _shots(step: Step, label: str) -> list[Shot]:
    match step:
        case SunsVocStep():
            shot = _hold(label, 0.0, _OPEN_CIRCUIT_RANGE_A, step.settle_ms, step.measure_ms)
            return [replace(shot, irradiance_w_m2=level) for level in step.irradiances_w_m2]
        case PlStep():
            range_a = _OPEN_CIRCUIT_RANGE_A if step.bias == "open_circuit" else step.current_limit_a
            shot = _hold(label, 0.0, min(range_a, step.current_limit_a), step.settle_ms, step.exposure_ms)
            shot = replace(shot, irradiance_w_m2=step.irradiance_w_m2, exposure_s=step.exposure_ms / 1e3)
            return [replace(shot, source="voltage") if step.bias == "short_circuit" else shot]
        case ElStep():
            range_a = max(step.current_a, _OPEN_CIRCUIT_RANGE_A)
            shot = _hold(label, -step.current_a, range_a, step.settle_ms, step.exposure_ms)
            shot = replace(shot, exposure_s=step.exposure_ms / 1e3)
            return [shot if step.current_a else replace(shot, source="voltage")]
        case LightStep() | ShadedStep():
            return [replace(_sweep(label, step), irradiance_w_m2=step.irradiance_w_m2)]
        case _:
            return [_sweep(label, step)]


def _sweep(label: str, step: SweepStep) -> Shot:
    shares, corners_v = [0.0, 1.0], [step.start_v, step.end_v]
    if step.knee_v is not None:
        shares.insert(1, 1 - step.knee_share)
        corners_v.insert(1, step.knee_v)
    levels = np.interp(np.linspace(0, 1, step.points), shares, corners_v).tolist()
    if step.both_ways:
        levels += levels[-2::-1]
    return Shot(
        label=label,
        source="voltage",
        levels=tuple(levels),
        points=len(levels),
        period_s=round(step.sweep_ms / step.points / 1e3, 6),
        lead_s=step.settle_ms / 1e3,
        current_limit_a=step.current_limit_a,
        voltage_limit_v=max(abs(step.start_v), abs(step.end_v)),
    )


def _hold(label: str, current_a: float, range_a: float, settle_ms: float, window_ms: float) -> Shot:
    """One level, read all along. The readings of the closing window count."""
    total_s = (settle_ms + window_ms) / 1e3
    lead_s = min(_LAMP_RISE_S, settle_ms / 2e3)
    points = min(max(math.ceil(_WINDOW_POINTS * (settle_ms + window_ms) / window_ms), _HOLD_POINTS), 2000)
    points = max(min(points, int(total_s / _SHORTEST_HOLD_PERIOD_S)), 2)
    period_s = math.ceil(1e6 * (total_s - lead_s) / points) / 1e6
    return Shot(label, "current", (current_a,), points, period_s, lead_s, range_a, _CELL_VOLTAGE_V)


def _check_steps(plan: Plan) -> None:
    recipe = plan.recipe
    require(recipe.steps, "has no [[step]]")
    frames = len(plan.exposures_s)
    require(frames <= MAX_IMAGES, f"has more than {MAX_IMAGES} frames")
    require(len(recipe.steps) - frames <= MAX_SWEEPS, f"has more than {MAX_SWEEPS} sweeps")
    needed_ms = 1e3 * sum(shot.duration_s for shot in plan.shots)
    require(
        needed_ms < recipe.budget.deadline_ms,
        f"its steps take {needed_ms:.0f} ms, but budget.deadline_ms is {recipe.budget.deadline_ms:g}",
    )
    isc_known = False
    for entry in plan.entries:
        if isinstance(entry.step, PlStep):
            isc_known |= entry.step.bias == "short_circuit"
            require(
                isc_known or entry.step.bias != "biased",
                f"{entry.shot.label}: a biased frame needs a short_circuit frame before it, for Isc",
            )


def _check_roles(plan: Plan, instruments: Instruments) -> None:
    for shot in plan.shots:
        require(instruments.camera or not shot.exposure_s, f"{shot.label}: the station has no camera")
        require(
            instruments.flash or shot.irradiance_w_m2 == plan.shots[0].irradiance_w_m2,
            f"{shot.label}: the station has no flash, so every step must have the same light",
        )


def _check_bias(plan: Plan, limits: SafetyLimits) -> None:
    for shot in plan.shots:
        # A current source can drive the cell to its voltage limit, either way.
        reach_v = shot.levels if shot.source == "voltage" else (-shot.voltage_limit_v, shot.voltage_limit_v)
        _require_within(shot, shot.current_limit_a, limits.current_a, "A", "current_a")
        _require_within(shot, max(reach_v), limits.forward_v, "V", "forward_v")
        _require_within(shot, -min(reach_v), limits.reverse_v, "V in reverse", "reverse_v")


def _check_lamp(plan: Plan, devices: Devices) -> None:
    limits = devices.settings.limits
    lit_s = total_s = 0.0
    for entry in plan.entries:
        total_s += entry.shot.duration_s
        if entry.pulse and devices.flash:
            _require_within(entry.shot, entry.pulse.drive_pct, limits.lamp_drive_pct, "% drive", "lamp_drive_pct")
            _require_within(entry.shot, 1e3 * entry.pulse.width_s, limits.flash_ms, "ms of light", "flash_ms")
            lit_s += entry.pulse.width_s
            try:
                total_s += devices.flash.driver.rest_s(entry.pulse)
            except InputError as error:
                raise InputError(f"{entry.shot.label}: {error}") from error
    require(
        100 * lit_s / total_s <= limits.lamp_duty_pct,
        f"the lamp is on for {100 * lit_s / total_s:.0f} % of the time, "
        f"but instruments.limits.lamp_duty_pct is {limits.lamp_duty_pct:g}",
    )


def _require_within(shot: Shot, asked: float, limit: float, unit: str, key: str) -> None:
    require(asked <= limit, f"{shot.label}: asks for {asked:.4g} {unit}, but instruments.limits.{key} is {limit:g}")

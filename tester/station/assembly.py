"""Turns what the instruments gave into a capture."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tester.instruments.shot import Readings, Shot
from tester.model.capture import Capture, Floats, Frame, Image, ImageKind, Sweep
from tester.model.instruments import Instruments
from tester.model.note import Note
from tester.model.steps import ElStep, PlStep, Step, SunsVocStep
from tester.station.acquisition import Harvest, window_mean
from tester.station.plan import Plan
from tester.station.rig_devices import Trouble
from tester.station.warming import shot_temperatures_c

_LEAST_LIGHT = 0.5  # of nominal; less is a misfire
_FRAME_LIGHT_SPREAD = 0.05  # among frames of one level, which share a background and a photocurrent
_FRAME_RIPPLE = 0.03  # RMS, of nominal
_AT_LIMIT = 0.995
_MOST_POWER_W = 1e6  # more comes from an overflow code


@dataclass(frozen=True)
class _Taken:
    """One shot with all that was measured during it."""

    step_index: int
    step: Step
    shot: Shot
    readings: Readings
    temperature_c: float | None
    monitor_w_m2: Floats | None

    def light_w_m2(self, window_s: float) -> float:
        if self.monitor_w_m2 is None:
            return self.shot.irradiance_w_m2
        return window_mean(self.monitor_w_m2, self.shot, window_s)


def assemble(cell_id: str, plan: Plan, harvest: Harvest, instruments: Instruments) -> Capture:
    """The capture of a whole harvest. What the light or the limit spoiled is kept, with a fault."""
    if len({pixels.shape for pixels, _ in harvest.frames}) > 1:
        raise Trouble(Note("camera_garbled", "the frames of one cell differ in size"))
    taken = list(_pair_up(plan, harvest, instruments))
    frames = iter(harvest.frames)
    sweeps, images = [], []
    for _, group in itertools.groupby(taken, lambda one: one.step_index):
        shots = list(group)
        first = shots[0]
        if isinstance(first.step, SunsVocStep):
            sweeps.append(_suns_voc(first.step, shots))
        elif isinstance(first.step, PlStep | ElStep):
            images.append(_image(first.step, first, *next(frames)))
        else:
            sweeps.append(_sweep(first))
    fault = next(itertools.chain(_misfires(taken), _spoiled_frames(taken)), None)
    return Capture(
        cell_id,
        area_cm2=plan.recipe.area_cm2,
        sweeps=tuple(sweeps),
        images=tuple(images),
        contact_ohm=harvest.contact_ohm,
        flat_field=plan.calibration.flat_field if images else None,
        faults=(fault,) if fault else (),
    )


def _pair_up(plan: Plan, harvest: Harvest, instruments: Instruments) -> Iterator[_Taken]:
    monitor_a = iter(harvest.monitor_a)
    temperatures_c = _temperatures_c(plan, harvest)
    for entry, readings, temperature_c in zip(plan.entries, harvest.readings, temperatures_c, strict=True):
        monitor_w_m2 = None
        if instruments.monitor and entry.shot.lit:
            w_m2_per_a = 1000 * plan.calibration.monitor_scale / instruments.monitor.one_sun_a
            monitor_w_m2 = np.broadcast_to(w_m2_per_a * next(monitor_a), entry.shot.points)
        yield _Taken(entry.step_index, entry.step, entry.shot, readings, temperature_c, monitor_w_m2)


def _temperatures_c(plan: Plan, harvest: Harvest) -> list[float | None]:
    if not harvest.temperatures_c:
        return [None] * len(plan.entries)
    area_m2 = (plan.recipe.area_cm2 or 0.0) / 1e4
    heats_j = []
    for shot, readings in zip(plan.shots, harvest.readings, strict=True):
        power_w = readings.voltage_v * readings.current_a
        delivered_j = shot.period_s * power_w[np.abs(power_w) < _MOST_POWER_W].sum()
        # Without an area the two cannot be compared, and the light alone stands for the heat.
        light_j_m2 = shot.irradiance_w_m2 * shot.flash_s
        heats_j.append(area_m2 * light_j_m2 - delivered_j if area_m2 else light_j_m2)
    durations_s = np.array([shot.duration_s for shot in plan.shots])
    return shot_temperatures_c(np.array(harvest.temperatures_c), durations_s, np.array(heats_j)).round(3).tolist()


def _sweep(taken: _Taken) -> Sweep:
    shot, readings = taken.shot, taken.readings
    return Sweep(
        "light" if shot.lit else "dark",
        readings.voltage_v,
        readings.current_a,
        irradiance_w_m2=shot.irradiance_w_m2 or None,
        temperature_c=taken.temperature_c,
        time_s=readings.time_s,
        monitor_w_m2=taken.monitor_w_m2,
        current_limit_a=shot.current_limit_a,
        name=taken.step.name or (f"{taken.step.kind}-{shot.irradiance_w_m2:g}" if shot.lit else taken.step.kind),
    )


def _suns_voc(step: SunsVocStep, flashes: list[_Taken]) -> Sweep:
    window_s = step.measure_ms / 1e3
    temperatures_c = [flash.temperature_c for flash in flashes if flash.temperature_c is not None]
    return Sweep(
        "suns_voc",
        np.array([window_mean(flash.readings.voltage_v, flash.shot, window_s) for flash in flashes]),
        np.zeros(len(flashes)),
        temperature_c=float(np.mean(temperatures_c)) if temperatures_c else None,
        monitor_w_m2=np.array([flash.light_w_m2(window_s) for flash in flashes]),
        name=step.name or step.kind,
    )


def _image(step: PlStep | ElStep, taken: _Taken, pixels: Frame, full_scale: int | None) -> Image:
    shot = taken.shot
    kind: ImageKind
    if isinstance(step, PlStep):
        kind = step.bias
        name = f"{kind}-{shot.irradiance_w_m2:g}" + (f"-{100 * step.isc_share:g}" if step.isc_share else "")
    else:
        kind = "biased" if step.current_a else "short_circuit"
        name = f"el-{step.current_a:g}"
    return Image(
        kind,
        pixels,
        irradiance_w_m2=shot.irradiance_w_m2,
        voltage_v=window_mean(taken.readings.voltage_v, shot, shot.exposure_s),
        current_a=window_mean(taken.readings.current_a, shot, shot.exposure_s),
        exposure_s=shot.exposure_s,
        temperature_c=taken.temperature_c,
        saturation_counts=full_scale,
        name=step.name or name,
    )


def _misfires(taken: list[_Taken]) -> Iterator[Note]:
    for one in taken:
        if one.monitor_w_m2 is None:
            continue
        middle = one.shot.points // 2
        seen_w_m2, nominal_w_m2 = np.partition(one.monitor_w_m2, middle)[middle], one.shot.irradiance_w_m2
        if seen_w_m2 < _LEAST_LIGHT * nominal_w_m2:
            yield Note("misfire", f"{one.shot.label}: the flash gave {seen_w_m2:.0f} of {nominal_w_m2:g} W/m²")


def _spoiled_frames(taken: list[_Taken]) -> Iterator[Note]:
    """An image keeps neither the monitor's readings nor the current limit, so the analysis cannot see these."""
    first_w_m2: dict[float, float] = {}
    for one in taken:
        shot = one.shot
        if not (shot.exposure_s and shot.lit):
            continue
        current_a = window_mean(one.readings.current_a, shot, shot.exposure_s)
        if shot.source == "voltage" and current_a > _AT_LIMIT * shot.current_limit_a:
            yield Note("clipped_current", f"{shot.label}: Isc is above the limit of {shot.current_limit_a:g} A")
        if one.monitor_w_m2 is not None:
            ripple = one.monitor_w_m2[1:].std() / shot.irradiance_w_m2  # the first may be on the lamp's rise
            if ripple > _FRAME_RIPPLE:
                yield Note("lamp_flicker", f"{shot.label}: the light varied by {100 * ripple:.1f} % RMS")
        seen_w_m2 = one.light_w_m2(shot.exposure_s)
        other_w_m2 = first_w_m2.setdefault(shot.irradiance_w_m2, seen_w_m2)
        if abs(seen_w_m2 - other_w_m2) > _FRAME_LIGHT_SPREAD * other_w_m2:
            yield Note("lamp_flicker", f"{shot.label}: {seen_w_m2:.0f} W/m², after {other_w_m2:.0f} at the same drive")

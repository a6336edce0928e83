"""Measure the reference cell, work out the corrections, and prove them on it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tester.analysis.imaging.flat_field import fit_flat_field
from tester.model.calibration import Calibration
from tester.model.capture import Capture, Image, Map
from tester.model.certificate import Certificate
from tester.model.errors import InputError, require
from tester.model.instruments import Instruments
from tester.model.iv_settings import TemperatureCorrection
from tester.model.physics import STC_IRRADIANCE_W_M2
from tester.model.recipe import Recipe
from tester.model.result import Result
from tester.model.steps import LightStep, PlStep, SunsVocStep
from tester.station.evaluate import evaluate

Measure = Callable[[Recipe, Calibration], Capture]

MOST_ISC_SCATTER_PCT = 0.1
MOST_LAMP_SCATTER_PCT = 1.0
MOST_SCALE_CHANGE_PCT = 15.0
MOST_DRIVE_CHANGE_PCT = 30.0
MOST_ERROR_PCT = {"isc_a": 0.25, "voc_v": 0.75, "pmp_w": 1.5}
_PROOFS = 2


class Unstable(InputError):
    """The runs disagree, or one of them failed."""


@dataclass(frozen=True)
class Outcome:
    calibration: Calibration
    isc_scatter_pct: float
    error_before_pct: dict[str, float]
    error_after_pct: dict[str, float]


@dataclass(frozen=True)
class _Run:
    capture: Capture
    result: Result


def calibrate(
    measure: Measure,
    recipe: Recipe,
    instruments: Instruments,
    earlier: Calibration,
    certificate: Certificate,
    *,
    repeats: int,
    flat_field: bool,
) -> Outcome:
    """Raises `Unstable`, or `InputError` for a result that is not plausible."""
    require(instruments.monitor, "the station has no monitor cell, so there is no scale to set")
    levels = [step.irradiance_w_m2 for step in recipe.steps if isinstance(step, LightStep)]
    require(STC_IRRADIANCE_W_M2 in levels, f"recipe '{recipe.name}' has no light step at 1000 W/m²")
    probing = _probing(recipe)
    # The product's limits and coefficients are not the reference cell's.
    analysis = Recipe(temperature=TemperatureCorrection(isc_pct_k=certificate.isc_pct_k), imaging=recipe.imaging)

    def runs(count: int, calibration: Calibration) -> list[_Run]:
        return [_run(measure(probing, calibration), analysis, certificate) for _ in range(count)]

    before = runs(repeats, earlier)
    isc_a = [run.result.values["isc_a"] for run in before]
    scatter_pct = _require_steady(isc_a, "Isc", MOST_ISC_SCATTER_PCT)
    # A monitor that reads too high makes the corrected Isc too low, in the same proportion.
    correction = float(np.mean(isc_a)) / certificate.isc_a * certificate.mismatch
    scale = earlier.monitor_scale * correction
    require(
        abs(scale - 1) <= MOST_SCALE_CHANGE_PCT / 100,
        f"Isc reads {np.mean(isc_a):.4g} A against the certificate's {certificate.isc_a:.4g} A, which would scale the"
        f" monitor by {scale:.3f}: check the cell, the certificate and instruments.monitor.one_sun_a",
    )
    flash = instruments.flash
    calibration = Calibration(
        monitor_scale=scale,
        lamp_drive=_lamp_drive(before, probing, earlier, correction, flash.one_sun_pct) if flash else (),
        flat_field=_flat_field(before) if flat_field and before[0].capture.images else earlier.flat_field,
    )
    after = _errors_pct(runs(_PROOFS, calibration), certificate)
    for name, error_pct in after.items():
        require(
            abs(error_pct) <= MOST_ERROR_PCT[name],
            f"after calibration {name} is {error_pct:+.2f} % off the certificate, and {MOST_ERROR_PCT[name]:g} % is"
            " allowed: check that this is the reference cell, and its contact and temperature",
        )
    return Outcome(calibration, scatter_pct, _errors_pct(before, certificate), after)


def _probing(recipe: Recipe) -> Recipe:
    """A frame keeps no monitor reading, so the frames' light levels are also flashed at open circuit."""
    levels = sorted({step.irradiance_w_m2 for step in recipe.steps if isinstance(step, PlStep)})
    if not levels:
        return recipe
    flashes = SunsVocStep(irradiances_w_m2=(*levels, *[STC_IRRADIANCE_W_M2] * 2), settle_ms=3.0)
    return replace(recipe, steps=(*recipe.steps, flashes))


def _run(capture: Capture, analysis: Recipe, certificate: Certificate) -> _Run:
    sweeps = tuple(sweep for sweep in capture.sweeps if sweep.kind != "suns_voc")
    result = evaluate(replace(capture, sweeps=sweeps, area_cm2=certificate.area_cm2 or capture.area_cm2), analysis)
    if result.verdict != "pass":
        raise Unstable(f"the reference cell could not be measured: {result.reasons[0].message}")
    return _Run(capture, result)


def _require_steady(readings: Sequence[float], what: str, most_pct: float) -> float:
    scatter_pct = float(100 * np.std(readings, ddof=1) / np.mean(readings))
    if not scatter_pct <= most_pct:
        raise Unstable(f"{what} scatters by {scatter_pct:.2f} % between runs, and {most_pct:g} % is allowed")
    return scatter_pct


def _errors_pct(runs: list[_Run], certificate: Certificate) -> dict[str, float]:
    """Once calibrated for the product's spectrum, the reference reads its own current over the mismatch."""
    expected = {"isc_a": certificate.mismatch, "voc_v": 1.0, "pmp_w": certificate.mismatch}
    return {
        name: float(100 * (np.mean([run.result.values[name] for run in runs]) * factor / certified - 1))
        for name, factor in expected.items()
        if (certified := getattr(certificate, name))
    }


def _monitor_readings(capture: Capture, recipe: Recipe) -> dict[float, float]:
    """What the monitor saw at each nominal level. A sweep's reading outranks a short flash's."""
    seen: dict[float, float] = {}
    rows = [step.irradiances_w_m2 for step in recipe.steps if isinstance(step, SunsVocStep)]
    for levels, sweep in zip(rows, (sweep for sweep in capture.sweeps if sweep.kind == "suns_voc"), strict=True):
        seen |= zip(levels, map(float, sweep.monitor_w_m2 if sweep.monitor_w_m2 is not None else ()), strict=False)
    for sweep in capture.sweeps:
        if sweep.irradiance_w_m2 and sweep.monitor_w_m2 is not None:
            seen[sweep.irradiance_w_m2] = float(np.mean(sweep.monitor_w_m2))
    return seen


def _lamp_drive(
    runs: list[_Run], recipe: Recipe, earlier: Calibration, correction: float, one_sun_pct: float
) -> tuple[tuple[float, float], ...]:
    seen_w_m2 = defaultdict(list)
    for run in runs:
        for level, reading in _monitor_readings(run.capture, recipe).items():
            seen_w_m2[level].append(reading * correction)
    table = []
    for level, readings in sorted(seen_w_m2.items()):
        _require_steady(readings, f"the light at {level:g} W/m²", MOST_LAMP_SCATTER_PCT)
        drive_pct = earlier.drive_pct(level, one_sun_pct) * level / float(np.mean(readings))
        change_pct = 100 * (drive_pct / Calibration().drive_pct(level, one_sun_pct) - 1)
        require(
            abs(change_pct) <= MOST_DRIVE_CHANGE_PCT,
            f"{level:g} W/m² needs {change_pct:+.0f} % of the nominal drive: check the lamp and its one_sun_pct",
        )
        table.append((level, drive_pct))
    return tuple(table)


def _flat_field(runs: list[_Run]) -> Map:
    result = runs[0].result
    if (cell := result.maps.get("rs")) is None:
        raise InputError(f"the frames give no flat field: {result.missing.get('map_rs_mean_ohm_cm2', 'no maps')}")
    glow = np.mean([_even_glow(run.capture.images) for run in runs], axis=0)
    return fit_flat_field(np.where(np.isfinite(cell), glow, np.nan))


def _even_glow(images: Sequence[Image]) -> Map:
    """The frame in which the least current flows, so that the voltage is the same all over, less its background."""
    glowing = [image for image in images if image.kind != "short_circuit"]
    frame = min(glowing, key=lambda image: (image.kind == "biased", image.irradiance_w_m2, abs(image.current_a or 0)))
    light = (frame.irradiance_w_m2, frame.exposure_s)
    backgrounds = [i.pixels for i in images if i.kind == "short_circuit" and (i.irradiance_w_m2, i.exposure_s) == light]
    return frame.pixels.astype(np.float32) - (backgrounds[0] if backgrounds else np.percentile(frame.pixels, 0.5))

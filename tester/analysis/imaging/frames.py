"""Picks the frames of C-DCR out of a capture, and pairs each with its background."""

import math
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from tester.analysis.imaging.camera import View
from tester.kernels.scans import sample
from tester.model.capture import Capture, Frame, Image
from tester.model.errors import InputError, require
from tester.model.physics import STC_IRRADIANCE_W_M2, STC_TEMPERATURE_C

_OFFSET_SAMPLES = 600
_SAME_LIGHT = 0.03  # relative
_LIGHT_LOAD, _HEAVY_LOAD = 0.25, 0.75  # shares of the photocurrent


@dataclass(frozen=True, eq=False)
class Exposure:
    """A lit frame with its short-circuit background: net counts = image - background_scale * background - black."""

    image: Image
    background: Image
    voltage_v: float
    exposure_s: float
    temperature_c: float
    photocurrent_a: float
    background_scale: float = 1.0
    black: float = 0.0  # the part of the camera's offset that a scaled background leaves behind

    @property
    def label(self) -> str:
        return describe(self.image)

    @property
    def net_view(self) -> View:
        return View(self.image.pixels, self.background.pixels, self.background_scale)


@dataclass(frozen=True, eq=False)
class FrameSet:
    calibration: Exposure  # the dimmest open-circuit frame
    light_load: Exposure
    heavy_load: Exposure
    area_cm2: float

    @property
    def exposures(self) -> tuple[Exposure, Exposure, Exposure]:
        return self.calibration, self.light_load, self.heavy_load

    @property
    def pixels(self) -> tuple[list[Frame], list[Frame]]:
        """Of the three lit frames, and of their backgrounds."""
        return [each.image.pixels for each in self.exposures], [each.background.pixels for each in self.exposures]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.calibration.image.pixels.shape

    @property
    def jsc_a_cm2(self) -> float:
        """At one sun."""
        lit = self.heavy_load
        return lit.photocurrent_a / self.area_cm2 * STC_IRRADIANCE_W_M2 / lit.image.irradiance_w_m2


def has_pl_set(capture: Capture) -> bool:
    """Whether any frame was taken under light. If none was, the capture is electroluminescence alone."""
    return any(image.irradiance_w_m2 > 0 for image in capture.images)


def describe(image: Image) -> str:
    if image.name:
        return f"frame '{image.name}'"
    if image.kind == "biased" and not image.irradiance_w_m2 > 0:
        return "the EL frame" if image.current_a is None else f"the EL frame at {abs(image.current_a):.3g} A"
    return f"the {image.kind.replace('_', '-')} frame at {image.irradiance_w_m2:g} W/m²"


def select_frames(capture: Capture) -> FrameSet:
    """The frames of C-DCR. InputError says which one, or which of its values, is missing."""
    lit = [image for image in capture.images if image.irradiance_w_m2 > 0]
    open_circuit = [image for image in lit if image.kind == "open_circuit"]
    biased = [image for image in lit if image.kind == "biased"]
    require(open_circuit, "C-DCR needs an open_circuit frame under light, and there is none")
    if len(biased) < 2:
        raise InputError(f"C-DCR needs two biased frames under light, and there are {len(biased)}")
    if capture.area_cm2 is None:
        raise InputError("C-DCR needs the cell's area")
    calibration = pair_with_background(capture, min(open_circuit, key=lambda image: image.irradiance_w_m2))
    require(calibration.image.pixels.size, "the frames have no pixels")
    light_load, heavy_load = _loads(capture, biased)
    if light_load.voltage_v == heavy_load.voltage_v and _same_light(light_load.image, heavy_load.image):
        raise InputError(f"C-DCR needs two different loads, and both biased frames are at {light_load.voltage_v:g} V")
    return FrameSet(calibration, light_load, heavy_load, capture.area_cm2)


def pair_with_background(capture: Capture, image: Image) -> Exposure:
    """A lit frame with the short-circuit frame of its irradiance whose exposure is nearest to its own."""
    exposure_s = _exposure_s(image)
    candidates = [each for each in capture.images if each.kind == "short_circuit" and _same_light(each, image)]
    if not candidates:
        raise InputError(
            f"the short_circuit frame at {image.irradiance_w_m2:g} W/m² is missing: {describe(image)} has no background"
        )
    if len(candidates) > 1:
        candidates.sort(key=lambda each: abs(math.log(_exposure_s(each) / exposure_s)))
    background = candidates[0]
    scale = exposure_s / _exposure_s(background)
    return Exposure(
        image,
        background,
        _known(image, "voltage_v", -2, 2),
        exposure_s,
        _temperature_c(capture, image),
        abs(_known(background, "current_a", -1e3, 1e3)),
        scale,
        0.0 if scale == 1 else (1 - scale) * _camera_offset(capture, image, background, scale),
    )


def _loads(capture: Capture, biased: list[Image]) -> list[Exposure]:
    """The two biased frames nearest to the paper's operating points, the lighter load first."""
    if len(biased) > 2:
        groups = [[other for other in biased if _same_light(other, image)] for image in biased]
        pairs = [group for group in groups if len(group) >= 2]
        biased = max(pairs, key=lambda group: group[0].irradiance_w_m2, default=biased)
    choices = [pair_with_background(capture, image) for image in biased]
    shares = {
        each: abs(each.image.current_a) / each.photocurrent_a
        for each in choices
        if each.image.current_a is not None and each.photocurrent_a
    }
    if len(shares) < len(choices):
        choices.sort(key=lambda each: -each.voltage_v)
        return [choices[0], choices[-1]]
    if len(choices) > 2:
        light = min(choices, key=lambda each: abs(shares[each] - _LIGHT_LOAD))
        choices.remove(light)
        choices = [light, min(choices, key=lambda each: abs(shares[each] - _HEAVY_LOAD))]
    return sorted(choices, key=shares.__getitem__)


def _same_light(one: Image, other: Image) -> bool:
    return math.isclose(one.irradiance_w_m2, other.irradiance_w_m2, rel_tol=_SAME_LIGHT)


def _known(image: Image, name: str, low: float, high: float) -> float:
    value: float | None = getattr(image, name)
    if value is None:
        raise InputError(f"{describe(image)} has no {name}")
    if not low <= value <= high:
        raise InputError(f"{describe(image)}: {name} must be from {low:g} to {high:g}, not {value:g}")
    return value


def _exposure_s(image: Image) -> float:
    return _known(image, "exposure_s", 1e-7, 1e4)


def _temperature_c(capture: Capture, image: Image) -> float:
    if image.temperature_c is not None:
        return _known(image, "temperature_c", -50, 200)
    others = [_known(each, "temperature_c", -50, 200) for each in capture.images if each.temperature_c is not None]
    return fmean(others) if others else STC_TEMPERATURE_C


def _camera_offset(capture: Capture, image: Image, background: Image, scale: float) -> float:
    """The part of a background that does not grow with the exposure. InputError if it matters and nothing shows it."""
    if not image.pixels.size:
        return 0.0
    lit, unlit = sample(image.pixels, _OFFSET_SAMPLES), sample(background.pixels, _OFFSET_SAMPLES)
    bright = float(np.sort(lit - unlit)[-_OFFSET_SAMPLES // 10])
    # Where no light falls, both frames read the offset.
    dark = np.sort(unlit[abs(lit - unlit) <= 0.02 * bright])
    if dark.size >= _OFFSET_SAMPLES // 100:
        return float(dark[dark.size // 2])
    level = float(unlit.mean())
    if abs(1 - scale) * level <= 0.005 * bright:
        return 0.0
    # Else two backgrounds show it, since the rest grows with the light that each gathered.
    for other in capture.images:
        if other.kind == "short_circuit" and other.exposure_s:
            gathered = other.irradiance_w_m2 * other.exposure_s / (background.irradiance_w_m2 * _exposure_s(background))
            if not 0.7 < gathered < 1 / 0.7:
                return (float(sample(other.pixels, _OFFSET_SAMPLES).mean()) - gathered * level) / (1 - gathered)
    raise InputError(
        f"{describe(image)} needs a short_circuit frame of its own exposure, {image.exposure_s:g} s: "
        "no dark place in view shows the camera's offset"
    )

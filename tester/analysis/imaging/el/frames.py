"""Picks a capture's two EL frames, each with its background."""

import math
from dataclasses import dataclass

import numpy as np

from tester.analysis.imaging.camera import FEWEST_COUNTS, ceiling_counts, piled_up_counts
from tester.analysis.imaging.frames import describe
from tester.analysis.imaging.reference.luminescence import Luminescence
from tester.kernels import luminescence as kernels
from tester.kernels.scans import sample
from tester.model.capture import Capture, Image, Map
from tester.model.errors import InputError, require
from tester.model.physics import STC_TEMPERATURE_C

_SAMPLES = 2000
_BRIGHTEST_BLACK = 0.8  # of the cell's counts, in a frame with a large offset


class ElFrame:
    """An EL frame with its background, and a sample of both."""

    def __init__(self, capture: Capture, image: Image) -> None:
        self.image = image
        self.label = describe(image)
        known_c = [each.temperature_c for each in (image, *capture.images) if each.temperature_c is not None]
        self.temperature_c = known_c[0] if known_c else STC_TEMPERATURE_C
        self.counts = sample(image.pixels, _SAMPLES)
        # In the dark a background is the camera's offset, which hardly depends on the exposure.
        darks = [each for each in capture.images if each.kind != "biased" and not each.irradiance_w_m2 > 0]
        self.background = min(
            darks, key=lambda each: abs((each.exposure_s or 0) - (image.exposure_s or 0)), default=None
        )
        self.black = sample(self.background.pixels, _SAMPLES) if self.background else self._surround()
        self.black_counts = float(np.median(self.black))
        self.net = self.counts - self.black
        self.brightness = float(np.quantile(self.net, 0.9))
        self.saturation_counts = min(piled_up_counts(self.counts) or math.inf, ceiling_counts(image))

    def _surround(self) -> Map:
        """What the frame reads off the cell; zero if the cell leaves no such place."""
        counts = self.counts[self.counts > 0] if np.mean(self.counts == 0) < 0.02 else self.counts  # dead pixels
        darkest, bright = np.quantile(counts, [0.005, 0.9])
        unlit = counts[counts <= darkest + 0.03 * (bright - darkest)]
        # Under a large offset only a wide, even floor tells the background from a dim part of the cell.
        is_floor = unlit.size > 0.04 * counts.size and darkest < _BRIGHTEST_BLACK * bright
        return np.full(1, np.median(unlit) if is_floor or darkest < 0.35 * bright else 0, np.float32)

    def luminescence(self, area_cm2: float, floor_counts: float, *, sampled: bool = False) -> Luminescence:
        image = self.image
        if image.voltage_v is None or image.current_a is None or not image.exposure_s:
            raise InputError(f"{self.label} needs voltage_v, current_a and exposure_s")
        require(1e-7 <= image.exposure_s <= 1e4, f"{self.label}: exposure_s must be from 1e-07 to 10000")
        rate = (
            self.net[None] / np.float32(image.exposure_s)
            if sampled
            else kernels.net_rate(
                image.pixels,
                self.background.pixels if self.background else None,
                black_counts=0 if self.background else self.black_counts,
                floor_counts=floor_counts,
                saturation_counts=self.saturation_counts,
                exposure_s=image.exposure_s,
            )
        )
        return Luminescence(rate, image.voltage_v, -abs(image.current_a) / area_cm2, 0.0, self.temperature_c)


@dataclass(frozen=True, eq=False)
class ElPair:
    low: ElFrame
    high: ElFrame
    area_cm2: float

    def luminescence(self, dim_share: float) -> tuple[Luminescence, Luminescence]:
        """Both frames, each masked wherever either is dim or saturated."""
        low = self.low.luminescence(self.area_cm2, max(dim_share * self.low.brightness, FEWEST_COUNTS))
        high = self.high.luminescence(self.area_cm2, FEWEST_COUNTS)
        kernels.share_mask(low.rate, high.rate)
        return low, high

    def sampled(self) -> tuple[Luminescence, Luminescence]:
        """The operating points, with only the samples for pixels."""
        low, high = (frame.luminescence(self.area_cm2, 0, sampled=True) for frame in (self.low, self.high))
        return low, high


def el_images(capture: Capture) -> list[Image]:
    """The frames taken in the dark under bias, by rising current."""
    images = [image for image in capture.images if image.kind == "biased" and not image.irradiance_w_m2 > 0]
    return sorted((image for image in images if image.pixels.size), key=lambda image: abs(image.current_a or 0))


def select_pair(capture: Capture) -> ElPair:
    """The EL frames at the lowest and the highest current. InputError says what is missing."""
    images = el_images(capture)
    require(len(images) >= 2, "needs two EL frames, at a low and a high forward current")
    if capture.area_cm2 is None:
        raise InputError("needs the cell's area")
    pair = ElPair(ElFrame(capture, images[0]), ElFrame(capture, images[-1]), capture.area_cm2)
    pair.sampled()
    return pair

"""Frames of a cell of independent diodes, solved in closed form. C-DCR is exact on it."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import wrightomega

from tester.model.capture import Capture, Image

AREA_CM2 = 240.0
JSC_A_CM2 = 0.038
RS_OHM_CM2 = 0.6
J0_A_CM2 = 4e-13
CALIBRATION, DIM_BACKGROUND, LIGHT, HEAVY, BACKGROUND = range(5)


def thermal_v(temperature_c):
    return 8.617333262e-5 * (temperature_c + 273.15)


def ni2_ratio(temperature_c):
    return ((temperature_c + 273.15) / 298.15) ** 3 * np.exp(1.206 * (1 / thermal_v(25) - 1 / thermal_v(temperature_c)))


def waves(shape, phase=0.0):
    """A smooth pattern between -1 and 1."""
    y, x = np.ogrid[0 : 1 : shape[0] * 1j, 0 : 1 : shape[1] * 1j]
    return np.sin(23 * y + phase) * np.cos(17 * x + 2 * phase)


def wafer(shape, rotation_deg=0.0, chamfer=0.06, busbars=(-0.3, 0.0, 0.3), fill=0.9):
    """1 on the silicon, 0 off it and on the busbars. Lengths are shares of the cell's side."""
    side = fill * min(shape)
    y, x = np.ogrid[: shape[0], : shape[1]]
    y, x = (y - (shape[0] - 1) / 2) / side, (x - (shape[1] - 1) / 2) / side
    angle = np.radians(rotation_deg)
    down, right = y * np.cos(angle) - x * np.sin(angle), x * np.cos(angle) + y * np.sin(angle)
    inside = (abs(down) < 0.5) & (abs(right) < 0.5) & (abs(down) + abs(right) < 1 - chamfer)
    for centre in busbars:
        inside &= abs(right - centre) > 0.008
    return inside.astype(float)


@dataclass
class Diodes:
    rs: np.ndarray
    j0: np.ndarray
    optics: np.ndarray  # how much of each pixel's glow reaches the camera
    temperatures_c: tuple = (25.0, 25.0, 25.0)  # calibration, light load, heavy load
    exposures_s: tuple = (0.1, 0.02, 0.02)
    counts: float = 15000  # of a typical pixel of the calibration frame, at 0.1 s
    offset: float = 0
    photons_per_count: float | None = None  # None for no noise
    full_scale: int = 65535
    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(1))

    @classmethod
    def textured(cls, shape=(256, 256), optics=None, **options):
        rs, j0 = RS_OHM_CM2 * (1 + 0.15 * waves(shape)), J0_A_CM2 * (1 + 0.1 * waves(shape, 1.0))
        return cls(rs, j0, wafer(shape) if optics is None else optics, **options)

    def capture(self):
        (cool, warm, warmer), (long_s, light_s, heavy_s) = self.temperatures_c, self.exposures_s
        dim, bright = 0.2 * JSC_A_CM2, 1.2 * JSC_A_CM2
        voc = thermal_v(cool) * np.log(dim / (np.median(self.j0) * ni2_ratio(cool)))
        images = [
            # C-DCR takes every junction to be at the terminal voltage here.
            self._image("open_circuit", 200, voc, 0, long_s, cool, np.exp(voc / thermal_v(cool)) * ni2_ratio(cool)),
            self._image("short_circuit", 200, 0, dim, long_s, cool, 0),
            self._loaded(0.25, light_s, warm),
            self._loaded(0.75, heavy_s, warmer),
            self._image("short_circuit", 1200, 0, bright, light_s, warmer, 0),
        ]
        return Capture("diodes", AREA_CM2, images=tuple(images))

    def _loaded(self, share, exposure_s, temperature_c):
        jp, vt, j0 = 1.2 * JSC_A_CM2, thermal_v(temperature_c), self.j0 * ni2_ratio(temperature_c)
        voltage = vt * np.log((1 - share) * jp / np.median(j0)) - share * jp * np.median(self.rs)
        diode = vt / self.rs * wrightomega(np.log(j0 * self.rs / vt) + (voltage + jp * self.rs) / vt).real
        return self._image("biased", 1200, voltage, jp - diode.mean(), exposure_s, temperature_c, diode / self.j0)

    def _image(self, kind, irradiance, voltage, current_a_cm2, exposure_s, temperature_c, excitation):
        glow = excitation * np.median(self.j0) / (0.2 * JSC_A_CM2) + 0.02 * irradiance / 200
        counts = self.counts * exposure_s / 0.1 * self.optics * glow
        if self.photons_per_count:
            counts = self.random.poisson(counts * self.photons_per_count) / self.photons_per_count
        pixels = np.minimum(np.rint(counts + self.offset), self.full_scale).astype(np.uint16)
        return Image(kind, pixels, irradiance, voltage, current_a_cm2 * AREA_CM2, exposure_s, temperature_c)


def with_image(capture, index, **changes):
    images = list(capture.images)
    images[index] = replace(images[index], **changes)
    return replace(capture, images=tuple(images))


def with_pixels(capture, change):
    return replace(capture, images=tuple(replace(each, pixels=change(each.pixels.copy())) for each in capture.images))

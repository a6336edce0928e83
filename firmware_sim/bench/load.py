"""What a source meter sees at its terminals, and how it digitises that."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

OVERFLOW = 9.91e37


class Source(NamedTuple):
    """A meter's output, in its own signs: current out of HI is positive, so photocurrent is negative."""

    sources_voltage: bool
    level: float
    limit: float
    remote_sense: bool = True


OPEN_CIRCUIT = Source(sources_voltage=False, level=0.0, limit=40.0)


class Readings(NamedTuple):
    voltage_v: Floats
    current_a: Floats
    in_compliance: NDArray[np.bool_]


class Load(Protocol):
    def drive(self, when: float, source: Source) -> None:
        """Apply `source` from `when` on. This cancels any change that was planned for later."""

    def measure(self, start_s: Floats, aperture_s: Floats) -> Readings:
        """The means over apertures that have ended."""

    def contact_ohm(self) -> tuple[float, float]:
        """Resistance between the force and sense probes, on the HI and the LO side."""


def smallest_range(ranges: tuple[float, ...], value: float, headroom: float) -> float | None:
    return next((full_scale for full_scale in ranges if abs(value) <= full_scale * headroom), None)


def autoranges(ranges: tuple[float, ...], values: Floats) -> Floats:
    return np.asarray(ranges)[np.minimum(np.searchsorted(ranges, np.abs(values)), len(ranges) - 1)]


def digitise(
    values: Floats, full_scale: Floats | float, *, noise: float, bits: int, headroom: float, rng: np.random.Generator
) -> Floats:
    """Add noise (r.m.s., as a share of the range), round to the converter's step, and mark what overflows."""
    top = full_scale * headroom
    step = 2 * top / 2**bits
    noisy = values + noise * full_scale * rng.standard_normal(len(values))
    return np.where(np.abs(noisy) > top, OVERFLOW, np.round(noisy / step) * step)

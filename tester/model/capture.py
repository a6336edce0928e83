"""Everything measured on one cell. Generated current is positive."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from tester.model.errors import require
from tester.model.note import Note

Floats = NDArray[np.float64]
Frame = NDArray[np.uint16]
Map = NDArray[np.float32]

SweepKind = Literal["light", "dark", "suns_voc"]
ImageKind = Literal["open_circuit", "short_circuit", "biased"]


def _freeze(record: object, name: str, dtype: type) -> None:
    """Replace a field by a contiguous, read-only view of it."""
    if (given := getattr(record, name)) is not None:
        view: NDArray[np.generic] = np.ascontiguousarray(given, dtype=dtype).view()
        view.flags.writeable = False
        object.__setattr__(record, name, view)


@dataclass(frozen=True, eq=False)
class Sweep:
    """One curve in the order measured, faults included. It may run up and then down."""

    kind: SweepKind
    voltage_v: Floats
    current_a: Floats  # zeros for suns_voc
    irradiance_w_m2: float | None = None  # nominal; light sweeps only
    temperature_c: float | None = None
    time_s: Floats | None = None
    monitor_w_m2: Floats | None = None  # the monitor cell, point by point; suns_voc needs it
    current_limit_a: float | None = None  # the meter's compliance, where known
    name: str = ""

    def __post_init__(self) -> None:
        for column in ("voltage_v", "current_a", "time_s", "monitor_w_m2"):
            _freeze(self, column, np.float64)
            values = getattr(self, column)
            require(
                values is None or values.shape == (self.voltage_v.size,),
                f"sweep '{self.name}': {column} must be one column, as long as voltage_v",
            )
        require((self.irradiance_w_m2 or 0.0) >= 0, f"sweep '{self.name}': the irradiance cannot be negative")
        require(self.kind != "suns_voc" or self.monitor_w_m2 is not None, f"sweep '{self.name}' has no irradiance")


@dataclass(frozen=True, eq=False)
class Image:
    """One luminescence frame. An EL frame is `biased` at zero irradiance; a lone one may have no operating point."""

    kind: ImageKind
    pixels: Frame
    irradiance_w_m2: float = 0.0
    voltage_v: float | None = None
    current_a: float | None = None
    exposure_s: float | None = None
    temperature_c: float | None = None
    saturation_counts: int | None = None  # the camera's full scale, where known
    name: str = ""

    def __post_init__(self) -> None:
        require(
            self.pixels.ndim == 2 and self.pixels.dtype in (np.uint8, np.uint16),
            f"image '{self.name}' must be one grey plane of 8 or 16 bits, not {self.pixels.dtype} {self.pixels.shape}",
        )
        _freeze(self, "pixels", np.uint16)


@dataclass(frozen=True, eq=False)
class Capture:
    cell_id: str
    area_cm2: float | None = None
    sweeps: tuple[Sweep, ...] = ()
    images: tuple[Image, ...] = ()
    contact_ohm: float | None = None  # the meter's contact check, worse lead
    flat_field: Map | None = None  # relative camera response, mean 1, on a coarse grid that spans the frame
    faults: tuple[Note, ...] = ()  # what went wrong while measuring; any of them means retest
    warnings: tuple[Note, ...] = ()  # what was assumed or repaired before the analysis
    reported: Mapping[str, float] = field(default_factory=dict)  # another tester's results: shown, never used

    def __post_init__(self) -> None:
        require(self.area_cm2 is None or 0 < self.area_cm2 < np.inf, f"area_cm2 must be positive, not {self.area_cm2}")
        _freeze(self, "flat_field", np.float32)
        for image in self.images[1:]:
            first = self.images[0]
            require(
                image.pixels.shape == first.pixels.shape,
                f"frames of unequal size: '{first.name}' is {first.pixels.shape}"
                f" and '{image.name}' is {image.pixels.shape}",
            )

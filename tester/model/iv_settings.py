"""A recipe's settings for the I-V analysis."""

import math
from dataclasses import dataclass
from typing import Literal

from tester.model.errors import require
from tester.model.physics import STC_TEMPERATURE_C

_NEEDED = {
    "silicon": (),
    "iec1": ("isc_a_k", "voc_v_k"),
    "iec2": ("isc_pct_k", "voc_pct_k"),
    "iec4": ("isc_pct_k",),
}
_OPTIONAL = {
    "silicon": ("isc_pct_k",),
    "iec1": ("rs_ohm", "kappa_ohm_k"),
    "iec2": ("rs_ohm", "kappa_ohm_k", "b1", "b2"),
    "iec4": ("rs_ohm", "epsilon_v"),
}
_COEFFICIENTS = sorted({name for names in (*_NEEDED.values(), *_OPTIONAL.values()) for name in names})


@dataclass(frozen=True)
class TemperatureCorrection:
    """The recipe's [temperature] table: how curves are brought to 25 °C. docs/iv.md explains each key."""

    method: Literal["silicon", "iec1", "iec2", "iec4"] = "silicon"
    min_c: float = 15.0  # a cell measured outside this range gets `retest`
    max_c: float = 35.0
    uncertainty_k: float | None = None  # of one reading
    isc_pct_k: float | None = None
    voc_pct_k: float | None = None
    isc_a_k: float | None = None  # at 1000 W/m²
    voc_v_k: float | None = None
    rs_ohm: float | None = None  # the cell's own, if not given
    kappa_ohm_k: float | None = None
    b1: float | None = None
    b2: float | None = None
    epsilon_v: float | None = None

    def __post_init__(self) -> None:
        require(self.method in _NEEDED, f"method must be one of {', '.join(_NEEDED)}, not '{self.method}'")
        require(
            -100 <= self.min_c <= STC_TEMPERATURE_C <= self.max_c <= 200,
            "min_c must be from -100 to 25 °C, and max_c from 25 to 200 °C",
        )
        require(0 <= (self.uncertainty_k or 0) <= 10, "uncertainty_k must be from 0 to 10")
        for name in _COEFFICIENTS:
            value, needed = getattr(self, name), name in _NEEDED[self.method]
            if value is None:
                require(not needed, f"method '{self.method}' needs {name}")
            else:
                require(needed or name in _OPTIONAL[self.method], f"method '{self.method}' does not use {name}")
                require(math.isfinite(value), f"{name} must be finite")
        require(abs(self.isc_pct_k or 0) <= 0.5, "isc_pct_k must be within ±0.5 %/K; silicon has about 0.04")
        require(-1 <= (self.voc_pct_k or 0) <= 0, "voc_pct_k must be from -1 to 0 %/K; silicon has about -0.3")
        require((self.voc_v_k or 0) <= 0, "voc_v_k must be negative: a warm cell has the lower voltage")
        require((self.rs_ohm or 0) >= 0, "rs_ohm must not be negative")

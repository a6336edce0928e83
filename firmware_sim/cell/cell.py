"""One cell under the probes, with its charge and its temperature."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_sim.cell.circuit import Damage, build_circuit, patch_damage
from firmware_sim.cell.defects import DeadArea, Defect
from firmware_sim.cell.network import Bias, Patch
from firmware_sim.cell.parameters import PRESETS, SUN_W_M2, CellParameters, Floats, Placement
from firmware_sim.cell.truth import Truth, power_point, true_values
from firmware_sim.cell.view import DEFAULT_SHAPE, View

if TYPE_CHECKING:
    from firmware_sim.cell.camera import Camera

Source = Literal["voltage", "current"]

_CENTRED = Placement()
_OPEN_OHM = 1e12


@dataclass(frozen=True, eq=False)
class Trace:
    """The terminals at each point. Generated current is positive. Means are over the interval that ends there."""

    voltage_v: Floats
    current_a: Floats
    limited: NDArray[np.bool_]
    temperature_c: Floats
    mean_voltage_v: Floats
    mean_current_a: Floats


class Cell:
    """Use a cell from one thread at a time."""

    def __init__(
        self,
        parameters: CellParameters = PRESETS["perc"],
        defects: Iterable[Defect] = (),
        *,
        temperature_c: float = 25.0,
        placement: Placement = _CENTRED,
        seed: int = 0,
        condition: str | None = None,
    ) -> None:
        self.parameters = parameters
        self.defects = tuple(defects)
        self.placement = placement
        self.seed = seed  # of the texture
        self.condition = condition or ("defective" if self.defects else "good")
        self._footprints = [defect.footprint(parameters) for defect in self.defects]
        self.patches = {each: Patch(parameters, each) for each in self.defects if not isinstance(each, DeadArea)}
        self._damages = [
            patch_damage(parameters, self.patches[defect]) if defect in self.patches else Damage(lost_cm2=area_cm2)
            for defect, (_, _, area_cm2) in zip(self.defects, self._footprints, strict=True)
        ]
        self._transient = build_circuit(parameters, self._damages)
        self._steady = build_circuit(parameters, self._damages)
        self.temperature_c = self.chuck_c = temperature_c

    @property
    def temperature_c(self) -> float:
        return self._transient.temperature_c

    @temperature_c.setter
    def temperature_c(self, value: float) -> None:
        self._transient.temperature_c = value

    @property
    def chuck_c(self) -> float:
        """The temperature that the cell relaxes to."""
        return self._transient.chuck_c

    @chuck_c.setter
    def chuck_c(self, value: float) -> None:
        self._transient.chuck_c = value

    def drive(
        self,
        time_s: ArrayLike,
        level: ArrayLike,
        irradiance_w_m2: ArrayLike,
        source: Source = "voltage",
        limit: float = math.inf,
        series_ohm: float = 0.0,
        ramp: bool = False,
    ) -> Trace:
        """Let time pass, from 0 at the start of this call to each of `time_s`.

        A level holds over the interval that ends at its time, as in a stepped sweep; with `ramp`, levels are joined
        by straight lines, as the irradiance always is. `limit` bounds the quantity that is not forced, and
        `series_ohm` lies between the cell and the points where the voltage is sensed.
        """
        times, levels, irradiances = _columns(time_s=time_s, level=level, irradiance_w_m2=irradiance_w_m2)
        if len(times) and (times[0] < 0 or (times[1:] < times[:-1] - 1e-12).any()):
            raise ValueError("time_s must start at 0 or later and never run backwards")
        table = self._transient.drive(times, levels, irradiances / SUN_W_M2, *_source(source, limit, series_ohm), ramp)
        return Trace(table[0], table[1], table[2] > 0, table[3], table[4], table[5])

    def steady(
        self,
        level: ArrayLike,
        irradiance_w_m2: ArrayLike = SUN_W_M2,
        source: Source = "voltage",
        limit: float = math.inf,
        series_ohm: float = 0.0,
        temperature_c: float | None = None,
    ) -> Trace:
        """Settled points at a fixed temperature, by default the present one. The cell's state stays as it is."""
        levels, irradiances = _columns(level=level, irradiance_w_m2=irradiance_w_m2)
        temperature_c = self.temperature_c if temperature_c is None else temperature_c
        voltage_v, current_a, limited = self._steady.steady(
            levels, irradiances / SUN_W_M2, *_source(source, limit, series_ohm), temperature_c
        )
        return Trace(
            voltage_v, current_a, limited > 0, np.full(len(levels), temperature_c, float), voltage_v, current_a
        )

    def rest(self, duration_s: float) -> None:
        """Leave the cell dark and open."""
        self.drive(duration_s, 0.0, 0.0, source="current")

    def bias(self, voltage_v: float, irradiance_w_m2: float, temperature_c: float, series_ohm: float = 0.0) -> Bias:
        """The settled state inside the cell, given that at its terminals."""
        point = self.steady(voltage_v, irradiance_w_m2, series_ohm=series_ohm, temperature_c=temperature_c)
        outer_ohm = min(series_ohm, _OPEN_OHM) + self.parameters.common_ohm_cm2 / self.parameters.area_cm2
        return Bias(voltage_v + point.current_a.item() * outer_ohm, irradiance_w_m2 / SUN_W_M2, temperature_c)

    def truth(self, camera: "Camera | None" = None) -> Truth:
        """The steady cell at 25 °C and 1000 W/m². The camera only places the defects' boxes."""
        view = View.of(self.parameters, self.placement, camera.shape if camera else DEFAULT_SHAPE)
        defects = [
            {
                "kind": defect.kind,
                "cause": defect.cause,
                "box": list(view.box_around(x_cm, y_cm)),
                "area_cm2": area_cm2,
                "power_loss_pct": self._power_loss_pct(index),
            }
            for index, (defect, (x_cm, y_cm, area_cm2)) in enumerate(zip(self.defects, self._footprints, strict=True))
        ]
        return Truth(dict(self._values), defects)

    @cached_property
    def _values(self) -> dict[str, float]:
        return true_values(self.parameters, build_circuit(self.parameters, self._damages), self._damages)

    def _power_loss_pct(self, index: int) -> float:
        others = self._damages[:index] + self._damages[index + 1 :]
        mended_w = math.prod(power_point(build_circuit(self.parameters, others)))
        return 100 * (1 - self._values["pmp_w"] / mended_w) if mended_w > 0 else 0.0


def _columns(**named: ArrayLike) -> list[Floats]:
    columns = [np.asarray(values, dtype=float) for values in named.values()]
    for name, column in zip(named, columns, strict=True):
        if column.ndim > 1 or not np.isfinite(column).all():
            raise ValueError(f"{name} must be a finite number or a row of them")
    shape = np.broadcast(*columns).shape or (1,)
    return [column if column.shape == shape else np.full(shape, column) for column in columns]


def _source(source: Source, limit: float, series_ohm: float) -> tuple[bool, float, float]:
    if source not in ("voltage", "current"):
        raise ValueError(f"source must be 'voltage' or 'current', not {source!r}")
    if not (limit >= 0 and series_ohm >= 0):
        raise ValueError(f"limit and series_ohm must be 0 or more, not {limit} and {series_ohm}")
    return source == "current", limit, min(series_ohm, _OPEN_OHM)

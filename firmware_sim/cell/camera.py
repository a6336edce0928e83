"""The luminescence camera: lens, sensor and noise."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from firmware_sim.cell import _pixels
from firmware_sim.cell.cell import Cell
from firmware_sim.cell.parameters import SUN_W_M2, Floats
from firmware_sim.cell.scene import STRAY_GLOW, Glow, Plane, Scene
from firmware_sim.cell.view import DEFAULT_SHAPE, View

Frame = NDArray[np.uint16]

_UNIT_E_S = 1e6  # electrons a second from a preset cell near open circuit at one sun
_FULL_WELL_E = 65535
_PIXEL_GAIN_SPREAD = 0.004
_NOISE_STARTS = 1 << 16
_SIDES_PX = range(16, 16385)


@dataclass(frozen=True)
class Sensor:
    full_scale: int
    dark_counts: int
    counts_per_e: float
    read_noise_e: float = 8.0


@cache
def _noise_table(columns: int) -> Plane:
    """Normal deviates of variance 1/2. Drawing two places in it for each row is far quicker than a deviate a pixel."""
    table = np.random.default_rng(0).standard_normal(_NOISE_STARTS + columns, np.float32)
    return (table - table.mean()) / (table.std() * math.sqrt(2))


class Camera:
    """Sees the whole cell, with vertical busbars. The seed fixes the pixels' gains, the dead ones and the noise."""

    def __init__(
        self,
        shape: tuple[int, int] = DEFAULT_SHAPE,
        bit_depth: int = 16,
        seed: int = 0,
        vignetting: float = 0.15,
        dead_pixels: int = 12,
    ) -> None:
        rows, columns = shape
        if rows not in _SIDES_PX or columns not in _SIDES_PX:
            raise ValueError(f"a frame's sides must be {_SIDES_PX[0]} to {_SIDES_PX[-1]} pixels, not {shape}")
        if not 8 <= bit_depth <= 16:
            raise ValueError(f"bit_depth must be 8 to 16, not {bit_depth}")
        if not 0 <= vignetting < 1:
            raise ValueError(f"vignetting is the share of light lost in the corners, so it cannot be {vignetting}")
        self.shape = (rows, columns)
        self.full_scale = 2**bit_depth - 1
        self.sensor = Sensor(self.full_scale, 2 ** (bit_depth - 8), self.full_scale / _FULL_WELL_E)
        self._random = np.random.default_rng(seed)
        down, right = ((np.arange(side, dtype=np.float32) - (side - 1) / 2) ** 2 for side in shape)
        self.flat_field: Plane = 1 + _PIXEL_GAIN_SPREAD * self._random.standard_normal(shape, np.float32)
        self.flat_field *= 1 - vignetting * (down[:, None] + right) / (down[0] + right[0])
        self.dead_pixels = (
            self._random.integers(rows, size=dead_pixels),
            self._random.integers(columns, size=dead_pixels),
        )
        self._last_scene: Scene | None = None

    def frame(
        self,
        cell: Cell | None,
        voltage_v: float,
        irradiance_w_m2: float,
        exposure_s: float,
        temperature_c: float | None = None,
        series_ohm: float = 0.0,
        shift_px: tuple[float, float] = (0, 0),
        noise: bool = True,
    ) -> Frame:
        """The cell, settled at this terminal voltage; or the empty nest. `shift_px` moves it by rows and columns."""
        if not (0 <= exposure_s < math.inf and 0 <= irradiance_w_m2 < math.inf):
            raise ValueError(f"exposure and irradiance must be 0 or more, not {exposure_s} and {irradiance_w_m2}")
        unit_e = _UNIT_E_S * exposure_s
        if cell is None:
            return self._expose(Glow.uniform(self.flat_field, unit_e * STRAY_GLOW * irradiance_w_m2 / SUN_W_M2), noise)
        temperature_c = cell.temperature_c if temperature_c is None else temperature_c
        bias = cell.bias(voltage_v, irradiance_w_m2, temperature_c, series_ohm)
        return self._expose(self._scene(cell, shift_px).glow(bias, unit_e), noise)

    def uniform_frame(self, level: float = 0.5, noise: bool = True) -> Frame:
        """An evenly bright target that fills this share of the range in the frame's centre."""
        return self._expose(Glow.uniform(self.flat_field, level * _FULL_WELL_E), noise)

    def true_maps(self, cell: Cell) -> tuple[Plane, Plane]:
        """Rs in Ω·cm² and j01 in A/cm² at each pixel; NaN beside the cell and on dead areas."""
        return self._scene(cell, (0, 0)).true_maps()

    def pixel_cm(self, cell: Cell) -> float:
        return View.of(cell.parameters, cell.placement, self.shape).pixel_cm

    def busbar_columns(self, cell: Cell) -> Floats:
        """Where each busbar's middle lies."""
        parameters = cell.parameters
        x_cm = (np.arange(parameters.busbars) + 0.5) * parameters.bay_cm - parameters.width_cm / 2
        return View.of(parameters, cell.placement, self.shape).to_pixels(x_cm, np.zeros(1))[1]

    def _scene(self, cell: Cell, shift_px: tuple[float, float]) -> Scene:
        view = View.of(cell.parameters, cell.placement, self.shape, shift_px)
        scene = self._last_scene
        if scene is None or scene.cell is not cell or scene.view != view:
            scene = self._last_scene = Scene(cell, view, self.flat_field)
        return scene

    def _expose(self, glow: Glow, noise: bool) -> Frame:
        rows, columns = self.shape
        frame = np.empty(self.shape, np.uint16)
        if noise:
            table, starts = _noise_table(columns), self._random.integers(_NOISE_STARTS, size=(rows, 2))
        else:
            table, starts = np.zeros(columns, np.float32), np.zeros((rows, 2), np.int64)
        _pixels.expose(glow, self.sensor, table, starts, frame)
        frame[self.dead_pixels] = 0
        return frame

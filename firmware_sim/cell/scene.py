"""The light that one cell sends to each pixel."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from firmware_sim.cell import _pixels
from firmware_sim.cell.cell import Cell
from firmware_sim.cell.defects import DeadArea, Defect
from firmware_sim.cell.network import Bias, Network, Patch
from firmware_sim.cell.parameters import CellParameters, Floats, intrinsic_density_ratio, thermal_voltage_v
from firmware_sim.cell.view import Box, View

Plane = NDArray[np.float32]

# Light is counted in units of what a preset cell emits at this current in its first diode.
_UNIT_A_CM2 = 0.04
_SHORT_CIRCUIT_GLOW = 0.02  # a sun: carriers on their way to the junction shine at any voltage
STRAY_GLOW = 0.002  # a sun: lamp light that passes the filter
_BLUR_PX = 0.6
_TABLE_STEPS = 8  # a pixel
_PROFILE_SECTIONS = 32
_TEXTURE_ROWS = 33
_TEXTURE_WAVES = 6


def _nothing() -> Plane:
    return np.empty((0, 0), np.float32)


@dataclass(frozen=True, eq=False)
class Glow:
    """Electrons in a pixel: wafer * (profile * texture * local_gain + local_extra + background) + stray."""

    wafer: Plane  # outline, metal and optics
    profile: Plane  # along the fingers; pixel (row, column) reads it at profile_start + shear * row + column
    texture: Plane  # evenly spaced rows, from the first to one past the last
    profile_start: float = 0.0
    shear: float = 0.0
    background: float = 0.0
    stray: float = 0.0
    local_top: int = 0
    local_left: int = 0
    local_gain: Plane = field(default_factory=_nothing)
    local_extra: Plane = field(default_factory=_nothing)

    @classmethod
    def uniform(cls, flat_field: Plane, electrons: float) -> "Glow":
        columns = flat_field.shape[1]
        return cls(flat_field, np.full(columns + 1, electrons, np.float32), np.ones((2, columns), np.float32))


@dataclass(frozen=True, eq=False)
class _Mark:
    """A defect in the frame."""

    defect: Defect
    patch: Patch | None
    box: Box
    weight: Plane


class Scene:
    """Holds what does not depend on the bias, so that a cell's later frames are quick."""

    def __init__(self, cell: Cell, view: View, flat_field: Plane) -> None:
        self.cell, self.view = cell, view
        self._wafer = _draw_wafer(cell.parameters, view, flat_field)
        self._finger = Network.sound(cell.parameters, _PROFILE_SECTIONS)
        random = np.random.default_rng(cell.seed)
        self._j01_texture = cell.parameters.texture * _smooth_field(cell.parameters, view, random)
        self._contact_texture = 2 * cell.parameters.texture * _smooth_field(cell.parameters, view, random)
        self._marks = [self._mark(defect) for defect in cell.defects]

    def glow(self, bias: Bias, unit_e: float) -> Glow:
        """`unit_e` is what one unit of light leaves in a pixel during the exposure."""
        cell, view = self.cell.parameters, self.view
        thermal_v = thermal_voltage_v(bias.temperature_c)
        j01_a_cm2 = cell.j01_a_cm2 * intrinsic_density_ratio(bias.temperature_c) ** 2
        diode_a_cm2 = j01_a_cm2 * np.exp(self._finger.junction_v(bias)[0] / thermal_v)
        e_per_a_cm2 = unit_e * cell.luminescence / _UNIT_A_CM2

        shear = view.sin / view.cos
        lead_px = math.ceil(abs(shear) * view.shape[0]) + 1
        x_cm, _ = view.to_cell((0, -lead_px, 0, view.shape[1] + lead_px))
        profile = e_per_a_cm2 * self._along_finger(x_cm[0], diode_a_cm2)

        background_e = unit_e * _SHORT_CIRCUIT_GLOW * bias.suns
        top, left, gain, extra = self._local(bias, e_per_a_cm2, background_e)
        return Glow(
            self._wafer,
            profile.astype(np.float32),
            self._texture_gain(bias, float(diode_a_cm2.mean())),
            lead_px,
            shear,
            background_e,
            unit_e * STRAY_GLOW * bias.suns,
            top,
            left,
            gain,
            extra,
        )

    def true_maps(self) -> tuple[Plane, Plane]:
        cell, (rows, columns) = self.cell.parameters, self.view.shape
        x_cm, y_cm = self.view.to_cell((0, 0, rows - 1, columns - 1))
        rs = cell.common_ohm_cm2 + self._along_finger(x_cm, self._finger.resistance_ohm_cm2()[0])
        rs += cell.contact_ohm_cm2 * self._fill_rows(self._contact_texture)
        j01 = cell.j01_a_cm2 * (1 + self._fill_rows(self._j01_texture))
        absent = ~cell.holds(x_cm, y_cm)
        for mark in self._marks:
            window = _window(mark.box)
            if mark.patch:
                rs[window] += self._magnify(mark.patch, mark.box, mark.patch.added_ohm_cm2)
                j01[window] *= 1 + mark.defect.added_j01_share() * mark.weight
            else:
                absent[window] |= mark.weight > 0
        return np.where(absent, np.nan, rs).astype(np.float32), np.where(absent, np.nan, j01).astype(np.float32)

    def _along_finger(self, x_cm: Floats, values: Floats) -> Floats:
        cell = self.cell.parameters
        centres_cm = (np.arange(_PROFILE_SECTIONS) + 0.5) * cell.bay_cm / 2 / _PROFILE_SECTIONS
        return np.interp(cell.busbar_distance_cm(x_cm), centres_cm, values)

    def _fill_rows(self, texture: Plane) -> Plane:
        affine = np.array([[0, 0, 1], [0, (_TEXTURE_ROWS - 1) / self.view.shape[0], 0]])
        filled = np.empty(self.view.shape, np.float32)
        _pixels.magnify(affine, texture, filled)
        return filled

    def _texture_gain(self, bias: Bias, diode_a_cm2: float) -> Plane:
        """The texture's effect to first order. At equal voltage, light goes with 1/j01 (Fuyuki et al. 2005)."""
        cell, thermal_v = self.cell.parameters, thermal_voltage_v(bias.temperature_c)
        loading = diode_a_cm2 * (cell.contact_ohm_cm2 + cell.finger_ohm_cm2) / thermal_v
        contact_drop = (bias.photocurrent_a_cm2(cell) - diode_a_cm2) * cell.contact_ohm_cm2 / thermal_v
        by_j01, by_contact = -1 - loading / (1 + loading), contact_drop / (1 + loading)
        return np.exp(np.float32(by_j01) * self._j01_texture + np.float32(by_contact) * self._contact_texture)

    def _mark(self, defect: Defect) -> _Mark:
        cell, patch = self.cell.parameters, self.cell.patches.get(defect)
        half_width, half_height = defect.reach_cm(cell)
        signs = np.array([-1.0, 1.0])
        if patch:
            x_cm = patch.x_cm[[0, -1]] + signs * patch.step_x_cm / 2
            y_cm = patch.y_cm[[0, -1]] + signs * patch.step_y_cm / 2
        else:
            x_cm, y_cm = defect.x_cm + signs * half_width, defect.y_cm + signs * half_height
        box = self.view.box_around(x_cm[None, :], y_cm[:, None])
        if patch and not defect.added_j01_share():  # it shows through its voltages alone
            return _Mark(defect, patch, box, np.zeros((1, 1), np.float32))
        return _Mark(defect, patch, box, defect.weight(*self.view.to_cell(box), cell).astype(np.float32))

    def _magnify(self, patch: Patch, box: Box, nodes: Floats) -> Plane:
        top, left, bottom, right = box
        pixels = np.empty((bottom - top + 1, right - left + 1), np.float32)
        affine = self.view.affine(top, left, patch.step_x_cm, patch.step_y_cm, (patch.x_cm[0], patch.y_cm[0]))
        _pixels.magnify(affine, nodes.astype(np.float32), pixels)
        return pixels

    def _local(self, bias: Bias, e_per_a_cm2: float, background_e: float) -> tuple[int, int, Plane, Plane]:
        """Top, left, gain and added light of the box around all defects."""
        if not self._marks:
            return 0, 0, _nothing(), _nothing()
        tops, lefts, bottoms, rights = zip(*(mark.box for mark in self._marks), strict=True)
        top, left = min(tops), min(lefts)
        gain = np.ones((max(bottoms) - top + 1, max(rights) - left + 1), np.float32)
        extra = np.zeros(gain.shape, np.float32)
        for mark in self._marks:
            window = _window(mark.box, top, left)
            if mark.patch:
                exponent = mark.patch.added_v(bias) / thermal_voltage_v(bias.temperature_c)
                gain[window] *= np.exp(self._magnify(mark.patch, mark.box, np.minimum(exponent, 60)))
                gain[window] /= 1 + mark.defect.added_j01_share() * mark.weight
            else:
                glows = isinstance(mark.defect, DeadArea) and mark.defect.isolated
                own_e = e_per_a_cm2 * _open_circuit_diode_a_cm2(self.cell.parameters, bias) if glows else -background_e
                gain[window] *= 1 - mark.weight
                extra[window] = np.where(mark.weight > 0, own_e, extra[window])
        return top, left, gain, extra


def _window(box: Box, top: int = 0, left: int = 0) -> tuple[slice, slice]:
    return slice(box[0] - top, box[2] - top + 1), slice(box[1] - left, box[3] - left + 1)


def _open_circuit_diode_a_cm2(cell: CellParameters, bias: Bias) -> float:
    """The first diode's share of the photocurrent: a quadratic in its square root, if the shunt is left out."""
    half_second = cell.j02_a_cm2 / math.sqrt(cell.j01_a_cm2) / 2
    return (math.sqrt(half_second**2 + max(bias.photocurrent_a_cm2(cell), 0)) - half_second) ** 2


def _smooth_field(cell: CellParameters, view: View, random: np.random.Generator) -> Plane:
    """Standing waves with a mean of 0 over the cell and an rms of 1, on the texture's rows."""
    rows = np.linspace(0, view.shape[0], _TEXTURE_ROWS)
    down = ((rows - view.centre_row) * view.pixel_cm / cell.width_cm + 0.5).astype(np.float32)
    right = ((np.arange(view.shape[1]) - view.centre_column) * view.pixel_cm / cell.width_cm + 0.5).astype(np.float32)
    waves = np.zeros((_TEXTURE_ROWS, view.shape[1]), np.float32)
    for mode in random.choice(25, _TEXTURE_WAVES, replace=False).tolist():
        amplitude = (2 if random.random() < 0.5 else -2) / math.sqrt(_TEXTURE_WAVES)
        waves += np.outer(
            amplitude * np.cos(math.pi * (mode // 5 + 1) * down), np.cos(math.pi * (mode % 5 + 1) * right)
        )
    return waves


def _draw_wafer(cell: CellParameters, view: View, flat_field: Plane) -> Plane:
    """The share of the light that reaches each pixel past the outline, the metal and the lens."""
    blur_cm, step_cm = _BLUR_PX * view.pixel_cm, view.pixel_cm / _TABLE_STEPS

    def inside(depth_cm: Floats) -> Floats:
        return 0.5 + 0.5 * np.tanh(0.85 * depth_cm / blur_cm)

    def edge(depth_cm: Floats) -> Floats:  # the wafer's bare edge darkens the last half millimetre
        return inside(depth_cm) * (1 - 0.3 * np.exp(-np.maximum(depth_cm, 0) / 0.03))

    def beside_metal(distance_cm: Floats, width_cm: float) -> Floats:
        return 1 - 0.97 * (inside(width_cm / 2 - distance_cm) - inside(-width_cm / 2 - distance_cm))

    half_cm, spacing_cm = cell.width_cm / 2, cell.finger_spacing_cm
    entries = math.ceil((half_cm + 12 * blur_cm) / step_cm)
    sum_cm = (np.arange(2 * entries) + 0.5) * step_cm
    out_cm = sum_cm[:entries]
    outline = edge(half_cm - out_cm)
    outline[-1] = 0
    along_x = outline * beside_metal(cell.busbar_distance_cm(out_cm), cell.busbar_width_cm)
    along_y = outline * beside_metal(np.abs((out_cm + half_cm) % spacing_cm - spacing_cm / 2), cell.finger_width_cm)
    along_diagonal = edge((cell.width_cm - cell.chamfer_cm - sum_cm) / math.sqrt(2))
    x_table, y_table, diagonal_table = (table.astype(np.float32) for table in (along_x, along_y, along_diagonal))
    wafer = np.empty(view.shape, np.float32)
    _pixels.draw_wafer(view.affine(0, 0, step_cm, step_cm, (0, 0)), x_table, y_table, diagonal_table, flat_field, wafer)
    return wafer

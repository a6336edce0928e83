"""Fingers and emitter as a two-dimensional network, solved in a window around a defect."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firmware_sim.cell import _sheet
from firmware_sim.cell.defects import Defect
from firmware_sim.cell.parameters import CellParameters, Floats, intrinsic_density_ratio, thermal_voltage_v

SECTIONS = 8  # nodes from a busbar to mid-bay
_MARGIN_CM = 0.4  # several times the distance over which the emitter couples neighbours
_LEAST_OHM_CM2 = 1e-5
_SUBSAMPLES = np.array([-1, 0, 1]) / 3


@dataclass(frozen=True)
class Bias:
    """What every part of a cell shares at one moment."""

    busbar_v: float
    suns: float
    temperature_c: float

    def photocurrent_a_cm2(self, cell: CellParameters) -> float:
        return cell.jl_ma_cm2 * 1e-3 * self.suns * (1 + cell.jl_per_k * (self.temperature_c - 25))


@dataclass(frozen=True, eq=False)
class Network:
    """A row of nodes for each finger and `sections` columns for each half bay, from half bay `first_half` on."""

    cell: CellParameters
    sections: int
    first_half: int
    contact_ohm_cm2: Floats
    j01_a_cm2: Floats
    j02_a_cm2: Floats

    @classmethod
    def sound(cls, cell: CellParameters, sections: int, first_half: int = 1, halves: int = 1) -> "Network":
        """One finger without defects; by default from a busbar to mid-bay."""
        row = np.ones((1, sections * halves))
        return cls(cell, sections, first_half, cell.contact_ohm_cm2 * row, cell.j01_a_cm2 * row, cell.j02_a_cm2 * row)

    def junction_v(self, bias: Bias, start_v: Floats | float | None = None) -> Floats:
        ni_ratio = intrinsic_density_ratio(bias.temperature_c)
        voltage_v = np.full(self.j01_a_cm2.shape, min(bias.busbar_v, 0.7) if start_v is None else start_v, float)
        _sheet.relax(
            *self._conductances,
            self.j01_a_cm2 * ni_ratio**2,
            self.j02_a_cm2 * ni_ratio,
            1 / self.cell.rsh_ohm_cm2,
            bias.photocurrent_a_cm2(self.cell),
            thermal_voltage_v(bias.temperature_c),
            bias.busbar_v,
            voltage_v,
        )
        return voltage_v

    def resistance_ohm_cm2(self) -> Floats:
        """Each node's voltage above the busbar, over a current density that is the same everywhere."""
        density_a_cm2 = 0.02
        voltage_v, no_diode = np.zeros(self.j01_a_cm2.shape), np.zeros(self.j01_a_cm2.shape)
        _sheet.relax(*self._conductances, no_diode, no_diode, 0, density_a_cm2, 1e3, 0, voltage_v)
        return voltage_v / density_a_cm2

    @cached_property
    def _conductances(self) -> tuple[Floats, Floats, Floats, float, float]:
        cell = self.cell
        section_s = 1 / max(cell.section_ohm_cm2(self.sections), _LEAST_OHM_CM2 / self.sections**2)
        place = (self.first_half * self.sections + np.arange(self.j01_a_cm2.shape[1])) % (2 * self.sections)
        left_of_busbar, right_of_busbar = place == self.sections - 1, place == self.sections
        feed = 2 * section_s * (left_of_busbar | right_of_busbar)
        link = section_s * ~left_of_busbar
        link[-1] = 0
        contact = 1 / np.maximum(self.contact_ohm_cm2, _LEAST_OHM_CM2)
        across = 1 / (cell.emitter_ohm_sq * cell.finger_spacing_cm**2)
        # A lone finger has no use for the emitter beside it, which conducts a thousand times worse.
        along = 1 / (cell.emitter_ohm_sq * (cell.bay_cm / 2 / self.sections) ** 2) if len(contact) > 1 else 0.0
        return feed, link, contact, across, along


class Patch:
    """The window that a defect disturbs. It ends at busbars or at the cell's edge, where no finger current crosses."""

    def __init__(self, cell: CellParameters, defect: Defect) -> None:
        self.defect = defect
        half_width, half_height = (reach + _MARGIN_CM for reach in defect.reach_cm(cell))
        edge_cm = cell.width_cm / 2
        first_half = max(2 * math.floor((defect.x_cm - half_width + edge_cm) / cell.bay_cm - 0.5) + 1, 0)
        end_half = min(2 * math.ceil((defect.x_cm + half_width + edge_cm) / cell.bay_cm - 0.5) + 1, 2 * cell.busbars)
        first_row = max(math.floor((defect.y_cm - half_height + edge_cm) / cell.finger_spacing_cm), 0)
        end_row = min(math.ceil((defect.y_cm + half_height + edge_cm) / cell.finger_spacing_cm), cell.fingers)

        self.step_x_cm, self.step_y_cm = cell.bay_cm / 2 / SECTIONS, cell.finger_spacing_cm
        self.x_cm = (np.arange(first_half * SECTIONS, end_half * SECTIONS) + 0.5) * self.step_x_cm - edge_cm
        self.y_cm = (np.arange(first_row, end_row) + 0.5) * self.step_y_cm - edge_cm
        self.node_cm2 = self.step_x_cm * self.step_y_cm * cell.holds(self.x_cm[None, :], self.y_cm[:, None])

        fine_x = (self.x_cm[:, None] + _SUBSAMPLES * self.step_x_cm).reshape(1, -1)
        fine_y = (self.y_cm[:, None] + _SUBSAMPLES * self.step_y_cm).reshape(-1, 1)
        weight = defect.weight(fine_x, fine_y, cell).reshape(len(self.y_cm), 3, len(self.x_cm), 3).mean(axis=(1, 3))
        self.network = Network(
            cell,
            SECTIONS,
            first_half,
            cell.contact_ohm_cm2 + defect.added_contact_ohm_cm2() * weight,
            cell.j01_a_cm2 * (1 + defect.added_j01_share() * weight),
            cell.j02_a_cm2 + defect.added_j02_a_cm2() * weight,
        )
        self.sound = Network.sound(cell, SECTIONS, first_half, end_half - first_half)

    @cached_property
    def added_ohm_cm2(self) -> Floats:
        if not self.defect.added_contact_ohm_cm2():
            return np.zeros(self.node_cm2.shape)
        return self.network.resistance_ohm_cm2() - self.sound.resistance_ohm_cm2()

    def added_v(self, bias: Bias) -> Floats:
        """The junction voltage, less what a sound cell has at the same place."""
        sound_v = self.sound.junction_v(bias)
        return self.network.junction_v(bias, sound_v) - sound_v

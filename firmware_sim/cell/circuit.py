"""The cell as its terminals see it: a ladder for the sound part and a few branches for each defect."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firmware_sim.cell._circuit import Circuit
from firmware_sim.cell.network import Patch
from firmware_sim.cell.parameters import CellParameters

LADDER_SECTIONS = 3
_ABSORBED_W_CM2 = 0.09  # of one sun
_CLASS_RATIO = 2.0  # nodes of a defect that differ by less than this share a branch


class Branch(NamedTuple):
    """A node and the resistor to its parent. Metal has no junction."""

    parent: int
    resistance_ohm: float
    photocurrent_a: float = 0.0
    i01_a: float = 0.0
    i02_a: float = 0.0
    shunt_s: float = 0.0
    breakdown_a: float = 0.0
    capacitance_f: float = 0.0


class Zone(NamedTuple):
    """Parts of the cell that behave alike."""

    area_cm2: float
    resistance_ohm_cm2: float
    j01_a_cm2: float
    j02_a_cm2: float


@dataclass(frozen=True)
class Damage:
    """What one defect does to the circuit."""

    zones: tuple[Zone, ...] = ()
    lost_cm2: float = 0.0


def patch_damage(cell: CellParameters, patch: Patch) -> Damage:
    """Sort the disturbed nodes into classes by resistance and recombination."""
    sound_ohm_cm2 = cell.finger_ohm_cm2 + cell.contact_ohm_cm2
    j01, j02 = patch.network.j01_a_cm2, patch.network.j02_a_cm2
    resistance = np.maximum(sound_ohm_cm2 + patch.added_ohm_cm2, 0)
    harm = (resistance + 0.1) / (sound_ohm_cm2 + 0.1) * j01 / cell.j01_a_cm2 * (j02 + 1e-8) / (cell.j02_a_cm2 + 1e-8)
    disturbed = (np.abs(harm - 1) > 1e-3) & (patch.node_cm2 > 0)
    classes = np.rint(np.log(harm) / np.log(_CLASS_RATIO))
    zones = []
    for level in np.unique(classes[disturbed]):
        members = disturbed & (classes == level)
        means = (float(values[members].mean()) for values in (resistance, j01, j02))
        zones.append(Zone(float(patch.node_cm2[members].sum()), *means))
    return Damage(tuple(zones))


def build_circuit(cell: CellParameters, damages: Sequence[Damage]) -> Circuit:
    def junction(parent: int, zone: Zone) -> Branch:
        area = zone.area_cm2
        return Branch(
            parent,
            zone.resistance_ohm_cm2 / area,
            cell.jl_ma_cm2 * 1e-3 * area,
            zone.j01_a_cm2 * area,
            zone.j02_a_cm2 * area,
            area / cell.rsh_ohm_cm2,
            cell.breakdown_ma_cm2 * 1e-3 * area,
            cell.junction_f_cm2 * area,
        )

    branches = [Branch(-1, cell.common_ohm_cm2 / cell.area_cm2)]
    section_cm2 = sound_area_cm2(cell, damages) / LADDER_SECTIONS
    link_ohm = cell.section_ohm_cm2(LADDER_SECTIONS) / section_cm2
    finger = 0
    for section in range(LADDER_SECTIONS):
        branches.append(Branch(finger, link_ohm if section else link_ohm / 2))
        finger = len(branches) - 1
        branches.append(junction(finger, Zone(section_cm2, cell.contact_ohm_cm2, cell.j01_a_cm2, cell.j02_a_cm2)))
    branches += [junction(0, zone) for damage in damages for zone in damage.zones]
    return Circuit(
        branches,
        cell.lifetime_s,
        cell.jl_per_k,
        _ABSORBED_W_CM2 * cell.area_cm2,
        cell.heat_capacity_j_cm2_k * cell.area_cm2,
        cell.cooling_time_s,
    )


def sound_area_cm2(cell: CellParameters, damages: Sequence[Damage]) -> float:
    area_cm2 = cell.area_cm2 - sum(damage.lost_cm2 + sum(zone.area_cm2 for zone in damage.zones) for damage in damages)
    if area_cm2 <= 0:
        raise ValueError("the defects cover the whole cell: change its parameters instead")
    return area_cm2

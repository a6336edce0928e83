"""Series resistance added up from the grid's geometry, as in Mette et al. (2007)."""

import math
from dataclasses import astuple, dataclass

from tester.model.grid import Grid


@dataclass(frozen=True)
class RsBudget:
    emitter_ohm_cm2: float
    contact_ohm_cm2: float
    finger_ohm_cm2: float
    busbar_ohm_cm2: float
    base_ohm_cm2: float

    @property
    def total_ohm_cm2(self) -> float:
        return sum(astuple(self))


def rs_budget(grid: Grid) -> RsBudget:
    """Each part's power loss over J², with current generated evenly. The paper gives results but no formulas.

    A conductor that collects evenly along its length acts as a third of its resistance. The contact follows the
    transmission-line model, with current entering at both edges of a finger.
    """
    pitch_cm, width_cm = grid.finger_pitch_mm / 10, grid.finger_width_um / 1e4
    finger_cm, half_probe_pitch_cm = grid.finger_length_mm / 10, grid.probe_pitch_mm / 20
    transfer_cm = math.sqrt(grid.contact_mohm_cm2 / 1000 / grid.sheet_ohm_sq)
    edge_ohm_cm = grid.sheet_ohm_sq * transfer_cm / math.tanh(width_cm / 2 / transfer_cm) if transfer_cm else 0.0
    return RsBudget(
        emitter_ohm_cm2=grid.sheet_ohm_sq * (pitch_cm - width_cm) ** 2 / 12,
        contact_ohm_cm2=edge_ohm_cm * pitch_cm / 2,
        finger_ohm_cm2=grid.finger_ohm_m / 100 * pitch_cm * finger_cm**2 / 3,
        busbar_ohm_cm2=grid.busbar_ohm_m / 100 * 2 * finger_cm * half_probe_pitch_cm**2 / 3,
        base_ohm_cm2=grid.base_ohm_cm * grid.thickness_um / 1e4,
    )

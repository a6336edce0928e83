"""The physical cell behind the simulated instruments: its terminals, its luminescence and its truth."""

from firmware_sim.cell.camera import Camera
from firmware_sim.cell.cell import Cell, Trace
from firmware_sim.cell.defects import BrokenFinger, Crack, DeadArea, Defect, PoorFiring, RecombinationSpot
from firmware_sim.cell.parameters import PRESETS, CellParameters, Placement
from firmware_sim.cell.population import Population, reference_cell
from firmware_sim.cell.truth import Truth

__all__ = [
    "PRESETS",
    "BrokenFinger",
    "Camera",
    "Cell",
    "CellParameters",
    "Crack",
    "DeadArea",
    "Defect",
    "Placement",
    "PoorFiring",
    "Population",
    "RecombinationSpot",
    "Trace",
    "Truth",
    "reference_cell",
]

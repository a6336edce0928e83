"""A production line's cells: a narrow spread, and now and then a bad one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from firmware_sim.cell.cell import Cell
from firmware_sim.cell.defects import BrokenFinger, Crack, DeadArea, Defect, PoorFiring, RecombinationSpot
from firmware_sim.cell.parameters import PRESETS, CellParameters, Placement

# How the bad cells divide.
BAD_CONDITIONS = {"defective": 0.5, "shunted": 0.16, "high_rs": 0.15, "leaky": 0.13, "shorted": 0.03, "dead": 0.03}

# Standard deviation of each parameter's logarithm.
_SPREAD = {
    "jl_ma_cm2": 0.004,
    "j01_a_cm2": 0.09,
    "j02_a_cm2": 0.25,
    "rs_ohm_cm2": 0.08,
    "rsh_ohm_cm2": 0.4,
    "breakdown_ma_cm2": 0.4,
}


def reference_cell(preset: str = "perc") -> Cell:
    """The preset itself, without defects. Its certificate is its truth."""
    return Cell(_preset(preset))


@dataclass(frozen=True)
class Population:
    preset: str = "perc"
    seed: int = 0
    bad_share: float = 0.08
    rs_drift: Callable[[int], float] | None = None  # from a cell's number to the Ω·cm² that it gains

    def __post_init__(self) -> None:
        _preset(self.preset)
        if not 0 <= self.bad_share <= 1:
            raise ValueError(f"bad_share must lie between 0 and 1, not {self.bad_share}")

    def cell(self, number: int, condition: str | None = None) -> Cell:
        """A fresh copy of cell `number`. A forced condition changes nothing else about the cell."""
        if condition not in (None, "good", *BAD_CONDITIONS):
            raise ValueError(f"unknown condition {condition!r}: choose from good, {', '.join(BAD_CONDITIONS)}")
        random = np.random.default_rng([self.seed, number])
        parameters = _vary(_preset(self.preset), random)
        if self.rs_drift:
            parameters = replace(parameters, rs_ohm_cm2=parameters.rs_ohm_cm2 + self.rs_drift(number))
        placement = Placement(*(_bounded_normal(random, sigma) for sigma in (0.05, 0.05, 0.3)))
        texture_seed = int(random.integers(2**31))
        is_bad = random.random() < self.bad_share
        flaw = str(random.choice(list(BAD_CONDITIONS), p=list(BAD_CONDITIONS.values())))
        condition = condition or (flaw if is_bad else "good")
        defects = _draw_defects(parameters, random) if condition == "defective" else []
        parameters = _spoil(parameters, condition, random)
        return Cell(parameters, defects, placement=placement, seed=texture_seed, condition=condition)


def _preset(name: str) -> CellParameters:
    if name not in PRESETS:
        raise ValueError(f"unknown preset {name!r}: choose from {', '.join(PRESETS)}")
    return PRESETS[name]


def _bounded_normal(random: Generator, sigma: float) -> float:
    return sigma * min(max(random.standard_normal(), -3.0), 3.0)


def _log_uniform(random: Generator, low: float, high: float) -> float:
    return low * (high / low) ** random.random()


def _vary(preset: CellParameters, random: Generator) -> CellParameters:
    varied = {name: getattr(preset, name) * math.exp(_bounded_normal(random, sigma)) for name, sigma in _SPREAD.items()}
    # The wafers are alike, so a cell with less recombination stores more charge and emits more light per ampere.
    quality = preset.j01_a_cm2 / varied["j01_a_cm2"]
    return replace(preset, **varied, lifetime_s=preset.lifetime_s * quality, luminescence=quality)


def _spoil(cell: CellParameters, condition: str, random: Generator) -> CellParameters:
    match condition:
        case "shunted":
            return replace(cell, rsh_ohm_cm2=_log_uniform(random, 60, 400))
        case "high_rs":
            return replace(cell, rs_ohm_cm2=cell.rs_ohm_cm2 + random.uniform(0.8, 2.0))
        case "leaky":
            return replace(cell, breakdown_ma_cm2=_log_uniform(random, 8, 80))
        case "shorted":
            return replace(cell, rsh_ohm_cm2=_log_uniform(random, 0.3, 3))
        case "dead":
            return replace(cell, jl_ma_cm2=cell.jl_ma_cm2 * random.uniform(0.002, 0.02))
    return cell


def _draw_defects(cell: CellParameters, random: Generator) -> list[Defect]:
    """One defect, or now and then two that lie apart."""
    first, second = _draw_defect(cell, random), _draw_defect(cell, random)
    width_cm, height_cm = np.add(first.reach_cm(cell), second.reach_cm(cell)) + 1.0
    apart = abs(first.x_cm - second.x_cm) > width_cm or abs(first.y_cm - second.y_cm) > height_cm
    return [first, second] if apart and random.random() < 0.25 else [first]


def _draw_defect(cell: CellParameters, random: Generator) -> Defect:
    uniform = random.uniform
    x_cm, y_cm = (uniform(-0.42, 0.42) * cell.width_cm for _ in range(2))
    match random.integers(5):
        case 0:
            mid_bay_cm = int(random.integers(1, cell.busbars)) * cell.bay_cm - cell.width_cm / 2
            return BrokenFinger(mid_bay_cm, y_cm, uniform(0.6, 0.9) * cell.bay_cm, int(random.integers(1, 9)))
        case 1:
            return PoorFiring(x_cm, y_cm, uniform(1.0, 2.8), uniform(0.8, 3.0), _log_uniform(random, 0.5, 2))
        case 2:
            return RecombinationSpot(x_cm, y_cm, uniform(0.5, 1.8), _log_uniform(random, 3, 12))
        case 3:
            angle_deg = 45 + 90 * int(random.integers(2)) + uniform(-20, 20)
            return Crack(x_cm, y_cm, uniform(2.0, 8.0), angle_deg, _log_uniform(random, 15e-9, 50e-9))
    return DeadArea(x_cm, y_cm, uniform(0.5, 1.8), isolated=bool(random.random() < 0.5))

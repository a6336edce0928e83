"""What a perfect tester would report of a steady cell at 25 °C."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from firmware_sim.cell._circuit import Circuit
from firmware_sim.cell.circuit import Damage, Zone, sound_area_cm2
from firmware_sim.cell.parameters import CellParameters, Floats

MLM_SUNS = (1.0, 0.9, 0.5)
_REVERSE_V = -12.0
_SHUNT_WINDOW_V = 0.05
_LEAST_FF_FOR_RS = 0.4  # below it the dimmest curve no longer reaches the power point's diode current


@dataclass(frozen=True)
class Truth:
    values: dict[str, float]
    defects: list[dict[str, Any]]


def _solve(circuit: Circuit, level: ArrayLike, suns: float, forces_current: bool) -> Floats:
    levels = np.atleast_1d(np.asarray(level, dtype=float))
    return circuit.steady(levels, np.full(len(levels), float(suns)), forces_current, math.inf, 0.0, 25.0)


def _current_a(circuit: Circuit, voltage_v: ArrayLike, suns: float = 1.0) -> Floats:
    return _solve(circuit, voltage_v, suns, False)[1]


def _voltage_v(circuit: Circuit, current_a: ArrayLike, suns: float = 1.0) -> Floats:
    return _solve(circuit, current_a, suns, True)[0]


def power_point(circuit: Circuit) -> tuple[float, float]:
    """Vmp and Imp, by narrowing a grid to a few microvolts."""
    low_v, high_v = 0.0, float(_voltage_v(circuit, 0)[0])
    for _ in range(5):
        voltage_v = np.linspace(low_v, high_v, 25)
        current_a = _current_a(circuit, voltage_v)
        best = int(np.clip(np.argmax(voltage_v * current_a), 1, 23))
        low_v, high_v = voltage_v[best - 1], voltage_v[best + 1]
    return float(voltage_v[best]), float(current_a[best])


def _mlm_ohm(circuit: Circuit, current_a: Floats) -> Floats:
    """Minus the slope of V on I through the points that lie equally far below each curve's Isc."""
    isc_a = np.array([_current_a(circuit, 0, suns)[0] for suns in MLM_SUNS])
    voltage_v = [
        _voltage_v(circuit, current_a + isc - isc_a[0], suns) for isc, suns in zip(isc_a, MLM_SUNS, strict=True)
    ]
    spread_a = isc_a - isc_a.mean()
    return -(spread_a[:, None] * voltage_v).sum(axis=0) / (spread_a**2).sum()


def _pseudo_power_w(circuit: Circuit, imp_a: float, isc_a: float) -> float:
    current_a = isc_a - (isc_a - imp_a) * np.geomspace(1.2, 0.2, 120)
    return float(np.max(current_a * (_voltage_v(circuit, current_a) + current_a * _mlm_ohm(circuit, current_a))))


def true_values(cell: CellParameters, circuit: Circuit, damages: Sequence[Damage]) -> dict[str, float]:
    area_cm2 = cell.area_cm2
    reverse_a, below_a, above_a = _current_a(circuit, [_REVERSE_V, -_SHUNT_WINDOW_V, _SHUNT_WINDOW_V], suns=0)
    isc_a, voc_v = _current_a(circuit, 0)[0], _voltage_v(circuit, 0)[0]
    vmp_v, imp_a = power_point(circuit)
    pmp_w = vmp_v * imp_a
    values = {
        "isc_a": isc_a,
        "voc_v": voc_v,
        "imp_a": imp_a,
        "vmp_v": vmp_v,
        "pmp_w": pmp_w,
        "jsc_ma_cm2": 1e3 * isc_a / area_cm2,
        "efficiency_pct": 100 * pmp_w / (0.1 * area_cm2),
        "rsh_ohm_cm2": 2 * _SHUNT_WINDOW_V / (below_a - above_a) * area_cm2,
        "irev_a": reverse_a,
        **_map_means(cell, damages),
    }
    if cell.jl_ma_cm2 > 0:
        values["ff_pct"] = 100 * pmp_w / (isc_a * voc_v)
    if pmp_w > _LEAST_FF_FOR_RS * isc_a * voc_v and cell.jl_ma_cm2 > 0:
        values["rs_mlm_ohm"] = _mlm_ohm(circuit, np.array([imp_a]))[0]
        values["rs_mlm_ohm_cm2"] = values["rs_mlm_ohm"] * area_cm2
        values["pff_pct"] = 100 * _pseudo_power_w(circuit, imp_a, isc_a) / (isc_a * voc_v)
    return {name: float(value) for name, value in values.items()}


def _map_means(cell: CellParameters, damages: Sequence[Damage]) -> dict[str, float]:
    sound = Zone(sound_area_cm2(cell, damages), cell.finger_ohm_cm2 + cell.contact_ohm_cm2, cell.j01_a_cm2, 0.0)
    area_cm2, resistance_ohm_cm2, j01_a_cm2, _ = np.transpose([sound, *(z for each in damages for z in each.zones)])
    common_ohm_cm2 = cell.common_ohm_cm2 * area_cm2.sum() / cell.area_cm2
    return {
        "map_rs_mean_ohm_cm2": common_ohm_cm2 + np.average(resistance_ohm_cm2, weights=area_cm2),
        "map_j0_mean_a_cm2": np.average(j01_a_cm2, weights=area_cm2),
    }

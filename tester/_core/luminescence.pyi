import numpy as np
from numpy.typing import NDArray

_Counts = NDArray[np.uint16]
_Map = NDArray[np.float32]

def net_rate(
    frame: _Counts,
    background: _Counts | None,
    background_scale: float,
    black: float,
    floor: float,
    ceiling: float,
    per_second: float,
    out: _Map,
) -> None: ...
def log_ratio(upper: _Map, lower: _Map, gain: float, offset: float, out: _Map) -> None: ...
def trupke(
    voltage: _Map, terminal: float, thermal: float, open_circuit: float, photocurrent: float, out: _Map
) -> None: ...
def kampwerth(
    reference: _Map, series: _Map, voltage: _Map, thermal: _Map, reach: float, gain: float, out: _Map
) -> None: ...
def fuyuki(
    low: _Map, high: _Map, log_step: float, thermal_ratio: float, rs_gain: float, j0_gain: float, rs: _Map, j0: _Map
) -> None: ...
def laplacian(voltage: _Map, step: int, gain: float, thermal: float, origin: float, out: _Map) -> None: ...
def open_circuit_gain(j01: _Map, rs: _Map, gain: float, out: _Map) -> None: ...
def tile_sums(pixels: _Map, factor: int, total: NDArray[np.float64], count: NDArray[np.intc]) -> None: ...
def enlarge(grid: _Map, rows_per_pixel: float, columns_per_pixel: float, out: _Map) -> None: ...

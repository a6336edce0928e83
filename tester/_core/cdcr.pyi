from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

def widest_target() -> int: ...
def solve(
    frames: Sequence[NDArray[np.uint16]],
    backgrounds: Sequence[NDArray[np.uint16]],
    terms: dict[str, Any],
    rs: NDArray[np.float32],
    j0: NDArray[np.float32],
    tiles: NDArray[np.float32] | None,
    bands: NDArray[np.float64] | None,
    factor: int,
    target: int,
    threads: int,
) -> None: ...
def solve_tiles(
    sums: NDArray[np.float32],
    merge: int,
    terms: dict[str, Any],
    bands: NDArray[np.float64],
    fewest_lit: float,
    rs_ceiling: float,
    out: NDArray[np.float32],
) -> list[float]: ...

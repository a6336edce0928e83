"""The array types that the kernels take, and the check that guards them."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Frame = NDArray[np.uint16]
Map = NDArray[np.float32]


def require(holds: object, message: str) -> None:
    if not holds:
        raise ValueError(message)

"""Large output arrays without their page faults, which cost more than C-DCR itself."""

import math
from collections import deque
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tester.kernels.arguments import Map

_ALIGNMENT = 64
_SPARES_OF_A_SIZE = 4
_SIZES_KEPT = 4


class _Lease:
    """The base of one array and of all its views. The memory goes back only when the last of them is gone."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        size = 4 * math.prod(shape) + _ALIGNMENT
        self._spares = _spares(size)
        try:
            self._block = self._spares.pop()
        except IndexError:
            self._block = np.empty(size, np.uint8)
        address = self._block.__array_interface__["data"][0]
        self.__array_interface__ = {
            "version": 3,
            "shape": shape,
            "typestr": np.dtype(np.float32).str,
            "data": (address + -address % _ALIGNMENT, False),
        }

    def __del__(self) -> None:
        if hasattr(self, "_block"):
            self._spares.append(self._block)


@lru_cache(maxsize=_SIZES_KEPT)
def _spares(size: int) -> deque[NDArray[np.uint8]]:
    return deque(maxlen=_SPARES_OF_A_SIZE)


def empty_map(shape: tuple[int, ...]) -> Map:
    """Like np.empty for float32, in memory that an earlier map has finished with."""
    return np.asarray(_Lease(shape))

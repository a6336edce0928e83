"""Large output arrays without their page faults, which cost more than C-DCR itself."""

import math
from collections import deque
from functools import lru_cache

import numpy as np

from tester.kernels.arguments import Map

_ALIGNMENT = 64
_SPARES_OF_A_SIZE = 4
_SIZES_KEPT = 4
_FLOAT32 = np.dtype(np.float32).str


class _Block:
    def __init__(self, size: int) -> None:
        self._memory = np.empty(size + _ALIGNMENT, np.uint8)
        start = self._memory.ctypes.data
        self.address = start + -start % _ALIGNMENT


class _Lease:
    """The base of one array and of all its views. The memory goes back only when the last of them is gone."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        size = 4 * math.prod(shape)
        self._spares = _spares(size)
        try:
            self._block = self._spares.pop()
        except IndexError:
            self._block = _Block(size)
        self.__array_interface__ = {
            "version": 3,
            "shape": shape,
            "typestr": _FLOAT32,
            "data": (self._block.address, False),
        }

    def __del__(self) -> None:
        if hasattr(self, "_block"):
            self._spares.append(self._block)


@lru_cache(maxsize=_SIZES_KEPT)
def _spares(size: int) -> deque[_Block]:
    return deque(maxlen=_SPARES_OF_A_SIZE)


def empty_map(shape: tuple[int, ...]) -> Map:
    """Like np.empty for float32, in memory that an earlier map has finished with."""
    return np.asarray(_Lease(shape))

"""Which vector target the pixel kernels run on, and on how many threads.

By default: the widest that the CPU has, and a thread for each core up to four, beyond which memory is the limit.
The environment variables TESTER_CPU_TARGET and TESTER_THREADS change that.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

from tester._core.cdcr import widest_target
from tester.kernels.arguments import require

_TARGETS = ("baseline", "avx2", "avx512")[: widest_target() + 1]
_MOST_THREADS = 64
_MOST_THREADS_BY_DEFAULT = 4
_forced: ContextVar[tuple[str, int] | None] = ContextVar("forced", default=None)


def targets() -> tuple[str, ...]:
    """The targets that this CPU can run, narrowest first."""
    return _TARGETS


def target() -> str:
    return _in_force()[0]


def threads() -> int:
    return _in_force()[1]


@contextmanager
def forced(target: str | None = None, threads: int | None = None) -> Iterator[None]:
    """Use another target or thread count within the block, in the calling thread only."""
    usual_target, usual_threads = _in_force()
    token = _forced.set(_checked(target or usual_target, usual_threads if threads is None else threads))
    try:
        yield
    finally:
        _forced.reset(token)


def _in_force() -> tuple[str, int]:
    return _forced.get() or _default()


@cache
def _default() -> tuple[str, int]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = os.environ.get("TESTER_THREADS") or str(min(cores, _MOST_THREADS_BY_DEFAULT))
    require(count.isdecimal(), f"TESTER_THREADS must be a whole number, not '{count}'")
    return _checked(os.environ.get("TESTER_CPU_TARGET") or _TARGETS[-1], int(count))


def _checked(name: str, count: int) -> tuple[str, int]:
    require(name in _TARGETS, f"this CPU has no vector target '{name}'; it has {', '.join(_TARGETS)}")
    require(1 <= count <= _MOST_THREADS, f"the thread count must be from 1 to {_MOST_THREADS}, not {count}")
    return name, count

"""The faults that a cell can meet, and the moment in its test at which each strikes."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

LINK_TROUBLES = {"silent-meter": "silent", "late-reply": "late", "garbled-reply": "garbled", "dropped-link": "dropped"}
FAULTS = (
    *("no-contact", "poor-contact", "misfire", "lamp-flicker", "lost-frame", "stale-frame"),
    *LINK_TROUBLES,
    *("clipped-current", "hot-cell", "empty-nest"),
)


def check_fault(name: str) -> str:
    if name not in FAULTS:
        raise ValueError(f"unknown fault {name!r}; choose from {', '.join(FAULTS)}")
    return name


def parse_fault_rate(text: str) -> tuple[str, float]:
    """Read `NAME:RATE`."""
    name, _, rate = text.partition(":")
    check_fault(name)
    try:
        if 0 <= float(rate) <= 1:
            return name, float(rate)
    except ValueError:
        pass
    raise ValueError(f"the rate of {name} must be a share from 0 to 1, as in {name}:0.05")


class Faults:
    """The faults of the cell in the nest. They depend on the seed and on the count of cells presented, nothing else."""

    def __init__(self, rates: Mapping[str, float], seed: int) -> None:
        self._rates = rates
        self._seed = seed
        self._draws: dict[str, tuple[float, float]] = {}
        self._seen: Counter[str] = Counter()
        self._usual: Counter[str] = Counter()

    def __contains__(self, name: str) -> bool:
        return name in self._draws

    @property
    def names(self) -> list[str]:
        return list(self._draws)

    def draw(self, presentation: int, forced: Iterable[str] = ()) -> None:
        if self._seen and not self._draws:
            self._usual = self._seen
        self._seen = Counter()
        dice = np.random.default_rng([self._seed, 1, presentation]).random((len(FAULTS), 3)).tolist()
        self._draws = {
            name: (moment, severity)
            for name, (chance, moment, severity) in zip(FAULTS, dice, strict=True)
            if name in forced or chance < self._rates.get(name, 0.0)
        }

    def severity(self, name: str, mildest: float = 0.0, worst: float = 1.0) -> float:
        return mildest + self._draws[name][1] * (worst - mildest)

    def strikes(self, name: str) -> bool:
        """Count one chance for this fault (a flash, a frame, a sweep), and tell whether it is the one that is hit.

        It is one of as many as the last fault-free cell offered, and the first if there has been no such cell.
        """
        chance = self._seen[name]
        self._seen[name] += 1
        return name in self._draws and chance == int(self._draws[name][0] * self._usual[name])

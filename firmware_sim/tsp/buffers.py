"""Reading buffers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_sim.bench.load import Floats
from firmware_sim.tsp.errors import CommandError, ScriptError
from firmware_sim.tsp.tree import Attribute, Table, integer, setting

DEDICATED_CAPACITY = 60_000
COLUMNS = ("readings", "timestamps", "statuses", "sourcevalues")
NOTHING: Floats = np.empty(0)


class Buffer:
    def __init__(self, capacity: int, present: Callable[[], float]) -> None:
        """`present` files the readings that have been taken, and returns the time at which the script stands."""
        self.capacity = capacity
        self._present = present
        self.reset()

    def reset(self) -> None:
        self.append_mode = self.collects_timestamps = self.collects_source_values = 0
        self.clear()

    def clear(self) -> None:
        self._columns: dict[str, Floats] = dict.fromkeys(COLUMNS, NOTHING)
        self.finished_s = NOTHING

    def begin_run(self) -> None:
        if not self.append_mode:
            self.clear()

    def store(self, finished_s: Floats, **columns: Floats) -> None:
        room = self.capacity - len(self.finished_s)
        self.finished_s = np.concatenate((self.finished_s, finished_s[:room]))
        for name, values in columns.items():
            self._columns[name] = np.concatenate((self._columns[name], values[:room]))

    def count(self) -> int:
        now = self._present()
        return int(self.finished_s.searchsorted(now, "right"))

    def values(self, column: str, first: int, last: int) -> Floats:
        """Readings `first` to `last`, counted from 1, as far as they exist."""
        if not {"timestamps": self.collects_timestamps, "sourcevalues": self.collects_source_values}.get(column, 1):
            raise ScriptError(f"the buffer does not collect {column}")
        stored = self._columns[column]
        values = stored[first - 1 : min(last, self.count())]
        return np.rint((values - stored[0]) * 1e6) / 1e6 if column == "timestamps" and len(stored) else values

    def tree(self) -> Table:
        columns = {name: Column(self, name) for name in COLUMNS}
        members = {
            **{name: Table({}, stands_for=column, item=column.item) for name, column in columns.items()},
            "n": Attribute(self.count),
            "capacity": self.capacity,
            "clear": self._clear_now,
            "clearcache": lambda: None,
            "appendmode": setting(self, "append_mode", integer(0, 1)),
            "collecttimestamps": self._while_empty("collects_timestamps"),
            "collectsourcevalues": self._while_empty("collects_source_values"),
        }
        return Table(members, stands_for=self, item=columns["readings"].item)

    def _clear_now(self) -> None:
        self._present()
        self.clear()

    def _while_empty(self, name: str) -> Attribute:
        def check(value: Any) -> int:
            choice = integer(0, 1)(value)
            if self.count() and choice != getattr(self, name):
                raise CommandError(5032)
            return choice

        return setting(self, name, check)


@dataclass(frozen=True)
class Column:
    buffer: Buffer
    name: str

    def item(self, index: int) -> float:
        if not 1 <= index <= self.buffer.count():
            raise CommandError(4900)
        return float(self.buffer.values(self.name, int(index), int(index))[0])

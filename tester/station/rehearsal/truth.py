"""What the simulator says that each cell really was."""

import json
from bisect import bisect_right
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from tester.line.protocol import Message


@dataclass(frozen=True)
class TrueCell:
    number: int  # from 1, in the order presented
    time: datetime
    values: dict[str, float]
    faults: list[str]

    def error_pct(self, record: Message, name: str) -> float | None:
        """None unless the cell got a verdict and both know the value."""
        if record["verdict"] == "retest" or name not in record["values"] or not self.values.get(name):
            return None
        return float(100 * (record["values"][name] / self.values[name] - 1))


class Truth:
    """Follows truth.jsonl as it grows."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._offset = 0
        self._cells: list[TrueCell] = []

    def of(self, record: Message) -> TrueCell:
        """The last cell presented before a result's measurement began."""
        self._read_on()
        began = datetime.fromisoformat(record["time"])
        return self._cells[max(0, bisect_right(self._cells, began, key=lambda cell: cell.time) - 1)]

    def _read_on(self) -> None:
        with self._path.open("rb") as file:
            file.seek(self._offset)
            while (line := file.readline()).endswith(b"\n"):
                self._offset += len(line)
                cell = json.loads(line)
                presented = datetime.fromisoformat(cell["time"])
                self._cells.append(TrueCell(len(self._cells) + 1, presented, cell["values"], cell["faults"]))

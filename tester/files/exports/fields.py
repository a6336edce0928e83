"""Numbers from an export's cells."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from tester.files.contents import Contents
from tester.files.tables.cells import Row
from tester.files.tables.numbers import split_unit, to_float
from tester.model.capture import Floats


def number(cell: str | None) -> float | None:
    """Either decimal mark, as the tester's PC was set; machines write no thousands."""
    value = to_float(split_unit(cell or "")[0], None)
    return value if math.isfinite(value) else None


def number_columns(rows: list[Row], indices: Sequence[int], contents: Contents) -> list[Floats]:
    """The given columns, from the rows that have a number in each."""
    table = [[number(row[index]) if index < len(row) else None for index in indices] for row in rows]
    if spoiled := sum(0 < row.count(None) < len(row) for row in table):
        contents.warn("rows_dropped", f"{spoiled} rows without a number for voltage or current were dropped")
    return list(np.array([row for row in table if None not in row], dtype=np.float64).reshape(-1, len(indices)).T)


def renamed(fields: Mapping[str, str], names: Mapping[str, tuple[str, float]]) -> dict[str, float]:
    """A tester's results under our names; `names` gives ours and the factor to our unit. A zero is no result."""
    found = {ours: (number(fields.get(theirs)), factor) for theirs, (ours, factor) in names.items()}
    return {ours: value * factor for ours, (value, factor) in found.items() if value}

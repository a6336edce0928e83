"""How a TSP instrument answers: `print`, `printnumber`, `printbuffer` and the `format` table."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from firmware_sim.bench.load import OVERFLOW, Floats
from firmware_sim.bench.script_clock import ScriptClock
from firmware_sim.tsp.buffers import Buffer, Column
from firmware_sim.tsp.errors import ErrorQueue, ScriptError
from firmware_sim.tsp.smu import Smu
from firmware_sim.tsp.tree import integer, number, setting

ASCII, REAL32, REAL64 = 1, 2, 3
BIG_ENDIAN, LITTLE_ENDIAN = 0, 1


class Printer:
    def __init__(self, smu: Smu, clock: ScriptClock, errors: ErrorQueue, send: Callable[..., None]) -> None:
        self._smu = smu
        self._clock = clock
        self._errors = errors
        self._send = send
        self.reset()

    def reset(self) -> None:
        self.data_format = ASCII
        self.byte_order = LITTLE_ENDIAN
        self.digits = 6

    def tree(self) -> dict[str, Any]:
        return {
            "print": self.print,
            "printnumber": lambda *values: self._send_numbers(np.array([number()(value) for value in values])),
            "printbuffer": self._print_buffer,
            "format": {
                "ASCII": ASCII,
                "SREAL": REAL32,
                "REAL32": REAL32,
                "REAL": REAL64,
                "REAL64": REAL64,
                **dict.fromkeys(("NORMAL", "NETWORK", "BIGENDIAN"), BIG_ENDIAN),
                **dict.fromkeys(("SWAPPED", "LITTLEENDIAN"), LITTLE_ENDIAN),
                "data": setting(self, "data_format", integer(ASCII, REAL64)),
                "byteorder": setting(self, "byte_order", integer(0, 1)),
                "asciiprecision": setting(self, "digits", integer(1, 16)),
            },
        }

    def print(self, *values: Any) -> None:
        self._send(("\t".join(map(self._text, values)) + "\n").encode("latin-1"))

    def _text(self, value: Any) -> str:
        if value is None:
            return "nil"
        if isinstance(value, bool):
            return "true" if value else "false"
        if isinstance(value, int | float):
            return f"{value:.{self.digits - 1}e}"
        return value if isinstance(value, str) else f"table: {id(value):#x}"

    def _send_numbers(self, values: Floats) -> None:
        if self.data_format == ASCII:
            self._send((", ".join(map(self._text, values.tolist())) + "\n").encode())
        else:
            order = "<" if self.byte_order == LITTLE_ENDIAN else ">"
            self._send(b"#0", values.astype(order + ("f4" if self.data_format == REAL32 else "f8")).tobytes(), b"\n")

    def _print_buffer(self, first: int, last: int, *sources: object) -> None:
        first, last = integer(1, 1_000_000)(first), integer(0, 1_000_000)(last)
        columns = [_column(source) for source in sources]
        for column in columns:
            self._wait_for_reading(column.buffer, last)
        table = np.full((max(last - first + 1, 0), len(columns)), OVERFLOW)
        for index, column in enumerate(columns):
            values = column.buffer.values(column.name, first, last)
            table[: len(values), index] = values
        if any(column.buffer.count() < last for column in columns):
            self._errors.push(4900)
        self._send_numbers(table.ravel())

    def _wait_for_reading(self, buffer: Buffer, index: int) -> None:
        def taken_at() -> float:
            return float(buffer.finished_s[index - 1]) if len(buffer.finished_s) >= index else self._smu.model.idle_at

        while buffer.count() < index and self._clock.time < self._smu.model.idle_at:
            # Readings are filed at the end of a sweep; those of a long one are looked for now and then.
            self._clock.wait(taken_at, 0.1 if taken_at() == math.inf else math.inf)


def _column(source: object) -> Column:
    if isinstance(source, Buffer):
        return Column(source, "readings")
    if isinstance(source, Column):
        return source
    raise ScriptError("a reading buffer was expected")

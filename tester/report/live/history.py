"""The latest cells, in brief. Each is read from the store once, and only when a span reaches it."""

import sys
from collections import deque
from dataclasses import dataclass
from datetime import datetime
from itertools import islice, takewhile
from typing import NamedTuple

from tester.model.result import Record
from tester.store.reader import Selection, StoreReader

MOST_CELLS = 100_000
_MOST_CATCH_UP = 2_000  # after a longer pause, starting afresh is quicker

WaferBox = tuple[float, float, float, float]  # top, left, bottom, right, from 0 to 1


@dataclass(frozen=True)
class Span:
    """It ends at the last cell, so that a line which stands still has something to show."""

    cells: int = MOST_CELLS
    seconds: float = float("inf")


SPANS = {"200": Span(cells=200), "1h": Span(seconds=3600), "8h": Span(seconds=8 * 3600)}


class Cell(NamedTuple):
    seq: int
    cell_id: str
    time_s: float
    verdict: str
    bin: str | None
    cause: str | None
    defects: tuple[WaferBox, ...] | None  # None where no image was searched
    efficiency_pct: float | None
    pmp_w: float | None
    ff_pct: float | None
    voc_v: float | None
    rs_ohm_cm2: float | None
    contact_ohm: float | None
    irradiance_w_m2: float | None
    acquire_ms: float | None


class History:
    def __init__(self) -> None:
        self._cells: deque[Cell] = deque(maxlen=MOST_CELLS)  # newest first, with no gap in `seq`

    def cells(self, store: StoreReader, span: Span) -> list[Cell]:
        """The cells of a span, oldest first. The cost follows the span, whatever the store holds."""
        self._catch_up(store)
        if not self._cells:
            return []
        start_s = self._cells[0].time_s - span.seconds
        older = store.records(Selection(through=self._cells[-1].seq - 1), newest_first=True)
        while len(self._cells) < span.cells and self._cells[-1].time_s >= start_s and (record := next(older, None)):
            self._cells.append(in_brief(record))
        return list(takewhile(lambda cell: cell.time_s >= start_s, islice(self._cells, span.cells)))[::-1]

    def _catch_up(self, store: StoreReader) -> None:
        last_seq = store.last_seq
        if self._cells and not 0 <= last_seq - self._cells[0].seq <= _MOST_CATCH_UP:
            self._cells.clear()
        after = self._cells[0].seq if self._cells else max(0, last_seq - 1)
        self._cells.extendleft(map(in_brief, store.records(Selection(after, last_seq))))


def in_brief(record: Record) -> Cell:
    sound = record["verdict"] != "retest"  # the numbers of a bad measurement say nothing of the process
    values, measured = (record["values"], record["measured"]) if sound else ({}, {})
    return Cell(
        seq=record["seq"],
        cell_id=record["cell_id"],
        time_s=datetime.fromisoformat(record["time"]).timestamp(),
        verdict=sys.intern(record["verdict"]),
        bin=record["bin"] and sys.intern(record["bin"]),
        cause=record["reasons"][0]["code"] if record["reasons"] else None,
        defects=_on_the_wafer(record) if "defect_count" in values and "geometry" in record else None,
        efficiency_pct=values.get("efficiency_pct"),
        pmp_w=values.get("pmp_w"),
        ff_pct=values.get("ff_pct"),
        voc_v=values.get("voc_v"),
        rs_ohm_cm2=values.get("rs_mlm_ohm_cm2"),
        contact_ohm=measured.get("contact_ohm"),
        irradiance_w_m2=measured.get("irradiance_w_m2"),
        acquire_ms=record["timing_ms"].get("acquire"),
    )


def _on_the_wafer(record: Record) -> tuple[WaferBox, ...]:
    """Against the cell's own edges, as no two cells lie at the same place in the frame."""
    first_row, first_column, last_row, last_column = record["geometry"]["box"]
    height, width = last_row - first_row + 1, last_column - first_column + 1
    return tuple(
        (
            (top - first_row) / height,
            (left - first_column) / width,
            (bottom + 1 - first_row) / height,
            (right + 1 - first_column) / width,
        )
        for top, left, bottom, right in (defect["box"] for defect in record["defects"])
    )

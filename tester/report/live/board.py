"""Everything that the page shows of the store, worked out once however many screens ask."""

import threading
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tester.model.errors import InputError
from tester.model.result import Record
from tester.report.figures import headline
from tester.report.live.history import SPANS, History
from tester.report.live.overview import overview
from tester.report.live.trends import Limits
from tester.report.maps import MAIN_MAPS, defect_boxes, pictures
from tester.store.preview import THUMBNAIL_PX
from tester.store.reader import StoreReader
from tester.store.schema import JOURNAL_FILE

_LATEST_FIGURES = 6
_LATEST_CURVES = ("iv", "iv_corrected", "rs_j")
_STALE_SHARE = 1 / 500  # a long span is summed up again when so much of it is new, which keeps the cost a cell flat


class Board:
    """The store is opened for each question, so it may appear, or be replaced, at any time. Threads may share this."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self._lock = threading.Lock()
        self._start_afresh(None)

    def _start_afresh(self, journal_id: str | None) -> None:
        self._journal_id = journal_id
        self._history = History()
        self._overviews: dict[str, dict[str, Any]] = {}
        self._latest: dict[str, Any] = {}

    def view(self, span: str, station_limits: Mapping[str, Limits]) -> dict[str, Any]:
        nothing = {"overview": None, "latest": None, "store_problem": None}
        try:
            if not (self.directory / JOURNAL_FILE).exists():
                return nothing
            with self._lock, StoreReader(self.directory) as store:
                if store.journal_id != self._journal_id:
                    self._start_afresh(store.journal_id)
                if not (last_seq := store.last_seq):
                    return nothing
                if self._latest.get("seq") != last_seq and (record := store.record(last_seq)):
                    self._latest = _latest_cell(store, record)
                summed = self._overview(store, last_seq, span, station_limits)
                return nothing | {"overview": summed, "latest": self._latest or None}
        except (InputError, OSError) as error:
            return nothing | {"store_problem": str(error)}

    def _overview(self, store: StoreReader, last_seq: int, span: str, limits: Mapping[str, Limits]) -> dict[str, Any]:
        kept = self._overviews.get(span)
        is_fresh = kept and 0 <= last_seq - kept["seq"] <= _STALE_SHARE * kept["cells"]
        if not (kept and is_fresh and kept["charted"] == sorted(limits)):
            summed = overview(self._history.cells(store, SPANS[span]), limits)
            self._overviews[span] = summed | {"seq": last_seq, "charted": sorted(limits)}
        return self._overviews[span]


def _latest_cell(store: StoreReader, record: Record) -> dict[str, Any]:
    preview = store.preview(record["seq"])
    maps = {name: plane for name, plane in preview.maps.items() if name in MAIN_MAPS} if preview else {}
    return {key: record[key] for key in ("seq", "cell_id", "time", "verdict", "bin", "reasons")} | {
        "figures": [asdict(figure) for figure in headline(record, _LATEST_FIGURES)],
        "curves": {name: curve for name, curve in record["curves"].items() if name in _LATEST_CURVES},
        "maps": [asdict(picture) for picture in pictures(maps, THUMBNAIL_PX)],
        "boxes": [asdict(box) for box in defect_boxes(record)],
    }

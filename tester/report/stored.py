"""What a store alone can show of a result."""

from itertools import islice

from tester.model.result import Record
from tester.report.cell import Evidence
from tester.store.reader import Selection, StoreReader

_OTHER_TESTS = 20


def stored_evidence(store: StoreReader, record: Record) -> Evidence:
    tests = store.records(Selection(cell_id=record["cell_id"]), newest_first=True)
    others = list(islice((test for test in tests if test["seq"] != record["seq"]), _OTHER_TESTS))
    if not (preview := store.preview(record["seq"])):
        return Evidence(record, origin="The store holds only the record of this test.", other_tests=others)
    origin = "The maps are the journal's thumbnails." if preview.maps else ""
    return Evidence(record, preview.maps, preview.sweeps, origin=origin, other_tests=others)

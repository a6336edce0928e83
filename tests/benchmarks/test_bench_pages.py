"""The live page's questions to a large journal and to a small one.

LINE_BENCH_JOURNAL (1,000,000) shortens a run.
"""

import pytest

from tester.report.live.board import Board
from tester.report.stored import stored_evidence
from tester.store.reader import StoreReader
from tests.benchmarks.test_bench_line import JOURNAL_CELLS, grow_journal
from tests.report.cells import line_record, store

SMALL_CELLS = 10_000
SHIFT_CELLS = 2_000
SHIFT_S = 8 * 3600


@pytest.fixture(scope="module")
def journals(tmp_path_factory):
    """The same last shift, after a long past and after a short one."""
    directories = []
    for cells in (JOURNAL_CELLS, SMALL_CELLS):
        directories.append(directory := tmp_path_factory.mktemp("store"))
        store(directory, [line_record(0)])
        grow_journal(directory, cells - SHIFT_CELLS)
        store(directory, (line_record(n, seconds=SHIFT_S * (2 + n / SHIFT_CELLS)) for n in range(1, SHIFT_CELLS + 1)))
    yield directories
    (directories[0] / "journal.sqlite").unlink()


def first_view(span, cells):
    def ask(directory):
        assert Board(directory).view(span, {})["overview"]["cells"] == cells

    return ask


def search(directory):
    with StoreReader(directory) as reader:
        assert len(reader.cell_ids("cell-1")) == len(reader.cell_ids("A")) == 20


def open_a_cell(directory):
    with StoreReader(directory) as reader:
        assert stored_evidence(reader, reader.latest("cell-1000")).record["request_id"] == "request-1000"


QUESTIONS = {
    "200 cells": first_view("200", 200),
    "8 hours": first_view("8h", SHIFT_CELLS),
    "search": search,
    "one cell": open_a_cell,
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_million_cells_cost_what_ten_thousand_do(compare, journals, question):
    ask, (large, small) = QUESTIONS[question], journals
    label = f"live page, {question}, journal of {JOURNAL_CELLS:,} cells beside {SMALL_CELLS:,}"
    assert compare(label, lambda: ask(large), lambda: ask(small)) > 1 / 1.5

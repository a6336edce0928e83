"""A line controller as a factory would write one: it tests cell after cell, and waits out a fault."""

import time
from collections.abc import Callable, Iterator

from tester.line.client import LineClient
from tester.line.protocol import Message, Refused
from tester.model.errors import InputError

_PATIENCE_S = 120.0
_PAUSE_S = 0.1


def cell_name(number: int) -> str:
    return f"W{number:05d}"


def run_cells(
    line: LineClient, cells: int, before_cell: Callable[[int], None] = lambda number: None
) -> Iterator[Message]:
    """Test cells 1 to `cells` back to back, and give their results as they come. It ends early if one never does."""
    heard = 0
    for number in range(1, cells + 1):
        before_cell(number)
        insist(line, cell_name(number))
        while record := line.next_result(0):
            heard += 1
            yield record
    while heard < cells and (record := line.next_result()):
        heard += 1
        yield record


def insist(line: LineClient, cell_id: str) -> Message:
    """Ask until the cell is taken. Its id serves as the `request_id`, so it cannot be measured twice."""
    give_up = time.monotonic() + _PATIENCE_S
    while True:
        try:
            return line.test(cell_id, request_id=cell_id)
        except Refused as refusal:
            if refusal.code not in ("busy", "fault") or time.monotonic() > give_up:
                raise InputError(f"the station refused {cell_id}: {refusal}") from refusal
        time.sleep(_PAUSE_S)

"""Whole records as the line stores them, with chosen numbers."""

from datetime import timedelta

from tester.model.result import Result
from tester.store.journal import Journal
from tests.records import START

MARKUP = '../<img src=x onerror="alert(1)">  &amp; {{7*7}} </title>/?#%2F'


def line_record(number, *, seconds=None, **fields):
    fields = {"verdict": "pass", "bin": "A", "values": {"efficiency_pct": 22.0}} | fields
    time = START + timedelta(seconds=number if seconds is None else seconds)
    return Result(f"cell-{number}", **fields).to_record() | {
        "request_id": f"request-{number}",
        "time": time.isoformat(timespec="microseconds"),
        "timing_ms": {"acquire": 300.0},
    }


def store(directory, records):
    with Journal(directory) as journal:
        for record in records:
            journal.append(record)
            journal.tidy()

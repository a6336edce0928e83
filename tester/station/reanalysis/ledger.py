"""The results of a reanalysis: JSON lines, the first of which names the run, so that it can be resumed."""

import json
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import filelock

from tester.model.errors import InputError, require
from tester.model.result import Record

LEDGER_FORMAT = 1
_KEPT_ERRORS = 10


class Ledger:
    def __init__(self, path: Path, run: Record) -> None:
        self.done: set[int] = set()
        self.tally: Counter[str] = Counter()  # same, values, grade or error
        self.errors: list[Record] = []  # the first few
        self._path = path
        self._heading = {"format": LEDGER_FORMAT, "reanalysis": run}

    def __enter__(self) -> Self:
        with ExitStack() as resources:
            lock = filelock.FileLock(f"{self._path}.lock", blocking=False)
            try:
                resources.enter_context(lock)
            except filelock.Timeout as error:
                raise InputError(f"{self._path}: another reanalysis is writing to it") from error
            whole_bytes = self._read_earlier() if self._path.exists() else 0
            self._stream = resources.enter_context(self._path.open("ab", buffering=0))
            self._stream.truncate(whole_bytes)  # a kill may have left half a line
            if not whole_bytes:
                self._write(self._heading)
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def add(self, entry: Record) -> None:
        self._write(entry)
        self._note(entry)

    def _write(self, entry: Record) -> None:
        self._stream.write(_line(entry))

    def _note(self, entry: Record) -> None:
        self.done.add(entry["seq"])
        if "error" in entry:
            self.tally["error"] += 1
            self.errors = [*self.errors, entry][:_KEPT_ERRORS]
        elif {"verdict", "bin"} & set(entry["changed"]):
            self.tally["grade"] += 1
        else:
            self.tally["values" if entry["changed"] else "same"] += 1

    def _read_earlier(self) -> int:
        """How many bytes of the file are whole lines."""
        heading = _line(self._heading)
        with self._path.open("rb") as stream:
            first = stream.readline(len(heading))
            require(
                heading.startswith(first),
                f"{self._path} is not from a run with this store, recipe, release and --all: name another --out",
            )
            whole_bytes = len(first) if first == heading else 0
            for number, line in enumerate(stream, 2):
                if line.endswith(b"\n"):
                    try:
                        self._note(json.loads(line))
                    except (ValueError, KeyError, TypeError) as error:
                        raise InputError(f"{self._path}: line {number} is damaged; delete it to go on") from error
                    whole_bytes += len(line)
        return whole_bytes


def _line(entry: Record) -> bytes:
    return json.dumps(entry, allow_nan=False).encode() + b"\n"

"""One program at a time may drive a station's instruments."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from tester.model.errors import InputError


class StationInUse(InputError):
    pass


@contextmanager
def sole_owner(store: Path) -> Iterator[None]:
    store.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(store / "station.lock", blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout as error:
        raise StationInUse(f"another daemon is running on this station: it holds {lock.lock_file}") from error
    try:
        yield
    finally:
        lock.release()

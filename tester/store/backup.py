"""Copying the journal while the station runs."""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from tester.model.errors import require
from tester.store import schema
from tester.store.reader import StoreReader


def back_up(directory: Path, target: Path) -> int:
    """Copy one moment of a store's journal to a new file, and check the copy. Gives its last `seq`."""
    source = directory / schema.JOURNAL_FILE
    require(source.exists(), f"{directory} holds no journal; has the station run yet?")
    require(not target.exists(), f"{target} exists already; a backup never overwrites")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".backup-", dir=target.parent) as scratch:
        draft = Path(scratch, target.name)
        with (
            closing(schema.connect(source)) as journal,
            schema.explained(target),
            closing(sqlite3.connect(draft, isolation_level=None)) as copy,
        ):
            journal.backup(copy)  # in one step: a copy in parts would start again at every new cell
            copy.execute("PRAGMA journal_mode = DELETE")  # one file, which read-only media can hold
            copy.execute("INSERT OR REPLACE INTO state VALUES ('is_backup', 1)")
        with StoreReader(draft) as reader:
            reader.path = source  # damage in the copy is damage in the journal
            reader.verify()
            last_seq = reader.last_seq
        schema.move_durably(draft, target)
    return last_seq

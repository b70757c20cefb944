"""A verified copy of the journal in one file, made without stopping or slowing the daemon."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from gateway.journal import tables
from gateway.journal.database import JournalError, connect, draft_of, error_code, explained, sync
from gateway.journal.intake import IntakeReader

_UNWRITABLE = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_READONLY)


class Contents(NamedTuple):
    notices: int
    missing: int | None  # As `tables.missing` gives it.


def back_up(state_dir: Path, target: Path) -> Contents:
    """The target appears only once all of it has been read back."""
    if target.exists():
        raise JournalError(f"{target} already exists; give the backup a new name")
    if not target.parent.is_dir():
        raise JournalError(f"{target.parent} is not a directory; make it first")
    with explained(state_dir), closing(connect(state_dir, write=False)) as db, IntakeReader(state_dir) as intake:
        try:
            with draft_of(target) as draft:
                contents = _copy(db, intake, draft)
                sync(draft)
                draft.rename(target)
                sync(target.parent)
        except (sqlite3.Error, OSError) as error:
            if isinstance(error, sqlite3.Error) and error_code(error) not in _UNWRITABLE:
                raise
            raise JournalError(f"cannot write {target}: {error}; check its permissions and free space") from None
    return contents


def _copy(db: sqlite3.Connection, intake: IntakeReader, draft: Path) -> Contents:
    with closing(sqlite3.connect(draft, isolation_level=None)) as copy:
        db.backup(copy)
        copy.execute("PRAGMA journal_mode = DELETE")  # One file, which can be read from read-only media.
        tables.absorb(copy, intake.chunks(tables.position(copy)), {})
        copy.execute("UPDATE journal SET is_backup = 1")
    with closing(sqlite3.connect(draft)) as copy:
        return Contents(tables.verify(copy), tables.missing(copy))

"""The journal's slow work, off the event loop: moving the intake into the database, and retention."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from pathlib import Path

from gateway.journal import tables
from gateway.journal.database import DATABASE, error_code
from gateway.journal.intake import IntakeReader, segments

_SYMBOLS_PER_SWEEP = 50


class Maintenance:
    """Owns the daemon's connection. Only `retirements` and `horizon` may be touched while another thread works."""

    def __init__(self, db: sqlite3.Connection, state_dir: Path) -> None:
        self.retirements: dict[int, tables.Retirement] = {}
        self.horizon = 0  # Notices retired before this are to be deleted.
        self.whole = True
        self._db = db
        self._state_dir = state_dir
        self._identity = (state_dir / DATABASE).stat()
        self._swept_to = 0
        self._unswept: list[str] = []
        # The intake is what makes a notice durable, and is kept until a checkpoint has synced the database.
        db.executescript("PRAGMA synchronous = NORMAL; PRAGMA busy_timeout = 1000")

    def work(self) -> None:
        with _unless_busy():
            self._absorb()
            self._delete_segments(below=tables.position(self._db).segment)
            self._sweep()

    @property
    def sweeping(self) -> bool:
        return bool(self._unswept)

    def finish(self) -> None:
        """Leave everything in the database file alone, if nothing stands in the way."""
        with _unless_busy():
            self._absorb()
            with tables.transaction(self._db):  # A position inside a file that is gone would mean that it was lost.
                self._db.execute("UPDATE journal SET intake_segment = intake_segment + 1, intake_offset = 0")
            self._delete_segments(below=inf)

    def _absorb(self) -> None:
        # Writes to a deleted file succeed, so nothing else would show it.
        if not os.path.samestat(self._identity, (self._state_dir / DATABASE).stat()):
            raise OSError(f"{DATABASE} was replaced while in use")
        start = tables.position(self._db)
        if start.segment not in segments(self._state_dir):
            raise OSError("the intake file was deleted, so new notices are not kept; restart the gateway")
        with IntakeReader(self._state_dir) as intake:
            intake.whole = self.whole
            try:
                tables.absorb(self._db, intake.chunks(start), self.retirements)
            finally:
                self.whole = intake.whole

    def _delete_segments(self, below: float) -> None:
        done = [path for segment, path in sorted(segments(self._state_dir).items()) if segment < below]
        if done:
            [(busy, frames, copied)] = self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")
            if not busy and frames == copied:
                for path in done:
                    path.unlink()

    def _sweep(self) -> None:
        if not self._unswept and self.horizon > self._swept_to:
            # Taken from the end, so that what bears on every symbol ('*' and '') goes last.
            self._unswept = [symbol for (symbol,) in self._db.execute(tables.SYMBOLS)]
            self._swept_to = self.horizon
        if self._unswept:
            tables.expire(self._db, self._unswept[-_SYMBOLS_PER_SWEEP:], self._swept_to)
            del self._unswept[-_SYMBOLS_PER_SWEEP:]


@contextmanager
def _unless_busy() -> Iterator[None]:
    """While an import is writing, the intake can wait."""
    try:
        yield
    except sqlite3.OperationalError as error:
        if error_code(error) != sqlite3.SQLITE_BUSY:
            raise

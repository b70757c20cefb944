"""Starting a run: check the journal, take in what the last run left, and raise the epoch."""

import logging
import sqlite3
import time
from pathlib import Path

from gateway.journal import tables
from gateway.journal.database import read_epoch, write_epoch
from gateway.journal.intake import IntakeReader, segments

# A larger journal would slow the start. There the working set alone is checked, as it is read.
FULL_CHECK_BYTES = 8 << 20

log = logging.getLogger("journal")


def begin_run(db: sqlite3.Connection, state_dir: Path) -> int:
    """Returns the run's epoch, once that is durable. The journal's intake position is then at a new segment."""
    [(size,)] = db.execute("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")
    if size <= FULL_CHECK_BYTES:
        db.execute("BEGIN")
        tables.verify(db)
        if missing := tables.missing(db):  # Only history is lost, which is no reason to stop publishing.
            log.warning(tables.describe_missing(missing))
        db.rollback()

    [(epoch, is_backup)] = db.execute("SELECT epoch, is_backup FROM journal")
    seen = read_epoch(state_dir)
    behind = bool(is_backup) or epoch < (seen or 0)
    if behind:
        log.warning("the journal is a backup or a new one: halts declared since it was last written are not in it")
    with IntakeReader(state_dir) as intake:
        intake.whole = not behind and intake.reaches(tables.position(db))
        tables.absorb(db, intake.chunks(tables.position(db)), {})
        if not intake.whole and not behind:
            log.warning(
                "the last run's final records are spoilt or missing, as after a power loss; the readable ones were kept"
            )

    epoch = max(epoch, seen or 0) + 1
    if is_backup or seen is None:
        # Runs since the backup may have left no trace here, but they came less often than once a second.
        epoch = max(epoch, int(time.time()))
    segment = max([tables.position(db).segment, *segments(state_dir)]) + 1
    with tables.transaction(db):
        db.execute(
            "UPDATE journal SET epoch = ?, is_backup = 0, intake_segment = ?, intake_offset = 0", (epoch, segment)
        )
    write_epoch(state_dir, epoch)
    return int(epoch)

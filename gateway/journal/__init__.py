"""The record of every notice heard: what a restart recovers from, and what audits read.

The event loop writes to the intake, a plain append-only file, and a thread moves that into SQLite. SQLite alone
would not do: its one writer waits for any other, and syncs each time that it restarts its log.
"""

from gateway.journal.backup import back_up
from gateway.journal.database import JournalError
from gateway.journal.importing import import_notices
from gateway.journal.reader import JournalReader
from gateway.journal.tables import describe_missing
from gateway.journal.writer import Journal, JournalSettings

__all__ = [
    "Journal",
    "JournalError",
    "JournalReader",
    "JournalSettings",
    "back_up",
    "describe_missing",
    "import_notices",
]

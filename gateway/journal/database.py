"""The journal's files: making them, opening them, and refusing those that cannot be trusted."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from feeds.errors import InputError
from gateway.journal.format import APPLICATION_ID, MIGRATIONS, SCHEMA, VERSION

DATABASE = "journal.db"
EPOCH = "epoch"  # Outlives the database, to show that there was one and how far its epoch had risen.
START_EMPTY = "start-empty"  # An operator's consent to begin again without the lost journal.

LOCK_WAIT_SECONDS = 60
_WAL_KEPT_BYTES = 16 << 20
_CACHE_KIB = 16 << 10
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)  # The last: a table is missing.


class JournalError(InputError):
    """The journal cannot be used. The message says how to recover."""


def damaged(state_dir: Path, how: object) -> JournalError:
    return JournalError(
        f"the journal {state_dir / DATABASE} is damaged: {how}. To recover, stop the gateway, move "
        f"{state_dir / DATABASE}* to another directory, and copy a backup to {state_dir / DATABASE}. With no backup, "
        f"create the file {state_dir / START_EMPTY} instead: the gateway then starts knowing of no earlier halt"
    )


def error_code(error: Exception) -> int:
    """SQLite's primary result code. Python raises without one only for text that is not UTF-8."""
    return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF


@contextmanager
def explained(state_dir: Path) -> Iterator[None]:
    """Turn what SQLite, the disk and the row decoder raise into a JournalError."""
    try:
        yield
    except InputError:
        raise
    except (sqlite3.Error, OSError, ValueError) as error:
        if not isinstance(error, OSError) and error_code(error) in _DAMAGE:
            raise damaged(state_dir, error) from None
        raise JournalError(
            f"cannot use the journal in {state_dir}: {error}; check the directory's permissions and free space"
        ) from None


def connect(state_dir: Path, *, write: bool) -> sqlite3.Connection:
    """Open an existing journal of a format that this release knows."""
    path = state_dir / DATABASE
    if not path.exists():
        if _was_used(state_dir):
            raise damaged(state_dir, "the file is gone, though this directory has held one")
        raise JournalError(f"there is no journal in {state_dir}; name the gateway's with --state-dir or --config")
    if path.stat().st_size == 0:  # SQLite would take it for a new database, and delete its log.
        raise damaged(state_dir, "the file is empty")
    mode = "mode=rw" if write else "mode=ro"
    if not write and not os.access(state_dir, os.W_OK) and not Path(f"{path}-wal").exists():
        mode = "immutable=1"  # No gateway runs, and a reader may not make the log that SQLite wants.
    db = sqlite3.connect(
        f"{path.absolute().as_uri()}?{mode}", LOCK_WAIT_SECONDS, isolation_level=None, check_same_thread=False, uri=True
    )
    try:
        _check_format(db, state_dir)
        if write:
            db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA temp_store = MEMORY;"
                f"PRAGMA journal_size_limit = {_WAL_KEPT_BYTES}; PRAGMA cache_size = -{_CACHE_KIB}"
            )
            _migrate(db)
    except BaseException:
        db.close()
        raise
    return db


def _check_format(db: sqlite3.Connection, state_dir: Path) -> None:
    [(application,)] = db.execute("PRAGMA application_id")
    [(version,)] = db.execute("PRAGMA user_version")
    if application != APPLICATION_ID or version < 1:
        raise damaged(state_dir, "it is not a halt-gateway journal")
    if version > VERSION:
        raise JournalError(
            f"the journal {state_dir / DATABASE} has format {version}, and this release reads up to {VERSION}; "
            "upgrade halt-gateway, or restore a backup made by this release"
        )
    if db.execute("SELECT count(*) FROM journal").fetchone() != (1,):
        raise damaged(state_dir, "its header row is missing")


def _migrate(db: sqlite3.Connection) -> None:
    """All or nothing. Readers take an older format as it is."""
    if db.execute("PRAGMA user_version").fetchone() == (VERSION,):
        return
    db.execute("BEGIN IMMEDIATE")
    [(version,)] = db.execute("PRAGMA user_version")  # Another writer may have migrated it meanwhile.
    for older in range(version, VERSION):
        for statement in MIGRATIONS[older]:
            db.execute(statement)
    db.execute(f"PRAGMA user_version = {VERSION}")
    db.execute("COMMIT")


def create_if_new(state_dir: Path) -> None:
    """Make a journal in a directory that never had one. It appears whole or not at all."""
    state_dir.mkdir(parents=True, exist_ok=True)
    path, consent = state_dir / DATABASE, state_dir / START_EMPTY
    if not path.exists() and (consent.exists() or not _was_used(state_dir)):
        with draft_of(path) as draft:
            with closing(sqlite3.connect(draft, isolation_level=None)) as db:
                db.executescript(f"PRAGMA synchronous = OFF; {SCHEMA}; PRAGMA journal_mode = WAL")
            sync(draft)
            with suppress(FileExistsError):  # An import and the daemon may both be first.
                os.link(draft, path)
        sync(state_dir)
        (state_dir / EPOCH).touch()
    if path.exists():
        consent.unlink(missing_ok=True)


def _was_used(state_dir: Path) -> bool:
    return (state_dir / EPOCH).exists() or any(state_dir.glob(f"{DATABASE}-*"))


def refuse_foreign_log(state_dir: Path) -> None:
    """SQLite would replay the old journal's log into a backup copied over it, and ruin the copy."""
    path, log = state_dir / DATABASE, state_dir / f"{DATABASE}-wal"
    if path.exists() and log.exists() and log.stat().st_size:
        with path.open("rb") as file:
            if file.read(20)[18:] == b"\1\1":  # Not in WAL mode, as only a backup is.
                raise damaged(state_dir, f"it is a backup, but {log.name} is left from the journal that it replaced")


def read_epoch(state_dir: Path) -> int | None:
    """The highest epoch that this directory has seen, or None if the record of it is spoilt."""
    try:
        with (state_dir / EPOCH).open("rb") as file:
            return int(file.read(18) or 0)
    except FileNotFoundError:
        return 0
    except ValueError:
        return None


def write_epoch(state_dir: Path, epoch: int) -> None:
    with draft_of(state_dir / EPOCH) as draft:
        draft.write_text(f"{epoch}\n")
        sync(draft)
        draft.replace(state_dir / EPOCH)
    sync(state_dir)


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """A name beside `path` under which to build it."""
    draft = path.with_name(f".{path.name}.{uuid4().hex[:8]}")
    try:
        yield draft
    finally:
        for suffix in ("", "-wal", "-shm", "-journal"):
            Path(f"{draft}{suffix}").unlink(missing_ok=True)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

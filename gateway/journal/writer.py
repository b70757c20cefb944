"""The daemon's side of the journal."""

import fcntl
import logging
import os
import shutil
import sqlite3
import threading
import time
from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Self

import msgspec

from feeds.market.times import DAY
from feeds.notice import Notice
from gateway.journal import database, tables
from gateway.journal.database import DATABASE, JournalError, explained
from gateway.journal.format import encode_body
from gateway.journal.intake import IntakeWriter, record
from gateway.journal.maintenance import Maintenance
from gateway.journal.startup import begin_run

PERIOD_SECONDS = 0.5
MAX_BACKLOG_BYTES = 128 << 20  # Some 600,000 notices: more than the busiest morning.
MAX_WAITING_RETIREMENTS = 2_000_000

log = logging.getLogger("journal")


class JournalSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    retention_days: int | None = None  # How long a retired notice is kept. None is for ever.

    def __post_init__(self) -> None:
        if self.retention_days is not None and not 1 <= self.retention_days <= 36_500:
            raise ValueError("retention_days must be from 1 to 36500; leave it out to keep everything")


class Journal:
    """Call it from one thread. Only `open`, `working_set`, `flush` and `close` wait for the disk, or raise."""

    @classmethod
    def open(cls, state_dir: Path, settings: JournalSettings | None = None) -> Self:
        with explained(state_dir), ExitStack() as resources:
            state_dir.mkdir(parents=True, exist_ok=True)
            resources.callback(os.close, _lock(state_dir))
            database.create_if_new(state_dir)
            database.refuse_foreign_log(state_dir)
            db = resources.enter_context(closing(database.connect(state_dir, write=True)))
            return cls(db, state_dir, settings or JournalSettings(), resources)

    def __init__(self, db: sqlite3.Connection, state_dir: Path, settings: JournalSettings, held: ExitStack) -> None:
        self.state_dir = state_dir
        self.epoch = begin_run(db, state_dir)
        self.last_alive_at: int | None = db.execute("SELECT alive_at FROM journal").fetchone()[0]
        self.appended = 0
        self.dropped = 0  # Notices that the backlog had no room for.
        self.errors = 0

        self._settings = settings
        self._states: dict[str, bytes] = dict(db.execute("SELECT key, CAST(state AS BLOB) FROM states"))
        self._unsaved: dict[str, bytes] = {}
        self._now: int | None = None
        self._tickets = 0
        self._retiring = True
        self._problems: dict[str, str | None] = dict.fromkeys(("backlog", "write", "sync", "database"))
        self._intake = held.enter_context(closing(IntakeWriter(state_dir, tables.position(db).segment)))
        self._maintenance = Maintenance(db, state_dir)
        self._held = held.pop_all()

        # Two threads, so that a long transaction cannot widen the power-loss window.
        self._closed = threading.Event()
        self._jobs = {"sync": self._intake.sync, "database": self._keep}
        self._turns = {name: threading.Lock() for name in self._jobs}
        self._threads = [
            threading.Thread(target=self._repeat, args=[name], name=f"journal-{name}", daemon=True)
            for name in self._jobs
        ]
        for thread in self._threads:
            thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def problem(self) -> str | None:
        return next(filter(None, self._problems.values()), None)

    @property
    def ok(self) -> bool:
        return self.problem is None

    @property
    def backlog_bytes(self) -> int:
        return len(self._intake.backlog)

    def size_bytes(self) -> int:
        size = 0
        for path in self.state_dir.glob(f"{DATABASE}*"):
            with suppress(OSError):
                size += path.stat().st_size
        return size

    def free_bytes(self) -> int:
        try:
            return shutil.disk_usage(self.state_dir).free
        except OSError:
            return 0

    def append(self, notices: Sequence[Notice]) -> None:
        """When this returns with `ok` true, the notices survive the death of the process."""
        if self.backlog_bytes >= MAX_BACKLOG_BYTES:
            self._write()
        if self.backlog_bytes >= MAX_BACKLOG_BYTES:
            self.dropped += len(notices)
            self._report("backlog", "notices were dropped while the disk failed; mend it and restart the gateway")
            return
        self.appended += len(notices)
        self._write(b"".join([record(b"%d %b" % (notice.received_at, encode_body(notice))) for notice in notices]))

    def working_set(self) -> Iterator[Notice]:
        """What has not been retired, in arrival order. Raises JournalError if any of it is damaged."""
        self.flush()
        with explained(self.state_dir), closing(database.connect(self.state_dir, write=False)) as db:
            db.execute("BEGIN")
            yield from tables.working_set(db)

    def retire(self, notices: Iterable[Notice]) -> None:
        """Leave these out of the working set, whenever they were received. Those appended later are not touched.

        Each call takes effect whole, and in order. A crash can undo the last few, which only makes the set larger.
        """
        waiting = self._maintenance.retirements
        if self.dropped or (not self.ok and sum(len(n) for _, n in list(waiting.values())) > MAX_WAITING_RETIREMENTS):
            self._retiring = False  # For good: to skip one call and obey the next could part a halt from its end.
        if self._retiring and (batch := list(notices)):
            self._tickets += 1
            waiting[self._tickets] = time.time_ns() if self._now is None else self._now, batch
            self._write(record(b"retire %d" % self._tickets))

    def recall(self, key: str) -> bytes | None:
        return self._states.get(key)

    def remember(self, key: str, state: bytes) -> None:
        """Keep a source's position. It is never durable unless every notice appended before it is."""
        if self._states.get(key) != state:
            self._states[key] = self._unsaved[key] = state
            self._save_states()

    def tick(self, now: int) -> None:
        """Call once a second: it marks the daemon alive, retries a failing disk and moves the retention horizon."""
        self._now = now
        self._write(b"" if self._intake.backlog else record(b"alive %d" % now))
        self._save_states()
        if self._settings.retention_days is not None:
            self._maintenance.horizon = (now // DAY - self._settings.retention_days) * DAY

    def flush(self) -> None:
        """Do all the background work now."""
        self._write()
        self._save_states()
        self._run("sync", self._intake.sync)
        while self._run("database", self._keep) and self._maintenance.sweeping:
            pass

    def close(self) -> None:
        if self._closed.is_set():
            return
        self._closed.set()
        for thread in self._threads:
            thread.join()
        with self._held:
            self._write()
            self._save_states()
            self._run("sync", self._intake.sync)
            self._run("database", self._maintenance.finish)
        if self._intake.backlog:
            log.error("the journal closed with records unwritten", extra={"bytes": self.backlog_bytes})

    def _write(self, records: bytes = b"") -> None:
        self._intake.write(records)
        if self._intake.error or self._problems["write"]:
            self._report("write", str(self._intake.error) if self._intake.error else None)

    def _save_states(self) -> None:
        # After a drop, the position saved before it is the one from which a restart can make the loss good.
        while self._unsaved and not self._intake.backlog and not self.dropped:
            key, state = self._unsaved.popitem()
            self._write(record(b"state %b %b" % (b64encode(state), msgspec.json.encode(key))))

    def _keep(self) -> None:
        self._maintenance.work()
        if not self._maintenance.whole:
            raise OSError("the intake did not read back as written; check the disk and restart the gateway")

    def _repeat(self, name: str) -> None:
        while not self._closed.wait(PERIOD_SECONDS):
            self._run(name, self._jobs[name])

    def _run(self, name: str, job: Callable[[], None]) -> bool:
        with self._turns[name]:
            try:
                job()
            except Exception as error:  # Whatever it is, it must raise the alarm and be tried again.
                self._report(name, str(error) or repr(error))
                return False
            self._report(name, None)
            return True

    def _report(self, part: str, problem: str | None) -> None:
        before, self._problems[part] = self._problems[part], problem
        self.errors += problem is not None
        if problem and problem != before:
            log.error("the journal is failing; publishing goes on", extra={"part": part, "problem": problem})
        elif before and self.ok:
            log.info("the journal has recovered")


def _lock(state_dir: Path) -> int:
    """The directory itself is locked, since a lock file could be deleted. No child inherits the descriptor."""
    directory = os.open(state_dir, os.O_RDONLY | os.O_CLOEXEC)
    try:
        fcntl.flock(directory, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(directory)
        raise JournalError(
            f"another gateway is using the state directory {state_dir}; stop it, or give this one its own state_dir"
        ) from None
    return directory

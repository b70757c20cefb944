"""A source's tie to the daemon: it turns what the source reports into health, notices, counters and logs."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import structlog

from feeds import formats
from feeds.market.calendar import Calendar
from feeds.market.times import MINUTE, SECOND
from feeds.notice import Kind, Notice, Via
from feeds.source import Counters
from feeds.source_settings import SourceSettings
from gateway.sources.completeness import Completeness, Parts, listed
from gateway.sources.coverage import Scope
from gateway.sources.health import NOT_HEARD, Health
from haltstate import SourceHealth, Timestamp

LOG_INTERVAL = 10 * SECOND  # At most one line of each kind, for each source, in this time.
REMINDER = 5 * MINUTE
LOADING_LIMIT = 30 * SECOND
MAX_TEXT = 500  # Of a reason, which may quote what a feed sent and goes into every heartbeat.

log = structlog.get_logger()


class StateStore(Protocol):
    def recall(self, key: str, /) -> bytes | None: ...
    def remember(self, key: str, state: bytes, /) -> None: ...


class SourceLink:
    """A `feeds.source.Link`. It needs no event loop, only a call of `tick` a few times a second."""

    def __init__(
        self,
        settings: SourceSettings,
        scope: Scope,
        *,
        now: Callable[[], int],
        emit: Callable[[Sequence[Notice]], None],
        journal: StateStore,
        open_rows: Callable[[str], list[Notice]],
        calendar: Calendar,
        format: str | None = None,
        journaled: bool = True,
        changed: Callable[[], None] = lambda: None,
    ) -> None:
        """`changed` is called when the source's coverage may have changed in a way that cannot wait for a tick."""
        self.name = settings.name
        self.scope = scope
        self.counters = Counters()
        self._settings = settings
        self._format = format or settings.format
        self._journaled = journaled
        self._now = now
        self._emit = emit
        self._journal = journal
        self._open_rows = open_rows
        self._key = f"source/{self._format}/{self.name}"
        self._started_at = now()
        self._health = Health(settings.schedule(), round(settings.silence * SECOND), calendar, self._started_at)
        self._changed = changed
        self._completeness_key = f"complete/{self._format}/{self.name}"
        self._saved = journal.recall(self._completeness_key)
        self.completeness = Completeness(scope.read, self._saved, is_page=settings.via is Via.PAGE)
        self._vouched_for: Parts = frozenset()  # As the journal has it.
        self._loading = False
        self._stopping = False
        self._drops_seen = 0
        self._drops_told_at = 0
        self._told: tuple[bool, str | None] = (False, None)
        self._logged_at: dict[str, int] = {}
        self._unlogged: Counter[str] = Counter()

    @property
    def up(self) -> bool:
        return self._health.up

    @property
    def covering(self) -> bool:
        return self.up and not (self._loading or self._stopping)

    @property
    def is_complete(self) -> bool:
        return self.completeness.known >= self.scope.read and not self.completeness.gap_open

    @property
    def expected(self) -> bool:
        return self.up or not self._health.idle(self._now())

    def now(self) -> int:
        return int(self._now())  # Sources save it, and a `Timestamp` has no MessagePack form.

    def emit(self, notices: Sequence[Notice]) -> None:
        if notices:
            self.counters.notices += len(notices)
            if not self._deliver(notices):
                self.lost(min(notice.received_at for notice in notices), "the gateway failed to apply some notices")

    def heard(self) -> None:
        now = self._now()
        self._health.heard(now)
        self.completeness.heard(now)
        if self._health.transitions:
            self._journal_transitions()

    def failed(self, why: str, *, fault_until: int = 0) -> None:
        why = why[:MAX_TEXT]
        self._health.failed(why, fault_until=fault_until)
        self.completeness.interrupted()
        self._journal_transitions()
        self._changed()
        if self._health.problem(self._now()) != why:
            self.log("info", "source cannot be reached outside its hours", every=REMINDER, why=why)
        self._tell(self._now())

    def lost(self, since: int, why: str) -> None:
        self._health.lost(since, why[:MAX_TEXT], self._now())
        self._journal_transitions()
        self._end_completeness(since)
        self.log("error", "source lost messages", why=why[:MAX_TEXT], since=str(Timestamp(since)))

    def complete(self, as_of: int | None = None) -> None:
        self._health.mended()
        self.completeness.whole(as_of, self._now())

    def incomplete(self) -> None:
        self._end_completeness(self._now())

    def joined(self, continues: bool) -> None:
        self.completeness.joined(continues)
        self._save_completeness()
        self._changed()

    def gap(self, is_open: bool) -> None:
        self.completeness.gap_open = is_open
        self._changed()

    def loading(self, is_loading: bool) -> None:
        self._loading = is_loading and self._may_be_loading(self._now())
        self._changed()

    def vouch_for(self, parts: Parts) -> None:
        """Journal, for the audit, what is now complete on this source's word."""
        self._save_completeness()
        if parts != self._vouched_for:
            self._vouched_for = parts
            self._deliver([self._notice(Kind.SOURCE_COMPLETE, self._now(), on=bool(parts), covers=listed(parts))])

    def expect(self, until: int) -> None:
        self._health.expected_until = until

    def error(self, message: str) -> None:
        self.counters.errors += 1
        self.log("warning", "source error", why=message[:MAX_TEXT])

    def identify(self, packet: bytes) -> str | None:
        return formats.identify(packet)

    def recall(self) -> bytes | None:
        return self._journal.recall(self._key)

    def remember(self, state: bytes) -> None:
        self._journal.remember(self._key, state)

    def open_rows(self, publisher: str) -> list[Notice]:
        return self._open_rows(publisher)

    def tick(self) -> None:
        now = self._now()
        was_up = self.up
        self._health.tick(now)
        if was_up and not self.up:
            self.completeness.interrupted()
        self._loading = self._loading and self._may_be_loading(now)
        drops = self.counters.kernel_drops - self._drops_seen
        if drops and abs(now - self._drops_told_at) >= LOG_INTERVAL:
            self._drops_seen, self._drops_told_at = self.counters.kernel_drops, now
            why = f"the kernel dropped {drops} datagrams; raise net.core.rmem_max or give the gateway less to read"
            self._health.dropped(why, now)
            self.log("error", "source lost messages", why=why)
        self._journal_transitions()
        self._tell(now)

    def rescope(self, scope: Scope) -> None:
        """Other sources have come or gone, so the same symbols are cut into other parts."""
        self.scope = scope
        self.completeness.recut(scope.read)

    def stop_covering(self) -> None:
        self._stopping = True
        self._changed()

    def close(self, successor: SourceSettings | None) -> None:
        """Once the source has stopped. Its saved state stays for the next of its name and market."""
        self._health.failed(f"a reload {'changed' if successor else 'removed'} it")
        self._journal_transitions()
        self._save_completeness()
        if successor and successor.market != self._settings.market:
            self._journal.remember(self._key, b"")
            self._journal.remember(self._completeness_key, b"")

    def health(self) -> SourceHealth:
        now, heard_at = self._now(), self._health.last_heard_at
        problem = self._health.problem(now)
        return SourceHealth(
            format=self._format,
            healthy=problem is None,
            idle=self._health.idle(now),
            problem=problem,
            last_heard_at=None if heard_at is None else Timestamp(heard_at),
        )

    def log(self, level: str, event: str, *, every: int = LOG_INTERVAL, **fields: Any) -> bool:
        """Returns False, and only counts the line, if the same event was logged within `every`."""
        now = self._now()
        if event in self._logged_at and 0 <= now - self._logged_at[event] < every:
            self._unlogged[event] += 1
            return False
        self._logged_at[event] = now
        if skipped := self._unlogged.pop(event, 0):
            fields["more_since_last_line"] = skipped
        getattr(log, level)(event, source=self.name, **fields)
        return True

    def _tell(self, now: int) -> None:
        """Log a change of standing. One that the rate limit holds back is logged by a later tick, if it lasts."""
        why = None if self.up else self._health.problem(now)
        if why == NOT_HEARD and now - self._started_at < LOG_INTERVAL:
            return
        changed = (self.up, why) != self._told
        if not (why or (self.up and changed)):
            return
        event = "source is down" if why else "source is up"
        self._unlogged.pop(event, None)  # These are retries, not further events.
        if why:
            told = self.log("warning", event, every=LOG_INTERVAL if changed else REMINDER, why=why)
        else:
            told = self.log("info", event)
        if told:
            self._told = (self.up, why)

    def _journal_transitions(self) -> None:
        transitions, self._health.transitions = self._health.transitions, []
        if transitions and self._journaled:
            if not all(each.up for each in transitions):
                self._vouched_for = frozenset()  # A `source_down` ends it.
            kinds = {True: Kind.SOURCE_UP, False: Kind.SOURCE_DOWN}
            self._deliver([self._notice(kinds[up], at, note=why) for up, at, why in transitions])

    def _notice(self, kind: Kind, at: int, **fields: Any) -> Notice:
        now, via, market = self._now(), self._settings.via, self._settings.market
        return Notice(
            source=self.name, via=via, market=market, kind=kind, at=at, sent_at=max(at, now), received_at=now, **fields
        )

    def _end_completeness(self, since: int) -> None:
        self.completeness.lost(since, self._now() if self.up else None)
        self._save_completeness()
        self._changed()

    def _may_be_loading(self, now: int) -> bool:
        return abs(now - self._started_at) < LOADING_LIMIT

    def _save_completeness(self) -> None:
        """A loss is saved at once, so that it is never behind the position that the source saves next."""
        state = self.completeness.save()
        if state is not None and state != self._saved:
            self._saved = state
            self._journal.remember(self._completeness_key, state)

    def _deliver(self, notices: Sequence[Notice]) -> bool:
        try:
            self._emit(notices)
        except Exception:
            self.log("exception", "notices could not be applied")
            return False
        return True

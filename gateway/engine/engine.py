"""From notices to numbered changes: it journals them, queues the symbols that they touch, and works those out."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

import structlog
from msgspec.structs import replace

from feeds.market.bands import BandFilter
from feeds.market.times import MINUTE, SECOND
from feeds.notice import ALL, FEEDS, MAX_SYMBOLS, Kind, Notice, Via
from gateway.engine.change_log import ChangeLog
from gateway.engine.changes import change_between, is_blank, stops_of
from gateway.engine.compactor import PASS_EVERY, Compactor
from gateway.engine.timers import Timers
from gateway.engine.view import Listener
from gateway.engine.work_queue import URGENT_BATCH, WorkQueue
from gateway.registry import Registry, Rulebook
from gateway.registry.context import SourceKey, source_key
from haltstate import Change, MarketState, OrderRules, Status, SymbolState, Timestamp, Why

log = structlog.get_logger()

_ROUTINE_KINDS = (Kind.LISTING, Kind.SSR)


class NoticeLog(Protocol):
    """The journal, as the engine needs it."""

    def append(self, notices: Sequence[Notice]) -> None: ...
    def retire(self, notices: Iterable[Notice]) -> None: ...


class Engine:
    """Implements `View`. Call `step` after `submit`, for as long as it returns True, and again at `wake`."""

    def __init__(self, rulebook: Rulebook, journal: NoticeLog, epoch: int, bands: BandFilter) -> None:
        self.registry = Registry(rulebook, live=True)
        self._journal = journal
        self._bands = bands
        self._queue = WorkQueue()
        self._timers = Timers()
        self._changes = ChangeLog(epoch)
        self._compactor = Compactor(self.registry, journal.retire)
        self._now = 0
        self._refusing = False

        self._restating: set[str] = set()  # To be published even if unchanged.
        self._unsettled: set[str] = set()  # Not yet worked out since the market changed.
        self._watching: dict[str, Mapping[SourceKey, int]] = {}  # Their states rest on sources' outages or days.
        self._paged: set[str] = set()

        self._market_due = True
        self._market_cause: int | None = None
        self._market_wake: int | None = None
        self._market_marks: dict[str | None, object] = {}

    @property
    def epoch(self) -> int:
        return self._changes.epoch

    @property
    def seq(self) -> int:
        return self._changes.seq

    @property
    def market(self) -> MarketState:
        return self._changes.market

    @property
    def states(self) -> dict[str, SymbolState]:
        return self._changes.states

    @property
    def listings(self) -> dict[str, str | None]:
        return self._changes.listings

    @property
    def listings_version(self) -> int:
        return self._changes.listings_version

    @property
    def order_rules(self) -> Mapping[str, OrderRules]:
        return self.registry.rulebook.order_rules

    @property
    def settled(self) -> bool:
        return not self._unsettled

    @property
    def busy(self) -> bool:
        return self._market_due or bool(self._queue)

    @property
    def wake(self) -> int:
        """When time alone next calls for a step."""
        due = self._compactor.due_at
        return min(due, self._timers.first or due, self._market_wake or due)

    def listen(self, listener: Listener) -> None:
        self._changes.listeners.append(listener)

    def state(self, symbol: str) -> SymbolState:
        if symbol in self.states and symbol not in self._queue:
            return self.states[symbol]
        state = self.registry.state(symbol, self._now)
        return replace(state, epoch=self.epoch, seq=self.seq, updated_at=Timestamp(self._now))

    def restate(self, symbol: str) -> None:
        self._restating.add(symbol)
        self._queue.add(symbol)

    def open_rows(self, publisher: str, now: int) -> list[Notice]:
        states = self.states
        symbols = (s for s in sorted(self._paged) if s in self._queue or (s in states and states[s].halt))
        return [row for symbol in symbols for row in self.registry.open_rows(symbol, now) if row.market == publisher]

    def start(self, journaled: Iterable[Notice], now: int) -> None:
        """Take up where the last run left off, and catch up with the rules whose time has come since."""
        self.registry.rulebook.calendar.next_end(now)  # Loading the holidays would hold up the first breaker.
        for notice in journaled:
            if self.registry.add(notice):
                self._enqueue(notice)
        self._market_cause = None
        self._now, self._compactor.due_at = now, now + MINUTE
        self._review_market(now)
        self._queue = WorkQueue()
        for symbol in reversed(list(self.registry.symbols())):
            self._work_out(symbol, None, now, starting=True)

    def submit(self, notices: Sequence[Notice], now: int) -> None:
        """Journal what is news, which always comes before publishing it."""
        news: list[Notice] = []
        halted: set[str | None] = set()
        for notice in notices:
            if notice.kind is Kind.RESUME and notice.symbol in halted and notice.via in FEEDS:
                # Subscribers are to see a halt even when its resume is in the same batch.
                self._journal.append(news)
                self.step(now)
                news, halted = [], set()
            notice = self.registry.in_arrival_order(notice, now)
            if self._admits(notice, now) and self.registry.add(notice):
                news.append(notice)
                self._enqueue(notice)
                if notice.kind is Kind.HALT:
                    halted.add(notice.symbol)
        if news:
            self._journal.append(news)

    def step(self, now: int) -> bool:
        """Publish a bounded number of changes, the urgent first. True if there is more to do."""
        if now < self._now - SECOND:
            self._clock_went_back(now)
        self._now = now
        if self._market_due or (self._market_wake is not None and self._market_wake <= now):
            self._review_market(now)
        due = self._timers.take_due(now)
        for symbol in due:
            self._queue.add(symbol, urgent=len(due) <= URGENT_BATCH)
        for symbol, cause in self._queue.take_batch():
            self._work_out(symbol, cause, now)
        if now >= self._compactor.due_at and not self.busy and self._compactor.step(now):
            self._market_marks = self.registry.market_outlook(now).marks
        return self.busy or now >= self._compactor.due_at

    def _admits(self, notice: Notice, now: int) -> bool:
        if notice.kind is Kind.INDEX:
            return self.registry.could_trip(notice, now)
        if (
            len(self.registry.symbols()) < MAX_SYMBOLS
            or self.registry.count(notice.symbol)
            or notice.symbol in (None, ALL)
        ):
            return True
        if not self._refusing:
            self._refusing = True
            log.error("too many symbols; new ones are refused and read as unknown", limit=MAX_SYMBOLS)
        return False

    def _enqueue(self, notice: Notice) -> None:
        symbol = notice.symbol
        if symbol is None or symbol == ALL:
            self._market_due = True
            self._market_cause = self._market_cause or notice.received_at
            if key := source_key(notice):
                self._queue.add_all(s for s, watches in self._watching.items() if notice.at <= watches.get(key, -1))
        elif notice.kind in _ROUTINE_KINDS or (notice.restated and notice.kind is not Kind.HALT):
            self._queue.add(symbol, notice.received_at)
        else:
            self._queue.add(symbol, notice.received_at, urgent=True)
            if notice.via is Via.PAGE:
                self._paged.add(symbol)

    def _clock_went_back(self, now: int) -> None:
        log.warning("the clock stepped back; working out every symbol again", seconds=(self._now - now) / SECOND)
        self._market_due = True
        self._compactor.due_at = min(self._compactor.due_at, now + PASS_EVERY)
        self._queue.add_all(self.states)

    def _review_market(self, now: int) -> None:
        """Publish the market's state if it changed, and only then queue the symbols that it may affect."""
        cause, self._market_cause, self._market_due = self._market_cause, None, False
        market, self._market_wake, marks = self.registry.market_outlook(now)
        stops, old_stops = stops_of(market), stops_of(self.market)
        self._changes.publish_market(market, cause, now)

        old_marks, self._market_marks = self._market_marks, marks
        begun = {scope for key, scope in stops.items() if key not in old_stops}
        ended = {scope for key, scope in old_stops.items() if key not in stops}
        changed = {scope for scope in {*marks, *old_marks} if marks.get(scope) != old_marks.get(scope)}
        self._unsettled.update(self._listed_on(begun | ended | changed))
        self._restating.update(self._listed_on(begun))
        self._queue.add_all(self._unsettled, cause)

    def _listed_on(self, markets: set[str | None]) -> Iterable[str]:
        """None stands for every market."""
        if None in markets:
            return self.listings
        return [symbol for symbol, market in self.listings.items() if market in markets] if markets else ()

    def _work_out(self, symbol: str, cause: int | None, now: int, *, starting: bool = False) -> None:
        try:
            state, wake, watches = self.registry.outlook(symbol, now)
        except Exception:
            log.exception("cannot work out a symbol's state; it reads as unknown", symbol=symbol)
            state, wake, watches = SymbolState(symbol, None, Status.UNKNOWN, False), None, {}
            self._restating.add(symbol)
        self._unsettled.discard(symbol)
        if watches:
            self._watching[symbol] = watches
        else:
            self._watching.pop(symbol, None)
        if wake is not None:
            self._timers.set(symbol, wake)

        changes = self._changes
        moved, before = changes.update_listing(state), changes.states.get(symbol)
        change = None if before is None and is_blank(state) and not moved else change_between(before, state)
        # While many symbols are stopped at once, a subscriber takes any symbol with no state to be among them.
        if change or symbol in self._restating or (before is None and changes.market.since_seq):
            self._restating.discard(symbol)
            changes.publish(state, Change.RESTATED if starting or not change else change, cause, now)
            if state.venues and any(block.why == Why.AWAITING_BAND for block in state.venues.values()):
                self._bands.rearm(symbol)
        self._compactor.compact_if_crowded(symbol, now)

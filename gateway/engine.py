"""From notices to numbered changes. It reads no clock and opens no socket, so a simulation can drive it."""

from collections import OrderedDict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from heapq import heappop, heappush
from itertools import islice
from typing import Protocol

import structlog
from msgspec.structs import replace

from feeds.bands import BandFilter
from feeds.notice import ALL, MAX_SYMBOLS, Kind, Notice, Via
from feeds.times import DAY, HOUR, MINUTE, SECOND
from gateway.changes import change_between, is_blank, stops_of
from gateway.registry import Registry, Rulebook
from gateway.view import Listener, Update
from haltstate import Change, MarketState, OrderRules, Status, SymbolState, Timestamp, Why

log = structlog.get_logger()

# Symbols worked out in one step, after which the feeds and the heartbeat get their turn.
URGENT_BATCH = 128
ROUTINE_BATCH = 32

MEMORY = DAY  # For how long every notice is held, in case a late one must be weighed against it.
SWEEP_EVERY = HOUR
CROWDED = 96  # A symbol with more notices than this forgets its older halts early, or each would cost more.

_ROUTINE_KINDS = (Kind.LISTING, Kind.SSR)
_FEEDS = (Via.SIP, Via.DIRECT)


class Record(Protocol):
    """The journal, as the engine needs it."""

    def append(self, notices: Sequence[Notice]) -> None: ...
    def retire(self, notices: Iterable[Notice]) -> None: ...


class Engine:
    """Implements `View`. Call `step` after `hear`, for as long as it returns True, and again at `wake`."""

    def __init__(self, rulebook: Rulebook, journal: Record, epoch: int, bands: BandFilter) -> None:
        self.registry = Registry(rulebook, live=True)
        self.epoch = epoch
        self.seq = 0
        self.market = MarketState()
        self.states: dict[str, SymbolState] = {}
        self.listings: dict[str, str | None] = {}
        self.listings_version = 0

        self._journal = journal
        self._bands = bands
        self._listeners: list[Listener] = []
        self._now = 0
        self._refusing = False

        # Symbols to work out again, each with when the notice that asked for it was received.
        # A plain dict finds its first key by walking past all that were removed.
        self._urgent: OrderedDict[str, int | None] = OrderedDict()
        self._routine: OrderedDict[str, int | None] = OrderedDict()
        self._restating: set[str] = set()  # To be published even if unchanged.
        self._spreading: set[str] = set()  # Not yet worked out since the market changed.
        self._watching: set[str] = set()  # Their state depends on a source's health or start of day.
        self._paged: set[str] = set()

        self._market_due = True
        self._market_cause: int | None = None
        self._market_wake: int | None = None
        self._market_marks: dict[str | None, object] = {}
        self._wakes: dict[str, int] = {}
        self._wake_heap: list[tuple[int, str]] = []

        self._crowded: dict[str, int] = {}  # How many notices were left after the last early forgetting.
        self._sweep: Iterator[list[Notice]] | None = None
        self._sweep_at = 0

    @property
    def order_rules(self) -> Mapping[str, OrderRules]:
        return self.registry.rulebook.order_rules

    @property
    def settled(self) -> bool:
        return not self._spreading

    @property
    def busy(self) -> bool:
        return bool(self._market_due or self._urgent or self._routine)

    @property
    def wake(self) -> int:
        """When time alone next calls for a step."""
        first = self._wake_heap[0][0] if self._wake_heap else self._sweep_at
        return min(first, self._market_wake or first, self._sweep_at)

    def listen(self, listener: Listener) -> None:
        self._listeners.append(listener)

    def state(self, symbol: str) -> SymbolState:
        if symbol in self.states and symbol not in self._urgent and symbol not in self._routine:
            return self.states[symbol]
        state = self.registry.state(symbol, self._now)
        return replace(state, epoch=self.epoch, seq=self.seq, updated_at=Timestamp(self._now))

    def restate(self, symbol: str) -> None:
        self._restating.add(symbol)
        self._routine.setdefault(symbol)

    def open_rows(self, publisher: str, now: int) -> list[Notice]:
        waiting = self._paged & {*self._urgent, *self._routine}
        halted = {symbol for symbol in self._paged if symbol in self.states and self.states[symbol].halt}
        rows = (row for symbol in sorted(waiting | halted) for row in self.registry.open_rows(symbol, now))
        return [row for row in rows if row.market == publisher]

    def start(self, journaled: Iterable[Notice], now: int) -> None:
        """Take up where the last run left off, and catch up with the rules whose time has come since."""
        self.registry.rulebook.calendar.regular_hours(now)  # Loading the holidays would hold up the first breaker.
        for notice in journaled:
            if self.registry.add(notice):
                self._take_note(notice)
        self._urgent, self._routine = OrderedDict(), OrderedDict.fromkeys(self.registry.symbols())
        self._market_cause = None
        self._now, self._sweep_at = now, now + MINUTE
        self._review_market(now)
        while self._routine:
            self._work_out(*self._routine.popitem(), now, starting=True)

    def hear(self, notices: Sequence[Notice], now: int) -> None:
        """Journal what is news, which always comes before publishing it."""
        news: list[Notice] = []
        halted: set[str | None] = set()
        for notice in notices:
            if notice.kind is Kind.RESUME and notice.symbol in halted and notice.via in _FEEDS:
                # Subscribers are to see a halt even when its resume is in the same batch.
                self._journal.append(news)
                self.step(now)
                news, halted = [], set()
            notice = self.registry.in_arrival_order(notice, now)
            if self._admits(notice, now) and self.registry.add(notice):
                news.append(notice)
                self._take_note(notice)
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
        if self._wake_heap and self._wake_heap[0][0] <= now:
            self._take_due(now)
        for queue, batch in ((self._urgent, URGENT_BATCH), (self._routine, ROUTINE_BATCH)):
            for symbol in list(islice(queue, batch)):
                self._work_out(symbol, queue.pop(symbol), now)
        if now >= self._sweep_at and not self.busy:
            self._forget_some(now)
        return self.busy or now >= self._sweep_at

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

    def _take_note(self, notice: Notice) -> None:
        symbol = notice.symbol
        if symbol is None or symbol == ALL:
            self._market_due = True
            self._market_cause = self._market_cause or notice.received_at
            if notice.kind in (Kind.SOURCE_DOWN, Kind.SOURCE_UP, Kind.DAY_START):
                self._queue(self._watching)
        elif notice.kind in _ROUTINE_KINDS or (notice.restated and notice.kind is not Kind.HALT):
            self._routine.setdefault(symbol, notice.received_at)
        else:
            self._urgent.setdefault(symbol, notice.received_at)
            if notice.via is Via.PAGE:
                self._paged.add(symbol)

    def _queue(self, symbols: Iterable[str], cause: int | None = None) -> None:
        for symbol in sorted(symbols):
            self._routine.setdefault(symbol, cause)

    def _take_due(self, now: int) -> None:
        due = []
        while self._wake_heap and self._wake_heap[0][0] <= now:
            at, symbol = heappop(self._wake_heap)
            if self._wakes.get(symbol) == at:
                del self._wakes[symbol]
                due.append(symbol)
        queue = self._urgent if len(due) <= URGENT_BATCH else self._routine
        for symbol in due:
            queue.setdefault(symbol)

    def _clock_went_back(self, now: int) -> None:
        log.warning("the clock stepped back; working out every symbol again", seconds=(self._now - now) / SECOND)
        self._market_due = True
        self._sweep_at = min(self._sweep_at, now + SWEEP_EVERY)
        self._queue(self.states)

    def _review_market(self, now: int) -> None:
        """Publish the market's state if it changed, and only then queue the symbols that it may affect."""
        cause, self._market_cause, self._market_due = self._market_cause, None, False
        market, self._market_wake, marks = self.registry.market_outlook(now)
        old, stops, old_stops = self.market, stops_of(market), stops_of(self.market)
        if not self.seq or market != MarketState(old.breaker, old.listing_halts, old.venues):
            self.seq += 1
            since_seq = {key: old.since_seq.get(key, self.seq) for key in stops}
            self.market = replace(
                market, since_seq=since_seq, epoch=self.epoch, seq=self.seq, updated_at=Timestamp(now)
            )
            self._tell(self.market, cause)

        old_marks, self._market_marks = self._market_marks, marks
        begun = {scope for key, scope in stops.items() if key not in old_stops}
        ended = {scope for key, scope in old_stops.items() if key not in stops}
        changed = {scope for scope in {*marks, *old_marks} if marks.get(scope) != old_marks.get(scope)}
        self._spreading.update(self._listed_on(begun | ended | changed))
        self._restating.update(self._listed_on(begun))
        self._queue(self._spreading, cause)

    def _listed_on(self, markets: set[str | None]) -> Iterable[str]:
        """None stands for every market."""
        if None in markets:
            return self.listings
        return [symbol for symbol, market in self.listings.items() if market in markets] if markets else ()

    def _work_out(self, symbol: str, cause: int | None, now: int, *, starting: bool = False) -> None:
        try:
            state, wake, watches_sources = self.registry.outlook(symbol, now)
        except Exception:
            log.exception("cannot work out a symbol's state; it reads as unknown", symbol=symbol)
            state, wake, watches_sources = SymbolState(symbol, None, Status.UNKNOWN, False), None, False
            self._restating.add(symbol)
        self._routine.pop(symbol, None)
        self._spreading.discard(symbol)
        (self._watching.add if watches_sources else self._watching.discard)(symbol)
        if wake is not None and wake != self._wakes.get(symbol):
            self._wakes[symbol] = wake
            heappush(self._wake_heap, (wake, symbol))

        moved = self.listings.get(symbol) not in (None, state.listing_market)
        if state.status != Status.UNKNOWN and self.listings.get(symbol, "") != state.listing_market:
            self.listings[symbol] = state.listing_market
            self.listings_version += 1

        before = self.states.get(symbol)
        change = None if before is None and is_blank(state) and not moved else change_between(before, state)
        # While many symbols are stopped at once, a subscriber takes any symbol with no state to be among them.
        if change or symbol in self._restating or (before is None and self.market.since_seq):
            self._restating.discard(symbol)
            self._publish(state, Change.RESTATED if starting or not change else change, cause, now)
        if self.registry.count(symbol) > CROWDED + self._crowded.get(symbol, 0):
            self._journal.retire(self.registry.thin_out(symbol, now, CROWDED // 4))
            self._crowded[symbol] = max(self.registry.count(symbol) - CROWDED // 2, 0)

    def _publish(self, state: SymbolState, change: Change, cause: int | None, now: int) -> None:
        self.seq += 1
        state = replace(state, change=change, epoch=self.epoch, seq=self.seq, updated_at=Timestamp(now))
        self.states[state.symbol] = state
        self._tell(state, cause)
        if state.venues and any(block.why == Why.AWAITING_BAND for block in state.venues.values()):
            self._bands.rearm(state.symbol)

    def _tell(self, update: Update, cause: int | None) -> None:
        for listener in self._listeners:
            listener(update, cause)

    def _forget_some(self, now: int) -> None:
        self._sweep = self._sweep or self.registry.forget_all(now, now - MEMORY)
        batches = list(islice(self._sweep, ROUTINE_BATCH))
        self._journal.retire([notice for batch in batches for notice in batch])
        if len(batches) < ROUTINE_BATCH:
            self._sweep, self._sweep_at = None, now + SWEEP_EVERY
            self._market_marks = self.registry.market_outlook(now).marks

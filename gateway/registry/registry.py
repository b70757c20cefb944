"""The registry: notices in, answers out."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

from msgspec.structs import replace

from feeds.market.times import LATEST
from feeds.notice import ALL, Kind, Notice, Via
from gateway.registry import compaction
from gateway.registry.context import RuleContext, SourceKey, source_key
from gateway.registry.evaluation import SymbolEvaluation
from gateway.registry.explanation import explanation
from gateway.registry.market_events import MarketEvents
from gateway.registry.order import misdated, said_at
from gateway.registry.rulebook import Rulebook
from gateway.registry.rules.circuit_breakers import breakers_of, level_of
from gateway.registry.rules.listing import undated
from gateway.registry.rules.operational_halts import VenueHalt
from gateway.registry.rules.operators import entry_id, is_entry, names_symbol, withdrawn
from gateway.registry.rules.start_time import HaltRecord
from gateway.registry.steps import Step
from gateway.registry.store import insert
from haltstate import Halt, MarketState, SymbolState

_HARMLESS = frozenset((Kind.LISTING, Kind.BAND, Kind.SSR, Kind.RESUME, Kind.VENUE_RESUME))


class Outlook(NamedTuple):
    """A state, and what besides a notice of its own may change it."""

    state: SymbolState
    wake: int | None
    watches: Mapping[SourceKey, int]


class MarketOutlook(NamedTuple):
    """`marks` differ from one call to the next for each listing market whose symbols may have changed; None is all."""

    state: MarketState
    wake: int | None
    marks: dict[str | None, object]


class Registry:
    """Every answer is worked out afresh from the set of notices and the time asked for.

    A replay sees the notices whose `at` has come. A `live` registry also sees those that a clock difference puts in
    the future (B4): only one declared for later waits.
    """

    def __init__(self, rulebook: Rulebook | None = None, *, live: bool = False) -> None:
        self.rulebook = rulebook or Rulebook()
        self._live = live
        self._notices: dict[str, list[Notice]] = {}
        self._shared: list[Notice] = []  # About many symbols.
        self._sources: dict[SourceKey, list[Notice]] = {}
        self._events: MarketEvents | None = None
        self._events_span = (0, 0)

    def add(self, notice: Notice) -> bool:
        """Take a notice, and say whether it is news."""
        if notice.symbol is not None and notice.symbol != ALL:
            return insert(self._notices.setdefault(notice.symbol, []), notice)
        if key := source_key(notice):
            return insert(self._sources.setdefault(key, []), notice)
        if notice.kind is Kind.INDEX and level_of(notice) is None:
            return False
        self._events = None
        return insert(self._shared, notice)

    def in_arrival_order(self, notice: Notice, now: int) -> Notice:
        """After the clock has stepped back, a good stamp looks far ahead. It must not seem to have come first."""
        if not misdated(notice):
            return notice
        held = self._shared if notice.symbol in (None, ALL) else self._notices.get(notice.symbol or "", ())
        last = max((each.received_at for each in held), default=0)
        return replace(notice, received_at=min(last, notice.at)) if last > now else notice

    def symbols(self) -> Collection[str]:
        return self._notices.keys()

    def count(self, symbol: str | None) -> int:
        """How many notices are held for this symbol."""
        return len(self._notices.get(symbol or "", ()))

    def entry(self, key: str) -> Notice | None:
        """The operator's entry with this ID, if it is still held."""
        held = chain(self._shared, *self._notices.values())
        return next((notice for notice in held if is_entry(notice) and entry_id(notice) == key), None)

    def plainly_trading(self, symbol: str, now: int) -> bool:
        """True only for a known symbol that nothing has ever stopped. It is far quicker than `state`."""
        notices, events = self._notices.get(symbol), self._events_at(now)
        if not notices or notices[0].at > now or events.breakers or events.listing_wide or events.venue_wide:
            return False
        return all(
            n.kind in _HARMLESS and n.via is not Via.OPERATOR and not (n.on is False and n.kind is Kind.LISTING)
            for n in notices
        )

    def state(self, symbol: str, now: int) -> SymbolState:
        return self._evaluate(symbol, now).state()

    def outlook(self, symbol: str, now: int) -> Outlook:
        evaluation = self._evaluate(symbol, now)
        return Outlook(evaluation.state(), evaluation.context.wake, evaluation.context.watches)

    def market(self, now: int) -> MarketState:
        return self.market_outlook(now).state

    def market_outlook(self, now: int) -> MarketOutlook:
        events, context = self._events_at(now), self._context(now)
        market = events.market(context)
        if self._events_span[1] < LATEST:
            context.reached(self._events_span[1])
        marks: dict[str | None, object] = dict(events.listing_wide.items())
        if events.breakers or events.venue_wide:
            # Every SIP line repeats a breaker. That another of them now ranks first is not worth 13,000 messages.
            breakers = [(replace(breaker.halt, sources=()), breaker.ends_at) for breaker in events.breakers]
            marks[None] = breakers, events.venue_wide
        return MarketOutlook(market, context.wake, marks)

    def could_trip(self, index: Notice, now: int) -> bool:
        """Whether an index value could matter. They come every second, and once a level has tripped none does."""
        level, day = level_of(index), self.rulebook.calendar.trade_date(index.at)
        return level is not None and not any(
            breaker.day == day and breaker.level >= level and breaker.halt.started_at <= index.at
            for breaker in self._events_at(now).breakers
        )

    def halts(self, symbol: str, now: int) -> list[Halt]:
        """The symbol's own halts, and its part in breakers and `*` halts."""
        evaluation = self._evaluate(symbol, now)
        return _by_start(evaluation.own + evaluation.wide)

    def own_halts(self, symbol: str, now: int) -> list[Halt]:
        return [record.halt for record in self._evaluate(symbol, now).own]

    def market_halts(self, now: int) -> list[Halt]:
        """Each breaker and `*` halt once."""
        events, context = self._events_at(now), self._context(now)
        return _by_start(chain(*events.listing_halts(context).values()), events.breaker_halts(context))

    def venue_halts(self, symbol: str, now: int) -> list[VenueHalt]:
        return self._evaluate(symbol, now).venue_halts

    def delistings(self, symbol: str, now: int) -> list[tuple[int, int | None]]:
        return self._evaluate(symbol, now).sequence.deletions.periods

    def unknown_periods(self, symbol: str, now: int) -> list[tuple[int, int]]:
        """When a saved row with no end leaves it unknown whether the symbol was halted (A8)."""
        return self._evaluate(symbol, now).sequence.unknown_periods()

    def open_rows(self, symbol: str, now: int) -> list[Notice]:
        """The page rows of the symbol's open halt."""
        episode = self._evaluate(symbol, now).sequence.open
        return [row.notice for row in episode.rows if row.notice.via is Via.PAGE] if episode else []

    def explain(self, symbol: str, now: int) -> list[Step]:
        """What every notice about the symbol did, and what the rules did between them."""
        steps: list[Step] = []
        breakers_of(self._events_at(now).breaker_notices, self._context(now, steps))
        return explanation(self._evaluate(symbol, now, steps), steps, [*self._notices.get(symbol, ()), *self._shared])

    def compact(self, symbol: str, now: int, keep: int) -> list[Notice]:
        """Drop what the symbol's state does not need, but for the last `keep` notices. Returns what was dropped."""
        latest = sorted(self._notices[symbol], key=said_at)[-keep:]
        return self._compact(symbol, now, min(said_at(latest[0]) + 1, now), latest)[0]

    def compact_all(self, now: int, cut: int) -> Iterator[list[Notice]]:
        """Yields what is dropped, a symbol at a time and the shared notices last. Notices may be added in between."""
        needed: set[int] = set()
        for symbol in list(self._notices):
            dropped, evaluation = self._compact(symbol, now, cut)
            needed.update(map(id, compaction.shared_behind(evaluation, self._events_at(now))))
            yield dropped
        needed.update(map(id, compaction.needed_by_market(self._events_at(now), self._context(now), cut)))
        self._shared, dropped = compaction.split(self._shared, needed, cut)
        self._events = None
        for key, notices in self._sources.items():
            needed.update(map(id, compaction.needed_of_source(notices, needed, cut)))
            self._sources[key], more = compaction.split(notices, needed, cut)
            dropped += more
        yield dropped

    def _compact(
        self, symbol: str, now: int, cut: int, latest: Sequence[Notice] = ()
    ) -> tuple[list[Notice], SymbolEvaluation]:
        """Drop the symbol's notices from before `cut`, unless that would change its state. Also evaluates the rest."""
        notices, evaluation = self._notices[symbol], self._evaluate(symbol, now)
        state = evaluation.state()
        needed = {*map(id, compaction.needed_by_symbol(evaluation, cut)), *map(id, latest)}
        naming = (notice for notice in reversed(evaluation.notices) if names_symbol(notice))
        kept, dropped = compaction.split(notices, needed or {id(next(naming, notices[-1]))}, cut)  # It stays known.
        if dropped:
            self._notices[symbol] = kept
            if (compacted := self._evaluate(symbol, now)).state() == state:
                return dropped, compacted
            self._notices[symbol] = notices
        return [], evaluation

    def _context(self, now: int, steps: list[Step] | None = None) -> RuleContext:
        return RuleContext(now, self._live, self.rulebook, self._sources, steps)

    def _events_at(self, now: int) -> MarketEvents:
        if self._events is None or not self._events_span[0] <= now < self._events_span[1]:
            context = self._context(now)
            self._events = MarketEvents(_in_force(self._shared, context), context)
            since = max((notice.at for notice in self._shared if notice.at <= now), default=0)
            self._events_span = (since, context.wake or LATEST)
        return self._events

    def _evaluate(self, symbol: str, now: int, steps: list[Step] | None = None) -> SymbolEvaluation:
        context = self._context(now, steps)
        return SymbolEvaluation(
            symbol, _in_force(self._notices.get(symbol, []), context), self._events_at(now), context
        )


def _in_force(notices: list[Notice], context: RuleContext) -> list[Notice]:
    """Those that have not been withdrawn (A9), and whose time has come (B4)."""
    gone = withdrawn(notices)
    return [
        notice
        for notice in notices
        if notice.kind is not Kind.WITHDRAW
        and not (gone and notice in gone)
        and (notice.at <= context.now or undated(notice) or context.applies(notice))
    ]


def _by_start(records: Iterable[HaltRecord], others: Iterable[Halt] = ()) -> list[Halt]:
    return sorted([*others, *(record.halt for record in records)], key=lambda halt: halt.started_at)

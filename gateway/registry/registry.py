"""The registry: notices in, answers out."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from msgspec.structs import replace

from feeds.market.times import LATEST
from feeds.notice import ALL, Kind, Notice, Via
from gateway.registry import compaction
from gateway.registry.authority import undated
from gateway.registry.evaluation import SymbolEvaluation
from gateway.registry.market_events import MarketEvents
from gateway.registry.rulebook import Rulebook
from gateway.registry.rules.circuit_breakers import breakers_of, level_of
from gateway.registry.rules.operational_halts import VenueHalt
from gateway.registry.steps import CITATIONS, Step
from gateway.registry.store import insert
from gateway.registry.timeline import after_those_held, scheduled
from haltstate import Halt, MarketState, Status, SymbolState

# What `explain` says of a notice that no rule had to weigh.
_PLAIN_EFFECTS = {
    Kind.WITHDRAW: ("", "withdrew an entry"),
    Kind.LISTING: ("A1", "named the listing market"),
    Kind.BAND: ("F1", "a price band: venues that wait for one may trade"),
    Kind.SSR: ("", "short-sale status; never a halt"),
}
_HARMLESS = frozenset((*_PLAIN_EFFECTS, Kind.RESUME, Kind.VENUE_RESUME))


class Outlook(NamedTuple):
    """A state, and what besides a notice of its own may change it."""

    state: SymbolState
    wake: int | None
    watches_sources: bool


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
        self._shared: list[Notice] = []
        self._events: MarketEvents | None = None
        self._events_span = (0, 0)

    def add(self, notice: Notice) -> bool:
        """Take a notice, and say whether it is news."""
        if notice.symbol is not None and notice.symbol != ALL:
            return insert(self._notices.setdefault(notice.symbol, []), notice)
        if notice.kind is Kind.INDEX and level_of(notice) is None:
            return False
        self._events = None
        return insert(self._shared, notice)

    def in_arrival_order(self, notice: Notice, now: int) -> Notice:
        """A notice that has just come, as it is to be added and journaled."""
        held = self._shared if notice.symbol in (None, ALL) else self._notices.get(notice.symbol or "", ())
        return after_those_held(notice, held, now)

    def symbols(self) -> Collection[str]:
        return self._notices.keys()

    def count(self, symbol: str | None) -> int:
        """How many notices are held for this symbol."""
        return len(self._notices.get(symbol or "", ()))

    def plainly_trading(self, symbol: str, now: int) -> bool:
        """True only for a known symbol that nothing has ever stopped. It is far quicker than `state`."""
        notices, events = self._notices.get(symbol), self._events_at(now)
        if not notices or notices[0].at > now or events.breakers or events.listing_wide or events.venue_wide:
            return False
        return _HARMLESS.issuperset([notice.kind for notice in notices])

    def state(self, symbol: str, now: int) -> SymbolState:
        return self.outlook(symbol, now).state

    def outlook(self, symbol: str, now: int) -> Outlook:
        evaluation = self._evaluate(symbol, now)
        named = evaluation.notices or (self._live and symbol in self._notices)
        state = evaluation.state() if named else SymbolState(symbol, None, Status.UNKNOWN, False)
        return Outlook(state, evaluation.context.wake, evaluation.context.watches_sources)

    def market(self, now: int) -> MarketState:
        return self.market_outlook(now).state

    def market_outlook(self, now: int) -> MarketOutlook:
        events = self._events_at(now)
        context = events.context(now)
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
        return _by_start(record.halt for record in evaluation.own + evaluation.wide)

    def own_halts(self, symbol: str, now: int) -> list[Halt]:
        return [record.halt for record in self._evaluate(symbol, now).own]

    def market_halts(self, now: int) -> list[Halt]:
        """Each breaker and `*` halt once."""
        events = self._events_at(now)
        context = events.context(now)
        listing_wide = [record.halt for records in events.listing_halts(context).values() for record in records]
        return _by_start(events.breaker_halts(context) + listing_wide)

    def venue_halts(self, symbol: str, now: int) -> list[VenueHalt]:
        return self._evaluate(symbol, now).venue_halts

    def delistings(self, symbol: str, now: int) -> list[tuple[int, int | None]]:
        return self._evaluate(symbol, now).sequence.delistings

    def open_rows(self, symbol: str, now: int) -> list[Notice]:
        """The page rows of the symbol's open halt."""
        return [row for row in self._evaluate(symbol, now).sequence.open_rows() if row.via is Via.PAGE]

    def explain(self, symbol: str, now: int) -> list[Step]:
        """What every notice about the symbol did, and what the rules did between them."""
        steps: list[Step] = []
        events = self._events_at(now)
        breakers_of(events.breaker_notices, events.context(now, steps))
        evaluation = self._evaluate(symbol, now, steps)
        evaluation.state()
        acted = {id(step.notice) for step in steps if not step.effect.startswith("changed nothing")}
        steps = [s for s in steps if not (s.effect.startswith("changed nothing") and id(s.notice) in acted)]
        weighed = {id(step.notice) for step in steps}
        for notice in evaluation.notices:
            if id(notice) not in weighed:
                rule, effect = _PLAIN_EFFECTS[notice.kind]
                steps.append(Step(notice.at, notice, None, effect, rule, CITATIONS[rule]))
        for record in evaluation.own + evaluation.wide:
            for notice in record.evidence:
                if notice.kind is Kind.SOURCE_DOWN:
                    effect = "the official feed was down, so a report could end the halt"
                    steps.append(Step(notice.at, notice, None, effect, "A4", CITATIONS["A4"]))
        return sorted(dict.fromkeys(steps), key=lambda step: step.at)

    def compact(self, symbol: str, now: int, keep: int) -> list[Notice]:
        """Let go of what the symbol's state does not need, but for its last `keep` notices."""
        return self._compact(symbol, now, min(self._notices[symbol][-keep].at, now))[0]

    def compact_all(self, now: int, cut: int) -> Iterator[list[Notice]]:
        """Yields what is let go, a symbol at a time and the shared notices last. Notices may be added in between."""
        shared: set[int] = set()
        for symbol in list(self._notices):
            dropped, evaluation = self._compact(symbol, now, cut)
            shared.update(map(id, compaction.shared_behind(evaluation, self._events_at(now))))
            yield dropped
        events = self._events_at(now)
        shared.update(map(id, compaction.needed_by_market(events, now, cut)))
        shared.update(map(id, compaction.recoveries(events, shared)))
        self._shared, dropped = compaction.split(self._shared, shared, cut)
        self._events = None
        yield dropped

    def _compact(self, symbol: str, now: int, cut: int) -> tuple[list[Notice], SymbolEvaluation]:
        """Let go of the symbol's notices from before `cut`, unless that would change its state.

        Returns what was let go, and the evaluation of what is left.
        """
        notices = self._notices[symbol]
        evaluation = self._evaluate(symbol, now)
        state = evaluation.state()
        kept, dropped = compaction.split(
            notices, {id(notice) for notice in compaction.needed_by_symbol(evaluation, cut)}, cut
        )
        if not kept:
            kept.append(dropped.pop())  # The symbol stays known.
        if dropped:
            self._notices[symbol] = kept
            thinned = self._evaluate(symbol, now)
            if thinned.state() == state:
                return dropped, thinned
            self._notices[symbol] = notices
        return [], evaluation

    def _events_at(self, now: int) -> MarketEvents:
        if self._events is None or not self._events_span[0] <= now < self._events_span[1]:
            times = [notice.at for notice in self._shared if self._waits(notice)]
            since = max((at for at in times if at <= now), default=0)
            self._events_span = (since, min((at for at in times if at > now), default=LATEST))
            seen = [notice for notice in self._shared if notice.at <= now or not self._waits(notice)]
            self._events = MarketEvents(seen, now, self.rulebook)
        return self._events

    def _waits(self, notice: Notice) -> bool:
        return scheduled(notice) if self._live else not undated(notice)

    def _evaluate(self, symbol: str, now: int, steps: list[Step] | None = None) -> SymbolEvaluation:
        events = self._events_at(now)
        context = events.context(now, steps)
        notices = self._notices.get(symbol, [])
        if notices and notices[-1].at > now:
            notices = [notice for notice in notices if not self._waits(notice) or context.reached(notice.at)]
        return SymbolEvaluation(symbol, notices, events, context)


def _by_start(halts: Iterable[Halt]) -> list[Halt]:
    return sorted(halts, key=lambda halt: halt.started_at)

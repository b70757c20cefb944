"""The registry: notices in, answers out."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from msgspec.structs import replace

from feeds.notice import ALL, Kind, Notice, Via
from feeds.times import LATEST
from gateway.registry import forgetting
from gateway.registry.backdrop import Backdrop
from gateway.registry.breakers import breakers_of, level_of
from gateway.registry.fold import Fold
from gateway.registry.operational import VenueHalt
from gateway.registry.rulebook import Rulebook
from gateway.registry.steps import CITATIONS, Step
from gateway.registry.store import insert
from gateway.registry.timeline import after_those_held, scheduled
from gateway.registry.voices import undated
from haltstate import Halt, MarketState, Status, SymbolState

# What `explain` says of a notice that no rule had to weigh.
_PLAIN_EFFECTS = {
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
        self._backdrop: Backdrop | None = None
        self._backdrop_span = (0, 0)

    def add(self, notice: Notice) -> bool:
        """Take a notice, and say whether it is news."""
        if notice.symbol is not None and notice.symbol != ALL:
            return insert(self._notices.setdefault(notice.symbol, []), notice)
        if notice.kind is Kind.INDEX and level_of(notice) is None:
            return False
        self._backdrop = None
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
        notices, backdrop = self._notices.get(symbol), self._backdrop_at(now)
        if not notices or notices[0].at > now or backdrop.breakers or backdrop.listing_wide or backdrop.venue_wide:
            return False
        return _HARMLESS.issuperset([notice.kind for notice in notices])

    def state(self, symbol: str, now: int) -> SymbolState:
        return self.outlook(symbol, now).state

    def outlook(self, symbol: str, now: int) -> Outlook:
        fold = self._fold(symbol, now)
        named = fold.notices or (self._live and symbol in self._notices)
        state = fold.state() if named else SymbolState(symbol, None, Status.UNKNOWN, False)
        return Outlook(state, fold.scene.wake, fold.scene.watches_sources)

    def market(self, now: int) -> MarketState:
        return self.market_outlook(now).state

    def market_outlook(self, now: int) -> MarketOutlook:
        backdrop = self._backdrop_at(now)
        scene = backdrop.scene(now)
        market = backdrop.market(scene)
        if self._backdrop_span[1] < LATEST:
            scene.reached(self._backdrop_span[1])
        marks: dict[str | None, object] = dict(backdrop.listing_wide.items())
        if backdrop.breakers or backdrop.venue_wide:
            # Every SIP line repeats a breaker. That another of them now ranks first is not worth 13,000 messages.
            breakers = [(replace(breaker.halt, sources=()), breaker.ends_at) for breaker in backdrop.breakers]
            marks[None] = breakers, backdrop.venue_wide
        return MarketOutlook(market, scene.wake, marks)

    def could_trip(self, index: Notice, now: int) -> bool:
        """Whether an index value could matter. They come every second, and once a level has tripped none does."""
        level, day = level_of(index), self.rulebook.calendar.trading_day(index.at)
        return level is not None and not any(
            breaker.day == day and breaker.level >= level and breaker.halt.started_at <= index.at
            for breaker in self._backdrop_at(now).breakers
        )

    def halts(self, symbol: str, now: int) -> list[Halt]:
        """The symbol's own halts, and its part in breakers and `*` halts."""
        fold = self._fold(symbol, now)
        return _by_start(record.halt for record in fold.own + fold.wide)

    def own_halts(self, symbol: str, now: int) -> list[Halt]:
        return [record.halt for record in self._fold(symbol, now).own]

    def market_halts(self, now: int) -> list[Halt]:
        """Each breaker and `*` halt once."""
        backdrop = self._backdrop_at(now)
        scene = backdrop.scene(now)
        listing_wide = [record.halt for records in backdrop.listing_halts(scene).values() for record in records]
        return _by_start(backdrop.breaker_halts(scene) + listing_wide)

    def venue_halts(self, symbol: str, now: int) -> list[VenueHalt]:
        return self._fold(symbol, now).venue_halts

    def delistings(self, symbol: str, now: int) -> list[tuple[int, int | None]]:
        return self._fold(symbol, now).strand.delistings

    def open_rows(self, symbol: str, now: int) -> list[Notice]:
        """The page rows of the symbol's open halt."""
        return [row for row in self._fold(symbol, now).strand.open_rows() if row.via is Via.PAGE]

    def explain(self, symbol: str, now: int) -> list[Step]:
        """What every notice about the symbol did, and what the rules did between them."""
        steps: list[Step] = []
        backdrop = self._backdrop_at(now)
        breakers_of(backdrop.breaker_notices, backdrop.scene(now, steps))
        fold = self._fold(symbol, now, steps)
        fold.state()
        acted = {id(step.notice) for step in steps if not step.effect.startswith("changed nothing")}
        steps = [s for s in steps if not (s.effect.startswith("changed nothing") and id(s.notice) in acted)]
        weighed = {id(step.notice) for step in steps}
        for notice in fold.notices:
            if id(notice) not in weighed:
                rule, effect = _PLAIN_EFFECTS[notice.kind]
                steps.append(Step(notice.at, notice, None, effect, rule, CITATIONS[rule]))
        for record in fold.own + fold.wide:
            for notice in record.evidence:
                if notice.kind is Kind.SOURCE_DOWN:
                    effect = "the official feed was down, so a report could end the halt"
                    steps.append(Step(notice.at, notice, None, effect, "A4", CITATIONS["A4"]))
        return sorted(dict.fromkeys(steps), key=lambda step: step.at)

    def thin_out(self, symbol: str, now: int, keep: int) -> list[Notice]:
        """Let go of what the symbol's state does not need, but for its last `keep` notices."""
        return self._forget(symbol, now, min(self._notices[symbol][-keep].at, now))[0]

    def forget_all(self, now: int, cut: int) -> Iterator[list[Notice]]:
        """Yields what is let go, a symbol at a time and the shared notices last. Notices may be added in between."""
        shared: set[int] = set()
        for symbol in list(self._notices):
            dropped, fold = self._forget(symbol, now, cut)
            shared.update(map(id, forgetting.shared_behind(fold, self._backdrop_at(now))))
            yield dropped
        backdrop = self._backdrop_at(now)
        shared.update(map(id, forgetting.needed_by_market(backdrop, now, cut)))
        shared.update(map(id, forgetting.recoveries(backdrop, shared)))
        self._shared, dropped = forgetting.split(self._shared, shared, cut)
        self._backdrop = None
        yield dropped

    def _forget(self, symbol: str, now: int, cut: int) -> tuple[list[Notice], Fold]:
        """Let go of the symbol's notices from before `cut`, unless that would change its state.

        Returns what was let go, and the fold of what is left.
        """
        notices = self._notices[symbol]
        fold = self._fold(symbol, now)
        state = fold.state()
        kept, dropped = forgetting.split(
            notices, {id(notice) for notice in forgetting.needed_by_symbol(fold, cut)}, cut
        )
        if not kept:
            kept.append(dropped.pop())  # The symbol stays known.
        if dropped:
            self._notices[symbol] = kept
            thinned = self._fold(symbol, now)
            if thinned.state() == state:
                return dropped, thinned
            self._notices[symbol] = notices
        return [], fold

    def _backdrop_at(self, now: int) -> Backdrop:
        if self._backdrop is None or not self._backdrop_span[0] <= now < self._backdrop_span[1]:
            times = [notice.at for notice in self._shared if self._waits(notice)]
            since = max((at for at in times if at <= now), default=0)
            self._backdrop_span = (since, min((at for at in times if at > now), default=LATEST))
            seen = [notice for notice in self._shared if notice.at <= now or not self._waits(notice)]
            self._backdrop = Backdrop(seen, now, self.rulebook)
        return self._backdrop

    def _waits(self, notice: Notice) -> bool:
        return scheduled(notice) if self._live else not undated(notice)

    def _fold(self, symbol: str, now: int, steps: list[Step] | None = None) -> Fold:
        backdrop = self._backdrop_at(now)
        scene = backdrop.scene(now, steps)
        notices = self._notices.get(symbol, [])
        if notices and notices[-1].at > now:
            notices = [notice for notice in notices if not self._waits(notice) or scene.reached(notice.at)]
        return Fold(symbol, notices, backdrop, scene)


def _by_start(halts: Iterable[Halt]) -> list[Halt]:
    return sorted(halts, key=lambda halt: halt.started_at)

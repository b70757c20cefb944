"""The notices that concern many symbols at once, as they stand at one time."""

from collections.abc import Sequence

from msgspec.structs import replace

from feeds.notice import ALL, Kind, Notice
from gateway.registry.authority import rank_of
from gateway.registry.context import RuleContext
from gateway.registry.rulebook import Rulebook
from gateway.registry.rules.circuit_breakers import Breaker, breakers_of
from gateway.registry.rules.operational_halts import VENUE_KINDS, venue_halts
from gateway.registry.rules.precedence import HaltSequence
from gateway.registry.rules.start_time import HaltRecord
from gateway.registry.steps import Step
from gateway.registry.timeline import in_order, redated
from haltstate import Halt, MarketState, Timestamp, VenueBlock, Why

BREAKER_KINDS = (Kind.MARKET_WIDE, Kind.INDEX)
SOURCE_KINDS = (Kind.SOURCE_DOWN, Kind.SOURCE_UP, Kind.DAY_START)
_LISTING_WIDE_KINDS = (Kind.HALT, Kind.QUOTE, Kind.RESUME, Kind.RESUME_TIME)


def scope_of(notice: Notice) -> str:
    """The listing market whose symbols a `*` notice means."""
    return notice.listing_market or notice.market


class MarketEvents:
    def __init__(self, notices: Sequence[Notice], now: int, rulebook: Rulebook) -> None:
        self._rulebook = rulebook
        self.source_states: dict[str, list[Notice]] = {}
        self.day_starts: dict[str, list[Notice]] = {}
        self.breaker_notices: list[Notice] = []
        self.listing_wide: dict[str, list[Notice]] = {}
        self.venue_wide: list[Notice] = []
        # At one instant, up counts last: only a feed that is down lets a page end a halt.
        for notice in sorted(notices, key=lambda n: (n.at, n.kind is Kind.SOURCE_UP)):
            if notice.kind is Kind.DAY_START:
                self.day_starts.setdefault(notice.source, []).append(notice)
            elif notice.kind in SOURCE_KINDS:
                self.source_states.setdefault(notice.source, []).append(notice)
            elif notice.kind in BREAKER_KINDS:
                self.breaker_notices.append(notice)
            elif notice.kind in VENUE_KINDS:
                self.venue_wide.append(notice)
            elif notice.kind in _LISTING_WIDE_KINDS:
                self.listing_wide.setdefault(scope_of(notice), []).append(notice)
        self.venue_wide = redated(self.venue_wide)
        self.listing_wide = {market: redated(notices) for market, notices in self.listing_wide.items()}
        self.breakers: list[Breaker] = breakers_of(self.breaker_notices, self.context(now))

    def context(self, now: int, steps: list[Step] | None = None) -> RuleContext:
        return RuleContext(now, self._rulebook, self.source_states, self.day_starts, steps)

    def breaker_halts(self, context: RuleContext) -> list[Halt]:
        """Each breaker as one halt, which lasts until the last symbol is released."""
        halts = []
        for breaker in self.breakers:
            halt = replace(breaker.halt, sources=tuple(sorted({word.notice.source for word in breaker.words})))
            if context.reached(breaker.ends_at):
                halt = replace(halt, ended_at=Timestamp(breaker.ends_at), end_basis=breaker.end_basis)
            halts.append(halt)
        return halts

    def listing_halts(self, context: RuleContext) -> dict[str, list[HaltRecord]]:
        found = {}
        for market, notices in sorted(self.listing_wide.items()):
            sequence = HaltSequence(context, market)
            for word in in_order(notices, lambda notice: rank_of(notice, scope_of(notice))):
                sequence.hear(word)
            found[market] = sequence.records(ALL)
            for record in found[market]:
                record.halt = replace(record.halt, id=f"{market}-{record.halt.id}")
        return found

    def market(self, context: RuleContext) -> MarketState:
        in_force = [halt for halt in self.breaker_halts(context) if halt.ended_at is None]
        return MarketState(
            breaker=in_force[-1] if in_force else None,
            listing_halts={
                market: records[-1].halt
                for market, records in self.listing_halts(context).items()
                if records and records[-1].halt.ended_at is None
            },
            venues={
                halt.venue: VenueBlock(Why.OPERATIONAL_HALT, Timestamp(halt.started_at))
                for halt in venue_halts(self.venue_wide, context)
                if halt.ended_at is None
            },
        )

"""The notices that concern many symbols at once, as they stand at one time."""

from collections.abc import Sequence
from functools import partial

from msgspec.structs import replace

from feeds.notice import ALL, Kind, Notice
from gateway.registry.authority import rank_of
from gateway.registry.context import RuleContext
from gateway.registry.order import redated
from gateway.registry.rules.circuit_breakers import Breaker, breakers_of
from gateway.registry.rules.listing import Listing
from gateway.registry.rules.listing_halts import listing_halts
from gateway.registry.rules.operational_halts import VENUE_KINDS, venue_halts
from gateway.registry.rules.start_time import HaltRecord
from haltstate import Halt, MarketState, Timestamp, VenueBlock, Why

_LISTING_WIDE_KINDS = (Kind.HALT, Kind.QUOTE, Kind.RESUME, Kind.RESUME_TIME)


class MarketEvents:
    def __init__(self, notices: Sequence[Notice], context: RuleContext) -> None:
        self.breaker_notices = [notice for notice in notices if notice.kind in (Kind.MARKET_WIDE, Kind.INDEX)]
        self.breakers: list[Breaker] = breakers_of(self.breaker_notices, context)
        self.venue_wide = redated([notice for notice in notices if notice.kind in VENUE_KINDS])
        by_market: dict[str, list[Notice]] = {}
        for notice in notices:
            if notice.kind in _LISTING_WIDE_KINDS:
                by_market.setdefault(notice.listing_market or notice.market, []).append(notice)
        self.listing_wide = {market: redated(of_market) for market, of_market in sorted(by_market.items())}

    def breaker_halts(self, context: RuleContext) -> list[Halt]:
        """Each breaker as one halt, which lasts until the last symbol is released."""
        halts = []
        for breaker in self.breakers:
            halt = replace(breaker.halt, sources=tuple(sorted({report.notice.source for report in breaker.reports})))
            if context.reached(breaker.ends_at):
                halt = replace(halt, ended_at=Timestamp(breaker.ends_at), end_basis=breaker.end_basis)
            halts.append(halt)
        return halts

    def listing_halts(self, context: RuleContext) -> dict[str, list[HaltRecord]]:
        found = {}
        for market, notices in self.listing_wide.items():
            listing = Listing([replace(notices[0], kind=Kind.LISTING, market=market, on=None)], context.now)
            found[market] = listing_halts(ALL, notices, listing, partial(rank_of, listing_market=market), context)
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

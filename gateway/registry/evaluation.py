"""From one symbol's notices to its state: each part of the rules in turn."""

from feeds.market.times import LATEST
from feeds.notice import FEEDS, Kind, Notice, Via
from gateway.registry.authority import Rank, rank_of
from gateway.registry.context import RuleContext
from gateway.registry.market_events import MarketEvents
from gateway.registry.order import TOLERANCE, RankedNotice, in_order, redated
from gateway.registry.rules import venues
from gateway.registry.rules.deletions import still_shown
from gateway.registry.rules.listing import Listing, current_until
from gateway.registry.rules.listing_halts import listing_halts
from gateway.registry.rules.operational_halts import VENUE_KINDS, VenueHalt, venue_halts
from gateway.registry.rules.operators import names_symbol
from gateway.registry.rules.precedence import HaltSequence
from gateway.registry.rules.reopening import part_in
from gateway.registry.rules.start_time import HaltRecord
from haltstate import Halt, Reason, Status, SymbolState, Timestamp, VenueBlock, Why


class SymbolEvaluation:
    """All that follows for one symbol at one time."""

    def __init__(self, symbol: str, notices: list[Notice], events: MarketEvents, context: RuleContext) -> None:
        self.symbol = symbol
        self.context = context
        self.notices = redated(notices)
        self.listing = Listing(self.notices, context.now)
        self._by_kind: dict[Kind, list[Notice]] = {}
        for notice in self.notices:
            self._by_kind.setdefault(notice.kind, []).append(notice)
        self._ranked = in_order([notice for notice in self.notices if notice.kind not in VENUE_KINDS], self.rank)

        self.wide: list[HaltRecord] = []  # Its part in breakers, the latest first, then in `*` halts.
        self._not_reopened_since: int | None = None
        unclaimed = self._ranked
        for breaker in events.breakers:
            part = part_in(breaker, symbol, unclaimed, context)
            self.wide.insert(0, part.record)
            self._not_reopened_since = breaker.ends_at if part.not_reopened else None
            unclaimed = [ranked for ranked in unclaimed if ranked not in part.claimed]
        if for_all := [n for mic, each in events.listing_wide.items() for n in each if self.listing.at(n.at) == mic]:
            for_all += self._of_kinds(Kind.RESUME, Kind.RESUME_TIME)
            self.wide += listing_halts(symbol, for_all, self.listing, self.rank, context)

        self.sequence = HaltSequence(context, self.listing, self.wide)
        for ranked in self._with_relistings(unclaimed):
            self.sequence.apply(ranked)
        self.own: list[HaltRecord] = []
        for record in self.sequence.records(symbol):
            if not self._relays_wide_halt(record.halt):
                self.own.append(record)
            elif record.halt.ended_at is None:  # It will show if it outlasts the wide halt.
                context.relied_on += record.evidence
        for record in (*self.own, *self.wide):
            record.halt = venues.with_listing_rules(
                record.halt, context.rulebook.profile(self.listing.current), context
            )

        venue_notices = self._of_kinds(*VENUE_KINDS) + events.venue_wide
        self.venue_halts: list[VenueHalt] = venue_halts(venue_notices, context) if venue_notices else []

    def rank(self, notice: Notice) -> Rank:
        return rank_of(notice, self.listing.at(notice.at))

    def state(self) -> SymbolState:
        if not self._is_known():
            return SymbolState(self.symbol, None, Status.UNKNOWN, False)
        records = self.own + self.wide  # D5, E5: the symbol's own halt is the one shown.
        shown = next((record for record in records if record.halt.ended_at is None), None)
        ended = (record.halt for record in records if record.halt.ended_at is not None)
        last_halt = max(ended, key=lambda halt: (halt.ended_at, halt.started_at), default=None)
        if self.sequence.deletions.in_force:
            status, shown = Status.DELISTED, None
        elif shown is None:
            status = Status.TRADING
        elif shown.quoting:
            status = Status.QUOTING
        else:
            status = Status.PAUSED if shown.halt.reason == Reason.LULD_PAUSE else Status.HALTED
        return SymbolState(
            symbol=self.symbol,
            listing_market=self.listing.current,
            status=status,
            tradable=status is Status.TRADING,
            halt=shown.halt if shown else None,
            last_halt=last_halt,
            venues=self._venue_blocks(last_halt if status is Status.TRADING else None),
            ssr=self._latest_flag(Kind.SSR),
            test=bool(self._latest_flag(Kind.LISTING)),
        )

    def _of_kinds(self, *kinds: Kind) -> list[Notice]:
        return [notice for kind in kinds for notice in self._by_kind.get(kind, ())]

    def _is_known(self) -> bool:
        """A6 and A9: after it has left the directory, only a source that still shows the symbol keeps it known."""
        left, context = self.listing.left, self.context
        if left is None:
            return any(map(names_symbol, self.notices))
        naming = (
            notice
            for notice in reversed(self.notices)
            if notice.via in FEEDS or (notice.at > left.at and notice.kind is Kind.HALT)
        )
        last = next((notice for notice in naming if notice.kind is not Kind.DELISTED), None)
        if last and not context.reached(current_until(last, context.rulebook.calendar)):
            context.relied_on.append(last)
            return True
        halt = self.sequence.open
        return halt is not None and still_shown(halt, LATEST - 1, context.rulebook.calendar)

    def _with_relistings(self, ranked: list[RankedNotice]) -> list[RankedNotice]:
        listings = self.listing.new_securities
        if Kind.DELISTED in self._by_kind:
            # Any exchange's feed may list a symbol that has gone. The SIP's list is the listing market's own.
            listed = (n for n in self._of_kinds(Kind.LISTING) if n.via in (Via.SIP, Via.OPERATOR) and n.on is not False)
            listings = [*listings, *listed, *(move for move in self.listing.moves[1:] if move.kind is Kind.LISTING)]
        if not listings:
            return ranked
        relistings = [RankedNotice(notice, Rank.REPORT, (notice,), notice.at) for notice in listings]
        return sorted([*relistings, *ranked], key=lambda each: each.place)

    def _relays_wide_halt(self, halt: Halt) -> bool:
        """Relays pass a breaker on as a bare halt of each symbol. That is no second halt unless it lasts longer."""
        if halt.confirmed or halt.raw_reason or halt.reason != Reason.UNKNOWN:
            return False
        return any(
            record.covers(halt.started_at)
            and (
                record.halt.ended_at is None
                or (halt.ended_at is not None and halt.ended_at <= record.halt.ended_at + TOLERANCE)
            )
            for record in self.wide
        )

    def _venue_blocks(self, resumed_from: Halt | None) -> dict[str, VenueBlock]:
        """Where a venue has several reasons, the one written last is shown."""
        context, listing_market = self.context, self.listing.current
        blocks = {}
        bands, outages = self._by_kind.get(Kind.BAND), self._by_kind.get(Kind.VALUE_OUTAGE)
        no_band = venues.awaiting_band_since(resumed_from, bands, context) if bands and resumed_from else None
        no_value = venues.value_outage_since(outages, self.own + self.wide, self._ranked, context) if outages else None
        if no_band or no_value:
            for venue, profile in context.rulebook.profiles.items():
                if no_band and profile.awaits_band and venue != listing_market:
                    blocks[venue] = VenueBlock(Why.AWAITING_BAND, Timestamp(no_band))
                if no_value and profile.value_outage and venue != listing_market:
                    blocks[venue] = VenueBlock(Why.VALUE_OUTAGE, Timestamp(no_value))
        if self._not_reopened_since and listing_market:
            blocks[listing_market] = VenueBlock(Why.NOT_REOPENED, Timestamp(self._not_reopened_since))
        for halt in reversed(self.venue_halts):
            if halt.ended_at is None:
                blocks[halt.venue] = VenueBlock(Why.OPERATIONAL_HALT, Timestamp(halt.started_at))
        return blocks

    def _latest_flag(self, kind: Kind) -> bool | None:
        """The last word on the short-sale test, or on being a test symbol. On one trade date an official word wins."""
        notices = [notice for notice in self._by_kind.get(kind, ()) if _flag(notice) is not None]
        if not notices:
            return None
        latest = max(notices, key=self._order_of_flag) if len(notices) > 1 else notices[0]
        self.context.relied_on.append(latest)
        return _flag(latest)

    def _order_of_flag(self, notice: Notice) -> tuple[object, ...]:
        day = self.context.rulebook.calendar.trade_date(notice.at)
        return day, self.rank(notice) <= Rank.OPERATOR, notice.at, notice.sent_at, _flag(notice)


def _flag(notice: Notice) -> bool | None:
    return notice.on if notice.kind is Kind.SSR else notice.test

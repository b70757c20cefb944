"""From one symbol's notices to its state: each part of the rules in turn."""

from collections.abc import Sequence

from feeds.market.times import new_york_date
from feeds.notice import ALL, Kind, Notice, Via
from gateway.registry.authority import Listing, Rank, rank_of
from gateway.registry.context import RuleContext
from gateway.registry.market_events import MarketEvents
from gateway.registry.rules import venues
from gateway.registry.rules.operational_halts import VENUE_KINDS, VenueHalt, venue_halts
from gateway.registry.rules.precedence import HaltSequence
from gateway.registry.rules.reopening import part_in
from gateway.registry.rules.start_time import HaltRecord
from gateway.registry.timeline import TOLERANCE, RankedNotice, in_order, redated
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
        self._words = in_order(self.notices, self.rank)

        self.wide: list[HaltRecord] = []  # Its part in breakers, then in `*` halts.
        self._not_reopened_since: int | None = None
        unclaimed = self._take_part_in_breakers(events) if events.breakers else self._words
        if events.listing_wide:
            self.wide += self._listing_wide(events)
        self.sequence = self._own_sequence(unclaimed)
        self.own = [record for record in self.sequence.records(symbol) if not self._relays_wide_halt(record.halt)]

        profile = context.rulebook.profile(self.listing.current)
        for record in (*self.own, *self.wide):
            record.halt = venues.with_listing_rules(record.halt, profile, context)

        venue_notices = [notice for kind in VENUE_KINDS for notice in self._by_kind.get(kind, ())] + events.venue_wide
        self.venue_halts: list[VenueHalt] = venue_halts(venue_notices, context) if venue_notices else []

    def rank(self, notice: Notice) -> Rank:
        return rank_of(notice, self.listing.at(notice.at))

    def state(self) -> SymbolState:
        records = self.own + self.wide  # D5, E5: the symbol's own halt is the one shown.
        shown = next((record for record in records if record.halt.ended_at is None), None)
        ended = (record.halt for record in records if record.halt.ended_at is not None)
        last_halt = max(ended, key=lambda halt: (halt.ended_at, halt.started_at), default=None)
        if self.sequence.delisted:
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

    def _take_part_in_breakers(self, events: MarketEvents) -> list[RankedNotice]:
        words = self._words
        for breaker in events.breakers:
            part = part_in(breaker, self.symbol, words, self.context)
            self.wide.append(part.record)
            self._not_reopened_since = breaker.ends_at if part.not_reopened else None
            if part.claimed:
                words = [word for word in words if word not in part.claimed]
        self.wide.reverse()
        return words

    def _listing_wide(self, events: MarketEvents) -> list[HaltRecord]:
        """E5: a `*` resume ends only the `*` halt. The symbol's own resume ends both."""
        notices = [
            notice
            for market, of_market in events.listing_wide.items()
            for notice in of_market
            if self.listing.at(notice.at) == market
        ]
        if not notices:
            return []
        for kind in (Kind.RESUME, Kind.RESUME_TIME):
            notices += self._by_kind.get(kind, ())
        sequence = HaltSequence(self.context, self.listing.current)
        declared = False
        for word in in_order(notices, self.rank):
            notice = word.notice
            if notice.symbol != ALL:
                if sequence.holds(word.at):
                    sequence.hear(word)
            elif notice.kind is Kind.HALT and notice.restated and declared and not sequence.holds(word.at):
                self.context.say(word, "E2", "changed nothing: a repeat, and this symbol has resumed")
            else:
                declared = notice.kind is Kind.HALT or (declared and notice.kind is not Kind.RESUME)
                sequence.hear(word)
        return sequence.records(self.symbol)

    def _own_sequence(self, words: Sequence[RankedNotice]) -> HaltSequence:
        sequence = HaltSequence(self.context, self.listing.current, self.wide)
        relistings: list[Notice] = []
        if Kind.DELISTED in self._by_kind:
            # Any exchange's feed may list a symbol that has gone. The SIP's list is the listing market's own.
            listed = (n for n in self._by_kind.get(Kind.LISTING, ()) if n.via in (Via.SIP, Via.OPERATOR))
            relistings = sorted([*listed, *self.listing.moves[1:]], key=lambda notice: -notice.at)
        for word in words:
            while relistings and relistings[-1].at <= word.at:
                sequence.relist(relistings.pop())
            sequence.hear(word)
        while relistings:
            sequence.relist(relistings.pop())
        return sequence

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
        no_value = venues.value_outage_since(outages, self.own + self.wide, self._words, context) if outages else None
        if no_band or no_value:
            for venue, profile in context.rulebook.profiles.items():
                if no_band and profile.awaits_band and venue != listing_market:
                    blocks[venue] = VenueBlock(Why.AWAITING_BAND, Timestamp(no_band))
                if no_value and profile.value_outage and venue != listing_market:
                    blocks[venue] = VenueBlock(Why.VALUE_OUTAGE, Timestamp(no_value))
        if self._not_reopened_since and listing_market:
            blocks[listing_market] = VenueBlock(Why.NOT_REOPENED, Timestamp(self._not_reopened_since))
        for halt in self.venue_halts:
            if halt.ended_at is None:
                blocks[halt.venue] = VenueBlock(Why.OPERATIONAL_HALT, Timestamp(halt.started_at))
        return blocks

    def _latest_flag(self, kind: Kind) -> bool | None:
        """The last word on the short-sale test, or on being a test symbol. On one day an official word wins."""
        flags = [
            (new_york_date(notice.at), self.rank(notice) <= Rank.OPERATOR, notice.at, notice.sent_at, flag, notice)
            for notice in self._by_kind.get(kind, ())
            if (flag := notice.on if kind is Kind.SSR else notice.test) is not None
        ]
        if not flags:
            return None
        latest = max(flags, key=lambda entry: entry[:5])
        self.context.relied_on.append(latest[5])
        return latest[4]

"""Databento's status records, as notices. A record speaks for the venue that published it.

Every symbol has a record at each change of session. Only those that change its standing become notices.
"""

from collections.abc import Iterator
from datetime import date

import databento_dbn as dbn
from databento_dbn import StatusAction as Action
from databento_dbn import StatusReason as Why
from msgspec import Struct
from msgspec.structs import replace

from feeds.databento.publishers import SIP_PUBLISHERS, UTP, VENUES
from feeds.market.calendar import Calendar
from feeds.market.times import DAY
from feeds.notice import NO_MARKET, Kind, Notice, Position, Via
from haltstate import Reason

REASONS: dict[Why | int, Reason] = {
    Why.REGULATORY: Reason.REGULATORY_CONCERN,
    Why.NON_COMPLIANCE: Reason.NON_COMPLIANCE,
    Why.FILINGS_NOT_CURRENT: Reason.NON_COMPLIANCE,
    Why.SEC_TRADING_SUSPENSION: Reason.SEC_SUSPENSION,
    Why.NEW_ISSUE: Reason.NEW_LISTING,
    Why.ISSUE_AVAILABLE: Reason.NEW_LISTING,
    Why.ISSUES_REVIEWED: Reason.NON_COMPLIANCE,
    Why.FILING_REQS_SATISFIED: Reason.NON_COMPLIANCE,
    Why.NEWS_PENDING: Reason.NEWS_PENDING,
    Why.NEWS_RELEASED: Reason.NEWS_RELEASED,
    Why.NEWS_AND_RESUMPTION_TIMES: Reason.NEWS_RELEASED,
    Why.LULD_PAUSE: Reason.LULD_PAUSE,
    Why.OPERATIONAL: Reason.OPERATIONS,
    Why.ADDITIONAL_INFORMATION_REQUESTED: Reason.INFORMATION_REQUESTED,
    Why.MERGER_EFFECTIVE: Reason.MERGER,
    Why.ETF: Reason.REGULATORY_CONCERN,  # Nasdaq's T8, which has several causes.
    Why.CORPORATE_ACTION: Reason.CORPORATE_ACTION,
    Why.NEW_SECURITY_OFFERING: Reason.NEW_LISTING,
    Why.MARKET_WIDE_HALT_LEVEL1: Reason.MARKET_WIDE_1,
    Why.MARKET_WIDE_HALT_LEVEL2: Reason.MARKET_WIDE_2,
    Why.MARKET_WIDE_HALT_LEVEL3: Reason.MARKET_WIDE_3,
    Why.MARKET_WIDE_HALT_CARRYOVER: Reason.MARKET_WIDE_CARRY_OVER,
    Why.QUOTATION_NOT_AVAILABLE: Reason.OPERATIONS,
}
_ROUTINE = (Why.NONE, Why.SCHEDULED)
_VENUE_REASONS = (Why.OPERATIONAL, Why.ORDER_IMBALANCE)
# With `is_trading` set, these too say that trading goes on.
_SESSION = (Action.PRE_OPEN, Action.NEW_PRICE_INDICATION, Action.PRE_CLOSE, Action.POST_CLOSE)
_CBOE = frozenset(("BATS", "BATY", "EDGA", "EDGX"))


class Standing(Struct, array_like=True):
    """What one publisher has said of one symbol."""

    halted: bool | None = None
    operational: bool = False  # The halt is only one that may be Nasdaq's O1.
    venue_halts: int = 0  # More than one only where records name no venue.
    restricted: bool = False
    trading_on: date | None = None  # The last trade date on which it was said to trade.
    received_at: int = 0  # By Databento, of the last record.
    ties: int = 0  # How many records were received in that instant.
    sequence: int = 0


Standings = dict[int, dict[str, Standing]]  # By publisher and symbol.


class Statuses:
    """`known` continues from an earlier `open_standings`: the records that those already reflect are skipped."""

    def __init__(self, source: str, calendar: Calendar, known: Standings | None = None) -> None:
        self._source, self._calendar = source, calendar
        self._open = {
            (publisher, symbol): replace(standing)
            for publisher, standings in (known or {}).items()
            for symbol, standing in standings.items()
        }
        self._standings = dict(self._open)
        self._repeats = {key: standing.ties for key, standing in self._open.items()}
        self.with_status = {symbol for (_, symbol), each in self._open.items() if each.halted is not None}
        self.any_seen = False
        self.spin_at: int | None = None  # When the latest start-of-day spin began.

    def open_standings(self) -> Standings:
        """Those that a later record may have to undo."""
        standings: Standings = {}
        for (publisher, symbol), standing in self._open.items():
            standings.setdefault(publisher, {})[symbol] = replace(standing)
        return standings

    def end_repeats(self) -> None:
        self._repeats.clear()

    def decode(self, record: dbn.StatusMsg, symbol: str, at: int, received_at: int) -> list[Notice]:
        """`received_at` is Databento's. The record's publisher must be in `VENUES`."""
        self.any_seen = True
        publisher, why = record.publisher_id, record.reason
        standing = self._standings.setdefault(key := (publisher, symbol), Standing())
        if self._is_repeat(key, standing, received_at):
            return []
        standing.ties = standing.ties + 1 if received_at == standing.received_at else 1
        standing.received_at = received_at
        # Databento orders records by receipt. Unlike a count, that gives a record one place in every file and replay.
        standing.sequence = max(standing.sequence + 1, received_at)

        day = self._calendar.trade_date(at)
        early = at < self._first_session(publisher, day)
        notice = Notice(
            source=self._source,
            via=Via.VENDOR if VENUES[publisher] == NO_MARKET else Via.DIRECT,
            market=VENUES[publisher],
            kind=Kind.HALT,
            symbol=symbol,
            at=at,
            sent_at=at,
            received_at=received_at,
            # A file opens with the status in force, stamped as received at midnight UTC. A venue's day opens with a
            # spin, and what changes after the spin is news.
            restated=received_at % DAY == 0 or (early and standing.trading_on != day),
            position=Position(str(publisher), 0, standing.sequence),
            raw_reason=None if why in _ROUTINE else getattr(why, "name", str(why)),
        )
        if _trades(record):
            notices = list(_resume(standing, notice, why))
            standing.trading_on = day
            if early and (self.spin_at is None or self._calendar.trade_date(self.spin_at) != day):
                self.spin_at = at
        else:
            notices = list(_stop(standing, notice, record))
        if standing.halted is not None:
            self.with_status.add(symbol)
        notices += _short_sale(standing, notice, record.is_short_sell_restricted)
        if standing.halted or standing.venue_halts or standing.restricted:
            self._open[key] = standing
        else:
            self._open.pop(key, None)
        return notices

    def _is_repeat(self, key: tuple[int, str], standing: Standing, received_at: int) -> bool:
        if key not in self._repeats:
            return False
        if received_at == standing.received_at and self._repeats[key]:
            self._repeats[key] -= 1
        elif received_at >= standing.received_at:
            del self._repeats[key]
        return key in self._repeats

    def _first_session(self, publisher: int, day: date) -> int:
        if publisher in SIP_PUBLISHERS:  # They carry halts all night, also those of a market that is closed.
            return self._calendar.hours(day).start
        return self._calendar.first_session(VENUES[publisher], day)


def unknown_action(record: dbn.StatusMsg, symbol: str) -> str | None:
    """The error that goes with a halt by rule G2."""
    return None if _is_known(record.action) else f"{symbol}: the action {record.action} is not known"


def _is_known(action: Action | int) -> bool:
    return isinstance(action, Action)


def _trades(record: dbn.StatusMsg) -> bool:
    if record.action in _SESSION:
        return bool(record.is_trading)
    return record.action == Action.TRADING and record.is_trading is not False


def _halts(action: Action | int, why: Why | int, venue: str) -> bool:
    if action == Action.SUSPEND:  # Cboe starts every symbol's day as suspended.
        return why != Why.SCHEDULED and not (why == Why.NONE and venue in _CBOE)
    if action == Action.NOT_AVAILABLE_FOR_TRADING:  # Closed or halted: only the reason tells.
        return why not in _ROUTINE
    return action in (Action.HALT, Action.PAUSE)


def _stop(standing: Standing, notice: Notice, record: dbn.StatusMsg) -> Iterator[Notice]:
    action, why = record.action, record.reason
    if not _is_known(action):  # Rule G2.
        standing.halted, standing.operational = True, False
        yield replace(notice, doubtful=True, reason=Reason.UNKNOWN, raw_reason=str(action))
    elif _halts(action, why, notice.market):
        # From Nasdaq, `Operational` may be O1, which stops every venue, so it must unless a halt already does.
        may_be_o1 = why == Why.OPERATIONAL and (notice.market == "XNAS" or record.publisher_id == UTP)
        if why not in _VENUE_REASONS or (may_be_o1 and (standing.operational or not standing.halted)):
            standing.halted, standing.operational = True, may_be_o1
            yield replace(notice, reason=_reason(action, why))
        else:
            standing.venue_halts = standing.venue_halts + 1 if notice.market == NO_MARKET and not notice.restated else 1
            yield _on_one_venue(replace(notice, reason=Reason.OPERATIONS))
    elif action == Action.QUOTING and (standing.halted or why not in (*_ROUTINE, *_VENUE_REASONS)):
        standing.halted = True  # With neither, it is the quoting before an open.
        yield replace(notice, kind=Kind.QUOTE, reason=None if why in _VENUE_REASONS else REASONS.get(why))
    elif record.is_trading is False and why in REASONS and why not in _VENUE_REASONS and not standing.halted:
        standing.halted = True  # A change of session or an indication, in a halt whose start was not heard.
        yield replace(notice, restated=True, reason=REASONS[why])


def _resume(standing: Standing, notice: Notice, why: Why | int) -> Iterator[Notice]:
    """A record that may only be the end of a venue's own halt ends no Regulatory Halt."""
    notice = replace(notice, kind=Kind.RESUME)
    is_venues = why in _VENUE_REASONS or (standing.venue_halts > 0 and why not in REASONS and not notice.restated)
    if standing.venue_halts:
        standing.venue_halts = standing.venue_halts - 1 if is_venues else 0
        yield _on_one_venue(notice)
    if standing.operational or (standing.halted is not False and not is_venues):
        yield replace(notice, restated=notice.restated or (standing.halted is None and why in _ROUTINE))
        standing.halted = standing.operational = False


def _on_one_venue(notice: Notice) -> Notice:
    if notice.market == NO_MARKET:  # With no venue named it binds all, but only with a relay's authority (rule A3).
        return replace(notice, doubtful=True)
    return replace(notice, kind=Kind.VENUE_HALT if notice.kind is Kind.HALT else Kind.VENUE_RESUME)


def _short_sale(standing: Standing, notice: Notice, on: bool | None) -> Iterator[Notice]:
    # A restriction lasts into the next day, so each day's word on it is passed on.
    if on is not None and (on != standing.restricted or (on and notice.restated)):
        standing.restricted = on
        yield replace(notice, kind=Kind.SSR, on=on, raw_reason=None)


def _reason(action: Action | int, why: Why | int) -> Reason | None:
    if why in _ROUTINE:
        return Reason.LULD_PAUSE if action == Action.PAUSE else None
    return REASONS.get(why, Reason.UNKNOWN)

"""From what an operator enters to a notice. No I/O and no clock."""

import re
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from functools import partial
from typing import NamedTuple, TypeVar

from feeds.errors import InputError
from feeds.market.mics import parse_market
from feeds.market.symbols import parse_symbol
from feeds.market.times import DAY, new_york_date, parse_time
from feeds.notice import ALL, NO_MARKET, Kind, Notice, Position, Via
from gateway.registry.rules.operators import entry_id
from gateway.web.types import Entry
from haltstate import Reason, Timestamp

SOURCE = "operator"
FURTHEST_AHEAD = 31 * DAY  # Anything later is a slip, which would lie in wait unseen.

T = TypeVar("T")


class Fields(NamedTuple):
    """What one kind of entry needs and may have, and the notice that lifts it."""

    needed: set[str]
    optional: set[str]
    lifted_by: Kind | None

    def allowed(self, lift: bool) -> set[str]:
        return self.needed | (self.optional & {"market"} if lift else self.optional)


KINDS = {
    "halt": Fields({"symbol"}, {"market", "reason", "resume_at"}, Kind.RESUME),
    "venue_halt": Fields({"symbol", "venue"}, set(), Kind.VENUE_RESUME),
    "market_wide": Fields({"level"}, set(), Kind.MARKET_WIDE),
    "value_outage": Fields({"symbol"}, {"market"}, Kind.VALUE_OUTAGE),
    "resume_time": Fields({"symbol", "resume_at"}, {"market"}, None),
}
FIELDS = ("symbol", "market", "venue", "level", "reason", "resume_at")
BREAKER_REASONS = {Reason.MARKET_WIDE_1, Reason.MARKET_WIDE_2, Reason.MARKET_WIDE_3}
_TIME_OF_DAY = re.compile(r"\s*\d\d?:")


def notice_of(
    entry: Entry,
    *,
    lift: bool,
    now: int,
    listings: Mapping[str, str | None],
    listing_markets: Collection[str],
    position: Position | None = None,
) -> Notice:
    kind = _kind(entry, lift)
    operator = _name(entry.operator)
    symbol = ALL if entry.symbol == ALL else parsed("symbol", parse_symbol, entry.symbol)
    given = parsed("market", parse_market, entry.market)
    listed = listings.get(symbol or ALL)
    if symbol == ALL and entry.venue is None:
        _check_whole_market(entry, given, listing_markets)
    elif given and listed and given != listed:
        raise InputError(f"market: {symbol} is listed on {listed}, not {given}; for one venue's own halt, give `venue`")

    read_time = partial(_time, now=now)
    at = parsed("at", read_time, entry.at) or now
    until = parsed("resume_at", read_time, entry.resume_at)
    if until is not None and until < at:
        raise InputError(f"resume_at: {until} is before the entry's own time, {Timestamp(at)}; give `at` too")

    return Notice(
        source=SOURCE,
        via=Via.OPERATOR,
        market=parsed("venue", parse_market, entry.venue) or given or listed or NO_MARKET,
        kind=kind,
        symbol=symbol,
        at=int(at),
        sent_at=now,
        received_at=now,
        reason=parsed("reason", _reason, entry.reason),
        listing_market=given if symbol != ALL and listed is None else None,
        until=None if until is None else int(until),
        level=entry.level,
        on=not lift if kind in (Kind.MARKET_WIDE, Kind.VALUE_OUTAGE) else None,
        operator=operator,
        note=entry.note or None,
        position=position,
    )


def withdrawal_of(entry: Notice, operator: str, note: str | None, now: int) -> Notice:
    return Notice(
        source=SOURCE,
        via=Via.OPERATOR,
        market=entry.market,
        kind=Kind.WITHDRAW,
        symbol=entry.symbol or ALL,
        at=now,
        sent_at=now,
        received_at=now,
        operator=_name(operator),
        note=note or None,
        withdraws=entry_id(entry),
    )


def parsed(name: str, parse: Callable[[str], T], text: str | None) -> T | None:
    try:
        return None if text is None else parse(text)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _name(operator: str) -> str:
    if not operator.strip() or not operator.isprintable():
        raise InputError("operator: give a person's name, on one line")
    return operator.strip()


def _kind(entry: Entry, lift: bool) -> Kind:
    needed, _, lifted_by = KINDS[entry.kind]
    if lift and lifted_by is None:
        raise InputError("a resume time cannot be lifted; declare another, or lift the halt")
    allowed = KINDS[entry.kind].allowed(lift)
    for field in FIELDS:
        given = getattr(entry, field) is not None
        if field in needed and not given:
            raise InputError(f"a {entry.kind} entry needs `{field}`")
        if given and field not in allowed:
            raise InputError(f"`{field}` has no meaning when {'lifting' if lift else 'declaring'} a {entry.kind}")
    return lifted_by if lift and lifted_by else Kind(entry.kind)


def _check_whole_market(entry: Entry, market: str | None, listing_markets: Collection[str]) -> None:
    if entry.kind == "value_outage":
        raise InputError("a value outage is of one product; give its symbol")
    if market is None:
        raise InputError("`*` needs `market` (all that it lists) or `venue` (all that it trades)")
    if market not in listing_markets:
        raise InputError(f"market: {market} is not a listing market; use one of {', '.join(sorted(listing_markets))}")
    if entry.reason and _reason(entry.reason) in BREAKER_REASONS:
        raise InputError("a circuit breaker stops every market; give `level` in place of `*` and `reason`")


def _reason(typed: str) -> str:
    reason = re.sub(r"[- ]", "_", typed.strip().lower())
    known = [str(each) for each in Reason]
    if reason not in known:
        choices = " or ".join(get_close_matches(reason, known, 2)) or f"one of {', '.join(known)}"
        raise InputError(f"{typed!a} is not a reason; use {choices}")
    return reason


def _time(typed: str, now: int) -> Timestamp:
    """A time of day alone is today's in New York, by the gateway's clock."""
    at = parse_time(f"{new_york_date(now)} {typed}" if _TIME_OF_DAY.match(typed) else typed)
    if ":" not in typed:
        raise InputError(f'"{typed}" has no time of day; add one')
    if at > now + FURTHEST_AHEAD:
        raise InputError(f'"{typed}" is more than {FURTHEST_AHEAD // DAY} days ahead; check the date')
    return at

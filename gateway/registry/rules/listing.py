"""Where a symbol is listed, and whether it still is.

A1: a security has one Primary Listing Market, and each notice is judged by the listing in force at its own time.
A6: tickers move and are reused. A later directory that lists a symbol on another market, or again after it had left,
tells of a new security. A symbol that has left the directory, and that no feed names, is unknown.
"""

from bisect import bisect_right
from collections.abc import Iterable
from datetime import date

from feeds.market.calendar import Calendar
from feeds.notice import Kind, Notice, Via
from gateway.registry.order import said_at, version_order

_LISTING_KINDS = (Kind.LISTING, Kind.DELISTED)


def from_directory(notice: Notice) -> bool:
    return notice.kind is Kind.LISTING and notice.via is Via.VENDOR


def undated(notice: Notice) -> bool:
    """A directory file says nothing of when a listing began, so a symbol's first entry reaches back in time."""
    return notice.restated and from_directory(notice) and notice.on is not False


def current_until(notice: Notice, calendar: Calendar) -> int:
    """Feeds name their symbols and restate their halts every day. What one does not repeat, it no longer shows."""
    return calendar.hours(calendar.next_trading_day(calendar.trade_date(said_at(notice)))).end


class Listing:
    """One symbol's Primary Listing Market through time."""

    __slots__ = ("_markets", "_times", "current", "evidence", "left", "moves", "new_securities")

    def __init__(self, notices: Iterable[Notice], now: int) -> None:
        self._times: list[int] = []
        self._markets: list[str] = []
        self.moves: list[Notice] = []  # Those that changed the listing market.
        self.new_securities: list[Notice] = []
        self.left: Notice | None = None  # The directory dropped it, and has not listed it since.
        self.evidence: dict[object, Notice] = {}  # The latest of each sort, for compaction.

        entries = [notice for notice in notices if notice.listing_market or notice.kind in _LISTING_KINDS]
        if len(entries) > 1:
            entries.sort(key=_order)
        if first := next(filter(undated, entries), None):
            self._move(first, first.market, 0)

        listed_since: dict[str, date] = {}
        latest = in_directory = first.market if first else ""
        outranked = False
        for notice in entries:
            market = _market(notice)
            if notice.at > now and undated(notice) and notice is not first:
                continue
            if notice.kind is Kind.LISTING and notice.on is False:
                if market == in_directory:  # Otherwise another file has listed it on its new market already.
                    self.left = self.evidence["left"] = notice
                continue
            if notice.kind is Kind.DELISTED:
                # The market that a symbol has left may delete it after the new one has listed it.
                latest, outranked = latest or market, False
            elif not from_directory(notice):
                latest, outranked = market, not notice.doubtful
            else:
                # Feeds and pages outrank a directory, but a directory that changes its own entry is news.
                if not outranked or self.left or in_directory not in ("", market):
                    if (self.left or latest not in ("", market)) and not notice.listed_since:  # Not a dual listing.
                        self.new_securities.append(notice)
                    latest, outranked = market, False
                in_directory, self.left = market, None
            if notice.listed_since:
                listed_since[market] = notice.listed_since
            if notice.kind is Kind.LISTING and (notice.listed_since or market not in listed_since):
                self.evidence[from_directory(notice), market] = notice
            primary = min(listed_since, key=lambda m: (listed_since[m], m)) if latest in listed_since else latest
            if primary and [primary] != self._markets[-1:]:
                self._move(notice, primary, notice.at)
        self.current = self._markets[-1] if self._markets else None

    def at(self, time: int) -> str | None:
        index = bisect_right(self._times, time)
        return self._markets[index - 1] if index else None

    def _move(self, notice: Notice, market: str, at: int) -> None:
        self._times.append(at)
        self._markets.append(market)
        self.moves.append(notice)


def _market(notice: Notice) -> str:
    return notice.market if notice.kind is Kind.LISTING else notice.listing_market or ""


def _order(notice: Notice) -> tuple[object, ...]:
    return (
        (notice.at, not from_directory(notice), notice.on is not False, version_order(notice)),
        (_market(notice), notice.kind, notice.listed_since or date.max, notice.doubtful, notice.restated),
    )

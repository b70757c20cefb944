"""Who is speaking.

A1: a security has one Primary Listing Market, and each notice is judged by the listing in force at its own time.
"""

from bisect import bisect_right
from collections.abc import Iterable
from datetime import date
from enum import IntEnum

from feeds.notice import Kind, Notice, Via


class Rank(IntEnum):
    """Best first. Up to OPERATOR a voice is official; the next two are reports."""

    SIP = 0
    DIRECT = 1
    OPERATOR = 2
    OWN_PAGE = 3
    REPORT = 4
    RELAY = 5

    @property
    def voice(self) -> str:
        return "official" if self <= Rank.OPERATOR else "relay" if self is Rank.RELAY else "report"


_WHEN_LISTING = {
    Via.SIP: Rank.SIP,
    Via.DIRECT: Rank.DIRECT,
    Via.OPERATOR: Rank.OPERATOR,
    Via.PAGE: Rank.OWN_PAGE,
    Via.VENDOR: Rank.REPORT,
}
_OTHERWISE = _WHEN_LISTING | {Via.SIP: Rank.RELAY, Via.DIRECT: Rank.RELAY, Via.PAGE: Rank.REPORT}


def rank_of(notice: Notice, listing_market: str | None) -> Rank:
    return (_WHEN_LISTING if notice.market == listing_market else _OTHERWISE)[notice.via]


def from_directory(notice: Notice) -> bool:
    return notice.kind is Kind.LISTING and notice.via is Via.VENDOR


def undated(notice: Notice) -> bool:
    """A directory file says nothing of when a listing began, so a symbol's first such word reaches back in time."""
    return notice.restated and from_directory(notice)


class Listing:
    """One symbol's Primary Listing Market through time."""

    __slots__ = ("_markets", "_times", "current", "evidence", "moves")

    def __init__(self, notices: Iterable[Notice], now: int) -> None:
        self._times: list[int] = []
        self._markets: list[str] = []
        self.moves: list[Notice] = []  # The words that changed the listing.
        self.evidence: dict[tuple[bool, str], Notice] = {}  # The latest word for each market, from files and not.

        words = [notice for notice in notices if notice.listing_market or notice.kind is Kind.LISTING]
        words.sort(key=_word_order)
        first_file = next(filter(undated, words), None)
        if first_file is not None:
            words = [first_file, *(w for w in words if w is not first_file and (w.at <= now or not undated(w)))]

        listed_since: dict[str, date] = {}
        latest = in_directory = ""
        outranked = False
        for word in words:
            market = word.market if word.kind is Kind.LISTING else word.listing_market or ""
            if word.kind is Kind.DELISTED and latest:
                continue  # The market that a symbol has left may delete it after the new one has listed it.
            if not from_directory(word):
                latest, outranked = market, True
            else:
                # Feeds and pages outrank a directory, but a directory that changes its own entry is news.
                if not outranked or in_directory not in ("", market):
                    latest, outranked = market, False
                in_directory = market
            if word.listed_since:
                listed_since[market] = word.listed_since
            if word.kind is Kind.LISTING and (word.listed_since or market not in listed_since):
                self.evidence[from_directory(word), market] = word
            primary = min(listed_since, key=lambda m: (listed_since[m], m)) if latest in listed_since else latest
            if not self._markets or primary != self._markets[-1]:
                self._times.append(0 if word is first_file else word.at)
                self._markets.append(primary)
                self.moves.append(word)
        self.current = self._markets[-1] if self._markets else None

    def at(self, time: int) -> str | None:
        index = bisect_right(self._times, time)
        return self._markets[index - 1] if index else None


def _word_order(notice: Notice) -> tuple[int, bool, int, str, str, date]:
    version = notice.received_at if notice.via is Via.PAGE else notice.sent_at
    market = notice.market if notice.kind is Kind.LISTING else notice.listing_market or ""
    return notice.at, not from_directory(notice), version, market, notice.kind, notice.listed_since or date.max

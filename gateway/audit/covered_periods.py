"""When the record could have heard of a halt. At any other time, the lack of one proves nothing."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable
from datetime import timedelta
from functools import cache
from itertools import chain
from typing import NamedTuple

from feeds.market.times import DAY, new_york, new_york_date
from feeds.notice import DIRECTORY, LISTING_MARKETS, Kind, Notice, Via
from gateway.audit.periods import Period, outside, union, without
from gateway.audit.record import AuditRecord, FileRecord, PageRow
from gateway.sources.completeness import complete_periods

_LISTS = (Via.PAGE, Via.VENDOR)


class SourceCoverage(NamedTuple):
    source: str
    via: str
    periods: list[Period]


class Coverage:
    def __init__(self, record: AuditRecord) -> None:
        spans: defaultdict[str, list[Period]] = defaultdict(list)
        self._vias: dict[str, str] = {}
        for source, via, first, last in record.spans():
            if source != DIRECTORY and via != Via.OPERATOR:
                spans[source].append((first, last + 1))
                self._vias[source] = via
        alive_at = record.alive_at()
        self.end = max((end for _, end in chain(*spans.values())), default=0) if alive_at is None else alive_at + 1

        self._rows: defaultdict[str, list[PageRow]] = defaultdict(list)
        for row in record.page_rows() if Via.PAGE in self._vias.values() else ():
            self._rows[row[0]].append(row)
        health: defaultdict[str, list[Notice]] = defaultdict(list)
        self._markets: defaultdict[str, set[str]] = defaultdict(set)
        self._claims: list[Notice] = []
        for notice in record.notices([]):
            self._markets[notice.source].add(notice.market)
            if notice.kind in (Kind.SOURCE_UP, Kind.SOURCE_DOWN):
                health[notice.source].append(notice)
            if notice.kind in (Kind.SOURCE_COMPLETE, Kind.SOURCE_DOWN):
                self._claims.append(notice)
        self._bounds = sorted({bound for claim in self._claims for _, *bounds in claim.covers for bound in bounds})
        self._incomplete: dict[tuple[str | None, int], list[Period]] = {}
        self._watched = set(health)
        self._polled: list[Period] = []
        self._heard = {source: self._periods(source, spans[source], health[source]) for source in spans}
        self._gaps: dict[frozenset[str], list[Period]] = {}
        self._symbol_gaps = cache(self._gaps_of_carriers)

    @classmethod
    def enough(cls, record: AuditRecord, notices: list[Notice], settles: Callable[["Coverage"], bool]) -> "Coverage":
        """What one symbol's notices show, if that settles the question. All of a year's journal is slow to read."""
        part = cls(FileRecord(notices, record.alive_at()))
        return part if settles(part) else cls(record)

    @property
    def period(self) -> Period | None:
        heard = list(chain(*self._heard.values()))
        return (min(start for start, _ in heard), max(end for _, end in heard)) if heard else None

    @property
    def only_lists(self) -> bool:
        """Whether all that it has is pages and lists, which show no circuit breakers and no halts on one venue."""
        return set(self._vias.values()) == {Via.PAGE}

    def sources(self) -> list[SourceCoverage]:
        return [SourceCoverage(source, self._vias[source], self._heard[source]) for source in sorted(self._heard)]

    def gaps(self, named_by: Iterable[str], listing_market: str | None) -> list[Period]:
        """When no source that carries a symbol was heard."""
        return self._symbol_gaps(frozenset(named_by), listing_market)[0]

    def gaps_of_all(self) -> list[Period]:
        return self._unheard(self._heard)

    def gaps_but_for_lists(self, named_by: Iterable[str], listing_market: str | None) -> list[Period]:
        return self._symbol_gaps(frozenset(named_by), listing_market)[1]

    def incomplete(self, symbol: str, listing_market: str | None) -> list[Period]:
        """When a gateway was listening, but may have missed a halt of this symbol (rule G3), and no list makes up."""
        key = listing_market, bisect_right(self._bounds, symbol)  # No claim tells two such symbols apart.
        if key not in self._incomplete:
            lists = (name for name, via in self._vias.items() if via == Via.PAGE and name not in self._watched)
            listening = outside(self._unheard(self._watched & self._heard.keys()))
            known = [*outside(self._unheard(lists)), *self._complete(symbol, listing_market)]
            self._incomplete[key] = without(listening, known)
        return self._incomplete[key]

    def open_halts_known(self, symbol: str, listing_market: str | None) -> list[Period]:
        """When a gateway would have known of an open halt, however old: it was complete, or was polling a page."""
        return union([*self._polled, *self._complete(symbol, listing_market)])

    def _complete(self, symbol: str, listing_market: str | None) -> list[Period]:
        markets = [listing_market] if listing_market else LISTING_MARKETS
        return outside(gap for market in markets for gap in outside(complete_periods(self._claims, market, symbol)))

    def _gaps_of_carriers(self, named_by: frozenset[str], market: str | None) -> tuple[list[Period], list[Period]]:
        """With the pages, and without."""
        carriers = self._carriers(named_by, market)
        return self._unheard(carriers), self._unheard(name for name in carriers if self._vias[name] != Via.PAGE)

    def _unheard(self, sources: Iterable[str]) -> list[Period]:
        key = frozenset(sources)
        if key not in self._gaps:
            self._gaps[key] = outside(chain.from_iterable(self._heard[source] for source in key))
        return self._gaps[key]

    def _carriers(self, named_by: Iterable[str], listing_market: str | None) -> set[str]:
        """Pages and vendors carry every symbol.

        A feed may carry only some, so those that have named it count; if none has, those that could.
        """
        lists = {source for source, via in self._vias.items() if via in _LISTS}
        feeds = self._heard.keys() - lists
        named = feeds.intersection(named_by) or {feed for feed in feeds if self._could_carry(feed, listing_market)}
        if named.isdisjoint(self._watched):  # Lines of a followed file may bear any name; its health has just one.
            named |= {feed for feed in feeds & self._watched if self._could_carry(feed, listing_market)}
        return named | lists

    def _could_carry(self, feed: str, listing_market: str | None) -> bool:
        markets = self._markets[feed]
        if listing_market is None or not markets:
            return True
        if self._vias[feed] == Via.SIP:  # One SIP carries Nasdaq's listings, and the other all the rest.
            return ("XNAS" in markets) == (listing_market == "XNAS")
        return listing_market in markets

    def _periods(self, source: str, spans: list[Period], health: list[Notice]) -> list[Period]:
        via = self._vias[source]
        health.sort(key=lambda notice: (notice.at, notice.kind is Kind.SOURCE_DOWN))
        first, last = min(start for start, _ in spans), max(end for _, end in spans)
        # With no word on its health, a source is heard to the end of the record only if that is the same day.
        end = max(last, self.end) if health or self.end <= _midnight(last, days_later=1) else last
        up = _while_up(health, None if via in _LISTS else first, end)
        if via == Via.PAGE:
            self._polled = union([*self._polled, *up])
            return union([*up, *_days_of_rows(self._rows[source], health[0].at if health else None, end)])
        return union([*up, *(_days_of_spans(spans, health[0].at if health else end) if via == Via.VENDOR else ())])


def _while_up(health: list[Notice], since: int | None, end: int) -> list[Period]:
    periods = []
    for notice in health:
        if notice.kind is Kind.SOURCE_UP:
            since = notice.at if since is None else since
        elif since is not None:
            periods.append((since, notice.at))
            since = None
    return periods if since is None else [*periods, (since, end)]


def _days_of_rows(rows: list[PageRow], first_poll: int | None, end: int) -> set[Period]:
    """A history speaks for the days on which its finished halts began.

    A current page keeps old open rows but drops finished ones overnight. So it speaks only for its own day, and for a
    day on which one of its rows ended, up to when it was fetched.
    """
    days = set()
    for _, at, until, shown_at in rows:
        fetched = first_poll if shown_at is None else shown_at if shown_at > at else None
        if until is None:
            moment, limit = fetched, (fetched or 0) + 1
        else:
            moment, limit = (at, end) if fetched is None else (until, min(fetched + 1, end))
        if moment is not None and moment < limit:
            days.add((new_york_date(moment), limit))
    return {(new_york(day), min(new_york(day + timedelta(1)), limit)) for day, limit in days}


def _days_of_spans(spans: list[Period], until: int) -> list[Period]:
    """A vendor's file speaks for the days on which it tells of more than one instant."""
    periods = []
    for first, end in spans:
        if first + 1 < end <= until:
            last_start = min(end - 1, first - first % DAY + DAY - 1)  # A resumption may lie months ahead.
            periods.append((_midnight(first), min(_midnight(last_start, days_later=1), until)))
    return periods


def _midnight(at: int, days_later: int = 0) -> int:
    return new_york(new_york_date(at) + timedelta(days_later))

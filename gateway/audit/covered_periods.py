"""When the record could have heard of a halt. At any other time, the lack of one proves nothing."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import timedelta
from itertools import chain

from feeds.market.times import DAY, LATEST, new_york, new_york_date
from feeds.notice import DIRECTORY, Kind, Notice, Via
from gateway.audit.record import AuditRecord

Period = tuple[int, int]  # From the first, up to but without the second.

_LISTS = (Via.PAGE, Via.VENDOR)


class Coverage:
    def __init__(self, record: AuditRecord) -> None:
        spans: defaultdict[str, list[Period]] = defaultdict(list)
        self._vias: dict[str, str] = {}
        for source, via, first, last in record.spans():
            if source != DIRECTORY and via != Via.OPERATOR:
                spans[source].append((first, last + 1))
                self._vias[source] = via
        alive_at = record.alive_at()
        self._end = max((end for _, end in chain(*spans.values())), default=0) if alive_at is None else alive_at + 1

        health: defaultdict[str, list[Notice]] = defaultdict(list)
        self._markets: defaultdict[str, set[str]] = defaultdict(set)
        for notice in record.notices([]):
            self._markets[notice.source].add(notice.market)
            if notice.kind in (Kind.SOURCE_UP, Kind.SOURCE_DOWN):
                health[notice.source].append(notice)
        self._watched = set(health)
        self._heard = {source: self._periods(source, spans[source], health[source]) for source in spans}
        self._gaps: dict[frozenset[str], list[Period]] = {}

    @property
    def period(self) -> Period | None:
        heard = list(chain(*self._heard.values()))
        return (min(start for start, _ in heard), max(end for _, end in heard)) if heard else None

    def gaps(self, named_by: Iterable[str], listing_market: str | None) -> list[Period]:
        """When no source that carries a symbol was heard.

        Pages and vendors carry every symbol. A feed may carry only some, so those that have named it count; if none
        has, those that could.
        """
        lists = {source for source, via in self._vias.items() if via in _LISTS}
        feeds = self._heard.keys() - lists
        named = feeds.intersection(named_by) or {feed for feed in feeds if self._could_carry(feed, listing_market)}
        if named.isdisjoint(self._watched):  # Lines of a followed file may bear any name; its health has just one.
            named |= {feed for feed in feeds & self._watched if self._could_carry(feed, listing_market)}
        sources = frozenset(named | lists)
        if sources not in self._gaps:
            self._gaps[sources] = _between(chain.from_iterable(self._heard[source] for source in sources))
        return self._gaps[sources]

    def _could_carry(self, feed: str, listing_market: str | None) -> bool:
        markets = self._markets[feed]
        if listing_market is None or not markets:
            return True
        if self._vias[feed] == Via.SIP:  # One SIP carries Nasdaq's listings, and the other all the rest.
            return ("XNAS" in markets) == (listing_market == "XNAS")
        return listing_market in markets

    def _periods(self, source: str, spans: list[Period], health: list[Notice]) -> list[Period]:
        health.sort(key=lambda notice: (notice.at, notice.kind is Kind.SOURCE_DOWN))
        first, last = min(start for start, _ in spans), max(end for _, end in spans)
        # With no word on its health, a source is heard to the end of the record only if that is the same day.
        end = max(last, self._end) if health or self._end <= _midnight(last, days_later=1) else last
        if self._vias[source] in _LISTS:
            periods, since = _listed_days(spans, health[0].at if health else end), None
        else:
            periods, since = [], first
        for notice in health:
            if notice.kind is Kind.SOURCE_UP:
                since = notice.at if since is None else since
            elif since is not None:
                periods.append((since, notice.at))
                since = None
        if since is not None:
            periods.append((since, end))
        return [(start, end) for start, end in periods if start < end]


def _listed_days(spans: list[Period], until: int) -> list[Period]:
    """A saved list speaks for the days on which its halts began. A lone row is only an old halt, still open."""
    periods = []
    for first, end in spans:
        if first + 1 < end <= until:
            last_start = min(end - 1, first - first % DAY + DAY - 1)  # A resumption may lie months ahead.
            periods.append((_midnight(first), min(_midnight(last_start, days_later=1), until)))
    return periods


def _midnight(at: int, days_later: int = 0) -> int:
    return new_york(new_york_date(at) + timedelta(days_later))


def _between(periods: Iterable[Period]) -> list[Period]:
    gaps, reached = [], 0
    for start, end in (*sorted(periods), (LATEST, LATEST)):
        if start > reached:
            gaps.append((reached, start))
        reached = max(reached, end)
    return gaps

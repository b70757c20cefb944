"""What an audit reads: the journal, or the notices of some files."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice
from typing import Protocol

from feeds.market.times import DAY
from feeds.notice import ALL, Kind, Notice
from gateway.registry import Registry, Rulebook
from gateway.registry.order import is_row

# A registry holds a batch of symbols at once, and each reads again all that concerns the whole market. So batches are
# large where symbols have few notices.
_SMALL_BATCH, _LARGE_BATCH = 200, 600
_FEW_NOTICES = 50  # For each symbol.

PageRow = tuple[str, int, int | None, int | None]  # Its source, `at`, `until` and `shown_at`.


class AuditRecord(Protocol):
    def notices(self, symbols: Collection[str]) -> Iterable[Notice]:
        """Those of these symbols, and all that name no symbol or `*`."""

    def symbols(self, kinds: Collection[Kind] | None = None) -> Iterable[str]:
        """Every symbol that has a notice, or one of these kinds."""

    def spans(self) -> Iterable[tuple[str, str, int, int]]:
        """For each source and UTC day: the source, its `via`, and its first and last time. Listings do not count."""

    def page_rows(self) -> Iterable[PageRow]:
        """Each halt that a page or list gave."""

    def alive_at(self) -> int | None:
        """The last time that the record vouches for."""


class FileRecord:
    def __init__(self, notices: Iterable[Notice], last_at: int | None) -> None:
        self._last_at = last_at
        self._by_symbol: defaultdict[str, list[Notice]] = defaultdict(list)
        for notice in notices:
            self._by_symbol[notice.symbol or ALL].append(notice)

    def notices(self, symbols: Collection[str]) -> Iterable[Notice]:
        return chain.from_iterable(self._by_symbol.get(symbol, ()) for symbol in dict.fromkeys((ALL, *symbols)))

    def symbols(self, kinds: Collection[Kind] | None = None) -> Iterable[str]:
        return [
            symbol
            for symbol, notices in self._by_symbol.items()
            if symbol != ALL and (kinds is None or any(notice.kind in kinds for notice in notices))
        ]

    def spans(self) -> Iterable[tuple[str, str, int, int]]:
        times: defaultdict[tuple[str, str, int], list[int]] = defaultdict(list)
        for notice in chain.from_iterable(self._by_symbol.values()):
            if notice.kind is not Kind.LISTING:
                times[notice.source, notice.via, notice.at // DAY] += notice.at, max(notice.at, notice.until or 0)
        return [(source, via, min(ats), max(ats)) for (source, via, _), ats in times.items()]

    def page_rows(self) -> Iterable[PageRow]:
        rows = filter(is_row, chain.from_iterable(self._by_symbol.values()))
        return [(row.source, row.at, row.until, row.shown_at) for row in rows]

    def alive_at(self) -> int | None:
        return self._last_at


class WithDirectory:
    """A record, and the listings of some directory files."""

    def __init__(self, record: AuditRecord, listings: Iterable[Notice]) -> None:
        self._record, self._listings = record, FileRecord(listings, None)
        self.spans, self.page_rows, self.alive_at = record.spans, record.page_rows, record.alive_at

    def symbols(self, kinds: Collection[Kind] | None = None) -> Iterable[str]:
        return {*self._listings.symbols(kinds), *self._record.symbols(kinds)}

    def notices(self, symbols: Collection[str]) -> Iterable[Notice]:
        return chain(self._listings.notices(symbols), self._record.notices(symbols))


def batches(record: AuditRecord, symbols: Iterable[str]) -> Iterator[tuple[list[str], list[Notice]]]:
    """The symbols in order, some at a time, with their notices and the shared ones."""
    unread, size = iter(sorted(set(symbols) - {ALL})), _SMALL_BATCH
    while batch := list(islice(unread, size)):
        notices = list(record.notices(batch))
        size = _LARGE_BATCH if len(notices) < _FEW_NOTICES * len(batch) else _SMALL_BATCH
        yield batch, notices


def registry_of(notices: Iterable[Notice], rulebook: Rulebook) -> Registry:
    registry = Registry(rulebook)
    for notice in notices:
        registry.add(notice)
    return registry

"""When the lack of a halt does not show that a symbol could trade. Every audit asks here, so that they agree."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from enum import StrEnum, auto
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

from feeds.market.times import LATEST
from feeds.notice import Kind, Notice
from gateway.audit.covered_periods import Coverage
from gateway.audit.periods import Period, without
from gateway.audit.record import AuditRecord, batches, registry_of
from gateway.registry import Registry, Rulebook
from gateway.registry.order import is_row
from gateway.registry.rules.saved_lists import is_saved
from haltstate import Halt

_SOURCE, _MARKET, _LISTING_MARKET = attrgetter("source"), attrgetter("market"), attrgetter("listing_market")


class Cause(StrEnum):
    """Why a row could not be judged."""

    UNREADABLE = auto()
    UNKNOWN_VENUE = auto()
    UNKNOWN_LISTING = auto()
    DELISTED = auto()
    END_UNKNOWN = auto()
    NOT_COVERED = auto()
    UNKNOWN_SYMBOL = auto()


class Limit(StrEnum):
    """What the record cannot show, though it covers the time."""

    ONLY_LISTS = auto()
    INCOMPLETE = auto()


class Doubt(NamedTuple):
    periods: list[Period]
    cause: Cause
    detail: str


class SymbolRecord:
    """What the record holds of one symbol. `notices` are its own, and `registry` has those and the shared ones."""

    def __init__(self, symbol: str, notices: list[Notice], registry: Registry, coverage: Coverage, now: int) -> None:
        self.symbol, self.notices, self.registry = symbol, notices, registry
        self._coverage, self._now = coverage, now
        self._sources = frozenset(map(_SOURCE, notices))
        self.by_kind: dict[Kind, list[Notice]] = {}
        for notice in notices:
            self.by_kind.setdefault(notice.kind, []).append(notice)
        listings, halts = self.by_kind.get(Kind.LISTING, ()), self.by_kind.get(Kind.HALT, ())

        named = {*map(_MARKET, listings), *map(_LISTING_MARKET, notices)} - {None}
        self.listing_market = registry.state(symbol, now).listing_market if len(named) > 1 else next(iter(named), None)
        # Rule A8: when a saved row's halt, which has no end, was no longer known to hold.
        endless = [halt for halt in halts if is_saved(halt) and halt.until is None]
        self.unknown_periods: list[Period] = registry.unknown_periods(symbol, now) if endless else []

    @cached_property
    def page_rows(self) -> list[Notice]:
        """In the order of their times."""
        return sorted(filter(is_row, self.notices), key=attrgetter("at"))

    def known_end(self, halt: Halt) -> int:
        """Until when the halt is known to have held."""
        if halt.ended_at:
            return halt.ended_at
        lapses = (start for start, end in self.unknown_periods if end == LATEST and self._is_own(halt))
        return next(lapses, LATEST)

    def gaps(self) -> list[Period]:
        return self._coverage.gaps(self._sources, self.listing_market)

    def end_unknown(self) -> list[Period]:
        """The parts of `unknown_periods` in which no running gateway could tell that the halt was over."""
        return without(self.unknown_periods, self._coverage.open_halts_known(self.symbol, self.listing_market))

    def doubts(self, market_halts: Collection[Halt]) -> Iterator[Doubt]:
        """All but `gaps`. The gravest come first."""
        if market_halts and self.listing_market is None:
            wide: list[Period] = [(halt.started_at, halt.ended_at or LATEST) for halt in market_halts]
            detail = "a market had halted all that it lists, and this one's listing is not known"
            yield Doubt(wide, Cause.UNKNOWN_LISTING, detail)
        if Kind.DELISTED in self.by_kind:
            delisted = [(start, end or LATEST) for start, end in self.registry.delistings(self.symbol, self._now)]
            yield Doubt(delisted, Cause.DELISTED, "the symbol was delisted")
        if self.unknown_periods:
            detail = "an earlier halt has no end in the saved lists, and may or may not have held"
            yield Doubt(self.end_unknown(), Cause.END_UNKNOWN, detail)

    def limits(self) -> Iterator[tuple[Limit, list[Period]]]:
        yield Limit.ONLY_LISTS, self._coverage.gaps_but_for_lists(self._sources, self.listing_market)
        yield Limit.INCOMPLETE, self._coverage.incomplete(self.symbol, self.listing_market)

    def _is_own(self, halt: Halt) -> bool:
        return any(halt.id == own.id for own in self.registry.own_halts(self.symbol, self._now))


def symbol_records(
    record: AuditRecord, symbols: Iterable[str], rulebook: Rulebook, coverage: Coverage, now: int
) -> Iterator[SymbolRecord]:
    for batch, notices in batches(record, symbols):
        registry = registry_of(notices, rulebook)
        own: defaultdict[str | None, list[Notice]] = defaultdict(list)
        for notice in notices:
            own[notice.symbol].append(notice)
        for symbol in batch:
            yield SymbolRecord(symbol, own[symbol], registry, coverage, now)


def describe_gap(start: int, end: int) -> str:
    if not start:
        return "before its sources were first heard"
    return "after its sources were last heard" if end == LATEST else "while its sources were down or not recorded"

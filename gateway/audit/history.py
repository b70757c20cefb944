"""Which halts there were."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from feeds.market.times import LATEST
from feeds.notice import ALL, Kind
from gateway.audit.covered_periods import Coverage
from gateway.audit.periods import uncovered_days
from gateway.audit.record import AuditRecord, batches, registry_of
from gateway.registry import Rulebook
from haltstate import Halt

_MAY_START_A_HALT = (Kind.HALT, Kind.QUOTE)


def history(
    record: AuditRecord,
    rulebook: Rulebook,
    now: int,
    symbol: str | None = None,
    since: int | None = None,
    until: int | None = None,
    *,
    began: bool = False,
) -> list[Halt]:
    """The halts that held at some time from `since` to `until` or, with `began`, that began then. By start.

    A symbol's include its part in circuit breakers and `*` halts. With no symbol, each of those is listed once.
    """
    halts = (
        halt
        for halt in _halts(record, rulebook, now, symbol)
        if (until is None or halt.started_at <= until)
        and (since is None or halt.started_at >= since or (not began and (halt.ended_at or LATEST) > since))
    )
    return sorted(halts, key=lambda halt: (halt.started_at, halt.symbol))


class HistoryCoverage(NamedTuple):
    coverage: Coverage
    days_lacking: list[date] | None  # See `uncovered_days`.
    named: bool  # Whether any source has named the symbol.


def history_coverage(
    record: AuditRecord,
    rulebook: Rulebook,
    now: int,
    symbol: str | None,
    since: int | None,
    until: int | None,
    *,
    found: bool,
) -> HistoryCoverage:
    """What `history` could have missed. If it `found` halts and was given no period, it has said all that was asked."""
    notices = list(record.notices([symbol] if symbol else []))
    named_by = {notice.source for notice in notices if notice.symbol == symbol}
    listing_market = registry_of(notices, rulebook).state(symbol, now).listing_market if symbol else None

    def lacking(coverage: Coverage) -> list[date] | None:
        if found and since is None and until is None:
            return []
        gaps = coverage.gaps_of_all() if symbol in (None, ALL) else coverage.gaps(named_by, listing_market)
        return uncovered_days(gaps, since, until, rulebook.calendar)

    def settles(coverage: Coverage) -> bool:
        return coverage.period is not None and lacking(coverage) == [] and not coverage.only_lists

    coverage = Coverage.enough(record, notices, settles)
    return HistoryCoverage(coverage, lacking(coverage), bool(named_by))


def _halts(record: AuditRecord, rulebook: Rulebook, now: int, symbol: str | None) -> Iterator[Halt]:
    if symbol not in (None, ALL):
        yield from registry_of(record.notices([symbol]), rulebook).halts(symbol, now)
        return
    yield from registry_of(record.notices([]), rulebook).market_halts(now)
    for batch, notices in batches(record, record.symbols(_MAY_START_A_HALT) if symbol is None else ()):
        registry = registry_of(notices, rulebook)
        for each in batch:
            yield from registry.own_halts(each, now)

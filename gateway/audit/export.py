"""The halts and the covered periods, as `haltstate.History` reads them."""

from collections.abc import Iterable

from feeds.market.times import LATEST
from feeds.notice import Kind
from gateway.audit.covered_periods import Coverage
from gateway.audit.doubts import SymbolRecord, symbol_records
from gateway.audit.periods import Period, outside, union
from gateway.audit.record import AuditRecord, registry_of
from gateway.registry import Rulebook
from haltstate import Halt, Timestamp
from haltstate.history import FORMAT, Export, SymbolHistory


def export(record: AuditRecord, rulebook: Rulebook, now: int) -> Export:
    coverage = Coverage(record)
    now = max(now, rulebook.calendar.next_end(now))  # What a rule ends must end, though the record stops sooner.
    shared = list(record.notices([]))
    registry = registry_of(shared, rulebook)
    market_halts = registry.market_halts(now)
    places: dict[tuple[Period, ...], int] = {}
    symbols = {}
    for each in symbol_records(record, record.symbols(), rulebook, coverage, now):
        may_have_halted = market_halts or any(notice.kind in (Kind.HALT, Kind.QUOTE) for notice in each.notices)
        halts = each.registry.halts(each.symbol, now) if may_have_halted else []
        symbols[each.symbol] = SymbolHistory(
            covered=places.setdefault(tuple(each.gaps()), len(places)),
            halts=halts,
            halted=_held(each, halts, coverage),
            unknown=_written(period for doubt in each.doubts(market_halts) for period in doubt.periods),
        )
    unnamed = SymbolRecord("", [], registry, coverage, now)
    return Export(
        format=FORMAT,
        covered=[_written(outside(gaps)) for gaps in places],
        symbols=symbols,
        all_halted=_held(unnamed, registry.halts(unnamed.symbol, now), coverage),
        only_lists=coverage.only_lists,
    )


def _held(record: SymbolRecord, halts: list[Halt], coverage: Coverage) -> list[tuple[Timestamp, Timestamp]]:
    """Of a halt that is still open, nothing is known after the record ends."""
    ends = (coverage.end if end == LATEST else end for end in map(record.known_end, halts))
    return _written((halt.started_at, end) for halt, end in zip(halts, ends, strict=True))


def _written(periods: Iterable[Period]) -> list[tuple[Timestamp, Timestamp]]:
    return [(Timestamp(start), Timestamp(end)) for start, end in union(periods)]

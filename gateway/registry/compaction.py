"""Which old notices a running registry still needs. Dropping the rest keeps memory and start-up time flat."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date

from msgspec.structs import replace

from feeds.notice import Kind, Notice
from gateway.registry.context import RuleContext
from gateway.registry.evaluation import SymbolEvaluation
from gateway.registry.market_events import MarketEvents
from gateway.registry.order import is_row, said_at
from gateway.registry.rules.operational_halts import venue_halts
from gateway.registry.rules.operators import withdrawn
from gateway.registry.rules.start_time import HaltRecord


def needed_by_symbol(evaluation: SymbolEvaluation, cut: int) -> list[Notice]:
    """The notices before `cut` that the symbol's state rests on. `evaluation.state()` must have been called."""
    listing = evaluation.listing
    needed = [*evaluation.context.relied_on, *listing.evidence.values(), *listing.new_securities]
    needed += (move for move in listing.moves if move.kind is Kind.LISTING)
    needed += filter(None, [evaluation.sequence.deletions.in_force])
    needed += [notice for notice in evaluation.notices if notice.kind is Kind.BAND][-1:]
    return needed + _evidence(evaluation.own, cut) + _evidence(evaluation.wide, cut)


def shared_behind(evaluation: SymbolEvaluation, events: MarketEvents) -> list[Notice]:
    """The shared notices without which the symbol's own would read otherwise. Call `evaluation.state()` first.

    Without its breaker, say, a `market_wide_1` halt that the rule released would be a halt that never ends.
    """
    trade_date = evaluation.context.rulebook.calendar.trade_date
    halts = (notice for notice in evaluation.notices if notice.kind in (Kind.HALT, Kind.QUOTE))
    needed = _breaker_notices(events, {trade_date(halt.at) for halt in halts} if events.breakers else set(), trade_date)
    needed += evaluation.context.relied_on
    for record in evaluation.wide:
        if any(notice.symbol == evaluation.symbol for notice in record.evidence):
            needed += record.evidence
    return [notice for notice in needed if notice.symbol != evaluation.symbol]


def needed_by_market(events: MarketEvents, context: RuleContext, cut: int) -> list[Notice]:
    """The last breaker and the last `*` halts stay, since they are some symbol's `last_halt`."""
    days = {breaker.day for breaker in events.breakers[-1:]}
    needed = _breaker_notices(events, days, context.rulebook.calendar.trade_date)
    for records in events.listing_halts(context).values():
        needed += _evidence(records, cut)
    venue_halts(events.venue_wide, context)
    return needed + context.relied_on


def needed_of_source(notices: Sequence[Notice], needed: set[int], cut: int) -> list[Notice]:
    """The last one before `cut`, and the end of each outage that is kept, or the source would seem down ever since."""
    found, down = [notice for notice in notices if notice.at < cut][-1:], False
    for notice in notices:
        if notice.kind is Kind.SOURCE_DOWN:
            down |= id(notice) in needed
        elif down:
            found.append(notice)
            down = False
    return found


def split(notices: list[Notice], needed: set[int], cut: int) -> tuple[list[Notice], list[Notice]]:
    """Those to keep, and those to drop. `needed` holds the `id` of each."""
    stays = {id(notice) for notice in notices if id(notice) in needed or said_at(notice) >= cut}
    for pair in withdrawn(notices).items():
        if any(id(notice) in stays for notice in pair):
            stays.update(map(id, pair))
    # The journal cannot tell two receipts of one row apart, so they stay or go together.
    rows = {replace(notice, received_at=0) for notice in notices if is_row(notice) and id(notice) in stays}
    stays.update(id(notice) for notice in notices if rows and replace(notice, received_at=0) in rows)
    return [notice for notice in notices if id(notice) in stays], [n for n in notices if id(n) not in stays]


def _breaker_notices(events: MarketEvents, days: set[date], trade_date: Callable[[int], date]) -> list[Notice]:
    ends = [(breaker.halt.started_at, breaker.ends_at) for breaker in events.breakers if breaker.day in days]
    return [n for n in events.breaker_notices if trade_date(n.at) in days or any(a <= n.at <= b for a, b in ends)]


def _evidence(records: Iterable[HaltRecord], cut: int) -> list[Notice]:
    by_end = sorted(records, key=lambda record: (record.halt.ended_at is None, record.halt.ended_at))
    old = [record for record in by_end if record.halt.ended_at is not None and record.halt.ended_at < cut]
    ended_since = any(record.halt.ended_at is not None for record in by_end[len(old) :])
    kept = by_end[len(old) if ended_since else max(len(old) - 1, 0) :]
    return [notice for record in kept for notice in _without_repeats(record.evidence)]


def _without_repeats(evidence: list[Notice]) -> list[Notice]:
    """A halt that lasts for years is restated every morning. The first and the last of each repeat are enough."""
    first = {_repeat_key(notice): notice for notice in reversed(evidence)}
    last = {_repeat_key(notice): notice for notice in evidence}
    return [*(notice for notice in evidence if is_row(notice) and not notice.restated), *first.values(), *last.values()]


def _repeat_key(notice: Notice) -> tuple[object, ...]:
    return notice.source, notice.market, notice.kind, notice.restated, notice.reason

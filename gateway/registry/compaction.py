"""Which old notices a running registry still needs. Letting the rest go keeps memory and start-up time flat."""

from collections.abc import Iterable

from msgspec.structs import replace

from feeds.notice import Kind, Notice, Via
from gateway.registry.evaluation import SymbolEvaluation
from gateway.registry.market_events import MarketEvents
from gateway.registry.rules.operational_halts import venue_halts
from gateway.registry.rules.start_time import HaltRecord


def needed_by_symbol(evaluation: SymbolEvaluation, cut: int) -> list[Notice]:
    """The notices before `cut` that the symbol's state rests on. `evaluation.state()` must have been called."""
    needed = [*evaluation.context.relied_on, *evaluation.listing.evidence.values()]
    needed += (move for move in evaluation.listing.moves if move.kind is Kind.LISTING)
    if evaluation.sequence.delisted:
        needed.append(evaluation.sequence.delisted)
    for records in (evaluation.own, evaluation.wide):
        needed += _evidence(records, cut)
    if bands := [notice for notice in evaluation.notices if notice.kind is Kind.BAND]:
        needed.append(bands[-1])
    return needed


def shared_behind(evaluation: SymbolEvaluation, events: MarketEvents) -> list[Notice]:
    """The shared notices without which the symbol's own would read otherwise. Call `evaluation.state()` first.

    Without its breaker, say, a `market_wide_1` halt that the rule released would be a halt that never ends.
    """
    calendar = evaluation.context.rulebook.calendar
    days = {calendar.trade_date(notice.at) for notice in evaluation.notices if notice.kind in (Kind.HALT, Kind.QUOTE)}
    needed = [notice for notice in events.breaker_notices if calendar.trade_date(notice.at) in days]
    needed += evaluation.context.relied_on
    for record in evaluation.wide:
        if any(notice.symbol == evaluation.symbol for notice in record.evidence):
            needed += record.evidence
    return [notice for notice in needed if notice.symbol != evaluation.symbol]


def needed_by_market(events: MarketEvents, now: int, cut: int) -> list[Notice]:
    """The last breaker and the last `*` halts stay, since they are some symbol's `last_halt`."""
    context = events.context(now)
    needed = [states[-1] for states in events.day_starts.values()]
    for states in events.source_states.values():
        needed += [state for state in states if state.at < cut][-1:]
    if events.breakers:
        calendar, day = context.rulebook.calendar, events.breakers[-1].day
        needed += (notice for notice in events.breaker_notices if calendar.trade_date(notice.at) == day)
    for records in events.listing_halts(context).values():
        needed += _evidence(records, cut)
    venue_halts(events.venue_wide, context)
    return needed + context.relied_on


def recoveries(events: MarketEvents, needed: set[int]) -> list[Notice]:
    """An outage that is kept must keep its end, or the source would seem down ever since."""
    found = []
    for states in events.source_states.values():
        down = False
        for state in states:
            if state.kind is Kind.SOURCE_DOWN:
                down |= id(state) in needed
            elif down:
                found.append(state)
                down = False
    return found


def split(notices: list[Notice], needed: set[int], cut: int) -> tuple[list[Notice], list[Notice]]:
    """Those to keep, and those to let go. `needed` holds the `id` of each."""
    # The journal cannot tell two receipts of one row apart, so they stay or go together.
    rows = {replace(notice, received_at=0) for notice in notices if notice.via is Via.PAGE and id(notice) in needed}
    kept: list[Notice] = []
    dropped: list[Notice] = []
    for notice in notices:
        stays = id(notice) in needed or max(notice.at, notice.sent_at) >= cut
        (kept if stays or (rows and replace(notice, received_at=0) in rows) else dropped).append(notice)
    return kept, dropped


def _evidence(records: Iterable[HaltRecord], cut: int) -> list[Notice]:
    by_end = sorted(records, key=lambda record: (record.halt.ended_at is None, record.halt.ended_at))
    old = [record for record in by_end if record.halt.ended_at is not None and record.halt.ended_at < cut]
    ended_since = any(record.halt.ended_at is not None for record in by_end[len(old) :])
    kept = by_end[len(old) if ended_since else max(len(old) - 1, 0) :]
    return [notice for record in kept for notice in _without_repeats(record.evidence)]


def _without_repeats(evidence: list[Notice]) -> list[Notice]:
    """A halt that lasts for years is restated every morning. The first and the last of each repeat are enough."""
    rows = [notice for notice in evidence if notice.via is Via.PAGE and not notice.restated]
    first = {_repeat_key(notice): notice for notice in reversed(evidence)}
    last = {_repeat_key(notice): notice for notice in evidence}
    return [*rows, *first.values(), *last.values()]


def _repeat_key(notice: Notice) -> tuple[object, ...]:
    return notice.source, notice.market, notice.kind, notice.restated, notice.reason

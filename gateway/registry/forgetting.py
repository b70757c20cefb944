"""Which old notices a running registry still needs. Letting the rest go keeps memory and start-up time flat."""

from collections.abc import Iterable

from msgspec.structs import replace

from feeds.notice import Kind, Notice, Via
from gateway.registry.backdrop import Backdrop
from gateway.registry.episode import Record
from gateway.registry.fold import Fold
from gateway.registry.operational import venue_halts


def needed_by_symbol(fold: Fold, cut: int) -> list[Notice]:
    """The notices before `cut` that the symbol's state rests on. `fold.state()` must have been called."""
    needed = [*fold.scene.relied_on, *fold.listing.evidence.values()]
    needed += (move for move in fold.listing.moves if move.kind is Kind.LISTING)
    if fold.strand.delisted:
        needed.append(fold.strand.delisted)
    for records in (fold.own, fold.wide):
        needed += _evidence(records, cut)
    if bands := [notice for notice in fold.notices if notice.kind is Kind.BAND]:
        needed.append(bands[-1])
    return needed


def shared_behind(fold: Fold, backdrop: Backdrop) -> list[Notice]:
    """The shared notices without which the symbol's own would read otherwise. Call `fold.state()` first.

    Without its breaker, say, a `market_wide_1` halt that the rule released would be a halt that never ends.
    """
    calendar = fold.scene.rulebook.calendar
    days = {calendar.trading_day(notice.at) for notice in fold.notices if notice.kind in (Kind.HALT, Kind.QUOTE)}
    needed = [notice for notice in backdrop.breaker_notices if calendar.trading_day(notice.at) in days]
    needed += fold.scene.relied_on
    for record in fold.wide:
        if any(notice.symbol == fold.symbol for notice in record.evidence):
            needed += record.evidence
    return [notice for notice in needed if notice.symbol != fold.symbol]


def needed_by_market(backdrop: Backdrop, now: int, cut: int) -> list[Notice]:
    """The last breaker and the last `*` halts stay, since they are some symbol's `last_halt`."""
    scene = backdrop.scene(now)
    needed = [states[-1] for states in backdrop.day_starts.values()]
    for states in backdrop.source_states.values():
        needed += [state for state in states if state.at < cut][-1:]
    if backdrop.breakers:
        calendar, day = scene.rulebook.calendar, backdrop.breakers[-1].day
        needed += (notice for notice in backdrop.breaker_notices if calendar.trading_day(notice.at) == day)
    for records in backdrop.listing_halts(scene).values():
        needed += _evidence(records, cut)
    venue_halts(backdrop.venue_wide, scene)
    return needed + scene.relied_on


def recoveries(backdrop: Backdrop, needed: set[int]) -> list[Notice]:
    """An outage that is kept must keep its end, or the source would seem down ever since."""
    found = []
    for states in backdrop.source_states.values():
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


def _evidence(records: Iterable[Record], cut: int) -> list[Notice]:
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

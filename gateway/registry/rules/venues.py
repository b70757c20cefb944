"""What one venue's own rules add, as its profile gives them.

F1: a venue may wait for the first price band after a resume.
F2: during a value outage a venue may not trade an ETP outside regular hours, with exceptions.
F3: how a listing market reopens a halted security.
F4: a reverse-split halt may have a fixed resume time.
"""

from collections.abc import Sequence

from msgspec.structs import replace

from feeds.market.calendar import ONE_DAY, clock_time
from feeds.market.times import SECOND, new_york, new_york_date
from feeds.notice import Kind, Notice
from gateway.registry.authority import Rank
from gateway.registry.context import RuleContext
from gateway.registry.order import RankedNotice
from gateway.registry.rulebook import Profile
from gateway.registry.rules.operators import may_end
from gateway.registry.rules.start_time import HaltRecord
from haltstate import Basis, Halt, Reason, Timestamp

_AFTER_LEVEL_3 = (Reason.MARKET_WIDE_3, Reason.MARKET_WIDE_CARRY_OVER)


def awaiting_band_since(last_halt: Halt, bands: Sequence[Notice], context: RuleContext) -> int | None:
    """F1. A symbol with no band earlier that day is taken to have none at all."""
    resumed, calendar = last_halt.ended_at, context.rulebook.calendar
    if resumed is None or last_halt.end_basis == Basis.INFERRED or any(band.at >= resumed for band in bands):
        return None
    if not any(calendar.trade_date(band.at) == calendar.trade_date(resumed) for band in bands):
        return None
    hours = calendar.regular_hours(resumed)
    if hours is None or context.reached(hours.close):
        return None
    context.say(resumed, "F1", "venues that wait for a price band may not trade until the next one")
    return resumed


def value_outage_since(
    outages: Sequence[Notice], records: Sequence[HaltRecord], notices: Sequence[RankedNotice], context: RuleContext
) -> int | None:
    """F2: since when the outage in force, if any, has stopped the venues that have this rule."""
    began = None
    for notice in sorted(outages, key=lambda n: (n.at, n.sent_at, n.on is not False, n.source)):
        if notice.on is not False:
            began = began or notice
        elif began and may_end(notice, [began]):
            began = None
        context.say(
            notice, "F2", "the value is published again" if notice.on is False else "the value is not published"
        )
    if began is None:
        return None
    context.relied_on.append(began)
    calendar = context.rulebook.calendar
    day = calendar.trade_date(context.now)
    hours = calendar.hours(day)
    context.reached(calendar.hours(day + ONE_DAY).start)
    if not calendar.is_trading_day(day) or not context.reached(hours.start):
        return None
    if not context.reached(hours.open):
        resumes = (ranked for ranked in notices if ranked.notice.kind is Kind.RESUME and ranked.rank <= Rank.OPERATOR)
        resumed = next((ranked for ranked in resumes if ranked.place > began.at and not ranked.notice.restated), None)
        return hours.start if began.at < hours.start and resumed is None else None
    if not context.reached(hours.close) or context.reached(hours.end):
        return None
    halts = (record.halt for record in records)
    halted = any(h.started_at < hours.close and (h.ended_at is None or h.ended_at >= hours.close) for h in halts)
    return max(hours.close, began.at) if halted else None


def with_listing_rules(halt: Halt, profile: Profile, context: RuleContext) -> Halt:
    """F3 and F4."""
    if profile.reverse_split_resume and halt.reason == Reason.REVERSE_SPLIT and halt.resume_at is None:
        halt = replace(halt, resume_at=Timestamp(_split_resume(halt, profile.reverse_split_resume, context)))
    if profile.reopening is None:
        return halt
    if halt.reason in _AFTER_LEVEL_3:
        return replace(halt, reopening="none")
    window = profile.closing_auction_window
    closing = window is not None and _meets_the_close(halt, window * SECOND, context)
    return replace(halt, reopening="volatility_closing_auction" if closing else profile.reopening)


def _split_resume(halt: Halt, clock: str, context: RuleContext) -> int:
    calendar = context.rulebook.calendar
    day = calendar.trade_date(halt.started_at)
    today = new_york(day, clock_time(clock))
    # It began on the eve if the trade date had turned by then, or if it was first seen in the morning's spin.
    on_the_eve = halt.start_basis == Basis.FIRST_SEEN or new_york_date(halt.started_at) < day
    if on_the_eve and halt.started_at < today and calendar.is_trading_day(day):
        return today
    return new_york(calendar.next_trading_day(day), clock_time(clock))


def _meets_the_close(halt: Halt, window: int, context: RuleContext) -> bool:
    """A halt that holds into the next day reopens in the usual way again."""
    calendar = context.rulebook.calendar
    day = calendar.trade_date(halt.ended_at or context.now)
    hours = calendar.hours(day)
    if halt.ended_at is None:
        context.reached(calendar.hours(day + ONE_DAY).close - window)
        in_window = context.reached(hours.close - window) and not context.reached(hours.end)
    else:
        in_window = hours.close - window < halt.ended_at < hours.end
    return in_window and halt.started_at < hours.close and calendar.is_trading_day(day)

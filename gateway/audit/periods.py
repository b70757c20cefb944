"""Sets of times, each a sorted list of periods that do not touch."""

from collections.abc import Iterable
from datetime import date

from feeds.market.calendar import ONE_DAY, Calendar
from feeds.market.times import LATEST, new_york_date

Period = tuple[int, int]  # From the first, up to but without the second.


def outside(periods: Iterable[Period]) -> list[Period]:
    gaps, reached = [], 0
    for start, end in (*sorted(period for period in periods if period[0] < period[1]), (LATEST, LATEST)):
        if start > reached:
            gaps.append((reached, start))
        reached = max(reached, end)
    return gaps


def union(periods: Iterable[Period]) -> list[Period]:
    return outside(outside(periods))


def without(periods: Iterable[Period], others: Iterable[Period]) -> list[Period]:
    return outside((*outside(periods), *others))


def within(periods: Iterable[Period], start: int, end: int) -> list[Period]:
    return [(max(first, start), min(last, end)) for first, last in periods if first < end and last > start]


def uncovered_days(gaps: list[Period], since: int | None, until: int | None, calendar: Calendar) -> list[date] | None:
    """The trading days of a period with a gap in regular hours. None if all of the period is a gap.

    A bound that is not given is the record's own.
    """
    heard = outside(gaps)
    start, end = since or 0, LATEST if until is None else until + 1
    if not within(heard, start, end):
        return None
    start, end = heard[0][0] if since is None else start, heard[-1][1] if until is None else end
    return regular_days(within(gaps, start, end), calendar)


def regular_days(periods: Iterable[Period], calendar: Calendar) -> list[date]:
    """The trading days whose regular hours these periods touch."""
    days = set()
    for start, end in periods:
        day = new_york_date(start)
        while (hours := calendar.hours(day)).open < end:
            if hours.close > start and calendar.is_trading_day(day):
                days.add(day)
            day += ONE_DAY
    return sorted(days)

"""Trading days and their hours, through holidays, early closes and clock changes."""

from datetime import date, time, timedelta
from functools import cache, lru_cache
from typing import NamedTuple

from msgspec import Struct

from feeds.market.times import new_york, new_york_date

ONE_DAY = timedelta(days=1)


class HoursSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """New York clock times. A `start` later than `end` means the evening before, as in a 23-hour day."""

    start: str = "04:00"
    open: str = "09:30"
    close: str = "16:00"
    end: str = "20:00"
    early_close: str = "13:00"
    early_end: str = "17:00"
    holidays: tuple[date, ...] = ()  # Besides the NYSE's, for a closing announced at short notice.
    early_closes: tuple[date, ...] = ()

    def __post_init__(self) -> None:
        start, opens, close, end = map(clock_time, (self.start, self.open, self.close, self.end))
        if not (opens < close <= end and opens < clock_time(self.early_close) <= clock_time(self.early_end)):
            raise ValueError("the hours must run in the order open, close, end")
        if opens < start < end:
            raise ValueError("start must be before open, or after end for the evening before")


def clock_time(text: str) -> time:
    try:
        clock = time.fromisoformat(text if text[1:2] != ":" else "0" + text)
    except ValueError:
        clock = None
    if clock is None or clock.tzinfo is not None:
        raise ValueError(f'"{text}" is not a New York clock time; use HH:MM')
    return clock


class Hours(NamedTuple):
    """One day: the early session from `start`, regular hours from `open` to `close`, after hours until `end`."""

    start: int
    open: int
    close: int
    end: int


class Calendar:
    def __init__(self, settings: HoursSettings) -> None:
        self._settings = settings
        self._overnight = clock_time(settings.start) >= clock_time(settings.end)
        self.hours = lru_cache(maxsize=512)(self._hours)

    def is_trading_day(self, day: date) -> bool:
        return day.weekday() < 5 and day not in self._settings.holidays and day not in _nyse("public", day.year)

    def trading_day(self, at: int) -> date:
        """The date whose trading this instant belongs to. It need not be a day on which markets open."""
        day = new_york_date(at)
        return day + ONE_DAY if self._overnight and at >= self.hours(day + ONE_DAY).start else day

    def next_trading_day(self, day: date) -> date:
        day += ONE_DAY
        while not self.is_trading_day(day):
            day += ONE_DAY
        return day

    def regular_hours(self, at: int) -> Hours | None:
        """The day's hours, if this instant lies in its regular hours."""
        day = new_york_date(at)
        hours = self.hours(day)
        return hours if hours.open <= at < hours.close and self.is_trading_day(day) else None

    def _hours(self, day: date) -> Hours:
        settings = self._settings
        early = day in settings.early_closes or day in _nyse("half_day", day.year)
        close, end = (settings.early_close, settings.early_end) if early else (settings.close, settings.end)
        start = new_york(day - ONE_DAY if self._overnight else day, clock_time(settings.start))
        return Hours(start, *(new_york(day, clock_time(clock)) for clock in (settings.open, close, end)))


@cache
def _nyse(category: str, year: int) -> frozenset[date]:
    import holidays  # Slow to load, and most replays never ask.

    return frozenset(holidays.financial_holidays("NYSE", years=year, categories=(category,)))

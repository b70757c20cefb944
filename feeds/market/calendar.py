"""The one calendar: trade dates and their hours, through holidays, early closes and clock changes.

H1: from 2026-12-06 the default day runs from 21:00 on the eve to 20:00, and the trade date turns when the day before
ends. Earlier dates keep 04:00 to 20:00. Hours set in the config win. Nothing resets at calendar midnight.
"""

from datetime import date, time, timedelta
from functools import cache, lru_cache
from typing import NamedTuple

from msgspec import Struct

from feeds.market.times import HOUR, new_york, new_york_date

ONE_DAY = timedelta(days=1)

# The first night session, as announced. Nothing dated after it was found that confirms the launch.
NIGHT_TRADING_BEGAN = date(2026, 12, 6)
NIGHT_SESSION_START = time(21)
EARLY_SESSION_START = time(4)
END_OF_DAY_GRACE = HOUR  # End of Day comes minutes after trading ends. A lost one must not raise an alarm all weekend.
NIGHT_MARKETS = frozenset(("XNAS", "ARCX", "EDGX", "MEMX", "24EQ"))  # The others still start in the morning.
SIP_TESTS_END = time(20)  # On the eve of a trading day.


class HoursSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """New York clock times. A `start` later than `end` means the evening before, as in a 23-hour day."""

    start: str | None = None  # By default 04:00, and 21:00 since night trading began.
    open: str = "09:30"
    close: str = "16:00"
    end: str = "20:00"
    early_close: str = "13:00"
    early_end: str = "17:00"
    holidays: tuple[date, ...] = ()  # Besides the NYSE's, for a closing announced at short notice.
    early_closes: tuple[date, ...] = ()

    def __post_init__(self) -> None:
        start, opens, close, end = map(clock_time, (self.start or "04:00", self.open, self.close, self.end))
        if not (opens < close <= end and opens < clock_time(self.early_close) <= clock_time(self.early_end)):
            raise ValueError("the hours must run in the order open, close, end")
        if opens < start < end:
            raise ValueError("start must be before open, or after end for the evening before")


@lru_cache(maxsize=64)
def clock_time(text: str) -> time:
    try:
        clock = time.fromisoformat(text if text[1:2] != ":" else "0" + text)
    except ValueError:
        clock = None
    if clock is None or clock.tzinfo is not None:
        raise ValueError(f'"{text}" is not a New York clock time; use HH:MM')
    return clock


@lru_cache(maxsize=512)
def _on(day: date, clock: str) -> int:
    return new_york(day, clock_time(clock))


class Hours(NamedTuple):
    """One day: the early session from `start`, regular hours from `open` to `close`, after hours until `end`."""

    start: int
    open: int
    close: int
    end: int


class Calendar:
    def __init__(self, settings: HoursSettings | None = None) -> None:
        self.settings = settings or HoursSettings()
        self.hours = lru_cache(maxsize=512)(self._hours)
        self._turn = lru_cache(maxsize=512)(self._turn_of)

    def is_trading_day(self, day: date) -> bool:
        return day.weekday() < 5 and day not in self.settings.holidays and day not in _nyse("public", day.year)

    def trade_date(self, at: int) -> date:
        """The day whose trading this instant belongs to.

        With a night session that is the next trading day to end. Without one it is the calendar date, on which markets
        need not open.
        """
        today = new_york_date(at)
        turns_at, following = self._turn(today)
        return today if at < turns_at else following

    def _turn_of(self, day: date) -> tuple[int, date]:
        """When on this calendar day the trade date turns, and to what."""
        if not self.has_night_session(day + ONE_DAY):
            return new_york(day + ONE_DAY), day + ONE_DAY
        return self.hours(day).end if self.is_trading_day(day) else new_york(day), self.next_trading_day(day)

    def has_night_session(self, day: date) -> bool:
        """Whether this day's trading begins on the evening before."""
        return self._start(day) >= clock_time(self.settings.end)

    def trades_at_night(self, market: str, day: date) -> bool:
        return market in NIGHT_MARKETS and self.has_night_session(day)

    def first_session(self, market: str, day: date, morning: time = EARLY_SESSION_START) -> int:
        """When a market begins this trade date's trading. `morning` is its time where it has no night session."""
        return self.hours(day).start if self.trades_at_night(market, day) else new_york(day, morning)

    def is_before_trading(self, market: str, at: int, morning: time = EARLY_SESSION_START) -> bool:
        """Whether the market has yet to begin this instant's trade date. That is when it restates every status."""
        return at < self.first_session(market, self.trade_date(at), morning)

    def sip_test_window(self, end_of_day: int) -> tuple[int, int]:
        """Rule H2: the times between which a SIP that sent End of Day sends only tests. (0, 0) if there are none."""
        day = new_york_date(end_of_day)
        following = self.next_trading_day(day)
        if following <= NIGHT_TRADING_BEGAN and not self.has_night_session(following):
            # Tests ran every evening, and the real Start of Day came after midnight.
            in_evening = new_york(day, time(17)) <= end_of_day < new_york(day, time(21))
            return (end_of_day, new_york(following)) if in_evening else (0, 0)
        if self.is_trading_day(day):
            if following == day + ONE_DAY or end_of_day < self.hours(day).close:
                return 0, 0
            end_of_day = max(end_of_day, self.hours(day).end)
        return end_of_day, min(new_york(following - ONE_DAY, SIP_TESTS_END), self.hours(following).start)

    def closed_since(self, at: int) -> int | None:
        """If this instant lies in a weekend or holiday on which feeds may send tests, when that time began."""
        day = new_york_date(at)
        if day < NIGHT_TRADING_BEGAN:
            return None
        if not self.is_trading_day(day) or at < self.hours(day).end:
            day = self.previous_trading_day(day)
        start, end = self.sip_test_window(self.hours(day).end)
        return start + END_OF_DAY_GRACE if start + END_OF_DAY_GRACE < at < end else None

    def next_end(self, at: int) -> int:
        """When the trading day that is running, or else the next one, ends."""
        day = new_york_date(at)
        running = self.is_trading_day(day) and at < self.hours(day).end
        return self.hours(day if running else self.next_trading_day(day)).end

    def next_trading_day(self, day: date) -> date:
        day += ONE_DAY
        while not self.is_trading_day(day):
            day += ONE_DAY
        return day

    def previous_trading_day(self, day: date) -> date:
        day -= ONE_DAY
        while not self.is_trading_day(day):
            day -= ONE_DAY
        return day

    def regular_hours(self, at: int) -> Hours | None:
        """The day's hours, if this instant lies in its regular hours."""
        day = new_york_date(at)
        if at < _on(day, self.settings.open):  # Most are asked during a morning spin, and need no list of holidays.
            return None
        hours = self.hours(day)
        return hours if at < hours.close and self.is_trading_day(day) else None

    def _start(self, day: date) -> time:
        if self.settings.start is not None:
            return clock_time(self.settings.start)
        # A day that is set to end after 21:00 leaves no room for a night session.
        fits = clock_time(self.settings.end) <= NIGHT_SESSION_START
        return NIGHT_SESSION_START if day > NIGHT_TRADING_BEGAN and fits else EARLY_SESSION_START

    def _hours(self, day: date) -> Hours:
        settings = self.settings
        early = day in settings.early_closes or day in _nyse("half_day", day.year)
        close, end = (settings.early_close, settings.early_end) if early else (settings.close, settings.end)
        start = new_york(day - ONE_DAY if self.has_night_session(day) else day, self._start(day))
        return Hours(start, *(_on(day, clock) for clock in (settings.open, close, end)))


@cache
def _nyse(category: str, year: int) -> frozenset[date]:
    import holidays  # Slow to load, and most replays never ask.

    return frozenset(holidays.financial_holidays("NYSE", years=year, categories=(category,)))

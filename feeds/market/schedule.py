"""When a source is expected to speak."""

import re
from dataclasses import dataclass
from datetime import date, time, timedelta
from typing import Self

from feeds.market.calendar import EARLY_SESSION_START, Calendar
from feeds.market.times import new_york, new_york_date, new_york_datetime

ALWAYS, DAY, REGULAR = "always", "day", "regular"
DAYTIME = "daytime"  # The day without its night session.

_RANGE = re.compile(r"([01]?\d|2[0-3]):([0-5]\d) *- *([01]?\d|2[0-3]):([0-5]\d)", re.ASCII)
_USUAL_CLOSE = time(16)


@dataclass(frozen=True, slots=True)
class Schedule:
    """One of the named spans, or two New York clock times on each trading day."""

    span: str | tuple[time, time]
    night_span: str | None = None  # Takes its place on a day that has a night session.

    @classmethod
    def parse(cls, text: str) -> Self:
        if text in (ALWAYS, DAY, REGULAR):
            return cls(text)
        match = _RANGE.fullmatch(text)
        if match is None:
            raise ValueError(f'hours "{text}" must be "day", "regular", "always" or New York times like "04:00-20:00"')
        start_hour, start_minute, end_hour, end_minute = map(int, match.groups())
        return cls((time(start_hour, start_minute), time(end_hour, end_minute)))

    def includes(self, at: int, calendar: Calendar) -> bool:
        if self.span == ALWAYS:
            return True
        today = new_york_date(at)
        days = (today, today + timedelta(1))  # A trading day may begin on the evening before.
        windows = (self._window(day, calendar) for day in days if calendar.is_trading_day(day))
        return any(start <= at < end for start, end in windows)

    def _window(self, day: date, calendar: Calendar) -> tuple[int, int]:
        hours = calendar.hours(day)
        span = self.night_span if self.night_span and calendar.has_night_session(day) else self.span
        if span == DAYTIME:
            return new_york(day, EARLY_SESSION_START), hours.end
        if isinstance(span, str):
            return (hours.open, hours.close) if span == REGULAR else (hours.start, hours.end)
        first, last = span
        start, end = new_york(day - timedelta(1) if first >= last else day, first), new_york(day, last)
        if new_york_datetime(hours.close).time() < _USUAL_CLOSE:
            end = min(end, hours.close if last <= _USUAL_CLOSE else hours.end)
        return start, end

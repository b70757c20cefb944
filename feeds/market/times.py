"""Durations in nanoseconds, and New York time."""

import re
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from feeds.errors import InputError
from haltstate import Timestamp

MILLISECOND = 1_000_000
SECOND = 1000 * MILLISECOND
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

LATEST = 7_258_118_400 * SECOND  # The year 2200. Every time is below this, and so fits a signed 64-bit integer.

NEW_YORK = ZoneInfo("America/New_York")

_TYPED = re.compile(
    r"(\d{4}-\d\d-\d\d)(?:[T ]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?)? *(Z|[+-]\d\d(?::?\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)


def new_york(day: date, clock: time = time()) -> int:
    """The instant at which New York's clocks show this."""
    return int(datetime.combine(day, clock, NEW_YORK).timestamp()) * SECOND + clock.microsecond * 1000


def new_york_datetime(at: int) -> datetime:
    """What New York's clocks show at this instant, to the second."""
    return datetime.fromtimestamp(at // SECOND, NEW_YORK)


def in_small_hours(at: int) -> bool:
    """Before the early session, when markets repeat the halts that they carry over."""
    return new_york_datetime(at).hour < 4


def new_york_date(at: int) -> date:
    return _date_of_hour(at // HOUR)


@lru_cache(maxsize=256)
def _date_of_hour(hour: int) -> date:
    return new_york_datetime(hour * HOUR).date()


def parse_time(text: str) -> Timestamp:
    """Read a time as a person types it: an ISO date, then optionally a time and an offset. No offset is New York."""
    match = _TYPED.fullmatch(text.strip())
    if match is None:
        raise InputError(f'"{text}" is not a time; use YYYY-MM-DD HH:MM:SS for New York, or add an offset')
    day, hour, minute, second, fraction, offset = match.groups("")
    try:
        moment = datetime.fromisoformat(f"{day}T{hour:0>2}:{minute:0>2}:{second:0>2}{offset.upper()}")
    except ValueError as error:
        raise InputError(f'"{text}" is not a time: {error}') from None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=NEW_YORK)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(f'"{text}" falls in a New York clock change; add an offset, -04:00 or -05:00')
    at = int(moment.timestamp()) * SECOND + int(fraction[:9].ljust(9, "0"))
    if not 0 <= at < LATEST:
        raise InputError(f'"{text}" is outside the years 1970 to 2199')
    return Timestamp(at)


def parse_until(text: str) -> int:
    """The end of a period, where a date alone stands for all of that day."""
    at = parse_time(text)
    return new_york(new_york_date(at) + timedelta(1)) - 1 if len(text.strip()) == len("YYYY-MM-DD") else at

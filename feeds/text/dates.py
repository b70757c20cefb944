"""Dates and times as people, spreadsheets and trading systems save them. What could mean two things is refused."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from enum import StrEnum, auto
from fractions import Fraction
from functools import lru_cache
from zoneinfo import ZoneInfo

from feeds.errors import InputError
from feeds.market.times import DAY, HOUR, LATEST, MILLISECOND, MINUTE, NEW_YORK, SECOND


class DateOrder(StrEnum):
    MDY = auto()
    DMY = auto()
    YMD = auto()


class AmbiguousDate(InputError):
    """A date such as 03/04/2026. `settle_order` may find the answer in the rest of its file."""


_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_DAY_NUMBER = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_PLAIN_DATES = [
    re.compile(_WEEKDAY + pattern, re.ASCII | re.IGNORECASE)
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[a-z]+)[-/.](?P<day>\d\d?)",
        r"(?P<year>(?:19|2[01])\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_DAY_NUMBER}[-/. ]*(?P<month>[a-z]+)[-/., ]*{_YEAR}",
        rf"(?P<month>[a-z]+)[-/. ]+{_DAY_NUMBER}[-/, ]+{_YEAR}",
    )
]
_NUMERIC_DATE = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)(?!\d)", re.ASCII)
_MIDNIGHT = re.compile(r"[T ]+(?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?AM)$", re.IGNORECASE)
_SHEET_EPOCH = date(1899, 12, 30)

# The date and the hour, minutes, seconds, decimals, and what follows: AM or PM, and a zone.
_CLOCK = re.compile(
    r"(\d\d[A-Za-z]{3}\d{4}:\d\d|[^:]*\d):([0-5]\d)(?::([0-5]\d)(?:[.,:](\d+))?)?([^\d:.,].*)?", re.ASCII
)
_DATE_AND_HOUR = re.compile(r"(.*?)(,? at |[-T ,;_:]+)(\d\d?)", re.ASCII | re.IGNORECASE)
_SUFFIX = re.compile(r" *(?:([ap])\.?m\b\.?)? *(.*)", re.IGNORECASE | re.DOTALL)
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])([01]?\d)(?::?([0-5]\d))?(?: ?\[.*\]| [A-Z]{3})?", re.ASCII | re.IGNORECASE)
_COMPACT = re.compile(r"((?:19|20)\d{6}|.+[-T ,;_])(\d\d)(\d\d)(\d\d)(?:[.,]?(\d{3,9})|\.(\d\d?))?(\D.*)?", re.ASCII)
_EPOCH = re.compile(r"(1\d{9}(?:\d{3}){0,3})(?:[.,](\d+))?", re.ASCII)
_AS_FLOAT = re.compile(r"(?<=\d{15})\.0$")  # Too many digits for it to be the decimals of a second.
_SERIAL = re.compile(r"([3-6]\d{4}|.+ 0)[.,](\d{1,20})", re.ASCII)
_ROUNDED = re.compile(r"\d[.,]?\d*E\+?\d+|\d\d:\d\d[.,]\d", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"\d{1,3}(?:[,. ]\d{3}){3,}", re.ASCII)
_UNITS = [10 ** (9 - decimals) for decimals in range(10)]

_ZONES: dict[str, tzinfo] = {
    **dict.fromkeys(("Z", "UTC", "GMT"), UTC),
    **dict.fromkeys(("ET", "EST", "EDT", "NY", "EASTERN"), NEW_YORK),
}


def parse_zone(text: str) -> tzinfo:
    if known := _ZONES.get(text.upper()):
        return known
    if offset := _OFFSET.fullmatch(text):
        sign, hours, minutes = offset.groups("0")
        return timezone(timedelta(hours=int(sign + hours), minutes=int(sign + minutes)))
    if "/" in text:  # Short names such as CST and IST each stand for several zones.
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(text)
    raise InputError(f'"{text}" is not a time zone; use UTC, an offset, or a name such as America/Chicago')


@lru_cache(maxsize=4096)
def parse_date(text: str, order: DateOrder | None = None) -> date:
    """Raises AmbiguousDate if `order` is needed and not given."""
    text = _MIDNIGHT.sub("", text)
    if _NUMERIC_DATE.fullmatch(text):
        readings = _readings(text)
        if order in readings:
            return readings[order]
        if order and readings:
            raise InputError(f'"{text}" is not a date in the order {order}')
        days = sorted(set(readings.values()))
        if len(days) > 1:
            raise AmbiguousDate(f'"{text}" could be {" or ".join(f"{day.day} {day:%B %Y}" for day in days)}')
        if days:
            return days[0]
    elif re.fullmatch(r"[3-6]\d{4}", text, re.ASCII):
        return _SHEET_EPOCH + timedelta(int(text))
    for pattern in _PLAIN_DATES:
        if match := pattern.fullmatch(text):
            with suppress(ValueError):
                return _date(match["year"], match["month"], match["day"])
    raise InputError(f'"{text}" is not a date; use YYYY-MM-DD')


def settle_order(cells: Iterable[tuple[int, str]], name: str) -> DateOrder | None:
    """The one order that fits every date of a file, or None if several do. Takes each cell with its line."""
    first_lines: dict[str, int] = {}
    for line, cell in cells:
        if match := _NUMERIC_DATE.search(cell) if cell[:1].isalpha() else _NUMERIC_DATE.match(cell):
            first_lines.setdefault(match[0], line)
    possible, witness = set(DateOrder), ""
    for text, line in first_lines.items():
        fitting = possible.intersection(_readings(text) or possible)
        if not fitting:
            raise InputError(f'{name}: {witness} and "{text}" on line {line} are in different orders; use YYYY-MM-DD')
        if fitting != possible:
            possible, witness = fitting, f'"{text}" on line {line}'
    return possible.pop() if len(possible) == 1 else None


def _is_date(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in (_NUMERIC_DATE, *_PLAIN_DATES))


def _readings(text: str) -> dict[DateOrder, date]:
    a, b, c = re.split(r"[-/.]", text)
    readings = {}
    for order, parts in ((DateOrder.MDY, (c, a, b)), (DateOrder.DMY, (c, b, a)), (DateOrder.YMD, (a, b, c))):
        if len(parts[0]) > 1 and len(parts[2]) < 4:
            with suppress(ValueError):
                readings[order] = _date(*parts)
    return readings


def _date(year: str, month: str, day: str) -> date:
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    return date(century + int(year), _MONTHS.get(month.lower()) or int(month), int(day))


class TimeReader:
    """Reads the times of one file.

    A time with no zone of its own is in `zone`. By default that is New York, or UTC for a FIX timestamp.
    """

    def __init__(self, order: DateOrder | None = None, zone: tzinfo | None = None) -> None:
        self._order, self._zone = order, zone
        self.zones_used: set[tzinfo] = set()  # For the times that had none of their own.
        self.hours_read: set[int] = set()  # As written.
        self._hour = lru_cache(maxsize=1 << 16)(self._start_of_hour)

    def read(self, text: str, day: str = "") -> tuple[int, int]:
        """The time, and the unit of its last digit, in nanoseconds. `day` is the date cell, if there is one."""
        match = _CLOCK.fullmatch(text)
        if match is None:
            return self._read_number(text, day)
        head, minutes, seconds, decimals, suffix = match.groups("")
        at = self._hour(head, suffix, day) + int(minutes) * MINUTE
        if decimals:
            decimals = decimals[:9]
            unit = _UNITS[len(decimals)]
            return at + int(seconds) * SECOND + int(decimals) * unit, unit
        return (at + int(seconds) * SECOND, SECOND) if seconds else (at, MINUTE)

    def _start_of_hour(self, head: str, suffix: str, day: str) -> int:
        zone = self._zone or NEW_YORK
        if match := _DATE_AND_HOUR.fullmatch(head):
            day, separator, head = match.groups()
            if separator == "-" and len(day) == 8 and day.isdigit():
                zone = self._zone or UTC
        elif not re.fullmatch("[0-9]{1,2}", head):
            raise InputError(f'"{head}:…" is not a date and a time; use YYYY-MM-DD HH:MM:SS')
        elif not day:
            raise InputError("the time has no date; give the file a date column, or add --date YYYY-MM-DD")
        half, label = _SUFFIX.findall(suffix)[0]
        hour = int(head)
        if hour > (12 if half else 23):
            raise InputError(f"{hour}{suffix if half else ''} is not an hour")
        if half:
            hour = hour % 12 + (12 if half in "pP" else 0)
        on = parse_date(day, self._order)
        moment = datetime(on.year, on.month, on.day, hour, tzinfo=parse_zone(label) if label else zone)
        if label.upper() in ("EST", "EDT"):
            # People write EST all year for New York time, and programs mean five hours behind UTC by it.
            moment = moment.replace(fold=label.upper() == "EST")
            if moment.tzname() != label.upper():
                raise InputError(f"New York was not on {label} on {on}; write ET for New York time, or an offset")
        elif moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(f"the clocks changed at {hour}:00 on {on}; add an offset")
        at = int(moment.timestamp()) * SECOND
        if not 0 <= at <= LATEST - HOUR:
            raise InputError(f"{on} is outside the years 1970 to 2199")
        self.hours_read.add(hour)
        if not label:
            self.zones_used.add(zone)
        return at

    def _read_number(self, text: str, day: str) -> tuple[int, int]:
        """A time with no colons: since the Unix epoch, as YYYYMMDDHHMMSS, or as a spreadsheet's count of days."""
        if match := _EPOCH.fullmatch(text):
            whole, decimals = match.groups("")
            digits = (whole if decimals == "0" else whole + decimals)[:19]  # ".0" is how a float prints an integer.
            unit = _UNITS[len(digits) - 10]
            return int(digits) * unit, unit
        for dated in (text, f"{day} {text}") if day else (text,):
            if match := _COMPACT.fullmatch(_AS_FLOAT.sub("", dated)):
                on, hour, minute, second, decimals, few, suffix = match.groups("")
                return self._read_clock(text, f"{hour}:{minute}:{second}", decimals or few, suffix, on.rstrip("-T ,;_"))
            if match := _SERIAL.fullmatch(dated):
                return self._read_serial(text, match[1].removesuffix(" 0"), match[2])
        if _ROUNDED.fullmatch(text):
            raise InputError(f'"{text}" was cut short by a spreadsheet; export the column again, as text')
        if _GROUPED.fullmatch(text):
            raise InputError(f'"{text}" is a time formatted as an amount; export the column again, as text')
        if _is_date(text):
            raise InputError(f'"{text}" has no time of day; export the times too')
        raise InputError(f'"{text}" is not a time; use YYYY-MM-DD HH:MM:SS' if text else "the time is empty")

    def _read_serial(self, text: str, day: str, decimals: str) -> tuple[int, int]:
        exact = Fraction(int(decimals), 10 ** len(decimals)) * DAY
        if len(decimals) < 5 and exact % (15 * MINUTE):
            raise InputError(f'"{text}" is a count of days too coarse for a time; format the column as a date and time')
        unit = MILLISECOND if len(decimals) >= 8 else SECOND
        seconds, rest = divmod(round(exact / unit) * unit, SECOND)
        clock = f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        return self._read_clock(text, clock, f"{rest // MILLISECOND:03}" if rest else "", "", day)

    def _read_clock(self, text: str, clock: str, decimals: str, suffix: str, day: str) -> tuple[int, int]:
        clock += f".{decimals}{suffix}" if decimals else suffix
        if not _CLOCK.fullmatch(clock):
            raise InputError(f'"{text}" is not a time; use YYYY-MM-DD HH:MM:SS')
        return self.read(clock, day)

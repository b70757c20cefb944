"""Times: integer nanoseconds inside, RFC 3339 UTC with nine decimals outside."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from re import ASCII, IGNORECASE, compile
from typing import Self

SECOND = 1_000_000_000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_RFC_3339 = compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:\.(\d+))?(Z|[+-]\d\d:?\d\d)", ASCII | IGNORECASE)


class Timestamp(int):
    """Nanoseconds since the Unix epoch. It compares and subtracts as an int, and prints as RFC 3339."""

    __slots__ = ()

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read an RFC 3339 time with any offset. `datetime` alone would drop the last three decimals."""
        match = _RFC_3339.fullmatch(text)
        if match is None:
            raise ValueError(f'"{text}" is not a time with an offset, such as 2026-03-02T10:00:00-05:00')
        clock, fraction, offset = match.groups("")
        try:
            return cls(_seconds(clock + offset) * SECOND + int(fraction[:9].ljust(9, "0")))
        except ValueError as error:
            raise ValueError(f'"{text}" is not a time: {error}') from None

    def to_datetime(self) -> datetime:
        """The same time in UTC, cut to microseconds."""
        return _EPOCH + timedelta(microseconds=self // 1000)

    def __str__(self) -> str:
        seconds, nanoseconds = divmod(self, SECOND)
        return f"{_clock(seconds)}.{nanoseconds:09d}Z"

    def __repr__(self) -> str:
        return f"Timestamp.parse('{self}')"


@lru_cache(maxsize=1024)
def _seconds(text: str) -> int:
    return int(datetime.fromisoformat(text.upper()).timestamp())


@lru_cache(maxsize=1024)
def _clock(seconds: int) -> str:
    return (_EPOCH + timedelta(seconds=seconds)).isoformat()[:19]

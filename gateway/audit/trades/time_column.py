"""Reads a column of times at once, where all have one shape."""

import re
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import repeat
from operator import getitem

import numpy as np

from feeds.errors import InputError
from feeds.market.times import MINUTE, SECOND
from feeds.text.dates import TimeReader
from feeds.text.memo import Memo
from feeds.text.table import clean
from gateway.audit.trades.cells import Bytes, Cells, Numbers
from gateway.audit.trades.columns import looked_up

_PAST_THE_HOUR = re.compile(r"[^:]*\d:(\d\d:\d\d(?:\.(\d{1,9}))?)(?:[^\d:.,].*)?", re.ASCII)
_UNIX_TIME = re.compile(r"1\d{9}(?:\d{3}){0,3}", re.ASCII)
_FEWEST = 8  # Fewer are quicker to read one by one.


class TimeColumnReader:
    """Only the digits after the hour are read here. `TimeReader` reads each distinct hour, with its date and zone."""

    def __init__(self, reader: TimeReader) -> None:
        self._reader = reader
        self._hours = lru_cache(1024)(lambda day, span: Memo(partial(self._start_of_hour, day, span)))

    def read(self, texts: Sequence[str], days: Sequence[str]) -> tuple[Numbers, int] | None:
        """The times and the unit of their last digit. None if they must be read one by one."""
        if len(texts) < _FEWEST:
            return None
        if _UNIX_TIME.fullmatch(texts[0]):
            return _read_unix_times(texts)
        match = _PAST_THE_HOUR.fullmatch(texts[0])
        if match is None or (rows := _right_aligned(texts)) is None:
            return None
        start, end = (at - len(texts[0]) + rows.shape[1] for at in match.span(1))
        decimals = len(match[2] or "")
        zeros, highest = (
            np.frombuffer(f"{whole}:{whole}{'.' * bool(decimals)}{digit * decimals}".encode(), np.uint8)
            for whole, digit in (("00", "0"), ("59", "9"))
        )
        digits = rows[:, start:end] - zeros  # What is below wraps round to above.
        if (digits > highest - zeros).any():
            return None
        worth = [10 * MINUTE, MINUTE, 0, 10 * SECOND, SECOND, 0, *(10**power for power in range(8, -1, -1))]
        past_the_hour = np.einsum("ij,j", digits, worth[: len(zeros)])
        rows[:, start:end] = zeros
        hours = Cells(rows)
        try:
            if days.count(days[0]) == len(days):
                starts = looked_up(self._hours(days[0], (start, end)), hours)
            else:
                starts = np.fromiter(map(getitem, map(self._hours, days, repeat((start, end))), hours), np.int64)
        except InputError:
            return None
        return starts + past_the_hour, 10 ** (9 - decimals)

    def _start_of_hour(self, day: str, span: tuple[int, int], hour: str) -> int:
        """`span` is where the minutes and seconds were taken from."""
        if (match := _PAST_THE_HOUR.fullmatch(hour)) is None or match.span(1) != span:
            raise InputError(f'"{hour}" has another shape')
        return self._reader.read(clean(hour), day)[0]


def _right_aligned(texts: Sequence[str]) -> Bytes | None:
    """A copy. An hour or a month may have one digit or two."""
    if (cells := Cells.of(texts)) is None:
        return None
    if cells.rows[:, -1].all():
        return cells.rows.copy()
    return np.strings.rjust(cells.strings, cells.rows.shape[1]).view(np.uint8).reshape(len(cells), -1)


def _read_unix_times(texts: Sequence[str]) -> tuple[Numbers, int] | None:
    size, rows = len(texts[0]), _right_aligned(texts)
    if rows is None or rows.shape[1] != size:
        return None
    digits = rows - ord("0")
    if (digits > 9).any() or (digits[:, 0] != 1).any():
        return None
    return np.einsum("ij,j", digits, [10 ** (18 - place) for place in range(size)]), 10 ** (19 - size)

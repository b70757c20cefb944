"""Whether a symbol was halted at a past time, from a file that `halt-gateway export` wrote. It needs no gateway."""

import os
from bisect import bisect_right
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from operator import index
from pathlib import Path
from typing import Self, SupportsIndex

import msgspec
from msgspec import Struct

from haltstate.codec import decode
from haltstate.messages import Halt
from haltstate.timestamp import SECOND, Timestamp

FORMAT = 1

Period = tuple[Timestamp, Timestamp]  # From the first, up to but without the second.

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_YEAR_1973 = 100_000_000 * SECOND  # Any time of this century in seconds, milliseconds or microseconds is below it.


class SymbolHistory(Struct, frozen=True, omit_defaults=True):
    """In a period that is `halted` the answer is yes. Otherwise it is no where covered, unless `unknown`."""

    covered: int  # Its place in `Export.covered`.
    halts: list[Halt] = []
    halted: list[Period] = []  # The parts of the halts that are known to have held.
    unknown: list[Period] = []


class Export(Struct, frozen=True):
    format: int
    covered: list[list[Period]]  # Symbols with the same sources share one entry.
    symbols: dict[str, SymbolHistory]
    all_halted: list[Period]  # Circuit breakers, which also stop a symbol that no source has named.
    only_lists: bool  # Pages and lists cannot show circuit breakers.


class _Header(Struct):
    format: int


class History:
    """The Regulatory Halts of a record, and the periods that it covers. Make one with `load`."""

    def __init__(self, export: Export) -> None:
        covered = [_edges(periods) for periods in export.covered]
        self._all_halted = _edges(export.all_halted)
        self._symbols = {
            symbol: (_edges(each.halted), _edges(each.unknown), covered[each.covered])
            for symbol, each in export.symbols.items()
        }

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Raises `OSError`, or `ValueError` for a file that is no whole export."""
        content = Path(path).read_bytes()
        try:
            if (format := decode(content, _Header).format) > FORMAT:
                raise ValueError(f"{path} has format {format}, and this release reads up to {FORMAT}; upgrade it")
            return cls(decode(content, Export))
        except (msgspec.DecodeError, IndexError) as error:
            raise ValueError(f"{path} is not a whole export ({error}); make one with halt-gateway export") from None

    def halted_at(self, symbol: str, time: datetime | SupportsIndex) -> bool | None:
        """True in a Regulatory Halt, False outside one, and None where the record cannot say.

        `time` is an aware `datetime`, or nanoseconds since the Unix epoch.
        """
        at = _nanoseconds(time)
        if (known := self._symbols.get(symbol.upper())) is None:
            return _holds(self._all_halted, at) or None
        halted, unknown, covered = known
        if _holds(halted, at):
            return True
        return False if _holds(covered, at) and not _holds(unknown, at) else None


def _edges(periods: Iterable[Period]) -> list[int]:
    return [edge for period in periods for edge in period]


def _holds(edges: list[int], at: int) -> bool:
    return bisect_right(edges, at) % 2 == 1


def _nanoseconds(time: datetime | SupportsIndex) -> int:
    if isinstance(time, datetime):
        if time.tzinfo is None:
            raise ValueError(f'{time} has no time zone; give it one, such as ZoneInfo("America/New_York")')
        return (time - _EPOCH) // _MICROSECOND * 1000 + getattr(time, "nanosecond", 0)  # A pandas Timestamp has them.
    if (at := index(time)) < _YEAR_1973:
        raise ValueError(
            f"{at} is too small for a time in nanoseconds; is it in seconds, milliseconds or microseconds?"
        )
    return at

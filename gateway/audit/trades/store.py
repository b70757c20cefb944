"""What was read from a file of trades, and how."""

import re
from array import array
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum, auto
from functools import cached_property
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from feeds.text.dates import DateOrder
from gateway.audit.trades.cells import Numbers
from gateway.audit.trades.columns import Coded, Packed, picked

MAX_DISTINCT = 200_000  # Symbols; and the venues, dates and causes of unreadable rows that are stored only once.
_MAX_REASONS_APART = 100


class Apart(StrEnum):
    """Why a row is no trade in a US stock. It is counted, and never a finding."""

    NOT_A_FILL = auto()
    OTHER_ASSET = auto()
    FOREIGN_VENUE = auto()
    SUMMARY = auto()  # It totals or repeats other rows.


class Print(StrEnum):
    """What the file says of a trade's report."""

    LATE = "late_print"
    CORRECTED = "corrected_print"
    CANCELLED = "cancelled_print"


class Details(Struct, frozen=True, gc=False):
    """A trade's own columns, as the file has them."""

    order_id: str | None = None
    trade_id: str | None = None
    account: str | None = None
    side: str | None = None
    quantity: str | None = None
    price: str | None = None


@dataclass(slots=True)
class ApartRows:
    kind: Apart
    why: str  # Such as `Status is "Rejected"`.
    first_line: int
    count: int = 0


class ZoneUsed(NamedTuple):
    """How some of the file's times were placed. `assumed` means that neither the file nor the user said."""

    sentence: str
    assumed: bool


_TradeKey = tuple[str, str]


def _trade_key(symbol: str, trade_id: str) -> _TradeKey:
    """IDs may start again each day. The symbol's root is the same in all its spellings."""
    return re.split(r"[^A-Z]", symbol, maxsplit=1)[0], trade_id


class Tape(NamedTuple):
    """One symbol's trades in the order of their times."""

    numbers: Sequence[int]
    times: Sequence[int]

    def between(self, start: int, end: int) -> Sequence[int]:
        return self.numbers[bisect_left(self.times, start) : bisect_left(self.times, end)]


class Trades:
    """Trade `n` is at `times[n]`, or within `units[n]` after it, since its time has only so many digits."""

    def __init__(self) -> None:
        self.lines, self.times, self.units = array("q"), array("q"), array("q")
        self.symbols = Coded()
        self.venues = Coded()  # As written, or the MIC that a layout's code stands for.
        self.unreadable: list[tuple[int, str]] = []  # Lines and causes, in no order.
        self.apart: dict[tuple[Apart, str], ApartRows] = {}
        self.layout: str | None = None
        self.columns: dict[str, str] = {}  # By field, the name of the column that was read.
        self.settled_order: DateOrder | None = None
        self.zones: list[ZoneUsed] = []
        self.notes: list[str] = []  # Whole sentences, as are the warnings.
        self.warnings: list[str] = []
        self.printed: dict[int, str] = {}  # By trade, what its own row says.
        self._amended: defaultdict[_TradeKey, set[Print]] = defaultdict(set)  # What later rows say.
        self._originals: dict[_TradeKey, _TradeKey] = {}  # By a correction's ID, that of the trade.
        self._causes: dict[str, str] = {}
        self._details = Packed()

    @cached_property
    def by_symbol(self) -> dict[str, Tape]:
        """Ask only when all have been read, as for `extent` and `coarsest`."""
        times, names = np.asarray(self.times), self.symbols.names
        codes = np.asarray(self.symbols.codes, np.min_scalar_type(len(names)))  # Small numbers sort in linear time.
        order = np.argsort(codes, kind="stable")
        ends = np.bincount(codes, minlength=len(names)).cumsum().tolist()
        parts = {name: slice(a, b) for name, (a, b) in zip(names, pairwise([0, *ends]), strict=True) if a < b}
        grouped = times[order]
        for part in parts.values():  # Many small sorts are quicker than one of all the times.
            order[part] = order[part][grouped[part].argsort()]
        numbers, in_order = order.data, times[order].data
        return {name: Tape(numbers[part], in_order[part]) for name, part in parts.items()}

    @cached_property
    def extent(self) -> tuple[int, int]:
        """The first time and the last."""
        return (int(np.min(self.times)), int(np.max(self.times))) if self.times else (0, 0)

    @cached_property
    def coarsest(self) -> int:
        """The largest unit."""
        return int(np.max(self.units, initial=0))

    @cached_property
    def only_unit(self) -> int | None:
        """The unit of every trade, if they all have the same."""
        return self.coarsest if np.min(self.units, initial=self.coarsest) == self.coarsest else None

    @property
    def rows(self) -> int:
        return len(self.lines) + len(self.unreadable) + self.count_apart().total()

    def count_apart(self) -> Counter[Apart]:
        counts: Counter[Apart] = Counter()
        for rows in self.apart.values():
            counts[rows.kind] += rows.count
        return counts

    def placed(self, numbers: Sequence[int]) -> Iterator[tuple[int, str, int, str]]:
        """The line, symbol, time and venue of each of these trades."""
        lines, times = picked(self.lines, numbers), picked(self.times, numbers)
        return zip(lines, self.symbols.of(numbers), times, self.venues.of(numbers), strict=True)

    def details(self, numbers: Sequence[int]) -> Iterator[Details]:
        """Of these trades, in rising order."""
        return starmap(Details, self._details.rows(numbers))

    def prints(self, n: int, details: Details) -> tuple[Print, ...]:
        later = self._amended.get(_trade_key(self.symbols[n], details.trade_id or ""), ()) if self._amended else ()
        own = self.printed.get(n, "")
        return tuple(mark for mark in Print if mark in own or mark in later) if own or later else ()

    def describe(self) -> list[str]:
        """How the file was read, in sentences: the columns, the zones, and what was passed over."""
        layout = f" {self.layout}:" if self.layout else ""
        columns = ", ".join(f"{field}={name}" for field, name in self.columns.items())
        order = f"; the dates fit only the order {self.settled_order}" if self.settled_order else ""
        return [
            f"Read{layout} {columns}{order}." if columns else "The file has no records.",
            *(zone.sentence for zone in self.zones),
            *self.notes,
        ]

    def extend(
        self,
        lines: Sequence[int],
        symbols: Numbers,
        times: Numbers,
        units: Numbers,
        venues: Numbers,
        details: Sequence[Sequence[str] | None],
    ) -> None:
        """`symbols` and `venues` are codes. `details` has a column, or None, for each field of `Details`."""
        numbered = np.arange(lines.start, lines.stop) if isinstance(lines, range) else np.array(lines)
        for column, more in ((self.lines, numbered), (self.times, times), (self.units, units)):
            column.frombytes(more.tobytes())
        self.symbols.extend(symbols)
        self.venues.extend(venues)
        self._details.extend(len(lines), details)

    def reject(self, line: int, cause: str) -> None:
        if len(self._causes) >= MAX_DISTINCT and cause not in self._causes:
            cause = "unreadable, as are very many rows above it"
        self.unreadable.append((line, self._causes.setdefault(cause, cause)))

    def reject_all(self, cause: str) -> None:
        self.unreadable += [(line, cause) for line in self.lines]
        del self.lines[:], self.times[:], self.units[:], self.symbols.codes[:], self.venues.codes[:]

    def amend(self, symbol: str, own_id: str, earlier_id: str, mark: Print) -> None:
        """A row may refer to the last correction of a trade in place of the trade."""
        earlier = _trade_key(symbol, earlier_id)
        original = self._originals[_trade_key(symbol, own_id)] = self._originals.get(earlier, earlier)
        self._amended[original].add(mark)

    def set_apart(self, line: int, kind: Apart, why: str) -> None:
        if (kind, why) not in self.apart:
            why = why if len(self.apart) < _MAX_REASONS_APART else "for other reasons"
            self.apart.setdefault((kind, why), ApartRows(kind, why, line))
        self.apart[kind, why].count += 1

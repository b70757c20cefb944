"""What was read from a file of trades, and how."""

import re
import struct
from array import array
from bisect import bisect_right
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass
from enum import StrEnum, auto
from functools import cached_property, lru_cache
from itertools import compress, count
from typing import NamedTuple

from msgspec import Struct

from feeds.text.dates import DateOrder
from feeds.text.table import clean

MAX_DISTINCT = 200_000  # Symbols; and the venues, dates and causes of unreadable rows that are stored only once.
_MAX_REASONS_APART = 100
_BETWEEN_CELLS = "\0"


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


def _grouped(symbols: Iterable[str], numbers: Iterable[int]) -> "dict[str, array[int]]":
    groups: defaultdict[str, array[int]] = defaultdict(lambda: array("I"))
    deque(map(array.append, map(groups.__getitem__, symbols), numbers), maxlen=0)
    return groups


def _packed(numbers: Sequence[int]) -> bytes:
    """Several times faster than `array.extend`, which parses each number as an argument."""
    return struct.pack(f"{len(numbers)}q", *numbers)


class Trades:
    """Trade `n` is at `times[n]`, or within `units[n]` after it, since its time has only so many digits."""

    def __init__(self) -> None:
        self.lines, self.times, self.units = array("q"), array("q"), array("q")
        self.symbols: list[str] = []
        self.venues: list[str] = []  # As written, or the MIC that a layout's code stands for.
        self.extent = 0, 0  # The first time and the last.
        self.coarsest = 0  # The largest unit.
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
        # Few trades' details are ever asked for, so each block's are kept as one string for each column.
        self._block_starts: list[int] = []
        self._blocks: list[list[str | None]] = []
        self._cells = lru_cache(maxsize=16)(self._split_block)

    @cached_property
    def by_symbol(self) -> "dict[str, array[int]]":
        """Each symbol's trades. Ask only when all have been read."""
        return _grouped(self.symbols, count())

    def of_symbols(self, wanted: Set[str]) -> "dict[str, array[int]]":
        """A part of `by_symbol`, which is much quicker to make if it is a small one."""
        numbers = list(compress(count(), map(wanted.__contains__, self.symbols)))
        return _grouped(map(self.symbols.__getitem__, numbers), numbers)

    @property
    def rows(self) -> int:
        return len(self.lines) + len(self.unreadable) + self.count_apart().total()

    def count_apart(self) -> Counter[Apart]:
        counts: Counter[Apart] = Counter()
        for rows in self.apart.values():
            counts[rows.kind] += rows.count
        return counts

    def details(self, n: int) -> Details:
        block = bisect_right(self._block_starts, n) - 1
        at = n - self._block_starts[block]
        return Details(*[(clean(cells[at]) or None) if cells else None for cells in self._cells(block)])

    def prints(self, n: int) -> tuple[Print, ...]:
        later = (
            self._amended.get(_trade_key(self.symbols[n], self.details(n).trade_id or ""), ()) if self._amended else ()
        )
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
        symbols: list[str],
        times: Sequence[int],
        units: Sequence[int],
        venues: Iterable[str],
        details: Iterable[Sequence[str] | None] = (),
    ) -> None:
        """`details` has a column, or None, for each field of `Details`."""
        first, last = self.extent if self.lines else (times[0], times[0])
        self.extent = min(first, min(times)), max(last, max(times))
        alike = units.count(units[0]) == len(units)
        self.coarsest = max(self.coarsest, units[0] if alike else max(units))
        self._block_starts.append(len(self.lines))
        self._blocks.append([None if cells is None else _BETWEEN_CELLS.join(cells) for cells in details])
        self.lines.frombytes(_packed(lines))
        self.symbols.extend(symbols)
        self.times.frombytes(_packed(times))
        self.units.frombytes(_packed(units[:1]) * len(units) if alike else _packed(units))
        self.venues.extend(venues)

    def reject(self, line: int, cause: str) -> None:
        if len(self._causes) >= MAX_DISTINCT and cause not in self._causes:
            cause = "unreadable, as are very many rows above it"
        self.unreadable.append((line, self._causes.setdefault(cause, cause)))

    def reject_all(self, cause: str) -> None:
        self.unreadable += [(line, cause) for line in self.lines]
        del self.lines[:], self.times[:], self.units[:], self.symbols[:], self.venues[:]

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

    def _split_block(self, block: int) -> list[list[str] | None]:
        return [None if text is None else text.split(_BETWEEN_CELLS) for text in self._blocks[block]]

"""A row of any halt page or list, what is made of one that misbehaves, and the notices that it stands for."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from msgspec import Struct
from msgspec.structs import replace

from feeds.errors import InputError
from feeds.market.calendar import ONE_DAY
from feeds.market.times import SECOND, in_small_hours, new_york, new_york_date
from feeds.notice import Kind, Notice, Via
from feeds.pages.codes import DELETED, market_of, reason_of
from feeds.text.dates import AmbiguousDate, TimeReader
from feeds.text.table import key
from haltstate import Reason

MAX_CODE_LENGTH = 64
MAX_COMPANY_LENGTH = 100

_BLANKS = frozenset(("", "-", "--", "n/a", "#n/a", "na", "nan", "nat", "null", "none", "\\n"))

RowKey = tuple[str, int]


class Cells(Struct, kw_only=True):
    """A row as text. A time may bring its own date."""

    symbol: str
    halt_date: str
    halt_time: str
    code: str
    market: str
    resume_date: str | None  # None where a list has no such column: its halts end on the day that they start.
    quote_time: str
    trade_time: str
    company: str = ""


class Row(Struct, frozen=True, kw_only=True):
    symbol: str
    at: int
    code: str | None = None
    listing_market: str | None = None
    quote_at: int | None = None
    until: int | None = None  # When trading resumes or, if `deleted`, when the security goes.
    deleted: bool = False
    chained: bool = False  # "See Subsequent Halt": the halt goes on in the symbol's next row.
    restated: bool = False

    @property
    def key(self) -> RowKey:
        return row_key(self.symbol, self.at)

    @property
    def has_end(self) -> bool:
        return self.until is not None or self.deleted

    @property
    def is_open(self) -> bool:
        return not (self.has_end or self.chained)


def row_key(symbol: str | None, at: int) -> RowKey:
    """What stays the same while a row is rewritten. The fraction of its second does not."""
    return symbol or "", at // SECOND


@dataclass(slots=True)
class Page:
    """One document. A decoder fills it with `add` and `reject`."""

    built_at: int | None = None
    current: bool = False  # Its layout shows that it lists what held at `built_at`, and no earlier day in full.
    faults: list[str] = field(default_factory=list)
    startless: list[Row] = field(default_factory=list)  # Rows whose start cannot be read. Their `at` is 0.
    rejected: int = 0  # Rows of which not even the symbol can be read.
    cut: bool = False
    _rows: dict[RowKey, Row] = field(default_factory=dict)
    _companies: dict[RowKey, str] = field(default_factory=dict)

    def add(self, place: str, cells: Cells, starts: TimeReader, ends: TimeReader) -> None:
        """Keep what can be read of a row, and note the rest in `faults`."""
        row = Row(
            symbol=cells.symbol,
            at=0,
            code=cells.code[:MAX_CODE_LENGTH] or None,
            listing_market=market_of(cells.market),
            deleted=cells.code.upper() == DELETED,
            chained=any(cell[:1] in "Ss" and key(cell) == "seesubsequenthalt" for cell in _resumption(cells)),
        )
        at = self._time(place, cells.halt_time, cells.halt_date, starts, f"the start of {row.symbol} cannot be read")
        until = quote_at = None
        if not row.chained and not all(cell.lower() in _BLANKS for cell in _resumption(cells)):
            until, quote_at = self._ending(place, cells, at, ends)
        row = replace(row, at=at or 0, until=until, quote_at=quote_at)
        if at is None:
            self.startless.append(row)
        elif (twin := self._rows.get(row.key)) is None or _finality(row) > _finality(twin):
            self._rows[row.key] = row  # NYSE lists a halt that lasts overnight twice: with its end, and blank.
            self._companies[row.key] = cells.company.strip('"')[:MAX_COMPANY_LENGTH]

    def reject(self, place: str, cause: str) -> None:
        self.rejected += 1
        self.faults.append(f"{place}: {cause}")

    def check_readable(self) -> None:
        """A page of nothing but faults is in a layout that we do not know, and must not read as "no halts"."""
        if self.faults and not self._rows:
            raise InputError(f"{self.faults[0]}; no row can be read")

    def rows(self, earlier: Iterable[Row] = ()) -> list[Row]:
        """Each halt once, by symbol and start. `earlier` are rows that have left the page, and may go on in these."""
        known = {row.key: row for row in earlier} | self._rows
        rows, before = [], None
        for _, row in sorted(known.items()):
            if row.key in self._rows:
                rows.append(replace(row, restated=True) if before and _continues(before, row) else row)
            before = row
        return rows

    def saved_notices(self, source: str, publisher: str) -> list[Notice]:
        """The notices of a page that nobody goes on polling, so that rule A8 applies to them. Oldest first."""
        notices: list[Notice] = []
        rows = self.rows()
        built_at = self.built_at if self.current else None
        last_day_ends = None if built_at else _end_of_only_day(rows)
        for row in rows:
            shown_at = max(row.at, built_at or (row.until and last_day_ends) or 0)
            halt, *others = (replace(notice, shown_at=shown_at) for notice in notices_of(row, source, publisher))
            notices += replace(halt, company=self._companies[row.key] or None), *others
        return sorted(notices, key=lambda notice: notice.at)

    def _ending(self, place: str, cells: Cells, at: int | None, times: TimeReader) -> tuple[int | None, int | None]:
        day = cells.resume_date
        if day is None:
            day = "" if at is None else new_york_date(at).isoformat()
        until = quote_at = None
        if cells.trade_time.lower() not in _BLANKS:
            until = self._time(place, cells.trade_time, day, times, f"{cells.symbol} is taken as not resumed")
        if cells.quote_time.lower() not in _BLANKS:
            quote_at = self._time(place, cells.quote_time, day, times, f"the quote time of {cells.symbol} is left out")
        elif cells.trade_time.lower() in _BLANKS:
            self.faults.append(
                f"{place}: the resumption has a date but no time; {cells.symbol} is taken as not resumed"
            )
        if until is None or at is None:
            return until, quote_at
        if until // SECOND < at // SECOND:
            self.faults.append(f"{place}: the resumption is before the halt; {cells.symbol} is taken as not resumed")
            return None, None
        return max(until, at), quote_at

    def _time(self, place: str, clock: str, day: str, times: TimeReader, outcome: str) -> int | None:
        try:
            return times.read(clock, day)[0]
        except AmbiguousDate as error:
            raise InputError(f"{place}: {error}; add --date-order mdy, dmy or ymd") from None
        except InputError as error:
            self.faults.append(f"{place}: {outcome}: {str(error)[:200]}")
            return None


def _resumption(cells: Cells) -> tuple[str, str, str]:
    return cells.resume_date or "", cells.quote_time, cells.trade_time


def _end_of_only_day(rows: list[Row]) -> int | None:
    """If a list with no date may be a current page, the last instant of the one day that it can hold in full.

    A current page keeps old open rows, but drops finished ones overnight.
    """
    if not any(row.is_open for row in rows):
        return None
    day = new_york_date(max(row.at for row in rows))
    return None if any(row.until and row.until < new_york(day) for row in rows) else new_york(day + ONE_DAY) - 1


def _finality(row: Row) -> tuple[bool, int, bool]:
    return row.deleted, row.until or 0, row.chained


def _continues(before: Row, row: Row) -> bool:
    """Whether `row` is the halt of `before` again: under a new reason, or stamped anew by a start-of-day spin."""
    if before.symbol != row.symbol or before.has_end:
        return False
    if before.chained:
        return True
    # A new listing is halted from the small hours too, and may have the symbol of a company that is long gone.
    is_new_listing = reason_of(row.code or "") == Reason.NEW_LISTING != reason_of(before.code or "")
    return in_small_hours(row.at) and not is_new_listing


def notices_of(row: Row, source: str, publisher: str, received_at: int | None = None) -> list[Notice]:
    """The row's `halt`, and its `quote` or `delisted` if it has one. With no `received_at`, each was heard on time."""
    reason = reason_of(row.code or "")

    def notice(kind: Kind, at: int) -> Notice:
        heard = at if received_at is None else received_at
        return Notice(
            source=source,
            via=Via.PAGE,
            market=publisher,
            kind=kind,
            symbol=row.symbol,
            at=at,
            sent_at=min(at, heard),
            received_at=heard,
            raw_reason=row.code,
        )

    halt = replace(notice(Kind.HALT, row.at), reason=reason, listing_market=row.listing_market, restated=row.restated)
    if row.deleted:
        # Just after the start at the earliest: at the same instant the halt would count last, and undo the deletion.
        return [halt, notice(Kind.DELISTED, max(row.until or 0, row.at + 1))]
    halt = replace(halt, until=row.until)
    # A pause's quote time is its start or its end over again.
    if reason != Reason.LULD_PAUSE and row.quote_at and row.until and row.at < row.quote_at < row.until:
        return [halt, notice(Kind.QUOTE, row.quote_at)]
    return [halt]

"""Reads the tables of a file into `Trades`, a column at a time, which keeps the loops in C."""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import compress, count
from typing import IO, cast

from feeds.errors import InputError
from feeds.files.naming import date_in_name
from feeds.market.symbols import parse_symbol
from feeds.market.times import DAY, HOUR, new_york, new_york_date
from feeds.text import columns as column_names
from feeds.text.blocks import Block, Header, Search
from feeds.text.dates import AmbiguousDate, settle_order
from feeds.text.encodings import peek_text
from feeds.text.memo import Memo
from feeds.text.table import Table, clean
from feeds.text.tables import HEAD_BYTES, is_binary, read_tables
from feeds.text.zones import Reading, StatedZone, stated_zone
from feeds.transport.input_stream import InputStream
from gateway.audit.trades.cells import split_cells
from gateway.audit.trades.clock import Clock
from gateway.audit.trades.columns import looked_up
from gateway.audit.trades.header import FIELDS, OWN, PLACING, find_columns, holds_trades, lacking, venue_doubt
from gateway.audit.trades.layouts import Meaning, implied_header, layout_of
from gateway.audit.trades.sorting import Sorter, code_in
from gateway.audit.trades.store import MAX_DISTINCT, Trades, ZoneUsed

MAX_ROWS = 50_000_000
_MAX_SECTIONS_NAMED = 12
_PLAIN_SYMBOL = re.compile("[A-Z]{1,5}")


def parse_columns(text: str) -> dict[str, str]:
    return column_names.parse_columns(text, FIELDS)


def read_trades(stream: IO[bytes], name: str, reading: Reading) -> Trades:
    """The stream must be seekable: a later row may settle the dates' order or the zone, or show others as totals."""
    settled = None
    try:
        reader = _Reader(stream, name, reading)
    except AmbiguousDate as error:
        settled = settle_order(_date_cells(stream, name, reading), name)
        order = settled or layout_of(next(_blocks_again(stream, name, reading)).header).order
        if order is None:
            raise InputError(f"{error}, and no other row settles it; add --date-order mdy, dmy or ymd") from None
        reading = reading._replace(order=order)
        reader = _Reader(stream, name, reading)
    if has_executions := reader.sorter.seen >= {Meaning.ORDER_TOTAL, Meaning.EXECUTION}:
        reader = _Reader(stream, name, reading, has_executions=True)
    if in_footer := reader.zone_in_footer():
        reader = _Reader(stream, name, reading, has_executions=has_executions, in_footer=in_footer)
    trades = reader.finish()
    trades.settled_order = settled
    return trades


class _Reader:
    def __init__(
        self,
        stream: IO[bytes],
        name: str,
        reading: Reading,
        *,
        has_executions: bool = False,
        in_footer: StatedZone | None = None,
    ) -> None:
        self._name, self._reading, self._in_footer = name, reading, in_footer
        self._trades = trades = Trades()
        self._clocks: list[Clock] = []
        self._symbols, self._cleaned = trades.symbols.coder(_symbol), Memo(clean)
        self._time_above = ""
        self.sorter = Sorter(trades, has_executions=has_executions)
        self._search = _search(name, reading, trades.reject)
        header = None
        for block in _blocks(stream, self._search, reading, trades.warnings.append):
            if block.header != header:
                self._enter(header := block.header)
            self._take(self.sorter.sort(self._with_times(block)))
            if len(trades.lines) + len(trades.unreadable) > MAX_ROWS or len(self._symbols) >= MAX_DISTINCT:
                raise InputError(f"{name} has over {MAX_ROWS:,} rows or {MAX_DISTINCT:,} symbols; split it")

    def zone_in_footer(self) -> StatedZone | None:
        """What the lines below the last trade say, if a zone was assumed. One that is unclear is only a warning."""
        if not (self._trades.lines and any(zone.assumed for clock in self._clocks for zone in clock.zones())):
            return None
        footer = [text for line, text in self._search.remarks if line > self._trades.lines[-1]]
        try:
            return stated_zone((), footer, self._name, called="footer")
        except InputError as error:
            self._trades.warnings.append(f"{error}.")
            return None

    def finish(self) -> Trades:
        trades, search = self._trades, self._search
        if not trades.lines and trades.unreadable:
            line, cause = min(trades.unreadable)
            if not trades.apart or cause.startswith("the time has no date"):
                advice = "" if "--" in cause else "; if the wrong columns were read, --columns names others"
                raise InputError(f"{self._name}, line {line}: {cause}. No row could be read{advice}")
        trades.zones = list(dict.fromkeys(zone for clock in self._clocks for zone in clock.zones()))
        if trades.lines and not trades.zones:
            trades.zones = [ZoneUsed("Each time has its own zone, or is a Unix time.", False)]
        trades.warnings += dict.fromkeys(warning for clock in self._clocks for warning in clock.warnings())
        trades.notes += search.notes
        if passed := [f"{title} ({rows:,})" for title, rows in (+search.passed_over).items()]:
            more = ", and more" * (len(passed) > _MAX_SECTIONS_NAMED)
            trades.notes.append(f"Rows passed over, as no trades: {', '.join(passed[:_MAX_SECTIONS_NAMED])}{more}.")
        if self._has_only_dates():
            trades.reject_all("every time in the file is midnight, so it has only dates; export the times too")
        return trades

    def _has_only_dates(self) -> bool:
        times = self._trades.times
        if any(at % HOUR for at in times):
            return False
        if hours := {hour for clock in self._clocks for hour in clock.hours_read()}:
            return hours == {0}
        return all(at % DAY == 0 or at == new_york(new_york_date(at)) for at in times)

    def _enter(self, header: Header) -> None:
        name, reading, trades = self._name, self._reading, self._trades
        self._layout = layout = layout_of(header)
        self._columns = columns = find_columns(header, reading.columns, name)
        self._clocks.append(Clock(header, layout, columns, reading, name, self._in_footer))
        if (doubt := venue_doubt(header, columns, reading.columns)) and doubt not in trades.warnings:
            trades.warnings.append(doubt)
        codes = layout.venue_codes()
        self._venues = trades.venues.coder(lambda cell: codes.get(code_in(cell)) or clean(cell))
        day = reading.day or (date_in_name(name) if layout.dated_by_name else None)
        self._day = day.isoformat() if day else ""
        if day and not reading.day and not trades.columns:
            trades.notes.append(f"The date {day} is taken from the file's name; --date gives another.")
        ignored = [field for field, column in reading.columns.items() if column == column_names.IGNORED]
        self.sorter.enter(header, layout, columns, ignored)
        trades.layout = trades.layout or layout.name or None
        for field in filter(columns.__contains__, PLACING):
            trades.columns.setdefault(field, header.names[columns[field]] or str(columns[field] + 1))

    def _with_times(self, block: Block) -> Block:
        """Fill the empty cells of the time column, where the layout has the time elsewhere."""
        at, fallback_at = self._columns["time"], self._columns.get("fallback_time")
        if fallback_at is None and not self._layout.legs_share_time:
            return block
        times = list(block.columns[at])
        for row, cell in enumerate(times):
            if not cell.strip("0 "):
                times[row] = self._time_above if fallback_at is None else block.columns[fallback_at][row]
            self._time_above = times[row]
        return block._replace(columns=[*block.columns[:at], times, *block.columns[at + 1 :]])

    def _take(self, block: Block) -> None:
        """A block with a bad row is halved until that stands alone."""
        if not block.lines:
            return
        cells = {field: block.columns[index] for field, index in self._columns.items()}
        rows = len(block.lines)

        def cleaned(field: str, default: str = "") -> list[str]:
            return list(map(self._cleaned.__getitem__, cells[field])) if field in cells else [default] * rows

        roots = list(zip(cells["symbol"], cells["suffix"], strict=True)) if "suffix" in cells else cells["symbol"]
        if "am_pm" in cells:
            cells["time"] = list(map("{} {}".format, cleaned("time"), cleaned("am_pm")))
        try:
            symbols = looked_up(self._symbols, roots)
            times, units = self._clocks[-1].read(cells["time"], cleaned("date", self._day), cleaned("zone"))
        except InputError as error:
            if len(block.lines) > 1:
                for half in block.halves():
                    self._take(half)
            elif isinstance(error, AmbiguousDate):
                raise AmbiguousDate(f"{self._name}, line {block.lines[0]}: {error}") from None
            elif not self.sorter.is_total(block):
                self._trades.reject(block.lines[0], str(error)[:200])
            return
        trades, prints = self._trades, block.columns[-1]
        if prints.count("") < len(prints):
            trades.printed.update(compress(zip(count(len(trades.lines)), prints), prints))
        venues = looked_up(self._venues, cells.get("venue") or [""] * rows)
        trades.extend(block.lines, symbols, times, units, venues, list(map(cells.get, OWN)))


def _symbol(cells: str | tuple[str, str]) -> str:
    if isinstance(cells, str) and _PLAIN_SYMBOL.fullmatch(cells):
        return cells
    root, suffix = (cells, "") if isinstance(cells, str) else cells
    if not clean(root):
        raise InputError("the symbol is empty")
    return parse_symbol(f"{clean(root)} {clean(suffix)}".rstrip())


def _search(name: str, reading: Reading, reject: Callable[[int, str], None]) -> Search:
    wants = lru_cache(partial(holds_trades, given=reading.columns))
    return Search(name, wants, partial(lacking, given=reading.columns), reject, split=split_cells)


def _blocks(stream: IO[bytes], search: Search, reading: Reading, warn: Callable[[str], None]) -> Iterator[Block]:
    stream.seek(0)
    head = stream.read(HEAD_BYTES)
    stream.seek(0)
    if not is_binary(head):
        unpacked = InputStream(cast(io.BufferedIOBase, stream), search.name, warn, None)
        stream, head = io.BufferedReader(unpacked), unpacked.head
        text = peek_text(head)
        search.names = implied_header(text) or _blank_header(text, search.name, reading)
    return read_tables(stream, head, search)


def _blank_header(text: str, name: str, reading: Reading) -> Sequence[str] | None:
    """Numbered columns need no header. The first row is one if its time has no digit."""
    given = reading.columns
    if not all(given.get(field, "").isdecimal() for field in ("symbol", "time")):
        return None
    table = Table(io.StringIO(text), name, None, "columns")
    _, first = next(table.rows(), (0, table.header))
    at = column_names.given_columns(Header.of(table.header), {"time": given["time"]}, name)["time"]
    return table.header if any(map(str.isdigit, first[at])) else None


def _blocks_again(stream: IO[bytes], name: str, reading: Reading) -> Iterator[Block]:
    return _blocks(stream, _search(name, reading, lambda line, cause: None), reading, lambda warning: None)


def _date_cells(stream: IO[bytes], name: str, reading: Reading) -> Iterator[tuple[int, str]]:
    for block in _blocks_again(stream, name, reading):
        columns = find_columns(block.header, reading.columns, name)
        for field in filter(columns.__contains__, ("date", "time")):
            yield from zip(block.lines, map(clean, block.columns[columns[field]]), strict=True)

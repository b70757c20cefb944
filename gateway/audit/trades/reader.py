"""A file of trades, read into columns small enough to hold millions."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, date, timedelta, tzinfo
from enum import StrEnum, auto
from functools import cache, lru_cache
from itertools import chain, islice, repeat
from operator import floordiv, itemgetter
from typing import IO, NamedTuple

from feeds.errors import InputError
from feeds.market.symbols import parse_symbol
from feeds.market.times import DAY
from feeds.text.dates import AmbiguousDate, DateOrder, TimeReader, parse_date, parse_zone, settle_order
from feeds.text.encodings import text_lines
from feeds.text.table import MAX_TITLE_LINES, Table, clean, key
from gateway.audit.trades.store import MAX_DISTINCT, Trades

MAX_ROWS = 50_000_000
_BLOCK_ROWS = 128
_EPOCH = date(1970, 1, 1)
_MAX_DATES_APART = timedelta(7)  # An overnight trade takes the date of the next trading day.


class Field(StrEnum):
    SYMBOL = auto()
    SUFFIX = auto()
    TIME = auto()
    DATE = auto()
    ZONE = auto()
    VENUE = auto()


# Usual header names, as `table.key` gives them, in tiers: a name of an earlier tier wins, and two of one tier
# are a question for the user. The numbers are FIX tags.
_NAMES = {
    Field.SYMBOL: (
        "symbol tickersymbol stocksymbol securitysymbol symbol55 tag55 55",
        "ticker stockticker sym symroot",
        "stock security instrument",
    ),
    Field.SUFFIX: ("symbolsfx symbolsuffix symsuffix suffix symbolsfx65 tag65 65",),
    Field.TIME: (
        "executiontime exectime executiontimestamp executiondatetime executedat executed transacttime transacttime60"
        " tag60 60 tradetime tradetimestamp tradedatetime tradedat timeoftrade transactiontime filltime filledat"
        " tsevent",
        "time timestamp datetime dateandtime ts",
        "timeofday eventtime timem epoch unixtime at when",
    ),
    Field.DATE: ("tradedate executiondate execdate transactiondate filldate tradedate75 tag75 75", "date", "day"),
    Field.ZONE: ("timezone tz utcoffset",),
    Field.VENUE: (
        "executionvenue execvenue executionexchange lastmkt lastmarket lastmkt30 tag30 30",
        "venue venuemic mic marketcenter",
        "exchange exchangecode exchangename exch ex",
        "market mkt",
    ),
}
_TIERS = {field: [tier.split() for tier in tiers] for field, tiers in _NAMES.items()}
# What may stand beside the name of a time column, as in `Time (UTC)`, `UTC Time` and `timestamp_ms`.
_OTHER_ZONES = r"[cmp][sd]?t|ces?t|bst|ist|jst|hkt|sgt|local"
_QUALIFIER = re.compile(rf"(?:utc|gmt|e[sd]?t|ny|newyork|eastern|epoch|unix|[mun]?s|{_OTHER_ZONES}){{1,3}}\d*")
_OTHER_ZONE = re.compile(rf"(?<![a-z])(?:{_OTHER_ZONES}|(?:utc|gmt) ?[-+\u2212] ?\d+)(?![a-z])")


class Reading(NamedTuple):
    """What the user has said about a file. A column is given by its name, or by its number from 1."""

    columns: Mapping[Field, str] = {}
    order: DateOrder | None = None
    zone: tzinfo | None = None


def parse_columns(text: str) -> dict[Field, str]:
    columns = {}
    for pair in text.split(","):
        field, _, column = (part.strip() for part in pair.partition("="))
        if field.lower() not in tuple(Field) or not column:
            raise InputError(f'"{pair}" is not FIELD=COLUMN, as in symbol=Ticker,time=3; fields: {", ".join(Field)}')
        columns[Field(field.lower())] = column
    return columns


def read_trades(stream: IO[bytes], name: str, reading: Reading) -> Trades:
    """The stream must be seekable: a date such as 03/04/2026 sends the reader through the file for its order."""
    try:
        return _read(stream, name, reading)
    except AmbiguousDate as error:
        table, columns = _open(stream, name, reading)
        dated = [columns[field] for field in (Field.DATE, Field.TIME) if field in columns]
        rows = table.rows(reject=lambda line, cause: None)
        order = settle_order(((line, clean(cells[index])) for line, cells in rows for index in dated), name)
        if order is None:
            raise InputError(f"{error}, and no other row settles it; add --date-order mdy, dmy or ymd") from None
    trades = _read(stream, name, reading._replace(order=order))
    trades.settled_order = order
    return trades


def _read(stream: IO[bytes], name: str, reading: Reading) -> Trades:
    table, columns = _open(stream, name, reading)
    trades = Trades()
    trades.columns = {field: table.header[index] or str(index + 1) for field, index in columns.items()}
    symbol_at, suffix_at, time_at, date_at, zone_at, venue_at = (columns.get(field) for field in Field)
    assert symbol_at is not None and time_at is not None
    time_headers = " ".join(table.header[index] for index in (date_at, time_at) if index is not None)
    clock = _Clock(reading.order, reading.zone or _zone_of(time_headers, name))
    read_symbol, shared = cache(_symbol), lru_cache(MAX_DISTINCT)(clean)
    symbol_cells = itemgetter(symbol_at) if suffix_at is None else itemgetter(symbol_at, suffix_at)

    def take(block: list[tuple[int, list[str]]]) -> None:
        """A column at a time, which keeps the loops in C. A block with a bad row is halved until that stands alone."""
        lines, rows = zip(*block, strict=True)
        days, zones, venues = (
            [""] * len(rows) if at is None else list(map(shared, map(itemgetter(at), rows)))
            for at in (date_at, zone_at, venue_at)
        )
        try:
            symbols = list(map(read_symbol, map(symbol_cells, rows)))
            times, units = clock.read(list(map(itemgetter(time_at), rows)), days, zones)
        except InputError as error:
            if len(block) > 1:
                take(block[: len(block) // 2])
                take(block[len(block) // 2 :])
            elif isinstance(error, AmbiguousDate):
                raise AmbiguousDate(f"{name}, line {lines[0]}: {error}") from None
            else:
                trades.reject(lines[0], str(error)[:200])
            return
        trades.extend(lines, symbols, times, units, venues)

    rows = table.rows(trades.reject)
    while block := list(islice(rows, _BLOCK_ROWS)):
        take(block)
        if block[-1][0] > MAX_ROWS or read_symbol.cache_info().currsize > MAX_DISTINCT:
            raise InputError(f"{name} has over {MAX_ROWS:,} rows or {MAX_DISTINCT:,} symbols; split it")

    if not trades.lines and trades.unreadable:
        line, cause = min(trades.unreadable)
        raise InputError(f"{name}, line {line}: {cause}. No row could be read; --columns names other columns")
    return trades


class _Clock:
    """Reads a block's time, date and zone cells together. `zone` is for the rows that name none."""

    def __init__(self, order: DateOrder | None, zone: tzinfo | None) -> None:
        self._order = order
        self._reader = lru_cache(maxsize=64)(lambda name: TimeReader(order, parse_zone(name) if name else zone))

    def read(self, cells: list[str], days: list[str], zones: list[str]) -> tuple[Sequence[int], Sequence[int]]:
        """The times, and the units of their last digits."""
        times: Sequence[int]
        units: Sequence[int]
        if len(set(zones)) == 1 and (alike := self._reader(zones[0]).read_alike(cells, days)):
            times, units = alike[0], [alike[1]] * len(cells)
        else:
            times, units = zip(*map(TimeReader.read, map(self._reader, zones), map(clean, cells), days), strict=True)
        if any(days):
            for number, day in set(zip(map(floordiv, times, repeat(DAY)), days, strict=True)):
                self._check_day(number, day)
        return times, units

    def _check_day(self, number: int, day: str) -> None:
        """Seconds since midnight pass for a spreadsheet's count of days, and some exports give a time a dummy date."""
        try:
            stated = parse_date(day, self._order)
        except InputError:
            return  # The time has a date of its own, so this one is not needed.
        if abs(stated - (found := _EPOCH + timedelta(number))) > _MAX_DATES_APART:
            raise InputError(
                f"the time reads as one on {found}, but the date is {stated}; write it as HH:MM:SS,"
                " or add --columns date=-"
            )


def _symbol(cells: str | tuple[str, str]) -> str:
    root, suffix = (cells, "") if isinstance(cells, str) else cells
    if not clean(root):
        raise InputError("the symbol is empty")
    return parse_symbol(f"{clean(root)} {clean(suffix)}".rstrip())


def _open(stream: IO[bytes], name: str, reading: Reading) -> tuple[Table, dict[Field, int]]:
    given = reading.columns

    def is_header(keys: list[str]) -> bool:
        def has(field: Field) -> bool:
            if field in given:
                return given[field].isdecimal() or key(given[field]) in keys
            return bool(_candidates(field, keys))

        return sum(map(bool, keys)) > 1 and has(Field.SYMBOL) and (has(Field.TIME) or has(Field.DATE))

    stream.seek(0)
    expected = "a symbol and a time column; name them, as in --columns symbol=Ticker,time=Filled or symbol=1,time=2"
    lines = text_lines(stream, name, lenient=True)
    head = list(islice(lines, MAX_TITLE_LINES))
    table = Table(chain(head, lines), name, None if _lacks_header(head, name, given) else is_header, expected)

    columns = {field: _given_column(table, column) for field, column in given.items() if column != "-"}
    for field in Field:
        found = [] if field in given else [i for i in _candidates(field, table.keys) if i not in columns.values()]
        if len(found) > 1:
            first, second, *_ = (table.header[index] for index in found)
            raise InputError(
                f'{name}: both "{first}" and "{second}" could be the {field};'
                f" choose with --columns {field}={found[0] + 1} or {field}={found[1] + 1}"
            )
        if found:
            columns[field] = found[0]
    if Field.TIME not in columns and Field.DATE in columns:
        columns[Field.TIME] = columns.pop(Field.DATE)
    if Field.SYMBOL not in columns or Field.TIME not in columns:
        raise InputError(f"{name} needs {expected}")
    return table, columns


def _lacks_header(head: list[str], name: str, given: Mapping[Field, str]) -> bool:
    """Numbered columns need no header. The first row is one if its time has no digit."""
    if not all(given.get(field, "").isdecimal() for field in (Field.SYMBOL, Field.TIME)):
        return False
    table = Table(head, name, None, "columns")
    _, first = next(table.rows(), (0, table.header))
    return any(map(str.isdigit, first[_given_column(table, given[Field.TIME])]))


def _candidates(field: Field, keys: list[str]) -> list[int]:
    def matches(header: str, name: str) -> bool:
        if field not in (Field.TIME, Field.DATE) or len(name) <= 2 or header == name:
            return header == name
        rest = header.removeprefix(name) if header.startswith(name) else header.removesuffix(name)
        return rest != header and bool(_QUALIFIER.fullmatch(rest))

    for tier in _TIERS[field]:
        if found := [index for index, header in enumerate(keys) if header and any(matches(header, n) for n in tier)]:
            return found
    return []


def _given_column(table: Table, column: str) -> int:
    index = table.column(key(column)) if key(column) else None
    if index is None and column.isdecimal() and 0 < int(column[:9]) <= len(table.header):
        index = int(column) - 1
    if index is None:
        known = ", ".join(filter(None, table.header)) or f"1 to {len(table.header)}"
        raise InputError(f'{table.name} has no column "{column}"; it has {known}')
    return index


def _zone_of(header: str, name: str) -> tzinfo | None:
    header_words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower()
    if _OTHER_ZONE.search(header_words):
        raise InputError(f'{name}: "{header}" names a time zone; say which, as in --timezone America/Chicago')
    return UTC if re.search(r"(?<![a-z])(?:utc|gmt)|(?:utc|gmt)(?![a-z])", header_words) else None

"""Halts as a table: NYSE's downloads and JSON, and any plain list with named columns."""

import io
import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

from feeds.errors import InputError
from feeds.market.symbols import from_act, from_cms, parse_symbol
from feeds.market.times import NEW_YORK
from feeds.pages.codes import DELETED
from feeds.pages.rows import Cells, Page
from feeds.text.blocks import Header, Search
from feeds.text.columns import IGNORED, candidates, find_given, given_columns, only_one
from feeds.text.dates import DateOrder, TimeReader, parse_zone, settle_order
from feeds.text.encodings import decode_text, peek_text
from feeds.text.table import clean
from feeds.text.tables import HEAD_BYTES, is_binary, is_json, read_tables
from feeds.text.zones import NOTHING_SAID, Reading, stated_zone
from haltstate import Basis

NYSE = "XNYS"

# The names that each column goes by, best first. A raw column comes before one that a collector derived from it.
_HALT_TIME = "halttime formatedhalttime haltedat haltstart haltdatetime halttimestamp halted haltdt haltts"
_NAMES = {
    "symbol": "symbolraw symbol issuesymbol ticker sym tickersymbol stock",
    "halt_time": f"{_HALT_TIME} startedat starttime start time",
    "halt_date": "haltdate formatedhaltdate startdate date",
    "resume_time": "nyseresumetime formatedresumptiontime resumetradetime resumptiontradetime resumetime resumptiontime"
    " resumedat resumedatetime resumetimestamp resumed resume endedat haltend endtime end until resumedt resumets",
    "resume_date": "resumedate formatedresumptiondate resumptiondate enddate",
    "quote_time": "resumequotetime resumptionquotetime quotetime",
    "reason": "reasonraw reason haltreason reasoncode reasoncodes haltcode code",
    "listing_market": "listingmarket listingexchange sourceexchange exchange market mkt",
    "company": "name companyname company issuername issuename securityname",
    "zone": "timezone tz utcoffset",
    "end_basis": "endbasis",
}
FIELDS = tuple(_NAMES)

_WHOLE_LAST_CELL = re.compile(r"|\d\d?:\d\d:\d\d.*|see subsequent halt", re.IGNORECASE)
_US_DATE = re.compile(r"\d\d?/\d\d?/\d{4}")
_YEAR_NOT_FIRST = re.compile(r"\d\d?[-/.]")
_TOTAL_COUNT = re.compile(rb'"totalCount"\s*:\s*(\d{1,9})')

_Dates = list[tuple[int, str]]  # A column's cells, each with its line.
_Orders = tuple[DateOrder | None, DateOrder | None]  # Of the starts and of the ends.


class _Table(NamedTuple):
    columns: dict[str, int]
    rows: list[tuple[int, dict[str, str]]]  # Each with its line, and its cells by field.


def is_nyse_header(header: Header) -> bool:
    has = set(header.keys).issuperset
    return has(("haltdate", "halttime", "symbol", "nyseresumetime")) or has(("formatedhalttime", "symbol"))


def is_list_header(header: Header, given: Mapping[str, str]) -> bool:
    return not _missing(header, given)


def decode_nyse(data: bytes, name: str, reading: Reading = NOTHING_SAID) -> Page:
    page = Page()
    expected = "Halt Date, Halt Time, Symbol and NYSE Resume Time"
    search = Search(name, is_nyse_header, lambda header: expected, _rejecter(page, name))
    tables = _tables(data, search, reading)
    if whole_rows := _without_cut_row(data, name, next(reversed(tables), None)):
        page = Page(cut=True)
        search.reject = _rejecter(page, name)
        tables = _tables(whole_rows, search, reading)
    listed, stated = sum(len(table.rows) for table in tables.values()), _TOTAL_COUNT.search(data)
    if not tables and not stated:
        raise search.not_found(Header.of(()))
    for header, table in tables.items():
        _add(page, name, header, table, reading, lambda symbol: from_cms(symbol.upper()), _nyse_orders)
    if whole_rows:
        page.faults.append(f"{name}: the last row is cut short, and is left out")
    if stated and int(stated[1]) > listed:
        page.cut = True
        page.faults.append(f"{name} has {listed:,} of {int(stated[1]):,} halts; save the other pages too, or the CSV")
    return _checked(page, search)


def decode_list(data: bytes, name: str, reading: Reading = NOTHING_SAID) -> Page:
    def lacks(header: Header) -> str:
        missing = _missing(header, reading.columns)
        return f"{' and '.join(missing)}; name the columns, as in --columns symbol=A,halt_time=B,resume_time=C"

    page = Page()
    search = Search(name, lambda header: is_list_header(header, reading.columns), lacks, _rejecter(page, name))
    notes = []
    for header, table in _tables(data, search, reading).items():
        if _add(page, name, header, table, reading, _typed_symbol, _list_orders):
            notes.append(f"{name}: times with no zone are taken as New York time; --timezone names another")
        if "resume_time" not in table.columns:
            notes.append(
                f"{name} has no column named resume_time, so every halt is taken as not resumed;"
                " --columns resume_time=NAME names one"
            )
    _checked(page, search).faults += dict.fromkeys(notes)
    return page


def _rejecter(page: Page, name: str) -> Callable[[int, str], None]:
    return lambda line, cause: page.reject(f"{name}, line {line}", cause)


def _checked(page: Page, search: Search) -> Page:
    for section, rows in (+search.passed_over).items():
        page.reject(search.name, f"{section} has other columns, so its {rows:,} rows are left out")
    page.check_readable()
    return page


def _without_cut_row(data: bytes, name: str, header: Header | None) -> bytes | None:
    """The CSV above its last row, if a download stopped in the middle of that."""
    if header is None or is_binary(data) or is_json(peek_text(data[:256])) or header.keys[-1] != "nyseresumetime":
        return None
    above, newline, last = decode_text(data, name, lenient=True).rpartition("\n")
    cells = last.split(header.separator or ",")
    whole = len(cells) >= len(header.keys) and _WHOLE_LAST_CELL.fullmatch(clean(cells[-1]).strip('"'))
    is_row = newline and last.strip() and not is_nyse_header(Header.of(cells))
    return above.encode() if is_row and not whole else None


def _candidates(field: str, header: Header) -> list[int]:
    """A name as it stands wins over any with a zone beside it, since a collector may add `halt_time_utc`."""
    tiers = [[name] for name in _NAMES[field].split()]
    is_time = field.endswith(("_time", "_date"))
    return candidates(tiers, header.keys) or candidates(tiers, header.keys, is_time=is_time)


def _missing(header: Header, given: Mapping[str, str]) -> list[str]:
    def has(field: str) -> bool:
        if field in given:
            return given[field] != IGNORED and find_given(header, given[field]) is not None
        return bool(_candidates(field, header))

    missing = [field for field in ("symbol", "halt_time") if not has(field)]
    # A symbol and a time alone would be a file of trades.
    of_halts = given or has("resume_time") or candidates([[*_HALT_TIME.split(), "haltdate"]], header.keys, is_time=True)
    return missing or ([] if of_halts else ["resume_time"])


def _tables(data: bytes, search: Search, reading: Reading) -> dict[Header, _Table]:
    tables: dict[Header, _Table] = {}
    for header, lines, cells in read_tables(io.BytesIO(data), data[:HEAD_BYTES], search):
        if header not in tables:
            columns = given_columns(header, reading.columns, search.name)
            for field in (field for field in FIELDS if field not in reading.columns):
                if found := [index for index in _candidates(field, header) if index not in columns.values()]:
                    columns[field] = only_one(field, found, header, search.name)
            tables[header] = _Table(columns, [])
        columns, rows = tables[header]
        used = zip(*(map(clean, cells[index]) for index in columns.values()), strict=True)
        rows += ((line, dict(zip(columns, row, strict=True))) for line, row in zip(lines, used, strict=True))
    return tables


def _add(
    page: Page,
    name: str,
    header: Header,
    table: _Table,
    reading: Reading,
    read_symbol: Callable[[str], str],
    orders: Callable[[Header, str, _Dates, _Dates], _Orders],
) -> bool:
    """Add the table's rows to the page. Returns whether a zone had to be assumed."""
    starts = [(line, row.get("halt_date") or row.get("halt_time", "")) for line, row in table.rows]
    ends = [(line, row.get("resume_date") or row.get("resume_time", "")) for line, row in table.rows]
    start_order, end_order = (reading.order, reading.order) if reading.order else orders(header, name, starts, ends)
    start_zone = end_zone = reading.zone
    if reading.zone is None:
        start_names, end_names = (
            [header.names[index] for field, index in table.columns.items() if field.startswith(prefix)]
            for prefix in ("halt_", "resume_")
        )
        # A zone in the name of one column holds for the other too, unless that names its own.
        start = stated_zone(start_names, (), name) or stated_zone(end_names, header.titles, name)
        end = stated_zone(end_names, (), name) or start
        start_zone, end_zone = (stated.zone if stated else None for stated in (start, end))

    @cache
    def readers(zone_cell: str) -> tuple[TimeReader, TimeReader]:
        own = parse_zone(zone_cell) if zone_cell else None
        return TimeReader(start_order, own or start_zone), TimeReader(end_order, own or end_zone)

    for line, row in table.rows:
        place = f"{name}, line {line}"
        try:
            symbol, times = read_symbol(row.get("symbol", "")), readers(row.get("zone", ""))
        except InputError as error:
            page.reject(place, str(error))
            continue
        cells = Cells(
            symbol=symbol,
            halt_date=row.get("halt_date", reading.day.isoformat() if reading.day else ""),
            halt_time=row.get("halt_time", ""),
            # As `history --format csv` writes a deletion.
            code=DELETED if row.get("end_basis") == Basis.DELISTED else row.get("reason", ""),
            market=row.get("listing_market", ""),
            resume_date=row.get("resume_date"),
            quote_time=row.get("quote_time", ""),
            trade_time=row.get("resume_time", ""),
            company=row.get("company", ""),
        )
        page.add(place, cells, *times)
    return start_zone is None and any(NEW_YORK in times.zones_used for times in readers(""))


def _list_orders(header: Header, name: str, starts: _Dates, ends: _Dates) -> _Orders:
    order = settle_order(sorted(starts + ends), name)
    return order, order


def _nyse_orders(header: Header, name: str, starts: _Dates, ends: _Dates) -> _Orders:
    """NYSE has written starts month first and ends as YYYY-MM-DD, and a spreadsheet abroad rewrites only the ends."""
    as_published = (
        header.separator == ","
        and all(_US_DATE.fullmatch(day) or not _YEAR_NOT_FIRST.match(day) for _, day in starts)
        and not any(_YEAR_NOT_FIRST.match(day) for _, day in ends)
    )
    usual = DateOrder.MDY if as_published else None
    return settle_order(starts, name) or usual, settle_order(ends, name)


def _typed_symbol(text: str) -> str:
    """Lists are mostly copied from Nasdaq's page, where `.W` is a warrant, `.R` a right and `$` a preferred share."""
    return from_act(text.upper()) if text.upper().endswith((".W", ".R", "$")) else parse_symbol(text)

"""Halts as CSV: NYSE's current and historical downloads, and any plain list with named columns."""

import io
import re
from collections.abc import Callable

from feeds.errors import InputError
from feeds.market.symbols import from_act, from_cms, parse_symbol
from feeds.pages.codes import DELETED
from feeds.pages.rows import Cells, Page
from feeds.text.dates import DateOrder, TimeReader, settle_order
from feeds.text.encodings import decode_text
from feeds.text.table import Table, clean
from haltstate import Basis

NYSE = "XNYS"

# The names that each column goes by, best first. A raw column comes before one that a collector derived from it.
SYMBOL = ("symbolraw", "symbol", "issuesymbol", "ticker", "sym")
HALT_DATE = ("haltdate", "startdate", "date")
_HALT_TIME = ("halttime", "haltedat", "haltstart", "haltdatetime", "halttimestamp", "halted")
HALT_TIME = (*_HALT_TIME, "startedat", "starttime", "start", "time")
REASON = ("reasonraw", "reason", "haltreason", "reasoncode", "reasoncodes", "haltcode", "code")
MARKET = ("listingmarket", "listingexchange", "exchange", "market", "mkt")
COMPANY = ("name", "companyname", "company", "issuername", "issuename", "securityname")
RESUME_DATE = ("resumedate", "resumptiondate", "enddate")
QUOTE_TIME = ("resumequotetime", "resumptionquotetime", "quotetime")
TRADE_TIME = (
    *("nyseresumetime", "resumetradetime", "resumptiontradetime", "resumetime", "resumptiontime", "resumedat"),
    *("resumedatetime", "resumetimestamp", "resumed", "resume", "endedat", "haltend", "endtime", "end", "until"),
)

_WHOLE_LAST_CELL = re.compile(r"|\d\d?:\d\d:\d\d.*|see subsequent halt", re.IGNORECASE)
_US_DATE = re.compile(r"\d\d?/\d\d?/\d{4}")
_YEAR_NOT_FIRST = re.compile(r"\d\d?[-/.]")

_Dates = list[tuple[int, str]]  # A column's cells, each with its line.
_Orders = tuple[DateOrder | None, DateOrder | None]  # Of the starts and of the ends.


def is_nyse_header(keys: list[str]) -> bool:
    return {"haltdate", "halttime", "symbol", "nyseresumetime"}.issubset(keys)


def is_list_header(keys: list[str]) -> bool:
    """A symbol and a time alone would be a file of trades."""
    has = set(keys).intersection
    return bool(has(SYMBOL) and has(HALT_TIME) and has((*_HALT_TIME, "haltdate", *TRADE_TIME)))


def decode_nyse(data: bytes, name: str) -> Page:
    text = decode_text(data, name, lenient=True)
    table = _table(text, name, is_nyse_header, "Halt Date, Halt Time, Symbol and NYSE Resume Time")
    above, newline, last = text.rpartition("\n")
    cells = last.split(table.separator)
    whole = len(cells) >= len(table.header) and _WHOLE_LAST_CELL.fullmatch(clean(cells[-1]).strip('"'))
    cut = bool(newline and last.strip()) and not whole and table.keys[-1] == "nyseresumetime"
    if cut:
        table = _table(above, name, is_nyse_header, "")
    page = _read(table, lambda symbol: from_cms(symbol.upper()), _nyse_orders)
    if cut:
        page.cut = True
        page.faults.append(f"{name}: the last row is cut short, and is left out")
    return page


def decode_list(data: bytes, name: str) -> Page:
    text = decode_text(data, name, lenient=True)
    table = _table(text, name, is_list_header, "symbol, halt_date and halt_time")
    page = _read(table, _typed_symbol, _list_orders)
    if table.column(*TRADE_TIME) is None:
        page.faults.append(f"{name} has no column named resume_time, so every halt is taken as not resumed")
    return page


def _table(text: str, name: str, is_header: Callable[[list[str]], bool], expected: str) -> Table:
    return Table(io.StringIO(text), name, is_header, expected)


def _read(table: Table, read_symbol: Callable[[str], str], orders: Callable[[Table, _Dates, _Dates], _Orders]) -> Page:
    page = Page()
    names = (SYMBOL, HALT_DATE, HALT_TIME, REASON, MARKET, RESUME_DATE, QUOTE_TIME, TRADE_TIME, ("endbasis",), COMPANY)
    columns = [table.column(*keys) for keys in names]
    has_resume_date = table.column(*RESUME_DATE) is not None
    rows = []
    for line, row in table.rows(lambda line, cause: page.reject(f"{table.name}, line {line}", cause)):
        symbol, day, clock, code, market, resume_day, quote, trade, basis, company = (
            "" if index is None else clean(row[index]) for index in columns
        )
        try:
            symbol = read_symbol(symbol)
        except InputError as error:
            page.reject(f"{table.name}, line {line}", str(error))
            continue
        cells = Cells(
            symbol=symbol,
            halt_date=day,
            halt_time=clock,
            code=DELETED if basis == Basis.DELISTED else code,  # As `history --format csv` writes a deletion.
            market=market,
            resume_date=resume_day if has_resume_date else None,
            quote_time=quote,
            trade_time=trade,
            company=company,
        )
        rows.append((line, cells))

    starts = [(line, row.halt_date or row.halt_time) for line, row in rows]
    ends = [(line, row.resume_date or row.trade_time) for line, row in rows]
    start_times, end_times = map(TimeReader, orders(table, starts, ends))
    for line, cells in rows:
        page.add(f"{table.name}, line {line}", cells, start_times, end_times)
    page.check_readable()
    return page


def _list_orders(table: Table, starts: _Dates, ends: _Dates) -> _Orders:
    order = settle_order(sorted(starts + ends), table.name)
    return order, order


def _nyse_orders(table: Table, starts: _Dates, ends: _Dates) -> _Orders:
    """NYSE has written starts month first and ends as YYYY-MM-DD, and a spreadsheet abroad rewrites only the ends."""
    as_published = (
        table.separator == ","
        and all(_US_DATE.fullmatch(day) or not _YEAR_NOT_FIRST.match(day) for _, day in starts)
        and not any(_YEAR_NOT_FIRST.match(day) for _, day in ends)
    )
    usual = DateOrder.MDY if as_published else None
    return settle_order(starts, table.name) or usual, settle_order(ends, table.name)


def _typed_symbol(text: str) -> str:
    """Lists are mostly copied from Nasdaq's page, where `.W` is a warrant, `.R` a right and `$` a preferred share."""
    return from_act(text.upper()) if text.upper().endswith((".W", ".R", "$")) else parse_symbol(text)

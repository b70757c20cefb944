"""Nasdaq Trader's symbol directories: nasdaqtraded.txt, nasdaqlisted.txt and otherlisted.txt."""

import io
import re
from contextlib import suppress
from datetime import date, time

from feeds.errors import InputError
from feeds.market.mics import EXCHANGES
from feeds.market.symbols import from_act, from_cqs, from_nasdaq
from feeds.market.times import LATEST, new_york
from feeds.notice import DIRECTORY, Kind, Notice, Via
from feeds.text.encodings import decode_text
from feeds.text.table import Table, clean

MAX_BYTES = 32 << 20  # nasdaqtraded.txt has 1 MB.
MAX_NAME_LENGTH = 255

# Best first. The ACT form, which nasdaqtraded.txt calls plain `Symbol`, cannot tell a warrant from a share class.
_SPELLINGS = {"nasdaqsymbol": from_nasdaq, "cqssymbol": from_cqs, "actsymbol": from_act, "symbol": from_act}
_FLAGS = {"Y": True, "YES": True, "TRUE": True, "N": False, "NO": False, "FALSE": False}
_FOOTER = re.compile(r"file\s+creation\s+time:\s*(\d\d)(\d\d)(\d{4})\s*(\d\d):?(\d\d)", re.IGNORECASE)


def read_directory(data: bytes, name: str) -> list[Notice]:
    """A `listing` notice for each symbol, as of the file's creation time."""
    if len(data) > MAX_BYTES:
        raise InputError(f"{name} is over {MAX_BYTES >> 20} MB, too large for a symbol directory")
    text = decode_text(data, name, lenient=True)
    if text.lstrip().startswith("<"):
        raise InputError(f"{name} is a web page, not a symbol directory; download it again")
    if "|" in text[:4096]:
        text = text.replace('"', "")  # Nasdaq does not quote, so a quote in a company's name opens nothing.
    table = Table(io.StringIO(text), name, _is_header, "Symbol, Test Issue and Exchange, as Nasdaq's directories have")
    at = _created_at(text, name)
    spellings = [(index, convert) for key, convert in _SPELLINGS.items() if (index := table.column(key)) is not None]
    exchange, test = table.column("listingexchange", "exchange"), table.keys.index("testissue")
    company = table.column("securityname")

    listings = []
    for line, cells in table.rows():
        if _FOOTER.search("".join(cells)):
            continue
        try:
            symbol = next((convert(cell) for index, convert in spellings if (cell := clean(cells[index]))), None)
            letter = "Q" if exchange is None else clean(cells[exchange]).upper()
            is_test = _FLAGS.get(clean(cells[test]).upper())
            if symbol is None or len(letter) != 1 or is_test is None:
                raise InputError("the row needs a symbol, an exchange's letter, and Y or N under Test Issue")
        except InputError as error:
            raise InputError(f"{name}, line {line}: {error}") from None
        # A new exchange must not cost us the whole file. Its symbols stay unknown, and so not tradable.
        if market := EXCHANGES.get(letter):
            listings.append(
                Notice(
                    source=DIRECTORY,
                    via=Via.VENDOR,
                    market=market,
                    kind=Kind.LISTING,
                    symbol=symbol,
                    at=at,
                    sent_at=at,
                    received_at=at,
                    restated=True,
                    test=is_test,
                    company=None if company is None else clean(cells[company])[:MAX_NAME_LENGTH] or None,
                )
            )
    if not listings:
        raise InputError(f"{name} lists no symbol; download it again")
    return listings


def _is_header(keys: list[str]) -> bool:
    is_nasdaq_only = "marketcategory" in keys and "nasdaqtraded" not in keys
    has_market = is_nasdaq_only or "listingexchange" in keys or "exchange" in keys
    return has_market and "testissue" in keys and any(key in keys for key in _SPELLINGS)


def _created_at(text: str, name: str) -> int:
    footers = _FOOTER.findall(text)
    if not footers:
        raise InputError(f'{name} has no last line "File Creation Time", so it may be cut short; download it again')
    month, day, year, hour, minute = map(int, footers[-1])
    with suppress(ValueError):
        if 0 <= (at := new_york(date(year, month, day), time(hour, minute))) < LATEST:
            return at
    raise InputError(f"{name}: the File Creation Time is not a time; it should read MMDDYYYYHH:MM")

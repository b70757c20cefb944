"""Which header is that of a table of trades, and which of its columns is which."""

import re
from collections.abc import Mapping

from feeds.errors import InputError
from feeds.text.blocks import Header
from feeds.text.columns import IGNORED, candidates, find_given, given_columns, only_one
from feeds.text.table import key
from gateway.audit.trades.layouts import KNOWN, layout_of, names_of
from gateway.audit.trades.sorting import GIVEN_AS
from gateway.audit.trades.store import Details

PLACING = ("symbol", "suffix", "time", "date", "zone", "venue")  # What a trade is judged by.
OWN = Details.__struct_fields__
FIELDS = (*PLACING, *OWN, *GIVEN_AS)
_TIMES = ("time", "date")


def holds_trades(header: Header, given: Mapping[str, str]) -> bool:
    if header.section and "symbol" not in given and not re.fullmatch(KNOWN.sections, key(header.section)):
        return False  # Positions, fees and transfers have symbols and dates too.
    return sum(map(bool, header.keys)) > 1 and not _missing(header, given)


def lacking(header: Header, given: Mapping[str, str]) -> str:
    """What a refusal says is missing, and how to mend that."""
    missing = _missing(header, given)
    if not missing:
        return f'trades, unless "{header.section}" holds them; if so, name its symbol, as in --columns symbol=Symbol'
    if typed := [f'"{given[field]}"' for field in missing if field in given]:
        return f"a column named {' or '.join(typed)}; check --columns"
    if missing == ["symbol"] and "instrumentid" in header.keys:
        return "a symbol column; export the records with their symbols (map_symbols)"
    if len(missing) == 1:
        return f"a {missing[0]} column; add one, or name it, as in --columns {missing[0]}=NAME"
    return "a symbol and a time column; name them, as in --columns symbol=Ticker,time=Filled or symbol=1,time=2"


def find_columns(header: Header, given: Mapping[str, str], name: str) -> dict[str, int]:
    columns = given_columns(header, given, name)
    for field in (*PLACING, *OWN, "amends", "am_pm", *(() if "time" in given else ("fallback_time",))):
        found = [] if field in given else [at for at in _candidates(field, header) if at not in columns.values()]
        if found:
            columns[field] = only_one(field, found, header, name) if field in PLACING else found[0]
    if "time" not in columns and "date" in columns:
        columns["time"] = columns.pop("date")
    if "symbol" not in columns or "time" not in columns:
        raise InputError(f"{name} needs a symbol and a time column, as in --columns symbol=Ticker,time=Filled")
    return columns


def venue_doubt(header: Header, columns: Mapping[str, int], given: Mapping[str, str]) -> str | None:
    """A warning, if the column taken for the venue may not be one. A halt on one venue would then be missed."""
    if "venue" in given or columns.get("venue") not in _candidates("listing_or_venue", header):
        return None
    if not (routes := _candidates("route", header)):
        return None
    taken, other = columns["venue"], routes[0]
    return (
        f'"{header.names[taken]}" was taken as the venue, but beside "{header.names[other]}" it may be the listing'
        f" market. Choose with --columns venue={taken + 1} or venue={other + 1}."
    )


def _missing(header: Header, given: Mapping[str, str]) -> list[str]:
    def has(field: str) -> bool:
        if field in given:
            return given[field] != IGNORED and find_given(header, given[field]) is not None
        return bool(_candidates(field, header))

    has_time = has("time") or ("time" not in given and has("date"))
    return [field for field, found in (("symbol", has("symbol")), ("time", has_time)) if not found]


def _candidates(field: str, header: Header) -> list[int]:
    own = layout_of(header).columns.get(field)
    if own and own in (spellings := header.names if own in header.names else header.keys):
        return [spellings.index(own)]
    return candidates(names_of(field), header.keys, is_time=field in _TIMES)

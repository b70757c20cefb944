"""A file of trades, in whatever format and layout, read into columns small enough to hold millions."""

from feeds.text.zones import Reading
from gateway.audit.trades.reader import parse_columns, read_trades
from gateway.audit.trades.store import Apart, ApartRows, Details, Print, Tape, Trades, ZoneUsed

__all__ = [
    "Apart",
    "ApartRows",
    "Details",
    "Print",
    "Reading",
    "Tape",
    "Trades",
    "ZoneUsed",
    "parse_columns",
    "read_trades",
]

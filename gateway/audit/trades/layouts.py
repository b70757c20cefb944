"""The names, rules and layouts in `layouts.toml`."""

import re
from enum import StrEnum, auto
from functools import cache
from importlib.resources import files
from pkgutil import resolve_name

import msgspec
from msgspec import Struct

from feeds.text.blocks import Header
from feeds.text.dates import DateOrder


class Meaning(StrEnum):
    """What a cell can say of its row. Where several would set a row apart, the first here is the reason given."""

    CANCELS = auto()  # The row tells of an earlier trade, and is none itself.
    CORRECTS = auto()
    SUMMARY = auto()
    NOT_A_FILL = auto()
    UNFILLED = auto()  # An order's status, which does not rule out that part of it was filled.
    OTHER_ASSET = auto()
    FOREIGN_VENUE = auto()
    FOREIGN_CURRENCY = auto()
    ORDER_TOTAL = auto()  # It repeats the order's executions, if the file has those too.
    RESENT = auto()
    FILLED = auto()
    EXECUTION = auto()
    LATE_PRINT = auto()
    CORRECTED_PRINT = auto()
    CANCELLED_PRINT = auto()


Rule = dict[str, str]  # `columns`, and a pattern for each meaning.


class Layout(Struct, frozen=True, forbid_unknown_fields=True):
    name: str = ""
    has: str = ""
    columns: dict[str, str] = {}
    rules: list[Rule] = []
    venues: dict[str, str] | str = {}  # The MIC of each code, or the name of such a table.
    zone: str | None = None
    zone_doubt: str | None = None
    order: DateOrder | None = None  # For a file whose own dates do not settle it.
    dated_by_name: bool = False
    legs_share_time: bool = False  # A row with no time has that of the row above.
    line: str | None = None  # A pattern for the start of a row, if the layout has no header.
    header: str = ""

    def venue_codes(self) -> dict[str, str]:
        codes = resolve_name(self.venues) if isinstance(self.venues, str) else self.venues
        return {str(code): mic for code, mic in codes.items()}


class _Known(Struct, frozen=True, forbid_unknown_fields=True):
    sections: str
    totals: str
    names: dict[str, list[str]]
    rules: list[Rule]
    layouts: list[Layout]


KNOWN = msgspec.toml.decode(files(__package__).joinpath("layouts.toml").read_bytes(), type=_Known)


@cache
def names_of(field: str) -> list[list[str]]:
    return [tier.split() for tier in KNOWN.names.get(field, ())]


def layout_of(header: Header) -> Layout:
    keys = set(header.keys)
    for layout in KNOWN.layouts:
        if all(not keys.isdisjoint(either.split("|")) for either in layout.has.split()):
            return layout
    return Layout()


def implied_header(text: str) -> list[str] | None:
    """The names of the columns of a layout that has no header."""
    fitting = (layout for layout in KNOWN.layouts if layout.line and re.search(f"(?im)^{layout.line}", text[:4096]))
    return next((layout.header.split() for layout in fitting), None)

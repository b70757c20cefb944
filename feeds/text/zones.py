"""The time zone that a title or a column's name states, and what the user has said about a file."""

import re
from collections.abc import Iterable, Mapping
from datetime import UTC, date, tzinfo
from typing import NamedTuple

from feeds.errors import InputError
from feeds.market.times import NEW_YORK
from feeds.text.dates import DateOrder, parse_zone

_OTHERS = r"[cmp][sd]?t|ces?t|bst|ist|jst|hkt|sgt|aes?t|local|central|pacific|mountain|london|chicago|tokyo"
_NEW_YORK = r"e[sd]?t|ny|new ?york|eastern"
_ZONE = re.compile(
    r"(?<![a-z])(?:(?P<named>(?:America|Europe|Asia|Australia|Africa|Pacific|US|Etc)/[a-z_/]+"
    r"|(?:utc|gmt) ?[-+] ?\d\d?(?::?\d\d)?)"
    rf"|(?P<utc>utc|gmt|zulu|coordinated universal)|(?P<new_york>{_NEW_YORK})|{_OTHERS})(?![a-z])",
    re.IGNORECASE,
)
# What may stand beside the name of a time column, as in `Time (UTC)`, `UTC Time` and `timestamp_ms`.
_QUALIFIER = re.compile(
    rf"(?:(?:utc|gmt|{_NEW_YORK}|{_OTHERS}|(?:america|europe|asia)[a-z]+)(?:time)?|epoch|unix|[mun]?s){{1,3}}\d*"
)
# "Printed at 09:00 UTC" tells when the file was made, and nothing of its rows.
_STAMP = re.compile(r"\d:\d\d(?::\d\d)?(?:\.\d+)? ?(?:[ap]m)? ?\(?[a-z/_]+\)?", re.IGNORECASE)
_ABOUT_TIMES = re.compile(r"\b(?:times?|timestamps?|timezone|zone|tz|utc|gmt)\b", re.IGNORECASE)
_CELL = re.compile(r"[^,;\t|]+")
_MAX_TITLE_CELLS = 4  # A longer line is a row of another section, and may name a company such as Time Pacific.


class Reading(NamedTuple):
    """What the user has said about a file. A column is given by its name, or by its number from 1."""

    columns: Mapping[str, str] = {}
    order: DateOrder | None = None
    zone: tzinfo | None = None
    day: date | None = None


NOTHING_SAID = Reading()


class StatedZone(NamedTuple):
    zone: tzinfo
    by: str  # Such as `the column "Time (UTC)"`.


def is_qualified(header: str, name: str) -> bool:
    """Whether the key of a column is this name of a time, with a zone or a unit before or after it."""
    rest = header.removeprefix(name) if header.startswith(name) else header.removesuffix(name)
    return len(name) > 2 and rest != header and bool(_QUALIFIER.fullmatch(rest))


def stated_zone(columns: Iterable[str], titles: Iterable[str], name: str, called: str = "title") -> StatedZone | None:
    """The zone in the names of the time columns or, failing that, in a title. One that is unclear is an error."""
    in_columns = [
        (
            re.sub(r"(?<=[a-z])(?=[A-Z])|(?i:(?<=utc|gmt)(?=[a-z])|(?<=[a-z])(?=utc|gmt))", " ", column),
            f'the column "{column}"',
        )
        for column in columns
    ]
    in_titles = [
        (line, f'the {called} "{title.strip(",;").strip()[:80]}"')
        for title in titles
        if len(_CELL.findall(title)) <= _MAX_TITLE_CELLS and _ABOUT_TIMES.search(line := _STAMP.sub("", title))
    ]
    for texts in (in_columns, in_titles):
        stated = {_zone_of(match, by, name): by for text, by in texts if (match := _best_match(text))}
        if len(stated) > 1:
            raise InputError(f"{name}: {' and '.join(stated.values())} name different zones; choose with --timezone")
        for zone, by in stated.items():
            return StatedZone(zone, by)
    return None


def zone_name(zone: tzinfo) -> str:
    return "New York time" if str(zone) == str(NEW_YORK) else str(zone)


def _best_match(text: str) -> re.Match[str] | None:
    """In "Eastern Time (UTC-5)" the offset holds for only part of the year."""
    matches = list(_ZONE.finditer(text))
    return next((match for match in matches if match["new_york"]), None) or max(
        matches, key=lambda match: bool(match.lastgroup), default=None
    )


def _zone_of(match: re.Match[str], by: str, name: str) -> tzinfo:
    if match["utc"] or match["new_york"]:
        return UTC if match["utc"] else NEW_YORK
    try:
        return parse_zone(match[0] if "/" in match[0] else match[0].replace(" ", ""))
    except InputError:
        raise InputError(f"{name}: {by} names a time zone; say which, as in --timezone America/Chicago") from None

"""Finds the column of each field: by what the user said, or else by the names that it usually goes by."""

from collections.abc import Collection, Mapping, Sequence

from feeds.errors import InputError
from feeds.text.blocks import Header
from feeds.text.table import key
from feeds.text.zones import is_qualified

IGNORED = "-"


def parse_columns(text: str, fields: Collection[str]) -> dict[str, str]:
    columns = {}
    for pair in text.split(","):
        field, _, column = (part.strip() for part in pair.partition("="))
        if field.lower() not in fields or not column:
            raise InputError(f'"{pair}" is not FIELD=COLUMN, as in symbol=Ticker,time=3; fields: {", ".join(fields)}')
        columns[field.lower()] = column
    return columns


def candidates(tiers: Sequence[Sequence[str]], keys: Sequence[str], *, is_time: bool = False) -> list[int]:
    """The columns with a name of the first tier that has any. The name of a time may also state a zone or a unit."""
    for tier in tiers:
        found = [
            index
            for index, header in enumerate(keys)
            if header in tier or (is_time and header and any(is_qualified(header, name) for name in tier))
        ]
        if found:
            return found
    return []


def find_given(header: Header, column: str) -> int | None:
    """By its exact name, by its name in any spelling, or by its number."""
    if column in header.names:
        return header.names.index(column)
    if key(column) and key(column) in header.keys:
        return header.keys.index(key(column))
    return int(column) - 1 if column.isdecimal() and len(column) < 9 and 0 < int(column) <= len(header.keys) else None


def given_columns(header: Header, given: Mapping[str, str], name: str) -> dict[str, int]:
    columns = {}
    for field, column in given.items():
        if column == IGNORED:
            continue
        if (index := find_given(header, column)) is None:
            known = ", ".join(filter(None, header.names)) or f"1 to {len(header.names)}"
            raise InputError(f'{name} has no column "{column}"; it has {known}')
        if header.names.count(column) > 1:
            raise InputError(f'{name}: two columns are named "{column}"; give its number, as in {field}={index + 1}')
        columns[field] = index
    return columns


def only_one(field: str, found: Sequence[int], header: Header, name: str) -> int:
    if len(found) > 1:
        first, second, *_ = (header.names[index] for index in found)
        raise InputError(
            f'{name}: both "{first}" and "{second}" could be the {field};'
            f" choose with --columns {field}={found[0] + 1} or {field}={found[1] + 1}"
        )
    return found[0]

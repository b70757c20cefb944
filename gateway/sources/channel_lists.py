"""A `[[source]]` table with `channels` stands for one source for each channel.

Channels go by key, never by their place in a list, so that taking one out renames no other and moves no range.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

from feeds.formats import FORMATS
from feeds.market.channels import SPLIT_FEEDS, Share
from feeds.market.ranges import SymbolRange
from feeds.source_settings import SourceSettings

Table = dict[str, Any]

_EXAMPLE = 'under [source.channels], write a line for each, like 1 = ["udp://233.252.0.1:30001"]'
# Shared, these would let one channel's messages fill another's gap, or its snapshot vouch for another's symbols.
_NEVER_SHARED = ("symbols", "lines", "rerequest", "snapshot.lines", "snapshot.channel", "snapshot.units")
_NEVER_SHARED_IN = {"utp": ("snapshot.url",)}
_ALWAYS_SHARED = ("name", "format")


def expand(table: object) -> list[Any]:
    """The plain tables that one stands for. Raises ValueError for a mistake that only a list can have."""
    if not isinstance(table, dict) or "channels" not in table:
        return [table]
    shared = dict(table)
    channels, name, format = shared.pop("channels"), shared.get("name"), shared.get("format")
    if not (isinstance(name, str) and isinstance(format, str) and format in FORMATS):
        return [shared]  # To be refused as any such source is.
    try:
        if format not in SPLIT_FEEDS:
            raise ValueError(f"channels is for a source whose format is one of {', '.join(SPLIT_FEEDS)}")
        if not isinstance(channels, dict) or not channels:
            raise ValueError(f"channels must be a table of one or more channels; {_EXAMPLE}")
        for key in (*_NEVER_SHARED, *_NEVER_SHARED_IN.get(format, ())):
            if _has(shared, key):
                raise ValueError(f"{key} differs from channel to channel; give each its own, under [source.channels]")
        return list(_tables(shared, channels, SPLIT_FEEDS[format]))
    except ValueError as error:
        raise ValueError(f'source "{name}": {error}') from None


def check_shares(channels: Sequence[SourceSettings]) -> None:
    """Where a range is moved and its neighbour's default is not, that would vouch for symbols that it never carries."""
    for one, other in combinations(channels, 2):
        first, second = SymbolRange.parse(one.symbols), SymbolRange.parse(other.symbols)
        overlap = first.first < second.stop and second.first < first.stop
        if overlap and one.levels().keys() & other.levels().keys():
            raise ValueError(
                f'the symbols of "{one.name}" ({first}) and "{other.name}" ({second}) overlap; set symbols on both'
            )


def _tables(shared: Table, channels: Table, published: Mapping[str, Share]) -> Iterator[Table]:
    for key, own in channels.items():
        own = {"lines": own} if isinstance(own, list) and all("://" in str(line) for line in own) else own
        if not isinstance(own, dict):
            raise ValueError(f'"{key}" is no channel; shared keys go above [source.channels], and {_EXAMPLE}')
        for fixed in _ALWAYS_SHARED:
            if fixed in own:
                raise ValueError(f"channel {key} cannot have a {fixed} of its own; make it a [[source]]")
        defaults = _defaults(key, own, shared, published)
        yield _merged(shared | defaults, own) | {"name": f"{shared['name']}-{key}"}


def _defaults(key: str, own: Table, shared: Table, published: Mapping[str, Share]) -> Table:
    share = published.get(key)
    if share is None:
        needed = ["symbols", *["covers"] * any(each.markets for each in published.values())]
        if missing := [each for each in needed if each not in own]:
            known = f", or be one of {', '.join(published)}" if published else ""
            raise ValueError(f"channel {key} has no published range, so it must give {' and '.join(missing)}{known}")
        return {}
    if share.markets is None:
        return {"symbols": share.symbols}
    covers = shared.get("covers", list(share.markets))
    if isinstance(covers, list):
        elsewhere = [mic for each in published.values() for mic in each.markets or () if mic not in share.markets]
        covers = [mic for mic in covers if mic not in elsewhere]
    return {"symbols": share.symbols, "covers": covers}


def _merged(shared: Table, own: Table) -> Table:
    """Key by key, also within `snapshot`. A channel's own secret replaces the shared one in either form."""
    secrets = {key.rpartition("_")[0] for key in own if key.endswith(("_env", "_file"))}
    merged = {key: value for key, value in shared.items() if key.rpartition("_")[0] not in secrets}
    for key, value in own.items():
        both_tables = isinstance(value, dict) and isinstance(shared.get(key), dict)
        merged[key] = _merged(shared[key], value) if both_tables else value
    return merged


def _has(table: object, path: str) -> bool:
    key, _, rest = path.partition(".")
    return isinstance(table, dict) and key in table and (not rest or _has(table[key], rest))

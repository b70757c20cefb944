"""What one copy of a symbol directory says that the copy before did not."""

from collections.abc import Sequence

from msgspec.structs import replace

from feeds.notice import Notice

Entries = dict[str, tuple[str, bool | None]]  # Each symbol's listing market, and whether it is a test symbol.


def entries_of(listings: Sequence[Notice]) -> Entries:
    return {listing.symbol or "": (listing.market, listing.test) for listing in listings}


def changed_listings(known: Entries, listings: Sequence[Notice]) -> list[Notice]:
    """The entries that are new or changed, then one with `on` false for each symbol that has left (rule A6)."""
    entries = entries_of(listings)
    changed = [listing for listing in listings if known.get(listing.symbol or "") != (listing.market, listing.test)]
    left = sorted(known.keys() - entries.keys()) if listings else []
    gone = [replace(listings[0], symbol=s, market=known[s][0], test=None, on=False) for s in left]
    return [replace(listing, company=None) for listing in changed + gone]  # No rule needs it of a listing.

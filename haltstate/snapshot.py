"""The snapshot: every symbol's state in one message, small enough for any broker."""

from collections.abc import Hashable

from msgspec import Struct
from msgspec.structs import replace

from haltstate.messages import Halt, MarketState, OrderRules, SymbolState, VenueBlock
from haltstate.timestamp import Timestamp
from haltstate.vocabulary import Change, Status


class Cohort(Struct, frozen=True, array_like=True, gc=False):
    """Symbols whose halts started together. The time is null where no halt holds."""

    started_at: Timestamp | None
    symbols: list[str]


class Group(Struct, frozen=True):
    """Abridged states that agree in all that decides a verdict. A venue's `since` is the earliest among them."""

    status: str
    reason: str | None
    start_basis: str | None
    confirmed: bool
    venues: dict[str, VenueBlock]
    ssr: bool | None
    cohorts: list[Cohort]


class SnapshotHead(Struct, frozen=True):
    """Enough of a snapshot to tell whether the rest is worth reading."""

    instance: str
    epoch: int
    seq: int
    listings_version: int


class Snapshot(SnapshotHead, frozen=True):
    """Every symbol's state as of `seq`, with `market` already applied.

    `listings` names every known symbol under its listing market, or under "" where that is not known. One that is in
    neither `states` nor `groups` is plainly trading.
    """

    taken_at: Timestamp
    market: MarketState
    order_rules: dict[str, OrderRules]
    listings: dict[str, list[str]]
    states: list[SymbolState]
    groups: list[Group]


def is_plain(state: SymbolState) -> bool:
    """Whether a snapshot may leave this state out."""
    return state.tradable and not state.venues and not state.ssr


def gist(state: SymbolState) -> Hashable:
    """What a group's states have in common."""
    halt = state.halt
    return (
        state.status,
        halt and (halt.reason, halt.start_basis, halt.confirmed),
        frozenset((venue, block.why) for venue, block in state.venues.items()) if state.venues else None,
        bool(state.ssr),
    )


def agree(one: SymbolState, other: SymbolState) -> bool:
    """Whether two states are alike in all that survives abridging."""
    starts = [state.halt and state.halt.started_at for state in (one, other)]
    return gist(one) == gist(other) and starts[0] == starts[1]


def change_between(before: SymbolState | None, after: SymbolState) -> Change:
    """The word for a change that was found by comparing states, not published as one."""
    if after.status == Status.DELISTED:
        return Change.DELISTED
    if after.halt and not (before and before.halt):
        return Change.HALTED
    return Change.RESUMED if after.tradable and before and before.halt else Change.UPDATED


def unpack(snapshot: Snapshot) -> dict[str, SymbolState]:
    """A state for every known symbol. Those that the snapshot does not give whole have no `updated_at`."""
    listed = {symbol: market or None for market, symbols in snapshot.listings.items() for symbol in symbols}
    trading = SymbolState("", None, Status.TRADING, True, epoch=snapshot.epoch, seq=snapshot.seq)
    states = {symbol: replace(trading, symbol=symbol, listing_market=market) for symbol, market in listed.items()}
    for group in snapshot.groups:
        tradable = group.status == Status.TRADING
        like = replace(trading, status=group.status, tradable=tradable, venues=group.venues, ssr=group.ssr)
        for cohort in group.cohorts:
            for symbol in cohort.symbols:
                halt = _abridged_halt(symbol, cohort.started_at, group, snapshot.taken_at)
                states[symbol] = replace(like, symbol=symbol, listing_market=listed.get(symbol), halt=halt)
    for state in snapshot.states:
        states[state.symbol] = replace(state, listing_market=listed.get(state.symbol, state.listing_market))
    return states


def _abridged_halt(symbol: str, started_at: Timestamp | None, group: Group, taken_at: Timestamp) -> Halt | None:
    if started_at is None or group.reason is None or group.start_basis is None:
        return None
    return Halt("", symbol, group.reason, None, started_at, group.start_basis, taken_at, group.confirmed)

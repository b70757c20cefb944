"""What counts as a change, and what to call it."""

from msgspec.structs import astuple

from haltstate import Change, Halt, MarketState, Status, SymbolState

_STAMP = SymbolState.__struct_fields__.index("change")  # From here on, the fields tell of the message.


def is_blank(state: SymbolState) -> bool:
    """A state that says no more than the list of symbols does."""
    plain = state.status in (Status.TRADING, Status.UNKNOWN)
    return plain and not (state.last_halt or state.venues or state.ssr)


def substance(state: SymbolState) -> tuple[object, ...]:
    """What a state says of its symbol, without the stamps of the message that carried it."""
    return astuple(state)[:_STAMP]


def change_between(before: SymbolState | None, after: SymbolState) -> Change | None:
    if before is None:
        before = SymbolState(after.symbol, None, Status.TRADING, True)
    if substance(before) == substance(after):
        return None
    if after.status == Status.DELISTED != before.status:
        return Change.DELISTED
    if after.halt and (not before.halt or _follows(after.halt, before.halt)):
        return Change.HALTED
    if after.tradable and (before.halt or before.status == Status.DELISTED):
        return Change.RESUMED
    if _corrects(after.halt, before.halt) or _corrects(after.last_halt, before.last_halt):
        return Change.CORRECTED
    return Change.UPDATED


def _follows(halt: Halt, before: Halt) -> bool:
    return halt.id != before.id and halt.started_at > before.started_at


def _corrects(halt: Halt | None, before: Halt | None) -> bool:
    if halt is None or before is None or halt.id != before.id:
        return False
    return (halt.started_at, halt.ended_at) != (before.started_at, before.ended_at)


def stops_of(market: MarketState) -> dict[str, str | None]:
    """The keys of `since_seq`, each with the listing market whose symbols it stops, or None for all."""
    stops: dict[str, str | None] = {halt.id: listing for listing, halt in market.listing_halts.items()}
    if market.breaker:
        stops[market.breaker.id] = None
    return stops | dict.fromkeys(market.venues)

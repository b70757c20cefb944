"""The thousands of symbols that a circuit breaker, a `*` halt or a halted venue stops, summed up in a few lines."""

from collections import Counter
from collections.abc import Iterable

from feeds.notice import ALL
from gateway.cli.layouts import count
from haltstate import Halt, MarketState, Status, SymbolState, Why

_AFTER_A_HALT = (Why.AWAITING_BAND, Why.NOT_REOPENED)


def is_only_market_wide(state: SymbolState, market: MarketState) -> bool:
    """Whether something stops this symbol, and nothing that is its own."""
    halt = state.halt or state.last_halt
    shared = halt is not None and _is_share(halt)
    if not (state.tradable or (state.halt and shared and state.status != Status.DELISTED)):
        return False
    blocks = state.venues.items()
    own = any(venue not in market.venues and not (shared and block.why in _AFTER_A_HALT) for venue, block in blocks)
    return not own and bool(state.halt or blocks)


def summary(states: Iterable[SymbolState]) -> list[str]:
    groups = Counter(
        f"{state.status} ({state.halt.reason})"
        if state.halt
        else f"trading, but not on {', '.join(sorted(state.venues))}"
        for state in states
    )
    return [f"Market-wide, {count(number, 'symbol')}: {what}." for what, number in sorted(groups.items())]


def _is_share(halt: Halt) -> bool:
    """A symbol's share in a market-wide halt has that halt's ID within its own."""
    return ALL in halt.id

"""What came of an operator's entry: whether it changed anything, and what may surprise. No I/O and no clock."""

from collections.abc import Iterator, Mapping

from feeds.notice import ALL, Kind, Notice
from gateway.engine.changes import substance
from gateway.engine.view import View
from gateway.registry.order import scheduled
from gateway.registry.rules.circuit_breakers import REASONS
from gateway.registry.rules.operators import is_lift
from haltstate import MarketState, Status, SymbolState, Why


def standing(view: View, notice: Notice) -> object:
    """All that this entry could change, to compare before and after."""
    if notice.symbol and notice.symbol != ALL:
        return substance(view.state(notice.symbol))
    mic, states = notice.market, view.states.values()
    stopped = {s.symbol for s in states if mic in s.venues or (s.listing_market == mic and not s.tradable)}
    return view.market.breaker, view.market.listing_halts, view.market.venues, stopped


def left_out(listings: Mapping[str, str | None]) -> Iterator[str]:
    """For a halt of all that one market lists."""
    if symbols := sorted(symbol for symbol, market in listings.items() if market is None):
        yield (
            f"this does not stop symbols with no known listing market ({len(symbols):,}, such as {symbols[0]}); "
            "declare each, or set directory in [gateway]"
        )


def surprises(notice: Notice, state: SymbolState | None, market: MarketState) -> Iterator[str]:
    """Why things do not stand as the operator probably meant. `state` is None for an entry about many symbols."""
    if scheduled(notice):
        yield "the time given is still to come, and the entry waits for it"
        if is_lift(notice):
            yield "it will end only a halt that is known now"
    elif notice.kind is Kind.MARKET_WIDE:
        yield from _of_breaker(notice, market)
    elif notice.kind in (Kind.VENUE_HALT, Kind.VENUE_RESUME):
        yield from _of_venue(notice, state, market)
    elif notice.kind is not Kind.VALUE_OUTAGE:
        yield from _of_halt(notice, state, market)


def _of_breaker(notice: Notice, market: MarketState) -> Iterator[str]:
    level = next((n for n, reason in REASONS.items() if market.breaker and market.breaker.reason == reason), None)
    if notice.on and level != notice.level:
        yield (
            f"Level {notice.level} is not in force: a level trips once a day and never under a higher one, and "
            "Levels 1 and 2 only on a trading day, from the open to 35 minutes before the close"
        )
    elif not notice.on and level:
        cause = "it began after the time given" if level == notice.level else "lift that level"
        yield f"Level {level} is still in force: {cause}"


def _of_venue(notice: Notice, state: SymbolState | None, market: MarketState) -> Iterator[str]:
    mic = notice.market
    block = (state or market).venues.get(mic)
    halted = block is not None and block.why == Why.OPERATIONAL_HALT
    if notice.kind is Kind.VENUE_HALT and not halted:
        yield f"{mic} is not halted: it resumed after the time given"
    elif notice.kind is Kind.VENUE_RESUME and halted:
        yield f"{mic} is still halted: that began after the time given, or is a halt of `*` and needs its own lift"


def _of_halt(notice: Notice, state: SymbolState | None, market: MarketState) -> Iterator[str]:
    name = state.symbol if state else f"all of {notice.market}"
    halt = state.halt if state else market.listing_halts.get(notice.market)
    if notice.kind is Kind.RESUME:
        if halt and market.breaker and halt.reason == market.breaker.reason:
            yield f"{name} is still halted: a symbol's resume does not cut a circuit breaker short; lift the `level`"
        elif halt:
            yield f"{name} is still halted: that was declared after the time given"
        for mic, block in state.venues.items() if state else ():
            if block.why == Why.OPERATIONAL_HALT:
                yield f"{mic} still has its own halt of {name}; lift that with `venue`"
    elif halt is None and notice.kind is Kind.RESUME_TIME:
        yield f"{name} is not halted, and a resume time halts nothing; declare a halt, with a `reason`"
    elif halt is None and not (state and state.status == Status.DELISTED):
        yield f"{name} is not halted: it resumed after the time given; to halt it now, leave out `at`"

"""From a symbol's state to the answer for one venue. The gateway and the client share this."""

from collections.abc import Mapping

from haltstate.messages import Coverage, OrderRules, SymbolState, Verdict
from haltstate.venues import books, exchanges
from haltstate.vocabulary import CoverageLevel, Reason, Status, Why

_NO_RULES = OrderRules()

Covered = Mapping[str | None, Coverage]
"""The listing markets that a live source covers. None is for a symbol whose listing market is not known."""


def covered_markets(coverage: Mapping[str, Coverage]) -> Covered:
    covered: dict[str | None, Coverage] = {m: each for m, each in coverage.items() if each.level != CoverageLevel.NONE}
    if covered and len(covered) == len(coverage):
        covered[None] = worst(*coverage.values())
    return covered


def worst(*coverages: Coverage) -> Coverage:
    """The lowest of the levels, and complete only where all of them are."""
    level = max((each.level for each in coverages), key=lambda level: _RANKS.get(level, 0))
    doubts = [each.incomplete for each in coverages if each.incomplete or not each.complete]
    ranges = sorted({pair for ranges in doubts for pair in ranges}) if all(doubts) else ()
    return Coverage(level, not doubts, tuple(ranges))


_RANKS: dict[str, int] = {level: rank for rank, level in enumerate(CoverageLevel)}


def judge(
    state: SymbolState,
    venue: str | None,
    order_rules: Mapping[str, OrderRules],
    covered: Covered,
    require_complete: bool = False,
) -> Verdict:
    """`decide`, weighed by how well the symbol is heard. A known halt keeps its own `why`, complete or not."""
    if state.status == Status.UNKNOWN:
        return decide(state, venue, order_rules)
    coverage = covered.get(state.listing_market)
    if coverage is None:
        return Verdict(venue, False, Why.STALE)
    verdict = decide(state, venue, order_rules, coverage.is_complete(state.symbol))
    if require_complete and verdict.may_trade and not verdict.complete:
        return Verdict(venue, False, Why.INCOMPLETE)
    return verdict


def decide(
    state: SymbolState, venue: str | None, order_rules: Mapping[str, OrderRules], complete: bool = False
) -> Verdict:
    if state.status == Status.UNKNOWN:
        return Verdict(venue, False, Why.UNKNOWN)
    if state.status == Status.DELISTED:
        return Verdict(venue, False, Why.DELISTED, None, complete)

    block = next((state.venues[mic] for mic in books(venue) if mic in state.venues), None) if state.venues else None
    # An operator's exchanges differ in what they do with orders, so its name has no rules.
    exchange = mics[0] if venue and len(mics := exchanges(venue)) == 1 else None
    rules = order_rules.get(exchange, _NO_RULES) if exchange else _NO_RULES
    operational = rules.operational if block and block.why == Why.OPERATIONAL_HALT else None
    if state.tradable:
        return Verdict(venue, not block, block.why if block else Why.OK, operational, complete)

    level_3 = rules.level_3 if state.halt and state.halt.reason == Reason.MARKET_WIDE_3 else None
    own_listing = rules.own_listing if exchange == state.listing_market else None
    orders = operational or level_3 or own_listing or rules.regulatory
    return Verdict(venue, False, Why.REGULATORY_HALT, orders, complete)

"""From a symbol's state to the answer for one venue. The gateway and the client share this."""

from collections.abc import Mapping

from haltstate.messages import Heartbeat, OrderRules, SymbolState, Verdict
from haltstate.vocabulary import CoverageLevel, Reason, Status, Why

_NO_RULES = OrderRules()


def covered_markets(heartbeat: Heartbeat) -> frozenset[str | None]:
    covered = {market for market, coverage in heartbeat.coverage.items() if coverage.level != CoverageLevel.NONE}
    everything = bool(covered) and len(covered) == len(heartbeat.coverage)
    return frozenset({*covered, None} if everything else covered)  # None is a listing market that is not known.


def decide(state: SymbolState, venue: str | None, order_rules: Mapping[str, OrderRules]) -> Verdict:
    if state.status == Status.UNKNOWN:
        return Verdict(venue, False, Why.UNKNOWN)
    if state.status == Status.DELISTED:
        return Verdict(venue, False, Why.DELISTED)

    block = state.venues.get(venue) if venue else None
    rules = order_rules.get(venue, _NO_RULES) if venue else _NO_RULES
    operational = rules.operational if block and block.why == Why.OPERATIONAL_HALT else None
    if state.tradable:
        return Verdict(venue, False, block.why, operational) if block else Verdict(venue, True, Why.OK)

    level_3 = rules.level_3 if state.halt and state.halt.reason == Reason.MARKET_WIDE_3 else None
    own_listing = rules.own_listing if venue == state.listing_market else None
    return Verdict(venue, False, Why.REGULATORY_HALT, operational or level_3 or own_listing or rules.regulatory)

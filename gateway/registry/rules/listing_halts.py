"""Halts of all that a market lists, declared with the symbol `*`.

E1: a listing market may declare a SIP Halt for all that it lists.
E5: a `*` resume ends only the `*` halt. A symbol's resume ends both, for that symbol. A restated resume does not
end a `*` halt, since a spin or snapshot knows only of each symbol's own state.
"""

from collections.abc import Callable, Sequence

from feeds.notice import ALL, Kind, Notice
from gateway.registry.authority import Rank
from gateway.registry.context import RuleContext
from gateway.registry.order import in_order
from gateway.registry.rules.listing import Listing
from gateway.registry.rules.precedence import HaltSequence
from gateway.registry.rules.start_time import HaltRecord


def listing_halts(
    symbol: str, notices: Sequence[Notice], listing: Listing, rank: Callable[[Notice], Rank], context: RuleContext
) -> list[HaltRecord]:
    """`notices` are those for `*`, and for one symbol's part, its own resumes and resume times."""
    sequence, declared = HaltSequence(context, listing), False
    for ranked in in_order(notices, rank):
        notice, holds = ranked.notice, sequence.open_at(ranked.place)
        if notice.kind is Kind.RESUME and notice.restated:
            if holds:
                context.say(ranked, "E5", "did not end the halt of all listings: a spin or snapshot cannot show it")
        elif notice.symbol != ALL:
            if holds:
                sequence.apply(ranked)
        elif notice.kind is Kind.HALT and notice.restated and declared and not holds and symbol != ALL:
            context.say(ranked, "E2", "changed nothing: a repeat, and this symbol has resumed")
        else:
            declared = notice.kind is Kind.HALT or (declared and notice.kind is not Kind.RESUME)
            sequence.apply(ranked)
    return sequence.records(symbol)

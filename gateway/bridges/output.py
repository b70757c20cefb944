"""What an output is given, and what it must do with it.

Every output outlives its bridge, so a stored yes proves nothing. A reader may say yes only if all of these hold:

* The last `Update`'s deadline has not passed, and there has been no `suspend` since.
* The symbol has a row, and its `may_trade` is true.
* None of the names that `haltstate.venues.books` gives for the venue is among the row's `venues`.
"""

from collections.abc import Mapping, Sequence
from typing import Protocol

from msgspec import Struct

from haltstate import MarketState, SymbolState, Why


class Row(Struct, frozen=True, gc=False):
    """The client's verdict on one symbol with no venue. `state` alone decides nothing: it ignores coverage."""

    symbol: str
    may_trade: bool
    why: str
    complete: bool
    venues: Mapping[str, str]  # Why, for each venue that is stopped for a reason of its own.
    state: SymbolState


class Update(Struct, frozen=True):
    rows: Sequence[Row]  # Those that changed. A symbol that is no longer known has a row that says `unknown`.
    whole: bool  # The first update after opening. It has every symbol, so whatever else is stored must read as no.
    market: MarketState
    deadline: float  # On `time.monotonic`. It comes from the gateway's last word, and may already have passed.


class Output(Protocol):
    """Either method may raise `OSError`. The output is then closed and opened again, and is sent everything."""

    async def suspend(self, why: Why) -> None:
        """Make every answer no, in one write, until the next `write` is done."""

    async def write(self, update: Update) -> None:
        """Store the rows, and only then the deadline, which must never be pushed later than it is given."""

"""The published types."""

from datetime import datetime
from typing import Any

from msgspec import Struct, to_builtins

from haltstate.timestamp import Timestamp


class _Message(Struct, frozen=True):
    def to_dict(self) -> dict[str, Any]:
        """Built-in types all the way down, with each time a `datetime` in UTC, cut to microseconds."""
        plain: dict[str, Any] = to_builtins(self, builtin_types=[datetime], enc_hook=Timestamp.to_datetime)
        return plain


class Halt(_Message, frozen=True, gc=False):
    """One Regulatory Halt. Its `id` stays the same when better evidence corrects its start."""

    id: str
    symbol: str
    reason: str
    raw_reason: str | None
    started_at: Timestamp
    start_basis: str
    first_notice_at: Timestamp
    confirmed: bool
    retroactive: bool = False
    resume_at: Timestamp | None = None
    reopening: str | None = None
    ended_at: Timestamp | None = None
    end_basis: str | None = None
    sources: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()


class VenueBlock(_Message, frozen=True, gc=False):
    """Why one venue may not trade, for a reason of its own."""

    why: str
    since: Timestamp


class SymbolState(_Message, frozen=True, gc=False):
    """All that is known of one symbol."""

    symbol: str
    listing_market: str | None
    status: str
    tradable: bool
    halt: Halt | None = None
    last_halt: Halt | None = None
    venues: dict[str, VenueBlock] = {}
    ssr: bool | None = None
    test: bool = False
    change: str | None = None
    epoch: int = 0
    seq: int = 0
    updated_at: Timestamp | None = None


class MarketState(_Message, frozen=True):
    """What stops many symbols at once: the circuit breaker, `*` halts by listing market, and halted venues.

    `since_seq` has an entry for each of them, under the halt's `id` or the venue's MIC. It stops every symbol in its
    scope whose state is older than that `seq`. A newer state already accounts for it, and may show a reopening.
    """

    breaker: Halt | None = None
    listing_halts: dict[str, Halt] = {}
    venues: dict[str, VenueBlock] = {}
    since_seq: dict[str, int] = {}
    epoch: int = 0
    seq: int = 0
    updated_at: Timestamp | None = None


class Orders(_Message, frozen=True):
    """What a venue does with orders in a halt. Null means that its rules do not say."""

    new: str | None = None
    resting: str | None = None
    cancelled_types: tuple[str, ...] = ()
    rejected_types: tuple[str, ...] = ()


class OrderRules(_Message, frozen=True):
    """One venue's handling of orders in each kind of halt. The last two, where given, replace `regulatory`."""

    regulatory: Orders = Orders()
    operational: Orders = Orders()
    own_listing: Orders | None = None
    level_3: Orders | None = None


class Verdict(_Message, frozen=True, eq=False):
    """Whether one venue may trade a symbol. With no venue, the answer for the market as a whole.

    `complete` says that no Regulatory Halt of the symbol can have been missed. It tells how sure the answer is, and is
    no part of it, so two verdicts that differ only there are equal.
    """

    venue: str | None
    may_trade: bool
    why: str
    orders: Orders | None = None
    complete: bool = False

    def __bool__(self) -> bool:
        return self.may_trade

    def __eq__(self, other: object) -> bool:
        return self._answer() == other._answer() if isinstance(other, Verdict) else NotImplemented

    def __ne__(self, other: object) -> bool:  # A struct does not derive it.
        return not self == other

    def __hash__(self) -> int:
        return hash(self._answer())

    def _answer(self) -> object:
        return self.venue, self.may_trade, self.why, self.orders


class SourceHealth(_Message, frozen=True):
    """`problem` says why a source is not healthy. A source outside its hours is healthy and `idle`."""

    format: str
    healthy: bool
    idle: bool = False
    problem: str | None = None
    last_heard_at: Timestamp | None = None


class Coverage(_Message, frozen=True):
    """How well one listing market is heard. It is `complete` if no halt of any of its symbols can have been missed.

    Otherwise `incomplete` has the ranges in doubt, as pairs: a symbol is in one if `first <= symbol < stop`, compared
    as ASCII. `["A", "["]` is the whole alphabet. With `complete` false and no ranges, every symbol is in doubt.
    """

    level: str
    complete: bool
    incomplete: tuple[tuple[str, str], ...] = ()

    def is_complete(self, symbol: str) -> bool:
        if not self.incomplete:
            return self.complete
        # Ranges divide the alphabet, so they cannot clear a symbol that starts with anything else.
        return "A" <= symbol < "[" and not any(first <= symbol < stop for first, stop in self.incomplete)


class Heartbeat(_Message, frozen=True):
    """Sent each second. The last will is one with `online` false.

    `seq` is that of the last change sent before it, and `lag` the seconds for which the next may have waited.
    `instance` is new with each start, even if `epoch` repeats. `uptime` is in seconds, on a clock that never steps.
    """

    online: bool
    epoch: int
    seq: int
    sent_at: Timestamp | None = None
    sources: dict[str, SourceHealth] = {}
    coverage: dict[str, Coverage] = {}
    journal_ok: bool = True
    instance: str = ""
    uptime: float = 0.0
    lag: float = 0.0

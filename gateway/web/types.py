"""What the HTTP API takes and gives, beyond the published types. The command line reads these too."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from haltstate import Halt, MarketState, SymbolState, Timestamp, Verdict

Word = Annotated[str, Meta(min_length=1, max_length=64)]


class Problem(Struct, frozen=True):
    """`error` is a word for programs, from a set that may grow. `message` gives the cause and the mend."""

    error: str
    message: str


class Readiness(Struct, frozen=True):
    ready: bool
    problems: list[str]


class Position(Struct, frozen=True):
    """A place in the run of published changes."""

    epoch: int
    seq: int


class Overview(Position, frozen=True):
    """Every symbol that is not plainly trading. One that is absent may still be stopped by `market`, or not covered."""

    market: MarketState
    states: list[SymbolState]


class JudgedState(SymbolState, frozen=True, kw_only=True):
    """A state and its verdict. `tradable` is what the gateway last heard; only `verdict` fails closed."""

    verdict: Verdict


class Companies(Struct, frozen=True):
    """By symbol. It is empty until a directory has been read."""

    companies: dict[str, str]


class History(Struct, frozen=True):
    halts: list[Halt]
    doubt: str | None = None  # `not_covered` if the record lacks regular hours of the symbol that was asked for.
    warning: str | None = None  # That notices are missing from the journal.


class Entry(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """What a market announced, as an operator enters it.

    `market` must be the symbol's listing market, where that is known. A time may be a time of day alone, which is
    today's, and may lie at most 31 days ahead. `resume_at` may not be before `at`.
    """

    kind: Literal["halt", "venue_halt", "market_wide", "value_outage", "resume_time"] = "halt"
    operator: Annotated[Word, Meta(description="Who enters it. The gateway records the name and does not check it.")]
    symbol: Annotated[Word | None, Meta(description="One symbol, or `*`. Absent on `market_wide`.")] = None
    market: Annotated[Word | None, Meta(description="The listing market's MIC. Needed with `*`.")] = None
    venue: Annotated[Word | None, Meta(description="The MIC of the venue, on `venue_halt`.")] = None
    level: Annotated[Literal[1, 2, 3] | None, Meta(description="On `market_wide`.")] = None
    reason: Annotated[Word | None, Meta(description="On a declared `halt`.")] = None
    at: Annotated[Word | None, Meta(description="The official time. Default: now. No offset means New York.")] = None
    resume_at: Annotated[Word | None, Meta(description="On `resume_time`, or on a declared `halt`.")] = None
    note: Annotated[str, Meta(max_length=2000)] | None = None


class Withdrawal(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """An entry that was a mistake. It then never counted, and nothing else changes."""

    entry: Annotated[Word, Meta(description="The ID that the entry's receipt gave, and that `explain` shows.")]
    operator: Annotated[Word, Meta(description="Who withdraws it.")]
    note: Annotated[str, Meta(max_length=2000)] | None = None


class Receipt(Struct, frozen=True):
    """What came of an entry. It is in the journal even when `changed` is false. `state` is null for many symbols."""

    changed: bool
    at: Timestamp
    state: SymbolState | None
    market: MarketState
    warnings: list[str]
    entry: str | None = None  # The ID of the entry that was made, or withdrawn.

"""`Notice`: what every decoder produces, and all that the registry and the journal know."""

from datetime import date
from decimal import Decimal
from enum import StrEnum, auto

from msgspec import Struct

ALL = "*"  # As a symbol: all that the market lists or, in a venue halt, all that it trades.
NO_MARKET = "XXXX"  # ISO 10383's MIC for no market: a vendor, or a list with no publisher.
DIRECTORY = "directory"  # The source name of symbol directory files.

MAX_SYMBOLS = 200_000  # In any table that input can fill. About 13,000 are listed.

LISTING_MARKETS = ("XNAS", "XNYS", "XASE", "ARCX", "BATS", "IEXG", "XCHI", "LTSE", "TXSE")

Covers = tuple[tuple[str, str, str], ...]  # Each is a listing market, a first symbol, and the symbol to stop before.


class Via(StrEnum):
    SIP = auto()
    DIRECT = auto()
    PAGE = auto()
    VENDOR = auto()
    OPERATOR = auto()


class Kind(StrEnum):
    HALT = auto()
    QUOTE = auto()
    RESUME = auto()
    RESUME_TIME = auto()
    DELISTED = auto()
    VENUE_HALT = auto()
    VENUE_RESUME = auto()
    LISTING = auto()
    MARKET_WIDE = auto()
    INDEX = auto()
    BAND = auto()
    SSR = auto()
    VALUE_OUTAGE = auto()
    DAY_START = auto()
    SOURCE_DOWN = auto()
    SOURCE_UP = auto()
    SOURCE_COMPLETE = auto()
    WITHDRAW = auto()


FEEDS = (Via.SIP, Via.DIRECT)
RESUMES = (Kind.RESUME, Kind.VENUE_RESUME)


class Position(Struct, frozen=True, order=True, array_like=True, gc=False):
    """A notice's place in its source's stream. Within one channel, a greater position was said later (rule B6)."""

    channel: str  # Tells apart the streams of one source that are numbered separately.
    numbering: int  # Rises whenever the sequence numbers may have begun again: a new session, a reset, lost state.
    sequence: int


class Notice(Struct, frozen=True, kw_only=True, omit_defaults=True, gc=False):
    """One thing that one source said. Times are nanoseconds since the Unix epoch."""

    source: str
    via: Via
    market: str  # The market speaking. On a page, its publisher; on `listing`, the market that lists.
    kind: Kind
    symbol: str | None = None  # Absent on `market_wide`, `index`, `day_start` and the `source_` kinds.
    at: int  # When it takes effect.
    sent_at: int  # When the market sent it.
    received_at: int
    restated: bool = False  # From a spin, snapshot or repeat: `at` is not when it happened.
    reason: str | None = None  # None when the source gave none; `unknown` for a code that is not in its table.
    raw_reason: str | None = None
    listing_market: str | None = None
    until: int | None = None  # A page row's resumption time, or the time that `resume_time` announces.
    listed_since: date | None = None
    level: int | None = None
    value: Decimal | None = None
    prior_close: Decimal | None = None
    # For `ssr` and `value_outage`. False on an operator's `market_wide` lifts the breaker, and on a directory's
    # `listing` says that the symbol has left the directory.
    on: bool | None = None
    test: bool | None = None  # On `listing`: a test symbol.
    # On a page's `halt`: the row has left the page with no end. On a feed's: its action code is not known (rule G2).
    # On a vendor's `halt` for `operations`, or its `resume`: it may be one venue's alone. These count as a relay's.
    doubtful: bool = False
    operator: str | None = None  # Who entered it.
    note: str | None = None
    position: Position | None = None  # Without one, a notice is ordered by `sent_at`.
    carries_over: bool = False  # On `halt`: the source's start of day does not end it, even if its reason is a pause.
    withdraws: str | None = None  # On `withdraw`: the ID of the operator's entry that never counted.
    covers: Covers = ()  # On `source_complete`, unless `on` is false: which symbols. Empty is all.
    # Only from a saved page or list (rule A8): the last time for which it vouches for the row. A history gives `at`.
    shown_at: int | None = None
    company: str | None = None  # On such a row's `halt`, and on a `listing` as a directory is read.

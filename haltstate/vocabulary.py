"""The words that published messages use.

Every set may grow, so the message fields are typed `str`; the members here compare equal to them.
"""

from enum import StrEnum, auto


class Status(StrEnum):
    TRADING = auto()  # No Regulatory Halt. It does not say that a market is open.
    HALTED = auto()
    PAUSED = auto()
    QUOTING = auto()  # Still halted.
    DELISTED = auto()
    UNKNOWN = auto()  # No directory or feed has named the symbol.


class Reason(StrEnum):
    NEWS_PENDING = auto()
    NEWS_RELEASED = auto()
    LULD_PAUSE = auto()
    MARKET_WIDE_1 = auto()
    MARKET_WIDE_2 = auto()
    MARKET_WIDE_3 = auto()
    MARKET_WIDE_CARRY_OVER = auto()
    SIP_HALT = auto()
    EXTRAORDINARY_MARKET_ACTIVITY = auto()
    MARKET_DISRUPTION = auto()
    REGULATORY_CONCERN = auto()
    NON_COMPLIANCE = auto()
    SEC_SUSPENSION = auto()
    INFORMATION_REQUESTED = auto()
    VALUE_OUTAGE = auto()
    CORPORATE_ACTION = auto()
    REVERSE_SPLIT = auto()
    MERGER = auto()
    NEW_LISTING = auto()
    OPERATIONS = auto()
    UNKNOWN = auto()


class Basis(StrEnum):
    """What a halt's start or end rests on."""

    OFFICIAL = auto()  # The listing market's feed, its SIP, or an operator.
    REPORTED = auto()  # A public page or a vendor.
    RELAYED = auto()  # Another market's feed.
    FIRST_SEEN = auto()  # Starts only: the halt began at some time before this.
    RULE = auto()  # Ends only, as are the two below.
    INFERRED = auto()
    DELISTED = auto()


class Flag(StrEnum):
    SHORT_NOTICE = auto()
    LATE_RESUME_TIME = auto()
    DOUBTFUL = auto()  # Its row left the public pages, and its end has not been found.


class Why(StrEnum):
    OK = auto()
    REGULATORY_HALT = auto()
    OPERATIONAL_HALT = auto()
    AWAITING_BAND = auto()
    NOT_REOPENED = auto()
    VALUE_OUTAGE = auto()
    DELISTED = auto()
    UNKNOWN = auto()
    STALE = auto()  # Only from a client: it cannot vouch for its copy of the state.
    INCOMPLETE = auto()  # Only with `require_complete`: no halt is known, but one may have been missed.


class Change(StrEnum):
    """Why a state was published."""

    HALTED = auto()
    RESUMED = auto()
    DELISTED = auto()
    CORRECTED = auto()  # Better evidence moved the start or the end of a halt.
    UPDATED = auto()
    RESTATED = auto()  # Nothing happened: the gateway has started, or is replacing an old retained state.


class CoverageLevel(StrEnum):
    """The best voice among the live sources for a listing market."""

    OFFICIAL = auto()
    REPORTED = auto()
    RELAYED = auto()
    NONE = auto()

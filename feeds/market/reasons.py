"""The markets' halt codes, in the published vocabulary. A code that is in no table is still a halt."""

from collections.abc import Mapping
from datetime import date
from typing import Literal, TypeAlias

from haltstate.vocabulary import Reason

NASDAQ_REASONS: dict[str, Reason] = {
    "T1": Reason.NEWS_PENDING,
    "T2": Reason.NEWS_RELEASED,
    "T5": Reason.LULD_PAUSE,
    "T6": Reason.EXTRAORDINARY_MARKET_ACTIVITY,
    "T8": Reason.REGULATORY_CONCERN,  # An ETF halt, for any of several causes.
    "T12": Reason.INFORMATION_REQUESTED,
    "H4": Reason.NON_COMPLIANCE,
    "H9": Reason.NON_COMPLIANCE,
    "H10": Reason.SEC_SUSPENSION,
    "H11": Reason.REGULATORY_CONCERN,
    "O1": Reason.OPERATIONS,
    "IPO1": Reason.NEW_LISTING,
    "M1": Reason.CORPORATE_ACTION,
    "M2": Reason.OPERATIONS,
    "LUDP": Reason.LULD_PAUSE,
    "LUDS": Reason.LULD_PAUSE,
    "MWC0": Reason.MARKET_WIDE_CARRY_OVER,
    "MWC1": Reason.MARKET_WIDE_1,
    "MWC2": Reason.MARKET_WIDE_2,
    "MWC3": Reason.MARKET_WIDE_3,
    # Codes that lead towards resumption, where they say what kind of halt is ending.
    "T3": Reason.NEWS_RELEASED,
    "T7": Reason.LULD_PAUSE,
    "R4": Reason.NON_COMPLIANCE,
    "R9": Reason.NON_COMPLIANCE,
    "C4": Reason.NON_COMPLIANCE,
    "C9": Reason.NON_COMPLIANCE,
    "C11": Reason.REGULATORY_CONCERN,
    "R1": Reason.NEW_LISTING,
    "IPOQ": Reason.NEW_LISTING,
    "IPOE": Reason.NEW_LISTING,
}

CtaRevision: TypeAlias = Literal["2.11b", "2.12b"]
CTA_REVISION: CtaRevision = "2.12b"
_NEW_CTA_LETTERS_FROM = date(2026, 2, 1)  # The day of the change is not known, but it was no earlier.

CTA_VENUE_CODES = frozenset("IXY")  # Non-regulatory: these stop trading on the sending exchange only.

_CTA_COMMON = {
    "C": Reason.REGULATORY_CONCERN,
    "D": Reason.NEWS_RELEASED,
    "E": Reason.MERGER,
    "F": Reason.VALUE_OUTAGE,
    "M": Reason.LULD_PAUSE,
    "N": Reason.CORPORATE_ACTION,
    "O": Reason.NEW_LISTING,
    "P": Reason.NEWS_PENDING,
    "1": Reason.MARKET_WIDE_1,
    "2": Reason.MARKET_WIDE_2,
    "3": Reason.MARKET_WIDE_3,
    **dict.fromkeys(CTA_VENUE_CODES, Reason.OPERATIONS),
}

# Nothing on the wire says which revision is in force. NYSE's Pillar feeds use the same letters.
CTA_REASONS: dict[CtaRevision, dict[str, Reason]] = {
    "2.11b": _CTA_COMMON | {"A": Reason.INFORMATION_REQUESTED, "V": Reason.VALUE_OUTAGE},
    # `A` cannot tell a SIP Halt from Extraordinary Market Activity, and only a SIP Halt may end by the clock.
    # `V` is the listing market's discretionary halt.
    "2.12b": _CTA_COMMON | {"A": Reason.MARKET_DISRUPTION, "V": Reason.REGULATORY_CONCERN},
}


def cta_revision_on(day: date | None) -> CtaRevision:
    return "2.11b" if day and day < _NEW_CTA_LETTERS_FROM else CTA_REVISION


def reason_for(code: str, table: Mapping[str, Reason]) -> Reason | None:
    """None for a blank code, and `unknown` for one that is not in the table."""
    return table.get(code, Reason.UNKNOWN) if code else None


def nasdaq_reason(state: bytes, code: str) -> Reason | None:
    """The reason to give with one of Nasdaq's trading states: halted, paused, quoting or trading."""
    match state:
        case b"H":
            return reason_for(code, NASDAQ_REASONS)
        case b"P":
            return NASDAQ_REASONS.get(code, Reason.LULD_PAUSE)
        case b"Q":
            return NASDAQ_REASONS.get(code)
    return None

"""Alpaca's stock stream: trading statuses and LULD bands. Tapes A and B use CTA's codes, and C and O use UTP's."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from typing import Any

import msgspec
from msgspec.structs import replace

from feeds.errors import InputError
from feeds.market.bands import BandFilter
from feeds.market.reasons import CTA_REASONS, CTA_REVISION, CTA_VENUE_CODES, NASDAQ_REASONS, reason_for
from feeds.market.symbols import from_cms, parse_symbol
from feeds.market.times import LATEST
from feeds.notice import MAX_SYMBOLS, NO_MARKET, Kind, Notice, Position, Via
from haltstate import Reason, Timestamp

Message = dict[str, Any]

_CTA = CTA_REASONS[CTA_REVISION]
# Alpaca's table prints Nasdaq's O1 with a zero. Both are taken.
_UTP = NASDAQ_REASONS | {"01": NASDAQ_REASONS["O1"]}

STATUSES: dict[str, tuple[Kind, Mapping[str, Reason]]] = {
    "2": (Kind.HALT, _CTA),
    "3": (Kind.RESUME, _CTA),
    "E": (Kind.SSR, {}),
    "H": (Kind.HALT, _UTP),
    "P": (Kind.HALT, _UTP),
    "Q": (Kind.QUOTE, _UTP),
    "T": (Kind.RESUME, _UTP),
}
NOT_HALTS = frozenset("56789ACDF")  # Price indications, imbalances, and the notice of a band.
TAPES = {"A": "XNYS", "C": "XNAS"}  # Tape B has several listing markets.

ERRORS = {
    400: "the request was not understood",
    401: "not authenticated",
    402: "the key or the secret is wrong",
    403: "already authenticated",
    404: "authentication came too late",
    405: "the plan does not allow every symbol",
    406: "the account has another connection open",
    407: "the gateway read too slowly",
    409: "the plan does not cover this feed",
    410: "this feed has no such channel",
    411: "the token lacks the scope",
    500: "an error at Alpaca",
}


def messages(frame: str | bytes) -> list[Message]:
    """A frame is an array of messages. Recorders often save each by itself, so that is taken too."""
    try:
        decoded = msgspec.json.decode(frame)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise InputError("the frame is not JSON") from None
    return [item if isinstance(item, dict) else {} for item in (decoded if isinstance(decoded, list) else [decoded])]


def error_of(message: Message) -> tuple[int, str]:
    """The code and its meaning. Alpaca's own text is left out: it may quote what was sent, which was a secret."""
    code = message["code"] if isinstance(message.get("code"), int) else 0
    return code, f"Alpaca's error {code}: {ERRORS.get(code, 'not a documented code')}"


def unknown_status(notice: Notice) -> str | None:
    """The error that goes with a halt by rule G2."""
    if not notice.doubtful or notice.reason != Reason.UNKNOWN:
        return None
    return f'{notice.symbol}: the status "{notice.raw_reason or ""}" is not a documented code'


class AlpacaDecoder:
    def __init__(self, source: str, bands: BandFilter) -> None:
        self._source, self._bands = source, bands
        self.numbering = 0  # In a file, the time of its first notice.
        # By symbol: a trade date, and how many venues have halted it on that date and not resumed.
        self.venue_halts: dict[str, tuple[date, int]] = {}
        self._sequence = 0

    def decode(self, message: Message, received_at: int | None = None) -> Notice | None:
        """None for a message that says nothing about halts. Raises InputError for one that cannot be read."""
        match message.get("T"):
            case "s":
                return self._status(message, received_at)
            case "l":
                return self._band(message, received_at)
            case str():
                return None
        raise InputError('a message has no type "T"')

    def _status(self, message: Message, received_at: int | None) -> Notice | None:
        status, code = _text(message, "sc"), _text(message, "rc")
        if (status, code) == ("F", "M"):  # A band's notice has no reason. With this one, it is a pause.
            status = "2"
        if status in NOT_HALTS:
            return None
        if status not in STATUSES:
            halt = self._notice(Kind.HALT, message, received_at)
            return replace(halt, doubtful=True, reason=Reason.UNKNOWN, raw_reason=ascii(status)[1:-1] or None)
        kind, reasons = STATUSES[status]
        notice = self._notice(kind, message, received_at)
        if kind is Kind.SSR:
            # CTA sends this status to start, continue and lift a restriction, and Alpaca drops the field that says
            # which. Only regular hours can start one, and the other two are sent outside them.
            return replace(notice, on=True) if self._bands.calendar.regular_hours(notice.at) else None
        if reasons is _CTA and self._is_one_venues(notice, code):
            # With no venue named, it stops the symbol everywhere, but only with a relay's authority (rule A3).
            notice = replace(notice, doubtful=True)
        if kind is Kind.RESUME:
            self._bands.rearm(notice.symbol or "")
        reason = reason_for(code, reasons) if kind is Kind.HALT else None
        if status == "P" and reason in (None, Reason.UNKNOWN):
            reason = Reason.LULD_PAUSE
        return replace(notice, reason=reason, raw_reason=code or None, listing_market=TAPES.get(_text(message, "z")))

    def _is_one_venues(self, notice: Notice, code: str) -> bool:
        """On CTA any exchange may halt its own book. A resume that may be such a halt's end is taken as that."""
        symbol, today = notice.symbol or "", self._bands.calendar.trade_date(notice.at)
        day, count = self.venue_halts.pop(symbol, (today, 0))
        count = count if day == today else 0  # A venue sends its halt anew each day.
        is_venues = code in CTA_VENUE_CODES or (notice.kind is Kind.RESUME and count > 0 and code not in _CTA)
        if is_venues:
            count += 1 if notice.kind is Kind.HALT else -1
        if count > 0 and len(self.venue_halts) < MAX_SYMBOLS:
            self.venue_halts[symbol] = today, count
        return is_venues

    def _band(self, message: Message, received_at: int | None) -> Notice | None:
        notice, upper = self._notice(Kind.BAND, message, received_at), message.get("u")
        is_real = isinstance(upper, int | float) and upper > 0
        return notice if is_real and self._bands.wanted(notice.symbol or "", notice.at) else None

    def _notice(self, kind: Kind, message: Message, received_at: int | None) -> Notice:
        at = received_at
        with suppress(ValueError):
            if 0 <= (stamp := int(Timestamp.parse(_text(message, "t")))) < LATEST:
                at = stamp
        if at is None:
            raise InputError(f"{_text(message, 't')!a} is not a time")
        self.numbering = self.numbering or at
        self._sequence += 1
        return Notice(
            source=self._source,
            via=Via.VENDOR,
            market=NO_MARKET,
            kind=kind,
            symbol=_symbol(_text(message, "S")),
            at=at,
            sent_at=at,
            received_at=at if received_at is None else received_at,
            position=Position("", self.numbering, self._sequence),
        )


def _text(message: Message, key: str) -> str:
    value = message.get(key)
    return str(value).strip()[:64] if isinstance(value, str | int) else ""


def _symbol(text: str) -> str:
    try:
        return parse_symbol(text)
    except InputError:
        return from_cms(text)  # An unknown suffix must not lose the halt.

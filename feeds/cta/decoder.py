"""The CTA feeds, CTS and CQS: securities listed anywhere but Nasdaq.

Any exchange may send a status here. Only the listing market's can be regulatory; the others halt their own books.
"""

from datetime import date
from struct import Struct
from typing import Any, NamedTuple

from feeds.market.bands import BandFilter
from feeds.market.reasons import CTA_REASONS, CTA_REVISION, CTA_VENUE_CODES, CtaRevision, cta_revision_on, reason_for
from feeds.market.symbols import from_cqs
from feeds.market.times import HOUR, SECOND
from feeds.notice import MAX_SYMBOLS, Kind
from feeds.wire import sip
from feeds.wire.decoder import (
    DATA,
    RESENT,
    RESET,
    FileFacts,
    Found,
    Frame,
    Interrupted,
    Malformed,
    breaker_level,
    look_up,
    text,
)
from feeds.wire.plain import Field, Pattern, PlainPackets, none_of, one_of

BLOCK = Struct(">BHccIBIIH")  # version, size, feed, retransmission, sequence, count, seconds, nanoseconds, checksum
HEADER = Struct(">2x2scII13x")  # category and type, participant, timestamp 1
TRADING_STATUS = Struct(">26x11s9xQQ8xccccxc")  # symbol, upper, lower, status, reason, short sale, listing, LULD
LONG_QUOTES = {  # symbol, status, bid or lower band, offer or upper band, short sale, listing market
    b"QL": Struct(">26x11s2xcQ4xQ20xcc"),
    b"QK": Struct(">26x11sxcQ4xQ20xcc"),
}
REFERENCE = Struct(">26x11s11xc24xc2xcc")  # symbol, listing market, test, short sale, halt reason
BREAKER = Struct(">26xc")  # level

MARKETS = sip.MARKETS | {b"T": "XNAS"}
THE_SIP = b"S"
RESTRICTED = {b"A": True, b"C": True, b"E": True, b"D": False}
HALT_STATUSES = (b"2", b"1", b"4")  # The last two are version 0's opening delay and "no open, no resume".
INFORMATION_STATUSES = b"56789ABCD \0"  # Indications and imbalances.

_unpack_frame = Struct(
    ">B3xBIB12xH"
).unpack_from  # version, retransmission, sequence, count, first message's category and type
_unpack_kind = Struct(">HH").unpack_from  # length, category and type


def _code(letters: bytes) -> int:
    return int.from_bytes(letters)


_ORIGINAL = ord("O")
_FEEDS = frozenset(b"TQ")
_CHANGES = frozenset(b"ACD")  # Not "E", in effect, which is on every quote of a restricted symbol.
_START_OF_DAY, _LINE_INTEGRITY, _START_OF_TEST = _code(b"CA"), _code(b"CT"), _code(b"CM")
_RESETS = _code(b"CL"), _code(b"CP")
# For each message to decode: where it is a long quote, the offsets of its status and short sale restriction.
_WANTED = {
    **dict.fromkeys(map(_code, (b"TS", b"AS", b"ML", b"CA", b"CZ", b"CL", b"CP", b"CM", b"CN")), (0, 0)),
    _code(b"QL"): (39, 80),
    _code(b"QK"): (38, 79),
}


def _plain_long_quote(kind: bytes) -> Pattern:
    status, short_sale = _WANTED[_code(kind)]
    return one_of(2, b"Q"), one_of(3, kind[1:]), one_of(status, range(33)), none_of(short_sale, _CHANGES)


class _Status(NamedTuple):
    symbol: str
    market: str  # Who speaks.
    listing: str | None
    at: int
    sent_at: int
    restated: bool


class CtaDecoder(sip.SipDecoder):
    format = "cta"
    default_market = "XNYS"  # Only for notices that are no one market's word: bands, breakers, Start of Day.
    markets = None  # Each message names its own.
    plain = PlainPackets(
        big_endian=True,
        header_bytes=BLOCK.size,
        size=Field(1, 2),
        sequence=Field(5, 4),
        count=Field(9, 1),
        length_counts_itself=True,
        padding=1,
        header=(one_of(0, (1, 2)), one_of(3, _FEEDS), one_of(4, b"O")),
        messages=(
            (one_of(2, b"Q", HEADER.size), none_of(3, b"LK")),
            (one_of(2, b"T", HEADER.size), none_of(3, b"S")),
            _plain_long_quote(b"QL"),
            _plain_long_quote(b"QK"),
        ),
    )

    def __init__(
        self,
        source: str,
        market: str | None = None,
        *,
        bands: BandFilter | None = None,
        day: date | None = None,
        revision: CtaRevision = CTA_REVISION,
    ) -> None:
        super().__init__(source, market, bands=bands, day=day)
        self._reasons = CTA_REASONS[revision]
        # A resume names no halt. For each open "SYMBOL MARKET": whether that market's halt is a regulatory one.
        self._regulatory: dict[str, bool] = {}

    @classmethod
    def file_options(cls, file: FileFacts) -> dict[str, Any]:
        return {"revision": cta_revision_on(file.day)}

    @classmethod
    def detect(cls, packet: bytes) -> bool:
        if len(packet) < BLOCK.size + HEADER.size:
            return False
        version, size, feed, retransmission, *_ = BLOCK.unpack_from(packet)
        return version <= 2 and size == len(packet) and feed in b"TQ" and retransmission in b"OV"

    def frame(self, packet: bytes) -> Frame:
        version, retransmission, sequence, count, kind = _unpack_frame(packet)
        role = DATA if retransmission == _ORIGINAL else RESENT
        if kind >> 8 == 0x43:  # Category C.
            if kind == _LINE_INTEGRITY:
                return role, 0, 0, sequence + 1, 0
            if kind in (_START_OF_DAY, _START_OF_TEST):
                return role or RESET, 0, 0, sequence + 1, 0
            if kind in _RESETS:
                return role or RESET, 0, 0, sequence, 1
        return role, 0, 0, sequence, count if version else 1  # Version 0 numbers blocks.

    def scan(self, packet: bytes, count: int, found: Found) -> None:
        start, size, index, total = 20, len(packet), 0, packet[9]
        while index < total:
            length, kind = _unpack_kind(packet, start) if start + 26 <= size else (0, 0)
            end = start + length
            if length < 26 or end > size:
                raise Malformed(f"it ends after {index} of its {total} messages", index if packet[0] else 0)
            if kind in _WANTED:
                status, short_sale = _WANTED[kind]
                if not 0 < short_sale < length or packet[start + status] > 32 or packet[start + short_sale] in _CHANGES:
                    if not found:
                        _check(packet)
                    found.append((index, packet[start:end]))
            start = end
            index += 1
        if size - start > 1 or packet[3] not in _FEEDS:
            raise Malformed("it is not a whole CTA block; check the format of the source")

    def ordinal(self, packet: bytes, first: int, index: int) -> int:
        return first + index if packet[0] else first << 8 | index

    def decode(self, message: bytes, packet: bytes, sequence: int) -> None:
        kind, participant, seconds, nanoseconds = HEADER.unpack_from(message)
        *_, block_seconds, block_nanoseconds, _ = BLOCK.unpack_from(packet)
        timestamp = seconds * SECOND + nanoseconds
        sent_at = self._time(block_seconds * SECOND + block_nanoseconds, timestamp)
        at = self._time(timestamp, sent_at)
        match kind:
            case b"CA":
                self._end_test(sent_at)
                self.start_day(sent_at)
                self._forget_venue_halts()
            case b"CZ":
                self.end_day(sent_at)
            case b"CM" if packet[0] == 0 and not self._is_test_traffic(sent_at):
                self._closed = (sent_at, sent_at + HOUR)
            case b"CN" if packet[0] == 0:
                self._end_test(sent_at)
            case _ if self._is_test_traffic(sent_at):
                self._drop_test_message()
            case b"CL" | b"CP" if kind == b"CP" or sequence != 1:  # A reset to 1 is the counter's plain rollover.
                raise Interrupted("the SIP failed over, and what it sent just before cannot be checked")
            case b"TS":
                self._trading_status(message, participant, at, sent_at)
            case b"QL" | b"QK":
                self._long_quote(LONG_QUOTES[kind], message, participant, at, sent_at)
            case b"AS":
                self._reference(message, sent_at)
            case b"ML":
                (level,) = BREAKER.unpack_from(message)
                if level != b" ":
                    self.emit(Kind.MARKET_WIDE, None, at, sent_at=sent_at, level=breaker_level(level))

    def is_status(self, message: bytes) -> bool:
        if message[2:4] == b"TS":
            return message[70:71] not in (b"E", b"F")  # A short sale restriction, and a band.
        if message[2:4] in LONG_QUOTES:
            indicator = _WANTED[_code(message[2:4])][0]
            return message[indicator : indicator + 1] not in (b" ", b"0", b"9")
        return True

    def save(self) -> Any:
        return super().save() | {"regulatory": self._regulatory}

    def restore(self, state: Any) -> None:
        super().restore(state)
        self._regulatory = dict(state["regulatory"])

    def lost(self, stream: int) -> None:
        self._forget_venue_halts()  # A regulatory halt may have joined one of them unheard.

    def _forget_venue_halts(self) -> None:
        self._regulatory = {key: True for key, regulatory in self._regulatory.items() if regulatory}

    def _end_test(self, sent_at: int) -> None:
        start, end = self._closed
        if end - start == HOUR and self._is_test_traffic(sent_at):
            self._closed = (start, sent_at)

    def _trading_status(self, message: bytes, participant: bytes, at: int, sent_at: int) -> None:
        field, upper, lower, code, reason, short_sale, listing, luld = TRADING_STATUS.unpack_from(message)
        if code == b"F":
            if luld in b"AB":
                self._band(from_cqs(field), lower, upper, sent_at)
        elif code not in INFORMATION_STATUSES:
            status = self._status(field, participant, listing, at, sent_at)
            if code in HALT_STATUSES:
                self._halt(status, text(reason))
            elif code == b"3":
                self._resume(status)
            elif code == b"E":
                self._short_sale(status, short_sale)
            else:
                self._halt_in_doubt(status, code)

    def _long_quote(self, layout: Struct, message: bytes, participant: bytes, at: int, sent_at: int) -> None:
        field, indicator, lower, upper, short_sale, listing = layout.unpack_from(message)
        if indicator in b"09":
            self._band(from_cqs(field), lower, upper, sent_at)
            return
        status, code = self._status(field, participant, listing, at, sent_at), text(indicator)
        if code == "T":
            self._resume(status)
        elif code in self._reasons or code == "Z":
            self._halt(status, code)
        elif code not in ("", "G"):
            self._halt_in_doubt(status, indicator)
        if short_sale in b"ACD":
            self._short_sale(status, short_sale)

    def _reference(self, message: bytes, sent_at: int) -> None:
        field, letter, test, short_sale, reason = REFERENCE.unpack_from(message)
        if letter in b" \0":
            return
        symbol, code = from_cqs(field), text(reason)
        listing = look_up(MARKETS, letter, f"{symbol}: listing market")
        self.emit(Kind.LISTING, symbol, sent_at, market=listing, restated=True, test=test == b"1")
        status = _Status(symbol, listing, listing, sent_at, sent_at, restated=True)
        if code:
            self._halt(status, code)
        else:
            self._regulatory.pop(f"{symbol} {listing}", None)
            self._emit(Kind.RESUME, status)
        self._emit(Kind.SSR, status, on=RESTRICTED.get(short_sale, False))

    def _status(self, field: bytes, participant: bytes, letter: bytes, at: int, sent_at: int) -> _Status:
        symbol, listing = from_cqs(field), MARKETS.get(letter)
        if participant == THE_SIP and listing:
            return _Status(symbol, listing, listing, at, sent_at, restated=True)
        market = look_up(MARKETS, participant, f"{symbol}: participant")
        # Exchanges queue their restatements before Start of Day, and the SIP sends them after its own.
        restated = at < self._day_began <= sent_at
        return _Status(symbol, market, listing, at, sent_at, restated)

    def _halt(self, status: _Status, code: str) -> None:
        reason = reason_for(code, self._reasons)
        self._stop(status, regulatory=code not in CTA_VENUE_CODES, reason=reason, raw_reason=code or None)

    def _halt_in_doubt(self, status: _Status, code: bytes) -> None:
        doubt = self.unknown_action(status.symbol, "security status", code)
        self._stop(status, regulatory=status.listing in (status.market, None), **doubt)

    def _stop(self, status: _Status, *, regulatory: bool, **fields: Any) -> None:
        key = f"{status.symbol} {status.market}"
        if len(self._regulatory) < MAX_SYMBOLS and (regulatory or not self.late):
            self._regulatory[key] = regulatory or self._regulatory.get(key, False)
        self._emit(Kind.HALT if regulatory else Kind.VENUE_HALT, status, **fields)

    def _resume(self, status: _Status) -> None:
        # Failing a halt on record, the listing market is taken to end a regulatory one that was missed.
        may_be_listing = status.listing in (status.market, None)
        regulatory = self._regulatory.pop(f"{status.symbol} {status.market}", may_be_listing)
        if regulatory or (may_be_listing and (self.missing or self.late)):
            self._emit(Kind.RESUME, status)
        self._emit(Kind.VENUE_RESUME, status)

    def _short_sale(self, status: _Status, code: bytes) -> None:
        on = look_up(RESTRICTED | {b" ": False}, code, f"{status.symbol}: short sale restriction")
        self._emit(Kind.SSR, status._replace(restated=status.restated or code in b"CE"), on=on)

    def _emit(self, kind: Kind, status: _Status, **fields: Any) -> None:
        symbol, market, listing, at, sent_at, restated = status
        self.emit(kind, symbol, at, sent_at=sent_at, market=market, restated=restated, listing_market=listing, **fields)


def checksum(block: bytes) -> int:
    return (sum(block) - block[18] - block[19]) & 0xFFFF


def _check(block: bytes) -> None:
    """Summing costs more than all the rest, so only blocks that matter are checked. A cut block cannot be."""
    _, size, *_, stated = BLOCK.unpack_from(block)
    if size <= len(block) and checksum(block) != stated:
        raise Malformed("its checksum is wrong")

"""IEX TOPS, DEEP and DEEP+ over IEX-TP. Their status messages are the same.

IEX lists only test symbols, so it is in practice a relay. It keeps regulatory and operational status apart.
"""

from struct import Struct
from typing import Any

from feeds.market.reasons import reason_for
from feeds.market.symbols import from_nasdaq
from feeds.market.times import SECOND
from feeds.notice import Kind
from feeds.wire.decoder import DATA, UNSEQUENCED, Found, Frame, Malformed, text
from feeds.wire.plain import Field, PlainPackets, none_of, one_of
from feeds.wire.status import StatusDecoder, cut_short, put
from haltstate.vocabulary import Reason

HEADER = Struct("<BxHIIHH8xQ8x")  # version, protocol, channel, session, payload length, count, sequence number
MESSAGE = Struct("<ccq8s")  # type, code, time, symbol
SYSTEM_EVENT = Struct("<xcq")  # event, time

PROTOCOLS = frozenset((0x8003, 0x8004, 0x8005))  # TOPS 1.6, DEEP, DEEP+
WANTED = frozenset(b"HOPSD")
TRADING_KINDS = {b"H": Kind.HALT, b"P": Kind.HALT, b"O": Kind.QUOTE, b"T": Kind.RESUME}
OPERATIONAL_KINDS = {b"O": Kind.VENUE_HALT, b"N": Kind.VENUE_RESUME}
SHORT_SALE = {b"\0": False, b"\1": True}
REASONS = {
    "T1": Reason.NEWS_PENDING,
    "T2": Reason.NEWS_RELEASED,
    **dict.fromkeys(("IPO1", "IPO2", "IPO3", "IPOD"), Reason.NEW_LISTING),
    "MCB1": Reason.MARKET_WIDE_1,
    "MCB2": Reason.MARKET_WIDE_2,
    "MCB3": Reason.MARKET_WIDE_3,
}
NO_REASON = "NA"
TEST_FLAG = 0x80

SPIN_PAUSE = 10 * SECOND  # A spin takes well under this, and so do its pauses in a test session.


class IexDecoder(StatusDecoder):
    format = "iex"
    default_market = "IEXG"
    markets = ("IEXG",)
    plain = PlainPackets(
        big_endian=False,
        header_bytes=HEADER.size,
        stream=Field(2, 10),
        count=Field(14, 2),
        sequence=Field(24, 8),
        header=(one_of(0, (1,)),),  # The protocol is part of the stream, which `frame` has passed.
        messages=((none_of(0, WANTED),),),
    )

    def __init__(self, source: str, market: str | None = None, **options: Any) -> None:
        super().__init__(source, market, **options)
        self._spin_at = 0  # The latest time known to lie in the spin.
        self._spun: dict[tuple[bytes, str], None] = {}
        self._last_operational: tuple[str, int] | None = None

    @classmethod
    def detect(cls, packet: bytes) -> bool:
        if len(packet) < HEADER.size:
            return False
        version, protocol, _, _, length, _, _ = HEADER.unpack_from(packet)
        return bool(version == 1 and protocol in PROTOCOLS and length >= len(packet) - HEADER.size)

    def frame(self, packet: bytes) -> Frame:
        version, protocol, channel, session, _, count, sequence = HEADER.unpack_from(packet)
        if version != 1 or protocol not in PROTOCOLS:
            raise Malformed(f"version {version}, protocol {protocol:#06x} is not TOPS 1.6, DEEP or DEEP+")
        return DATA if sequence else UNSEQUENCED, channel << 16 | protocol, session, sequence, count

    def scan(self, packet: bytes, count: int, found: Found) -> None:
        size, end = len(packet), 40
        for index in range(count):
            start = end + 2
            if start > size or (end := start + (packet[end] | packet[end + 1] << 8)) > size:
                raise cut_short(index, count)
            if end > start and packet[start] in WANTED:
                found.append((index, packet[start:end]))
        if end != size:
            raise Malformed(f"{size - end} bytes follow its {count} messages", count)

    def decode(self, message: bytes, packet: bytes, sequence: int) -> None:
        if message[:1] == b"S":
            self._system_event(*SYSTEM_EVENT.unpack_from(message))
        else:
            kind, code, at, field = MESSAGE.unpack_from(message)
            symbol = from_nasdaq(field)
            if kind == b"H" and code not in TRADING_KINDS:
                self.emit(Kind.HALT, symbol, at, **self.unknown_action(symbol, "trading status", code))
            elif kind == b"H":
                self._trading_status(code, symbol, at, text(message[18:22]))
            elif kind == b"O" and code in OPERATIONAL_KINDS:
                self._operational_status(OPERATIONAL_KINDS[code], symbol, at)
            elif kind == b"O":
                self._operational_status(
                    Kind.VENUE_HALT, symbol, at, **self.unknown_action(symbol, "venue status", code)
                )
            elif kind == b"P" and code in SHORT_SALE:
                self.short_sale(symbol, at, on=SHORT_SALE[code], restated=self._in_spin(kind, symbol, at))
            elif kind == b"D":
                self.emit(Kind.LISTING, symbol, at, restated=True, test=bool(code[0] & TEST_FLAG))
            else:
                raise Malformed(f'{symbol} has the unknown status "{text(code)}" in message {text(kind)}')

    def is_status(self, message: bytes) -> bool:
        return message[:1] in b"HO"

    def _system_event(self, event: bytes, at: int) -> None:
        if event == b"O":
            self._spin_at, self._spun = at, {}
            self.begin_spin()
            self.start_day(at)
        elif event == b"S":
            self.end_spin()
        elif event == b"C":
            self.end_day(at)

    def _trading_status(self, code: bytes, symbol: str, at: int, raw_reason: str) -> None:
        # To a late joiner the spin shows by its shape: both statuses of a symbol at one instant.
        if self._last_operational == (symbol, at):
            self._spin_at = at
        restated = self._in_spin(b"H", symbol, at)
        kind = TRADING_KINDS[code]
        reason = None if raw_reason == NO_REASON else reason_for(raw_reason, REASONS)
        if code == b"P":
            reason = Reason.LULD_PAUSE
        elif kind is Kind.QUOTE and reason in (Reason.MARKET_WIDE_1, Reason.MARKET_WIDE_2):
            kind = Kind.HALT  # These levels have no other message.
        self.emit(kind, symbol, at, restated=restated, reason=reason, raw_reason=raw_reason or None)

    def _operational_status(self, kind: Kind, symbol: str, at: int, **fields: Any) -> None:
        self._last_operational = (symbol, at)
        restated = self._in_spin(b"O", symbol, at)
        if kind is Kind.VENUE_HALT or not (restated and self.spinning):  # `day_start` has ended yesterday's.
            self.emit(kind, symbol, at, restated=restated, **fields)

    def _in_spin(self, kind: bytes, symbol: str, at: int) -> bool:
        if abs(at - self._spin_at) > SPIN_PAUSE or (kind, symbol) in self._spun:
            return False
        put(self._spun, (kind, symbol), None)
        self._spin_at = max(at, self._spin_at)
        return True

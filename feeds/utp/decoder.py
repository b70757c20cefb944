"""The UTP feeds, UQDF and UTDF: Nasdaq-listed securities. Only Nasdaq may send a market-wide action on them."""

from datetime import date
from struct import Struct
from typing import Any

from feeds.market.bands import BandFilter
from feeds.market.reasons import nasdaq_reason
from feeds.market.symbols import from_nasdaq
from feeds.market.times import MINUTE
from feeds.notice import MAX_SYMBOLS, Kind
from feeds.wire import mold, sip
from feeds.wire.decoder import Found, Malformed, breaker_level, look_up, text
from feeds.wire.plain import one_of
from haltstate import Reason

HEADER = Struct(">x2s2xQQ8x")  # category and type, SIP time, timestamp 1
TRADING_ACTION = Struct(">29x11sc4xQ6s")  # symbol, action, action time, reason
VENUE_ACTION = Struct(">29x11scQc")  # symbol, action, action time, market center
DIRECTORY = Struct(">29x11s45xc4x")  # symbol, authenticity
ENHANCED_DIRECTORY = Struct(">93xc6sc")  # trading state, reason, Reg SHO action
BAND = Struct(">29x11sc8xQQ")  # symbol, indicator, lower, upper
REG_SHO = Struct(">29x11sc")  # symbol, action
BREAKER = Struct(">29xc")  # level

KINDS = {b"H": Kind.HALT, b"P": Kind.HALT, b"Q": Kind.QUOTE, b"T": Kind.RESUME}
VENUE_KINDS = {b"H": Kind.VENUE_HALT, b"Q": Kind.VENUE_HALT, b"T": Kind.VENUE_RESUME, b"W": None, b"O": None}
RESTRICTED = {b"0": False, b"1": True, b"2": True}
WITHDRAWN_BANDS = (b"D", b"F", b"H")
MARKETS = sip.MARKETS | {b"Q": "XNAS"}

_ADMINISTRATIVE, _CONTROL = b"AC"
_PLAIN = mold.plain_packets((one_of(1, b"T", HEADER.size),))
_PLAIN_ON_UQDF = mold.plain_packets((one_of(1, b"TQ", HEADER.size),))


class UtpDecoder(mold.MoldDecoder, sip.SipDecoder):
    format = "utp"
    default_market = "XNAS"
    markets = ("XNAS",)
    plain = _PLAIN  # Until `scan` has seen a quote, which shows that this is UQDF.

    def __init__(
        self, source: str, market: str | None = None, *, bands: BandFilter | None = None, day: date | None = None
    ) -> None:
        super().__init__(source, market, bands=bands, day=day)
        self._listed: set[str] = set()  # In the snapshot's directory.
        self._halted: set[str] = set()  # Not trading, by the snapshot.
        # By symbol and venue, if any: the last live action since the last loss. No snapshot can be newer.
        self._halted_live: dict[tuple[str, str | None], bool] = {}
        self.carries_quotes = False  # So this is UQDF, whose numbers a snapshot names, and not UTDF.

    @classmethod
    def detect(cls, packet: bytes) -> bool:
        messages = mold.messages(packet)
        return bool(messages) and all(len(m) >= HEADER.size and m[:1] == b"1" and m[1] in b"ACQTV" for m in messages)

    def scan(self, packet: bytes, count: int, found: Found) -> None:
        end, size, index = 20, len(packet), 0
        while index < count:
            start = end + 2
            if start > size or (end := start + (packet[end] << 8 | packet[end + 1])) > size:
                raise mold.cut_short(index, count)
            # Every category but A and C, which are the lowest letters, is market data.
            if end > start and (end - start < 29 or packet[start + 1] <= _CONTROL):
                found.append((index, packet[start:end]))
            index += 1
        if end != size:
            raise mold.overlong(size - end, count)
        if not self.carries_quotes and packet[22:24] == b"1Q":
            self.carries_quotes, self.plain = True, _PLAIN_ON_UQDF

    def decode(self, message: bytes, packet: bytes, sequence: int) -> None:
        kind, sip_time, timestamp = HEADER.unpack_from(message)
        if message[:1] != b"1":
            raise Malformed(f'version "{text(message[:1])}" is not UTP\'s 1; check the format of the source')
        if message[1] not in (_ADMINISTRATIVE, _CONTROL):
            return
        sent_at = self._time(sip_time, timestamp)
        match kind:
            case b"CI" if self.restating:
                self._restate_start_of_day(sent_at)
            case b"CI":
                self._halted_live.clear()
                self.start_day(sent_at)
            case b"CZ":
                self.end_day(sent_at)
                if self.restating and sent_at > self._day_began:
                    self.expected_until = 0
            case b"AS" if self.restating:
                self._end_snapshot(sent_at)
            case _ if self._is_test_traffic(sent_at):
                self._drop_test_message()
            case b"AH":
                field, action, at, reason = TRADING_ACTION.unpack_from(message)
                name, halts = from_nasdaq(field), action != b"T"
                if self.restating and halts and len(self._halted) < MAX_SYMBOLS:
                    self._halted.add(name)
                if self._is_news(name, None, halts=halts):
                    self._action(name, action, reason, self._time(at, timestamp, sent_at), sent_at)
            case b"AK":
                self._venue_action(message, timestamp, sent_at)
            case b"AB" | b"AF":
                self._directory(message, sent_at, enhanced=kind == b"AF")
            case b"AP":
                symbol, indicator, lower, upper = BAND.unpack_from(message)
                if indicator not in WITHDRAWN_BANDS:
                    self._band(from_nasdaq(symbol), lower, upper, sent_at)
            case b"AV":
                symbol, action = REG_SHO.unpack_from(message)
                self._short_sale(from_nasdaq(symbol), action, sent_at, restated=action == b"2")
            case b"AD":
                self.emit(Kind.MARKET_WIDE, None, sent_at, level=breaker_level(*BREAKER.unpack_from(message)))

    def is_status(self, message: bytes) -> bool:
        return message[1:3] in (b"AH", b"AK", b"AF", b"AD")

    def lost(self, stream: int) -> None:
        self._halted_live.clear()

    def renumbered(self, stream: int) -> None:
        self._halted_live.clear()

    def begin_snapshot(self) -> None:
        self._listed.clear()
        self._halted.clear()

    def _is_news(self, symbol: str, venue: str | None, *, halts: bool) -> bool:
        """On UTDF a snapshot has no position, so it is kept from contradicting a live action here."""
        if self.restating:
            return self.position is not None or self._halted_live.get((symbol, venue), halts) == halts
        # A late one may lie before a loss, or before the action that is remembered.
        if self.late or self._may_be_test_traffic(self.received_at):
            self._halted_live.pop((symbol, venue), None)
        elif len(self._halted_live) < MAX_SYMBOLS or (symbol, venue) in self._halted_live:
            self._halted_live[symbol, venue] = halts
        return True

    def _restate_start_of_day(self, sent_at: int) -> None:
        """One that is stamped afresh would end the very pauses that the snapshot goes on to show."""
        if self._day_began <= sent_at < self.snapshot_began - MINUTE:
            spin_seen = self.spin_seen
            self.start_day(sent_at)
            self.spin_seen = spin_seen

    def _action(self, symbol: str, action: bytes, field: bytes, at: int, sent_at: int, restated: bool = False) -> None:
        kind, code = KINDS.get(action, Kind.HALT), text(field)
        reason = nasdaq_reason(action, code)
        # Start of Day resets state P alone (rule A5).
        carries_over = action == b"H" and reason == Reason.LULD_PAUSE
        fields: dict[str, Any] = {"reason": reason, "raw_reason": code or None, "carries_over": carries_over}
        if action not in KINDS:
            fields = self.unknown_action(symbol, "trading action", action)
        self.emit(kind, symbol, at, sent_at=sent_at, restated=restated, listing_market=self.default_market, **fields)

    def _venue_action(self, message: bytes, timestamp: int, sent_at: int) -> None:
        field, action, at, center = VENUE_ACTION.unpack_from(message)
        symbol = from_nasdaq(field)
        if kind := VENUE_KINDS.get(action, Kind.VENUE_HALT):
            market = look_up(MARKETS, center, f"{symbol}: market center")
            if not self._is_news(symbol, market, halts=kind is Kind.VENUE_HALT):
                return
            at = self._time(at, timestamp, sent_at)
            doubt = {} if action in VENUE_KINDS else self.unknown_action(symbol, "market center action", action)
            self.emit(kind, symbol, at, sent_at=sent_at, market=market, listing_market=self.default_market, **doubt)

    def _directory(self, message: bytes, sent_at: int, *, enhanced: bool) -> None:
        field, authenticity = DIRECTORY.unpack_from(message)
        symbol = from_nasdaq(field)
        if authenticity == b"X":
            self.emit(Kind.DELISTED, symbol, sent_at, restated=True)
            return
        self.emit(Kind.LISTING, symbol, sent_at, restated=True, test=authenticity in b"TD")
        if self.restating and len(self._listed) < MAX_SYMBOLS:
            self._listed.add(symbol)
        if not enhanced:
            return
        state, reason, action = ENHANCED_DIRECTORY.unpack_from(message)
        # A snapshot's directory is as of the evening. Its A/H and A/V say what holds now.
        if not self.restating:
            self._action(symbol, state, reason, sent_at, sent_at, restated=True)
        if action in RESTRICTED and (RESTRICTED[action] or not self.restating):
            self._short_sale(symbol, action, sent_at, restated=True)

    def _short_sale(self, symbol: str, action: bytes, at: int, *, restated: bool) -> None:
        self.emit(Kind.SSR, symbol, at, restated=restated, on=look_up(RESTRICTED, action, f"{symbol}: Reg SHO action"))

    def _end_snapshot(self, sent_at: int) -> None:
        """A listed symbol that the snapshot did not halt is trading."""
        if self.damaged or self._may_be_test_traffic(sent_at):
            raise Malformed("the snapshot held a message that was a test or could not be read, so it clears no halt")
        at = self.end_snapshot(sent_at)
        for symbol in sorted(self._listed - self._halted):
            if self._is_news(symbol, None, halts=False):
                self.emit(Kind.RESUME, symbol, at, listing_market=self.default_market)
        self.begin_snapshot()

"""Nasdaq TotalView-ITCH 5.0, for the Nasdaq, BX and PSX books.

A message does not say who declared a halt. The registry tells the listing market's word from a relay.
"""

import re
from datetime import date, time, timedelta
from functools import cache, lru_cache
from pathlib import PurePath
from struct import Struct
from typing import Any

from feeds.market.bands import BandFilter
from feeds.market.reasons import nasdaq_reason
from feeds.market.symbols import from_nasdaq
from feeds.market.times import DAY, HOUR, new_york, new_york_date
from feeds.notice import MAX_SYMBOLS, Kind
from feeds.wire import mold
from feeds.wire.decoder import FileFacts, Found, Malformed, breaker_level, look_up, text

TRADING_ACTION = Struct(">11x8scx4s")  # symbol, state, reason
VENUE_ACTION = Struct(">11x8scc")  # symbol, book, action
DIRECTORY = Struct(">11x8sc9xc9x")  # symbol, market category, authenticity
REG_SHO = Struct(">11x8sc")  # symbol, action
CODE = Struct(">11xc")  # a system event, or a circuit breaker's level

KINDS = {b"H": Kind.HALT, b"P": Kind.HALT, b"Q": Kind.QUOTE, b"T": Kind.RESUME}
VENUE_KINDS = {b"H": Kind.VENUE_HALT, b"T": Kind.VENUE_RESUME}
RESTRICTED = {b"0": False, b"1": True, b"2": True}
BOOKS = {b"Q": "XNAS", b"B": "XBOS", b"X": "XPSX"}
LISTING_MARKETS = {
    **dict.fromkeys((b"Q", b"G", b"S"), "XNAS"),
    b"N": "XNYS",
    b"A": "XASE",
    b"P": "ARCX",
    b"M": "XCHI",
    b"Z": "BATS",
    b"V": "IEXG",
}
_OTHER_BOOKS = {"bx": "XBOS", "psx": "XPSX"}  # As file names spell them.

WANTED = b"HhRYSW"
# Commonest first, which is the order in which the fast path tries them.
LENGTHS = dict(
    zip(
        b"ADUEXFIPCNLQJBKOVHhRYSW",
        (36, 19, 35, 31, 23, 40, 50, 44, 36, 20, 26, 40, 35, 19, 28, 48, 35, 25, 21, 39, 20, 12, 12),
        strict=True,
    )
)
MAX_MATCHED = 80  # More messages than fit in a datagram of 1,500 bytes.


# One length-prefixed message of no interest. The regex engine walks these several times faster than a loop can.
_SKIPPED = b"\\x00(?:%b)" % b"|".join(
    b"\\x%02x%c.{%d}+" % (length, kind, length - 1) for kind, length in LENGTHS.items() if kind not in WANTED
)


@cache
def skipper() -> re.Pattern[bytes]:
    """Matches as many whole messages of no interest as it can. Taking eight a round saves the engine's overhead."""
    # Before Python 3.11.5 a possessive repeat keeps what its failed last round consumed, unless that ends in `(?!)`.
    return re.compile(b"(?:%b|(?!))*+(?:%b|(?!))*+" % (_SKIPPED * 8, _SKIPPED), re.DOTALL)


@cache
def _exactly(count: int) -> re.Pattern[bytes]:
    return re.compile(b"(?:%b){%d}+" % (_SKIPPED, count), re.DOTALL)


@lru_cache(maxsize=256)
def _instant(day: date, hour: int) -> int:
    return new_york(day, time(hour))


class ItchDecoder(mold.MoldDecoder):
    format = "itch"
    default_market = "XNAS"
    markets = ("XNAS", "XBOS", "XPSX")

    def __init__(
        self, source: str, market: str | None = None, *, bands: BandFilter | None = None, day: date | None = None
    ) -> None:
        super().__init__(source, market, bands=bands, day=day)
        self._opened_at: int | None = None  # The day's first message, until system hours begin.
        self._spin_over = False
        self._whole = False  # The spin has been heard from its start.
        self._listed: set[str] = set()
        self._stated: set[str] = set()
        self._absent: set[str] = set()  # Halted on this book for want of a status in the spin.

    @classmethod
    def file_options(cls, file: FileFacts) -> dict[str, Any]:
        options = file.day_option(cls.format)
        if file.market is None:
            for word in _OTHER_BOOKS.keys() & re.split("[^a-z]", PurePath(file.path).name.lower()):
                advice = f"if it is {word.upper()}'s, use itch@{_OTHER_BOOKS[word]}=PATH"
                file.warn(f"{file.name} is read as Nasdaq's; {advice}")
        return options

    @classmethod
    def detect(cls, packet: bytes) -> bool:
        messages = mold.messages(packet)
        return bool(messages) and all(message and LENGTHS.get(message[0]) == len(message) for message in messages)

    def scan(self, packet: bytes, count: int, found: Found) -> None:
        if count > MAX_MATCHED or not _exactly(count).fullmatch(packet, 20):
            self.scan_plainly(packet, count, found)

    def scan_plainly(self, packet: bytes, count: int, found: Found) -> None:
        end, size = 20, len(packet)
        for index in range(count):
            start = end + 2
            if start > size or (end := start + (packet[end] << 8 | packet[end + 1])) > size:
                raise mold.cut_short(index, count)
            if end > start and (packet[start] in WANTED or packet[start] < 0x41):
                found.append((index, packet[start:end]))
        if end != size:
            raise mold.overlong(size - end, count)

    def decode(self, message: bytes, packet: bytes, sequence: int) -> None:
        match message[:1]:
            case b"H":
                self._action(message)
            case b"h":
                self._venue_action(message)
            case b"R":
                self._directory(message)
            case b"Y":
                field, action = REG_SHO.unpack_from(message)
                symbol, at = from_nasdaq(field), self.time_of(message)
                on = look_up(RESTRICTED, action, f"{symbol}: Reg SHO action")
                self.emit(Kind.SSR, symbol, at, restated=action == b"2" or self._in_spin(message), on=on)
            case b"W":
                level = breaker_level(*CODE.unpack_from(message))
                self.emit(Kind.MARKET_WIDE, None, self.time_of(message), level=level)
            case b"S" if not self.restating:
                self._system_event(message)
            case b"G" if self.restating:
                self.snapshot_sequence = int(message[1:21])
                self._end_spin(self.received_at)
            case kind if not kind.isalpha():
                raise Malformed(f'"{text(kind)}" is no ITCH message type; check the format of the source')

    def is_status(self, message: bytes) -> bool:
        return message[:1] in b"HhW"

    def time_of(self, message: bytes) -> int:
        """A message holds only New York's time of day. The date is the given one, or that of its receipt."""
        clock = _clock(message)
        day = self.day or new_york_date(self.received_at)
        if clock >= DAY:
            return self.received_at or _instant(day, 0)
        hour, rest = divmod(clock, HOUR)
        ahead = _instant(day, hour) + rest - self.received_at
        if self.day:
            day = self.date_in_file(day, clock)
        elif ahead > HOUR and (self.restating or self.received_at + ahead >= self.calendar.hours(day).end):
            day -= timedelta(1)
        elif ahead < -23 * HOUR:
            day += timedelta(1)
        return _instant(day, hour) + rest

    def lost(self, stream: int) -> None:
        self.damaged = True

    def renumbered(self, stream: int) -> None:
        self.begin_snapshot()
        self._whole = self._spin_over = self.damaged = False

    def begin_snapshot(self) -> None:
        self._whole = True
        self._listed.clear()
        self._stated.clear()

    def save(self) -> Any:
        return sorted(self._absent)

    def restore(self, state: Any) -> None:
        self._absent = set(state)

    def _in_spin(self, message: bytes) -> bool:
        if self.restating:
            return True
        if self._spin_over:
            return False
        at = self.time_of(message)
        if self._opened_at is None:
            return 0 < self.calendar.first_session(self.market, self.calendar.trade_date(at)) - at <= HOUR
        return at - self._opened_at < HOUR and not self.calendar.regular_hours(at)

    def _action(self, message: bytes) -> None:
        field, state, reason = TRADING_ACTION.unpack_from(message)
        symbol, code, at = from_nasdaq(field), text(reason), self.time_of(message)
        kind = KINDS.get(state, Kind.HALT)
        fields: dict[str, Any] = {"reason": nasdaq_reason(state, code), "raw_reason": code or None}
        if state not in KINDS:
            fields = self.unknown_action(symbol, "trading state", state)
        restated = symbol not in self._stated and self._in_spin(message)
        if len(self._stated) < MAX_SYMBOLS:
            self._stated.add(symbol)
        self.emit(kind, symbol, at, restated=restated, **fields)
        if kind is Kind.RESUME and symbol in self._absent:
            self._absent.remove(symbol)
            self.emit(Kind.VENUE_RESUME, symbol, at)

    def _venue_action(self, message: bytes) -> None:
        field, book, action = VENUE_ACTION.unpack_from(message)
        symbol = from_nasdaq(field)
        kind, market = VENUE_KINDS.get(action, Kind.VENUE_HALT), look_up(BOOKS, book, f"{symbol}: market code")
        doubt = {} if action in VENUE_KINDS else self.unknown_action(symbol, "operational halt action", action)
        if market == self.market:  # From here on only another `h` speaks for the book.
            self._absent.discard(symbol)
            if len(self._stated) < MAX_SYMBOLS:
                self._stated.add(symbol)
        self.emit(kind, symbol, self.time_of(message), market=market, restated=self._in_spin(message), **doubt)

    def _directory(self, message: bytes) -> None:
        field, category, authenticity = DIRECTORY.unpack_from(message)
        symbol = from_nasdaq(field)
        if len(self._listed) < MAX_SYMBOLS:
            self._listed.add(symbol)
        if market := LISTING_MARKETS.get(category):
            at = self.time_of(message)
            self.emit(Kind.LISTING, symbol, at, market=market, restated=True, test=authenticity == b"T")

    def _system_event(self, message: bytes) -> None:
        (event,) = CODE.unpack_from(message)
        at = self.time_of(message)
        if event == b"O":
            self.start_day(at)
            self._opened_at, self._spin_over = at, False
            self._whole = True
            if not self.late:
                self.begin_snapshot()
                self._absent.clear()
                self.damaged = False
        elif event == b"S":
            self._opened_at, self._spin_over = None, True
            self._end_spin(at)
        elif event == b"C":
            self.end_day(at)

    def _end_spin(self, at: int) -> None:
        """A symbol that a whole spin lists but gives no status is halted on this book, for a cause unknown."""
        if self._whole and not self.damaged:
            self.spin_seen = True
            if self._stated and (self.restating or not self.missing):  # With no status at all there was no spin.
                for symbol in sorted(self._listed - self._stated):
                    self._absent.add(symbol)
                    self.emit(Kind.VENUE_HALT, symbol, at, restated=True, note="absent from the spin")
                if self.restating:
                    self.end_snapshot(at)
        self._whole = False


def _clock(message: bytes) -> int:
    return int.from_bytes(message[5:11])

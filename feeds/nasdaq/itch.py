"""Nasdaq TotalView-ITCH 5.0 and 5.2, for the Nasdaq, BX and PSX books. 5.2 puts a session byte before each message.

A message does not say who declared a halt. The registry tells the listing market's word from a relay.
"""

import re
from datetime import date
from functools import cache
from pathlib import PurePath
from struct import Struct
from typing import Any

from feeds.market.bands import BandFilter
from feeds.market.reasons import nasdaq_reason
from feeds.market.symbols import from_nasdaq
from feeds.market.times import HOUR, new_york_date
from feeds.notice import MAX_SYMBOLS, Kind
from feeds.wire import mold
from feeds.wire.decoder import FileFacts, Found, Malformed, breaker_level, look_up, text
from feeds.wire.plain import lengths_by, one_of

TRADING_ACTION = Struct(">11x8scc4s")  # symbol, state, reserved, reason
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
    b"F": "TXSE",
}
ABSENT = "absent from the spin"
_OTHER_BOOKS = {"bx": "XBOS", "psx": "XPSX"}  # As file names spell them.

WANTED = b"HhRYSW"
SESSIONS = b"\1\2"  # In 5.2: the night, and the day.
# Commonest first, which is the order in which the fast path tries them.
LENGTHS = dict(
    zip(
        b"ADUEXFIPCNLQJBKOVHhRYSW",
        (36, 19, 35, 31, 23, 40, 50, 44, 36, 20, 26, 40, 35, 19, 28, 48, 35, 25, 21, 39, 20, 12, 12),
        strict=True,
    )
)
MAX_CHANGE = 4  # In 5.2 a few messages have gained or lost some bytes.
MAX_MATCHED = 80  # More messages than fit in a datagram of 1,500 bytes.

_MARKET_DATA = {kind: length for kind, length in LENGTHS.items() if kind not in WANTED}
PLAIN = mold.plain_packets(
    (lengths_by(0, _MARKET_DATA),),
    (one_of(0, SESSIONS), lengths_by(1, {kind: 1 + length - MAX_CHANGE for kind, length in _MARKET_DATA.items()})),
)


# One length-prefixed message of no interest. The regex engine walks these several times faster than a loop can.
_SKIPPED = b"\\x00(?:%b)" % b"|".join(
    b"\\x%02x%c.{%d}+" % (length, kind, length - 1) for kind, length in _MARKET_DATA.items()
)


@cache
def skipper() -> re.Pattern[bytes]:
    """Matches as many whole messages of no interest as it can. Taking eight a round saves the engine's overhead."""
    # Before Python 3.11.5 a possessive repeat keeps what its failed last round consumed, unless that ends in `(?!)`.
    return re.compile(b"(?:%b|(?!))*+(?:%b|(?!))*+" % (_SKIPPED * 8, _SKIPPED), re.DOTALL)


@cache
def _exactly(count: int) -> re.Pattern[bytes]:
    return re.compile(b"(?:%b){%d}+" % (_SKIPPED, count), re.DOTALL)


class ItchDecoder(mold.MoldDecoder):
    format = "itch"
    default_market = "XNAS"
    markets = ("XNAS", "XBOS", "XPSX")
    plain = PLAIN

    def __init__(
        self, source: str, market: str | None = None, *, bands: BandFilter | None = None, day: date | None = None
    ) -> None:
        super().__init__(source, market, bands=bands, day=day)
        self._opened_at: int | None = None  # The day's first message, until system hours begin.
        self._spin_over = False
        self._whole = False  # The spin has been heard from its start.
        self._listed: set[str] = set()
        self._stated: set[str] = set()  # Those that have had a trading action.
        self._stated_for_book: set[str] = set()  # Those that have had an operational status on this book.
        self._absent: set[str] = set()  # Halted on this book for want of a status in the spin.
        self._own: set[str] = set()  # Of those listed, the ones that this book's market lists.
        self._night_began = 0

    @classmethod
    def file_options(cls, file: FileFacts) -> dict[str, Any]:
        options = file.day_option(cls.format)
        if file.market is None:
            for word in _OTHER_BOOKS.keys() & re.split("[^a-z]", PurePath(file.path).name.lower()):
                advice = f"if it is {word.upper()}'s, use {cls.format}@{_OTHER_BOOKS[word]}=PATH"
                file.warn(f"{file.name} is read as Nasdaq's; {advice}")
        return options

    @classmethod
    def detect(cls, packet: bytes) -> bool:
        messages = mold.messages(packet)
        return bool(messages) and all(map(_is_itch, messages))

    @classmethod
    def other_feed(cls, packet: bytes) -> str | None:
        messages = mold.messages(packet)
        short = messages and all(message and len(message) < LENGTHS.get(message[0], 0) for message in messages)
        return "another dialect of ITCH" if short else None

    def scan(self, packet: bytes, count: int, found: Found) -> None:
        if count > MAX_MATCHED or not _exactly(count).fullmatch(packet, 20):
            self.scan_plainly(packet, count, found)

    def scan_plainly(self, packet: bytes, count: int, found: Found) -> None:
        end, size = 20, len(packet)
        for index in range(count):
            start = end + 2
            if start > size or (end := start + (packet[end] << 8 | packet[end + 1])) > size:
                raise mold.cut_short(index, count)
            kind = start + (end - start > 1 and packet[start] in SESSIONS)
            if end > start and (packet[kind] in WANTED or packet[kind] < 0x41):
                found.append((index, packet[start:end]))
        if end != size:
            raise mold.overlong(size - end, count)

    def as_itch(self, message: bytes) -> bytes:
        """The message in the layout of ITCH 5.0."""
        return message[1:] if len(message) > 1 and message[0] in SESSIONS else message

    def listing_market(self, reserved: bytes) -> str | None:
        """What a trading action says of it, in the byte that ITCH reserves."""
        return None

    def decode(self, message: bytes, packet: bytes, sequence: int) -> None:
        message = self.as_itch(message)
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
                self.emit(Kind.SSR, symbol, at, restated=action == b"2" or self._in_spin(at), on=on)
            case b"W":
                level = breaker_level(*CODE.unpack_from(message))
                self.emit(Kind.MARKET_WIDE, None, self.time_of(message), level=level)
            case b"S" if not self.restating:
                self._system_event(message)
            case b"G" if self.restating:
                self._end_spin(self.received_at)
            case kind if not kind.isalpha():
                raise Malformed(f'"{text(kind)}" is no ITCH message type; check the format of the source')

    def is_status(self, message: bytes) -> bool:
        return self.as_itch(message)[:1] in b"HhW"

    def time_of(self, message: bytes) -> int:
        """When a message in the layout of ITCH 5.0 was sent. It holds only New York's time of day."""
        return self.instant(int.from_bytes(message[5:11]))

    def lost(self, stream: int) -> None:
        self.damaged = True

    def renumbered(self, stream: int) -> None:
        self.begin_snapshot()
        self._whole = self._spin_over = self.damaged = False

    def begin_snapshot(self) -> None:
        self._whole = True
        self._listed.clear()
        self._own.clear()
        self._stated.clear()
        self._stated_for_book.clear()

    def abandon_snapshot(self) -> None:
        self._whole = False  # Or half a snapshot could pass for the start of a whole spin.

    def save(self) -> Any:
        return {"absent": sorted(self._absent), "night_began": self._night_began}

    def restore(self, state: Any) -> None:
        if isinstance(state, list):  # As release 0.1.0 saved it.
            state = {"absent": state, "night_began": 0}
        self._absent, self._night_began = set(state["absent"]), int(state["night_began"])

    def _in_spin(self, at: int) -> bool:
        if self.restating:
            return True
        if self._spin_over:
            return False
        if self._opened_at is None:
            return 0 < self.calendar.first_session(self.market, self.calendar.trade_date(at)) - at <= HOUR
        return at - self._opened_at < HOUR and not self.calendar.regular_hours(at)

    def _action(self, message: bytes) -> None:
        field, state, reserved, reason = TRADING_ACTION.unpack_from(message)
        symbol, code, at = from_nasdaq(field), text(reason), self.time_of(message)
        kind = KINDS.get(state, Kind.HALT)
        fields: dict[str, Any] = {"reason": nasdaq_reason(state, code), "raw_reason": code or None}
        if state not in KINDS:
            fields = self.unknown_action(symbol, "trading state", state)
        restated = symbol not in self._stated and self._in_spin(at)
        if len(self._stated) < MAX_SYMBOLS:
            self._stated.add(symbol)
        self.emit(kind, symbol, at, restated=restated, listing_market=self.listing_market(reserved), **fields)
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
            if len(self._stated_for_book) < MAX_SYMBOLS:
                self._stated_for_book.add(symbol)
        at = self.time_of(message)
        self.emit(kind, symbol, at, market=market, restated=self._in_spin(at), **doubt)

    def _directory(self, message: bytes) -> None:
        field, category, authenticity = DIRECTORY.unpack_from(message)
        symbol, market = from_nasdaq(field), LISTING_MARKETS.get(category)
        if len(self._listed) < MAX_SYMBOLS:
            self._listed.add(symbol)
            if market == self.market:
                self._own.add(symbol)
        if market:
            at = self.time_of(message)
            self.emit(Kind.LISTING, symbol, at, market=market, restated=True, test=authenticity == b"T")

    def _system_event(self, message: bytes) -> None:
        (event,) = CODE.unpack_from(message)
        at = self.time_of(message)
        if event in b"Oo":
            new_day = self._begins_day(at)
            if new_day:
                self.start_day(at)
            self._opened_at, self._spin_over = at, False
            self._whole = True
            if not self.late:
                self.begin_snapshot()
                if new_day:
                    self._absent.clear()
                self.damaged = False
        elif event == b"S":
            self._opened_at, self._spin_over = None, True
            self._end_spin(at)
        elif event == b"C":
            self.end_day(at)

    def _begins_day(self, at: int) -> bool:
        """A feed with a night session starts again in the morning, which must not end the night's halts."""
        trade_date = self.calendar.trade_date(at)
        if trade_date != new_york_date(at):
            self._night_began = at
            return True
        return not self._night_began or self.calendar.trade_date(self._night_began) != trade_date

    def _end_spin(self, at: int) -> None:
        """A symbol that a whole spin lists but gives no status is halted on this book, for a cause unknown.

        On its listing market that may be a Regulatory Halt from an earlier day, so it stops everywhere, unconfirmed.
        """
        if self._whole and not self.damaged:
            self.spin_seen = True
            if self._stated and (self.restating or not self.missing):  # With no status at all there was no spin.
                for symbol in sorted(self._listed - self._stated):
                    if symbol not in self._stated_for_book:
                        self._absent.add(symbol)
                        self.emit(Kind.VENUE_HALT, symbol, at, restated=True, note=ABSENT)
                    if symbol in self._own:
                        self.emit(Kind.HALT, symbol, at, restated=True, doubtful=True, note=ABSENT)
                if self.restating:
                    self.end_snapshot(at)
        self._whole = False


def _is_itch(message: bytes) -> bool:
    if message[1:] and message[0] in SESSIONS:
        return message[1] in LENGTHS and abs(len(message) - 1 - LENGTHS[message[1]]) <= MAX_CHANGE
    return bool(message) and LENGTHS.get(message[0]) == len(message)

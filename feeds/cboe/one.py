"""Cboe One: the top of BZX, BYX, EDGX and EDGA in one feed. Each status names its book."""

from struct import Struct
from typing import Any

from feeds.cboe.statuses import NOT_STOCKS, CboeDecoder, is_block_of, messages, plain_packets
from feeds.market.symbols import from_nasdaq
from feeds.market.times import DAY
from feeds.wire.decoder import Interrupted, Malformed, look_up, text

TRADING_STATUSES = {  # time, symbol, book, status, Reg SHO
    0xAB: Struct("<2xQ8sccc"),
    0xF6: Struct("<2xQ14sccc"),  # The expanded form.
}
MARKET_STATUS = Struct("<10xcc")  # book, status

SPIN_END_TYPE, MARKET_STATUS_TYPE = 0xA1, 0xA6
SYMBOL_TYPES = frozenset((0xA3, 0xA4, 0xA5, 0xA9, 0xAB))  # A time, then a symbol. The options feed has these too.
KNOWN_TYPES = frozenset((*range(0xA1, 0xAC), 0xB0, 0xE1, *range(0xE7, 0xF8)))
BOOKS = {b"Z": "BATS", b"Y": "BATY", b"X": "EDGX", b"A": "EDGA"}
NORMAL = b"N"
BOOK_FAULTS = {b"E": "excluded", b"I": "incomplete"}


class CboeOneDecoder(CboeDecoder):
    format = "cboe-one"
    markets = None  # Each message names its own.
    wanted = frozenset((MARKET_STATUS_TYPE, *TRADING_STATUSES))
    plain = plain_packets(wanted)

    def __init__(self, source: str, market: str | None = None, **options: Any) -> None:
        super().__init__(source, market, **options)
        self._left_out: set[str] = set()  # Books other than BZX.

    @classmethod
    def detect(cls, packet: bytes) -> bool:
        return is_block_of(KNOWN_TYPES, packet) and packet[2] > 0

    @classmethod
    def other_feed(cls, packet: bytes) -> str | None:
        options = any(message[1] in SYMBOL_TYPES and message[10:11].isdigit() for message in messages(packet))
        return NOT_STOCKS if options else None

    def decode(self, message: bytes, packet: bytes, sequence: int) -> None:
        if sequence == 1:
            self.begin_spin()
        if layout := TRADING_STATUSES.get(message[1]):
            self._status(sequence, *layout.unpack_from(message))
        elif message[1] == MARKET_STATUS_TYPE:
            self._market_status(*MARKET_STATUS.unpack_from(message))
        elif message[1] == SPIN_END_TYPE and self.restating:
            self.report_unopened(self.received_at)
            self.spin_seen = not (self.damaged or self._left_out)

    def is_status(self, message: bytes) -> bool:
        return message[1] in self.wanted

    def begin_snapshot(self) -> None:
        self.problem = None  # A book is normal unless the feed says otherwise.
        self._left_out.clear()

    def renumbered(self, stream: int) -> None:
        self.begin_snapshot()

    def save(self) -> dict[str, Any]:
        return super().save() | {"problem": self.problem}

    def restore(self, state: Any) -> None:
        super().restore(state)
        self.problem = state["problem"]

    def _status(self, sequence: int, time: int, field: bytes, letter: bytes, code: bytes, reg_sho: bytes) -> None:
        if not field[:1].isalpha():
            raise Malformed(f'"{text(field)}" is not a stock symbol; is this an options feed?')
        symbol = from_nasdaq(field)
        book = look_up(BOOKS, letter, f"{symbol}: book")
        at = self.instant(time) if time < DAY else self.possible(time)  # Since 2026-11-02 it counts from 1970.
        self.take_status(symbol, code, reg_sho, sequence, at, timed=True, book=book)
        self.report_unopened(at)
        if code == b"T" and not self.restating:
            self.end_spin()

    def _market_status(self, letter: bytes, status: bytes) -> None:
        """While a book's data is left out, so may its halts be. BZX's are official, and it relays all the others."""
        book = look_up(BOOKS, letter, "book")
        why = None if status == NORMAL else f"Cboe One marks {book} as {BOOK_FAULTS.get(status, text(status))}"
        if book != self.default_market:
            if bool(why) != (book in self._left_out):
                self._left_out ^= {book}
                if not self.restating:
                    raise Interrupted(why or f"Cboe One has {book} again, whose own halts may have been missed")
            return
        if not self.late:
            self.problem = why
        if why:
            raise Interrupted(why)

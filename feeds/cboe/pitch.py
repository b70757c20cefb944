"""Cboe US equities Multicast PITCH: BZX, BYX, EDGX and EDGA. The feed does not say which of them it is."""

from datetime import datetime, timedelta
from struct import Struct
from typing import Any

from feeds.cboe.statuses import NOT_STOCKS, CboeDecoder, is_block_of, messages, plain_packets
from feeds.market.symbols import from_nasdaq
from feeds.market.times import DAY, MILLISECOND, NEW_YORK, SECOND, new_york, new_york_date
from feeds.notice import Kind
from feeds.wire.decoder import CLOCK_TOLERANCE, Malformed, text

TIME = Struct("<2xI")  # seconds since midnight in New York
TIME_REFERENCE = Struct("<6xI")  # the same
TRADING_STATUS = Struct("<2xI8scc")  # nanoseconds past the unit's second, symbol, status, Reg SHO

TIME_TYPE, STATUS_TYPE, TIME_REFERENCE_TYPE = 0x20, 0x31, 0xB1
KNOWN_TYPES = frozenset((*range(0x20, 0x32), 0x95, 0x96, 0x97, 0x98, TIME_REFERENCE_TYPE))
# An option or a future has a number for a symbol. Where it lies in a status, in the orders, and in an options mapping:
SYMBOL_OFFSETS = {STATUS_TYPE: 6, 0x21: 19, 0x22: 17, 0x2F: 19, 0x2E: 2}

KEPT_SECONDS = 64  # For messages that fill a gap.
SAME_SECOND = 500 * MILLISECOND


class PitchDecoder(CboeDecoder):
    format = "pitch"
    markets = ("BATS", "BATY", "EDGX", "EDGA")
    wanted = frozenset((TIME_TYPE, STATUS_TYPE, TIME_REFERENCE_TYPE))
    plain = plain_packets(wanted)

    def __init__(self, source: str, market: str | None = None, **options: Any) -> None:
        super().__init__(source, market, **options)
        self.market_known = market is not None
        self._seconds: dict[int, list[tuple[int, int]]] = {}  # By unit: sequence number, and the second it began.
        self._stale: set[int] = set()  # Units that may have missed a Time message.
        self._from_start: set[int] = set()  # Units heard from their first message on.
        self._trading: set[int] = set()

    @classmethod
    def detect(cls, packet: bytes) -> bool:
        return is_block_of(KNOWN_TYPES, packet) and any(packet[2:4])  # Cboe One's heartbeats have unit 0.

    @classmethod
    def other_feed(cls, packet: bytes) -> str | None:
        symbols = (message[offset:] for message in messages(packet) if (offset := SYMBOL_OFFSETS.get(message[1])))
        return NOT_STOCKS if any(symbol[:1].isdigit() for symbol in symbols) else None

    def decode(self, message: bytes, packet: bytes, sequence: int) -> None:
        unit = packet[3] if packet else 0
        if sequence == 1 and self.may_begin_spin:
            self._from_start.add(unit)
            self.begin_spin()
        if message[1] == TIME_TYPE:
            self._time(unit, sequence, *TIME.unpack_from(message))
        elif message[1] == TIME_REFERENCE_TYPE:
            self._time(unit, sequence, *TIME_REFERENCE.unpack_from(message))
        elif message[1] == STATUS_TYPE:
            self._status(unit, sequence, *TRADING_STATUS.unpack_from(message))

    def is_status(self, message: bytes) -> bool:
        return message[1] == STATUS_TYPE

    def gap(self, stream: int) -> None:
        self._stale.add(stream)

    def lost(self, stream: int) -> None:
        self._from_start.discard(stream)

    def renumbered(self, stream: int) -> None:
        self._seconds.pop(stream, None)
        self._from_start.discard(stream)
        self._trading.discard(stream)

    def suspend_all_but(self, shown: set[str], asked_at: int) -> None:
        """A spin leaves out the symbols that are suspended. One heard live since it was taken is not among them."""
        at, trade_date = asked_at - CLOCK_TOLERANCE, self.calendar.trade_date
        for symbol, day in self._days.items():
            if symbol not in shown and day.opened_at and day.at < at and trade_date(day.at) == trade_date(at):
                self.stop(Kind.VENUE_HALT, symbol, at, restated=True, position=None, note="absent from the spin")

    def _time(self, unit: int, sequence: int, seconds: int) -> None:
        if seconds * SECOND >= 2 * DAY:
            self._stale.add(unit)
            raise Malformed(f"{seconds} seconds is not a time of day")
        today = self.date_in_file(self.day, seconds * SECOND) if self.day else new_york_date(self.received_at)
        midnight = datetime.combine(today, datetime.min.time(), NEW_YORK)
        second = int((midnight + timedelta(seconds=seconds)).timestamp()) * SECOND
        if not self.day and abs(second - self.received_at) > DAY // 2:  # Sent and received on either side of midnight.
            nearer = second + (DAY if second < self.received_at else -DAY)
            second = nearer if abs(nearer - self.received_at) < DAY // 24 else second
        known = self._seconds.setdefault(unit, [])
        known.append((sequence, second))
        if self.late:
            known.sort()
        else:
            self._stale.discard(unit)
        del known[:-KEPT_SECONDS]
        self.report_unopened(second)

    def _time_of(self, unit: int, sequence: int, offset: int) -> int | None:
        for number, second in reversed(self._seconds.get(unit, ())):
            if number < sequence or not self.late:
                at = second + offset
                sure = self.late or unit not in self._stale or abs(self.received_at - at) < SAME_SECOND
                return at if sure else None
        return None

    def _status(self, unit: int, sequence: int, offset: int, field: bytes, code: bytes, reg_sho: bytes) -> None:
        if not field[:1].isalpha():
            raise Malformed(f'"{text(field)}" is not a stock symbol; is this an options or futures feed?')
        timed = self._time_of(unit, sequence, offset)
        at = timed or self.received_at or (new_york(self.day) if self.day else 0)
        self.take_status(from_nasdaq(field), code, reg_sho, sequence, at, timed=bool(timed))
        if code == b"T":
            self._trading.add(unit)
            if self._trading & self._from_start >= self._seconds.keys():
                self.end_spin()

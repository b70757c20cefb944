"""Cboe US equities Multicast PITCH: BZX, BYX, EDGX and EDGA. The feed does not say which of them it is.

It gives no reason for a halt. Every symbol starts the day suspended (`S`), which is no halt, then queues orders (`A`)
and trades (`T`). A change in the short-sale restriction repeats the status.
"""

from datetime import datetime, timedelta
from struct import Struct
from typing import Any

import msgspec

from feeds.market.symbols import from_nasdaq
from feeds.market.times import DAY, MILLISECOND, NEW_YORK, SECOND, new_york, new_york_date
from feeds.notice import Kind, Position
from feeds.wire.decoder import CLOCK_TOLERANCE, DATA, UNSEQUENCED, FileFacts, Found, Frame, Malformed, text
from feeds.wire.status import StatusDecoder, cut_short, put

HEADER = Struct("<HBBI")  # length, message count, unit, sequence number
TIME = Struct("<2xI")  # seconds since midnight in New York
TRADING_STATUS = Struct("<2xI8scc")  # nanoseconds past the unit's second, symbol, status, Reg SHO

TIME_TYPE, STATUS_TYPE = 0x20, 0x31
KNOWN_TYPES = frozenset((*range(0x20, 0x32), 0x95, 0x96, 0x97, 0x98))
HALT_KINDS = {"H": Kind.HALT, "Q": Kind.QUOTE}
STATUSES = ("A", "H", "Q", "S", "T")

KEPT_SECONDS = 64  # For messages that fill a gap.
SAME_SECOND = 500 * MILLISECOND
UNTIMED = "timed by its receipt, since the feed's Time message was missed"


class _Day(msgspec.Struct, array_like=True, gc=False):
    """What one symbol has done on this trade date."""

    status: str = ""  # The latest, with its sequence number and time.
    sequence: int = 0
    at: int = 0
    opened_at: int = 0  # When it first left `S`.
    closed_at: int = 0  # The latest `S` that was taken for the morning's.
    closed_position: Position | None = None


class PitchDecoder(StatusDecoder):
    format = "pitch"
    default_market = "BATS"
    markets = ("BATS", "BATY", "EDGX", "EDGA")
    wrap = 0xFFFF_FFFF

    def __init__(self, source: str, market: str | None = None, **options: Any) -> None:
        super().__init__(source, market, **options)
        self.market_known = market is not None
        self._seconds: dict[int, list[tuple[int, int]]] = {}  # By unit: sequence number, and the second it began.
        self._stale: set[int] = set()  # Units that may have missed a Time message.
        self._from_start: set[int] = set()  # Units heard from their first message on.
        self._trading: set[int] = set()
        self._days: dict[str, _Day] = {}

    @classmethod
    def file_options(cls, file: FileFacts) -> dict[str, Any]:
        return file.day_option(cls.format)

    @classmethod
    def detect(cls, packet: bytes) -> bool:
        if len(packet) < HEADER.size or HEADER.unpack_from(packet)[0] != len(packet):
            return False
        end = HEADER.size
        for _ in range(packet[2]):
            if end + 2 > len(packet) or packet[end] < 6 or packet[end + 1] not in KNOWN_TYPES:
                return False
            end += packet[end]
        return end == len(packet)

    def frame(self, packet: bytes) -> Frame:
        length, count, unit, sequence = HEADER.unpack_from(packet)
        if length < len(packet):
            raise Malformed(f"its header gives its length as {length}")
        return DATA if sequence else UNSEQUENCED, unit, 0, sequence, count

    def scan(self, packet: bytes, count: int, found: Found) -> None:
        size, end = len(packet), 8
        for index in range(count):
            start = end
            if start >= size or not start + 2 <= (end := start + packet[start]) <= size:
                raise cut_short(index, count)
            if (kind := packet[start + 1]) == TIME_TYPE or kind == STATUS_TYPE:
                found.append((index, packet[start:end]))
        if end != size:
            raise Malformed(f"{size - end} bytes follow its {count} messages", count)

    def decode(self, message: bytes, packet: bytes, sequence: int) -> None:
        unit = packet[3] if packet else 0
        if sequence == 1:
            self._from_start.add(unit)
            self.begin_spin()
        if message[1] == TIME_TYPE:
            self._time(unit, sequence, *TIME.unpack_from(message))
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

    def save(self) -> dict[str, Any]:
        return super().save() | {"days": self._days}

    def restore(self, state: Any) -> None:
        super().restore(state)
        self._days = msgspec.convert(state["days"], dict[str, _Day])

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
        symbol, status = from_nasdaq(field), text(code)
        timed = self._time_of(unit, sequence, offset)
        at = timed or self.received_at or (new_york(self.day) if self.day else 0)
        day = self._days.get(symbol)
        if day is None or self.calendar.trade_date(day.at) != self.calendar.trade_date(at):
            put(self._days, symbol, day := _Day())
        overtaken = self.late and sequence < day.sequence
        if not timed:  # Our clock only estimates the market's, and must not date a resume before its halt.
            at = min(at, day.at - 1) if overtaken else max(at, day.at + 1)

        note = None if timed or self.restating else UNTIMED
        if status in STATUSES:
            self._report(symbol, status, at, day, note, overtaken=overtaken)
        else:
            self.stop_in_doubt(symbol, at, code, restated=not timed, note=note)
        if reg_sho in b"01":
            self.short_sale(symbol, at, on=reg_sho == b"1", restated=True)
        if not overtaken:
            day.status, day.sequence, day.at = status, sequence, at
        if status == "T":
            self._trading.add(unit)
            if self._trading & self._from_start >= self._seconds.keys():
                self.end_spin()

    def _report(self, symbol: str, status: str, at: int, day: _Day, note: str | None, *, overtaken: bool) -> None:
        if status == "S":
            if day.opened_at and (day.opened_at < at or not overtaken):
                restated = bool(note) or (day.status == "S" and self.in_order)
                self.stop(Kind.VENUE_HALT, symbol, at, restated=restated, note=note)
            elif at > day.closed_at:
                day.closed_at, day.closed_position = at, self.position
            return
        if status == "T":
            news = symbol in self.halted or symbol in self.suspended or not self.in_order
            self.trade(symbol, at, restated=bool(note) or not news, note=note)
        elif status in HALT_KINDS:
            carried_over = day.status == "S" and not day.opened_at
            repeated = symbol in self.halted and day.status in (status, "", "A", "S")
            restated = bool(note) or ((carried_over or repeated) and self.in_order)
            self.stop(HALT_KINDS[status], symbol, at, restated=restated, note=note)
        day.opened_at = min(day.opened_at or at, at)
        if overtaken and day.closed_at > at:  # So that `S` was not the morning's after all.
            self.stop(Kind.VENUE_HALT, symbol, day.closed_at, position=day.closed_position)
            day.closed_at = 0

"""What Cboe's feeds share: the sequenced unit header, and the meaning of a book's trading status.

No reason is given for a halt. Every symbol starts the day suspended (`S`), which is no halt, then queues orders (`A`)
and trades (`T`). One that is still `S` when its book has opened is halted on that book. A change in the short-sale
restriction repeats the status.
"""

from collections.abc import Iterator
from struct import Struct
from typing import Any, ClassVar

import msgspec

from feeds.market.times import SECOND
from feeds.notice import Kind, Position
from feeds.wire.decoder import DATA, UNSEQUENCED, FileFacts, Found, Frame, Malformed, text
from feeds.wire.plain import Field, PlainPackets, none_of
from feeds.wire.status import StatusDecoder, cut_short, put, speaker_key

HEADER = Struct("<HBBI")  # length, message count, unit, sequence number
FIRST = (1).to_bytes(4, "little")

HALT_KINDS = {"H": Kind.HALT, "Q": Kind.QUOTE}
STATUSES = ("A", "H", "Q", "S", "T")
NOT_STOCKS = "a feed of options or futures"

OPENING = 10 * SECOND  # From a book's first `T` until all that open have had theirs.
UNTIMED = "timed by its receipt, since the feed's Time message was missed"


class _Day(msgspec.Struct, array_like=True, gc=False):
    """What one symbol has done on one book on this trade date."""

    status: str = ""  # The latest, with its sequence number and time.
    sequence: int = 0
    at: int = 0
    opened_at: int = 0  # When it first left `S`.
    closed_at: int = 0  # The latest `S` that was taken for the morning's.
    closed_position: Position | None = None


def messages(packet: bytes) -> Iterator[bytes]:
    """A block's messages, as far as they are whole."""
    start = HEADER.size
    while start < len(packet) and start + 2 <= (end := start + packet[start]) <= len(packet):
        yield packet[start:end]
        start = end


def is_block_of(types: frozenset[int], packet: bytes) -> bool:
    """Whether the packet is one whole block, with messages of these types alone."""
    if len(packet) < HEADER.size or HEADER.unpack_from(packet)[0] != len(packet):
        return False
    found = list(messages(packet))
    whole = len(found) == packet[2] and HEADER.size + sum(map(len, found)) == len(packet)
    return whole and all(len(message) >= 6 and message[1] in types for message in found)


def plain_packets(wanted: frozenset[int]) -> PlainPackets:
    return PlainPackets(
        big_endian=False,
        header_bytes=HEADER.size,
        size=Field(0, 2),
        count=Field(2, 1),
        stream=Field(3, 1),
        sequence=Field(4, 4),
        length_bytes=1,
        length_counts_itself=True,
        messages=((none_of(1, wanted),),),
    )


class CboeDecoder(StatusDecoder):
    default_market = "BATS"
    wrap = 0xFFFF_FFFF
    wanted: ClassVar[frozenset[int]]  # The types of message worth decoding.

    def __init__(self, source: str, market: str | None = None, **options: Any) -> None:
        super().__init__(source, market, **options)
        self._days: dict[str, _Day] = {}  # By `speaker_key`.
        self._open_at: dict[str, int] = {}  # By book: when it had last opened.
        self._opening: dict[str, None] = {}  # Books whose symbols that stayed in `S` have yet to be reported.

    @classmethod
    def file_options(cls, file: FileFacts) -> dict[str, Any]:
        return file.day_option(cls.format)

    def frame(self, packet: bytes) -> Frame:
        length, count, unit, sequence = HEADER.unpack_from(packet)
        if length < len(packet):
            raise Malformed(f"its header gives its length as {length}")
        return DATA if sequence else UNSEQUENCED, unit, 0, sequence, count

    def scan(self, packet: bytes, count: int, found: Found) -> None:
        size, end, wanted = len(packet), 8, self.wanted
        for index in range(count):
            start = end
            if start >= size or not start + 2 <= (end := start + packet[start]) <= size:
                raise cut_short(index, count)
            # Message number 1 begins the day, whatever its type.
            if packet[start + 1] in wanted or (not index and packet[4:8] == FIRST):
                found.append((index, packet[start:end]))
        if end != size:
            raise Malformed(f"{size - end} bytes follow its {count} messages", count)

    def save(self) -> dict[str, Any]:
        return super().save() | {"days": self._days, "open_at": self._open_at, "opening": list(self._opening)}

    def restore(self, state: Any) -> None:
        super().restore(state)
        self._days = msgspec.convert(state["days"], dict[str, _Day])
        self._open_at = msgspec.convert(state.get("open_at", {}), dict[str, int])
        self._opening = dict.fromkeys(state.get("opening", ()))

    def take_status(
        self, symbol: str, code: bytes, reg_sho: bytes, sequence: int, at: int, *, timed: bool, book: str | None = None
    ) -> None:
        """`book` is for a feed that carries several."""
        status, key = text(code), speaker_key(symbol, book)
        day = self._days.get(key)
        if day is None or self.calendar.trade_date(day.at) != self.calendar.trade_date(at):
            put(self._days, key, day := _Day())
        overtaken = self.late and sequence < day.sequence
        if not timed:  # Our clock only estimates the market's, and must not date a resume before its halt.
            at = min(at, day.at - 1) if overtaken else max(at, day.at + 1)

        note = None if timed or self.restating else UNTIMED
        if status not in STATUSES:
            self.stop_in_doubt(symbol, at, code, restated=not timed, note=note, market=book)
        elif status == "S":
            self._suspend(symbol, book, at, day, note, overtaken=overtaken)
        else:
            self._report(symbol, book, status, at, day, note, overtaken=overtaken)
        if reg_sho in b"01":
            self.short_sale(symbol, at, on=reg_sho == b"1", restated=True)
        if not overtaken:
            day.status, day.sequence, day.at = status, sequence, at
        if status == "T" and not self._opened_today(book or self.market, at):
            self._open_at[book or self.market] = at + OPENING
            self._opening[book or self.market] = None

    def report_unopened(self, now: int) -> None:
        """Call as the feed's time passes. With a gap open, the `T` that a symbol lacks may be on its way."""
        for book in [each for each in self._opening if self._open_at[each] <= now and self.in_order]:
            del self._opening[book]
            at = self._open_at[book]
            for key, day in self._days.items():
                symbol, _, named = key.partition(" @")
                unopened = day.status == "S" and not day.opened_at and key not in self.suspended
                if unopened and (named or self.market) == book and self._opened_today(book, day.at):
                    self.stop(Kind.VENUE_HALT, symbol, at, restated=True, note="did not open", market=named or None)

    def _opened_today(self, book: str, at: int) -> bool:
        return book in self._open_at and self.calendar.trade_date(self._open_at[book]) == self.calendar.trade_date(at)

    def _is_open(self, book: str, at: int) -> bool:
        return bool(self.calendar.regular_hours(at)) or (self._opened_today(book, at) and self._open_at[book] <= at)

    def _suspend(self, symbol: str, book: str | None, at: int, day: _Day, note: str | None, *, overtaken: bool) -> None:
        had_opened = day.opened_at and (day.opened_at < at or not overtaken)
        if had_opened or self._is_open(book or self.market, at):
            restated = bool(note) or (day.status == "S" and self.in_order)
            self.stop(Kind.VENUE_HALT, symbol, at, restated=restated, note=note, market=book)
        elif at > day.closed_at:
            day.closed_at, day.closed_position = at, self.position

    def _report(
        self, symbol: str, book: str | None, status: str, at: int, day: _Day, note: str | None, *, overtaken: bool
    ) -> None:
        key = speaker_key(symbol, book)
        if status == "T":
            news = key in self.halted or key in self.suspended or not self.in_order
            self.trade(symbol, at, restated=bool(note) or not news, note=note, market=book)
        elif status in HALT_KINDS:
            carried_over = day.status == "S" and not day.opened_at
            repeated = key in self.halted and day.status in (status, "", "A", "S")
            restated = bool(note) or ((carried_over or repeated) and self.in_order)
            self.stop(HALT_KINDS[status], symbol, at, restated=restated, note=note, market=book)
        day.opened_at = min(day.opened_at or at, at)
        if overtaken and day.closed_at > at:  # So that `S` was not the morning's after all.
            self.stop(Kind.VENUE_HALT, symbol, day.closed_at, position=day.closed_position, market=book)
            day.closed_at = 0

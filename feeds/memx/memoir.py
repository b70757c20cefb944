"""MEMX MEMOIR Depth, Top and Last Sale over MEMX-UDP.

MEMX lists nothing, so a regulatory status here is a relay. Symbols are numbers that hold for one session.
"""

from datetime import time
from struct import Struct
from typing import Any

from feeds.market.symbols import from_cms
from feeds.market.times import LATEST
from feeds.notice import Kind
from feeds.wire.decoder import DATA, UNSEQUENCED, FileFacts, Found, Frame, Malformed, text
from feeds.wire.plain import Field, PlainPackets, none_of, one_of
from feeds.wire.status import IndexedDecoder, cut_short, put
from haltstate.vocabulary import Reason

HEADER = Struct(">BBQQ")  # type, header length, session, sequence number
MESSAGE = Struct(">2xBB2xQ")  # template, schema, time
DIRECTORY = Struct(">14xH6s6s")  # security ID, root, suffix
REG_SHO = Struct(">14xH?")  # security ID, restricted
TRADING_STATUS = Struct(">14xHcc")  # security ID, status, reason

HEARTBEAT, SHUTDOWN, MESSAGES = 0, 1, 2
SCHEMAS = (2, 3, 4)  # Depth, Top and Last Sale. The messages read here are the same in all.
FIRST = (1).to_bytes(8)
DIRECTORY_TYPE, REG_SHO_TYPE, STATUS_TYPE, SESSION_TYPE = 1, 2, 3, 5
WANTED = frozenset((DIRECTORY_TYPE, REG_SHO_TYPE, STATUS_TYPE, SESSION_TYPE))
HALT_KINDS = {b"H": Kind.HALT, b"P": Kind.HALT, b"Q": Kind.QUOTE}
VENUE_REASONS = (b"A", b"X")  # Administrative, and none given.

KEPT_SESSIONS = 4
SPIN_ENDS_BY = time(7)  # The latest start that MEMX's pre-market session has had.

Directories = dict[int, dict[int, str]]  # By session, then by security ID.


class _DirectoriesByMarket(dict[str | None, Directories]):
    """Shared by all MEMOIR files of one run."""


class MemoirDecoder(IndexedDecoder):
    format = "memoir"
    default_market = "MEMX"
    markets = ()  # Other exchanges run on MEMX's technology.
    mend = "only the directory at the start of the session names them"
    plain = PlainPackets(
        big_endian=True,
        header_bytes=HEADER.size + 2,
        stream=Field(2, 8),
        sequence=Field(10, 8),
        count=Field(18, 2),
        header=(one_of(0, (MESSAGES,)), one_of(1, (HEADER.size,))),
        messages=((none_of(2, WANTED, 6),),),
    )

    def __init__(
        self, source: str, market: str | None = None, *, directories: Directories | None = None, **options: Any
    ) -> None:
        """Decoders that are given the same `directories` learn from one another."""
        super().__init__(source, market, **options)
        self.market_known = market is not None
        self._directories: Directories = {} if directories is None else directories
        self._stated: dict[str, int] = {}  # The session in which each symbol last had a status.

    @classmethod
    def file_options(cls, file: FileFacts) -> dict[str, Any]:
        return {"directories": file.shared(_DirectoriesByMarket).setdefault(file.market, {})}

    @classmethod
    def detect(cls, packet: bytes) -> bool:
        if packet[1:2] != bytes([HEADER.size]):
            return False
        if packet[0] in (HEARTBEAT, SHUTDOWN):
            return len(packet) == HEADER.size
        framed = int.from_bytes(packet[20:22]) == int.from_bytes(packet[22:24]) + 6
        return packet[0] == MESSAGES and framed and len(packet) > 25 and packet[25] in SCHEMAS

    @classmethod
    def other_feed(cls, packet: bytes) -> str | None:
        if packet[:2] == bytes((MESSAGES, HEADER.size)) and len(packet) > 25 and packet[25] not in SCHEMAS:
            return f"a MEMOIR feed of schema {packet[25]}, such as one of options"
        return None

    def frame(self, packet: bytes) -> Frame:
        kind, length, session, sequence = HEADER.unpack_from(packet)
        if length != 18 or kind > MESSAGES:
            raise Malformed(f"type {kind} with a header of {length} bytes is not MEMX-UDP")
        if kind != MESSAGES:
            return DATA, 0, session, sequence + 1, 0  # These give the last number sent.
        return DATA if sequence else UNSEQUENCED, 0, session, sequence, packet[18] << 8 | packet[19]

    def scan(self, packet: bytes, count: int, found: Found) -> None:
        size, end = len(packet), 20 if packet[0] == MESSAGES else 18
        for index in range(count):
            start = end + 2
            if start > size or not start + 6 <= (end := start + (packet[end] << 8 | packet[end + 1])) <= size:
                raise cut_short(index, count)
            # Message number 1 begins the session, whatever its type.
            if packet[start + 2] in WANTED or (not index and packet[10:18] == FIRST):
                found.append((index, packet[start:end]))
        if end != size:
            raise Malformed(f"{size - end} bytes follow its {count} messages", count)

    def decode(self, message: bytes, packet: bytes, sequence: int) -> None:
        template, schema, at = MESSAGE.unpack_from(message)
        if schema not in SCHEMAS:
            raise Malformed(f"schema {schema} is not MEMOIR Depth, Top or Last Sale")
        session = int.from_bytes(packet[2:10])
        if sequence == 1:
            self.begin_spin()
        if template == DIRECTORY_TYPE:
            self._directory(session, *DIRECTORY.unpack_from(message))
        elif template == SESSION_TYPE:
            if message[14:15] in (b"1", b"2", b"3"):
                if self.spinning and self.in_order and not self.damaged:
                    self._halt_unstated(session, at)
                self.end_spin()
        elif template == REG_SHO_TYPE:
            security, restricted = REG_SHO.unpack_from(message)
            if symbol := self._symbol(session, security, message, packet, halts=False):
                self.short_sale(symbol, at, on=restricted, restated=self._is_early(at))
        elif template == STATUS_TYPE:
            security, status, reason = TRADING_STATUS.unpack_from(message)
            if symbol := self._symbol(session, security, message, packet, halts=status != b"T"):
                self._status(session, symbol, at, status, reason)

    def is_status(self, message: bytes) -> bool:
        return message[2] == STATUS_TYPE

    def save(self) -> dict[str, Any]:
        return super().save() | {"directories": self._directories, "stated": self._stated}

    def restore(self, state: Any) -> None:
        super().restore(state)
        self._directories.update(state["directories"])
        self._stated = dict(state["stated"])

    def _directory(self, session: int, security: int, root: bytes, suffix: bytes) -> None:
        symbol = from_cms(f"{text(root)} {text(suffix)}" if text(root) else "")
        if session not in self._directories and len(self._directories) >= KEPT_SESSIONS:
            del self._directories[next(iter(self._directories))]
        self._directories.setdefault(session, {})[security] = symbol
        self.release(security)

    def _symbol(self, session: int, security: int, message: bytes, packet: bytes, *, halts: bool) -> str | None:
        symbol = self._directories.get(session, {}).get(security)
        if symbol is None:
            self.hold(security, message, packet[: HEADER.size], halts=halts)
        return symbol

    def _status(self, session: int, symbol: str, at: int, status: bytes, reason: bytes) -> None:
        first = self._stated.get(symbol) != session
        put(self._stated, symbol, session)
        if status == b"T":
            news = symbol in self.halted or symbol in self.suspended or not self.in_order
            self.trade(symbol, at, restated=(first and self._is_early(at)) or not news)
            return
        restated = first and self._is_early(at)
        if status not in HALT_KINDS:
            self.stop_in_doubt(symbol, at, status, restated=restated)
        elif reason in VENUE_REASONS and (status, reason) != (b"P", b"X"):
            self.stop(Kind.VENUE_HALT, symbol, at, restated=restated, raw_reason=text(reason))
        else:
            known = Reason.LULD_PAUSE if status == b"P" else None if reason == b"R" else Reason.UNKNOWN
            self.stop(HALT_KINDS[status], symbol, at, restated=restated, reason=known, raw_reason=text(reason) or None)

    def _halt_unstated(self, session: int, at: int) -> None:
        """A symbol that has had no status when trading begins is halted on this venue, for a cause unknown."""
        for symbol in self._directories.get(session, {}).values():
            if self._stated.get(symbol) != session:
                self.stop(Kind.VENUE_HALT, symbol, at, restated=True, note="absent from the spin")

    def _is_early(self, at: int) -> bool:
        """Nothing marks the day's first statements of status, so the clock has to."""
        return 0 < at < LATEST and self.calendar.is_before_trading(self.market, at, SPIN_ENDS_BY)

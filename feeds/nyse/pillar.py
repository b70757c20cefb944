"""NYSE Pillar (XDP): the messages that all feeds of NYSE, American, Arca, National and Texas share.

A status has two codes, read together: what happened, and the halt condition that holds after it. So a change of
trading session restates a halt, or its absence. On BQT, which carries all five markets, a status names its own.
"""

from datetime import date
from struct import Struct
from typing import Any

from feeds.market.reasons import CTA_REASONS, CTA_REVISION, CTA_VENUE_CODES, CtaRevision, cta_revision_on, reason_for
from feeds.market.symbols import from_cms
from feeds.market.times import MINUTE, SECOND
from feeds.notice import NO_MARKET, Kind
from feeds.nyse.pillar_mapping import EXCHANGE_CODES, Mapped, Mappings, SharedMappings
from feeds.wire.decoder import (
    DATA,
    REFRESH,
    RESENT,
    RESET,
    UNSEQUENCED,
    FileFacts,
    Found,
    Frame,
    Interrupted,
    Malformed,
    text,
)
from feeds.wire.plain import Field, PlainPackets, none_of, one_of
from feeds.wire.status import IndexedDecoder, cut_short, put, speaker_key

HEADER = Struct("<HBBI8x")  # size, delivery flag, message count, sequence number
SENT = Struct("<2xB5xII")  # delivery flag, send time in seconds and nanoseconds
MESSAGE = Struct("<HH")  # size, type
SEQUENCE_RESET = Struct("<12xB")  # product
MAPPING = Struct("<4xI11sxHxcxc")  # index, symbol, publishing market, listing market, security type
STATUS = Struct("<4xIII4xccH19xc")  # seconds, nanoseconds, index, status, halt condition, market, short-sale state

RESET_TYPE, MAPPING_TYPE, STATUS_TYPE = 1, 3, 34
WANTED = frozenset((RESET_TYPE, MAPPING_TYPE, STATUS_TYPE))

HEARTBEAT, FAILOVER, ORIGINAL, START = 1, 10, 11, 12
ROLES = {
    **dict.fromkeys((HEARTBEAT, FAILOVER, ORIGINAL, START), DATA),
    **dict.fromkeys((13, 15), RESENT),
    **dict.fromkeys((17, 18, 19, 20), REFRESH),
    21: REFRESH,  # The messages asked for are unavailable. Like a refresh, it is no part of the live feed.
}
MARKET_IDS = {1: "XNYS", 3: "ARCX", 9: "XASE", 10: "XCIS", 11: "XCHI"}
OTHER_MARKET_IDS = {4: "options", 5: "bonds", 8: "options"}
ALL_MARKETS = 0  # In BQT's mappings.
RESERVED = (0, 0x2020)  # In place of the market, on a single market's feed.
OPTIONS_TYPES = frozenset((50, 51, 60, *range(300, 400)))
PRODUCTS = {  # Integrated, BBO, Trades and Imbalances.
    **dict.fromkeys((11, 3, 4, 8), "XNYS"),
    **dict.fromkeys((59, 52, 53, 58), "XASE"),
    **dict.fromkeys((109, 102, 103), "XCIS"),
    **dict.fromkeys((157, 152, 153, 158), "ARCX"),
    **dict.fromkeys((209, 202, 203, 208), "XCHI"),
}

SUSPEND = "6"  # An Operational Halt, as a status and as a condition.
HALTS = frozenset(("4", SUSPEND))
RESUME = "5"
HALT_INDICATION = "I"  # The likely price of a reopening, so the symbol is halted.
# Closed (`X`) is left out: NYSE has no late session, so it may not know of a halt by then.
OPEN_SESSIONS = frozenset("PBNEOL")
SHORT_SALE = {"A": True, "C": True, "D": False}
KNOWN_STATUSES = HALTS | {RESUME, HALT_INDICATION} | OPEN_SESSIONS | SHORT_SALE.keys() | set("XG3TR")


class PillarDecoder(IndexedDecoder):
    format = "pillar"
    default_market = "XNYS"
    markets = ("XNYS", "XASE", "ARCX", "XCIS", "XCHI")
    ambiguous_heartbeats = True
    plain = PlainPackets(
        big_endian=False,
        header_bytes=HEADER.size,
        size=Field(0, 2),
        count=Field(3, 1),
        sequence=Field(4, 4),
        length_counts_itself=True,
        header=(one_of(2, (ORIGINAL,)),),
        messages=((none_of(2, WANTED, MESSAGE.size),),),
    )
    mend = "capture from the feed's start, or pass the day's symbol index mapping file with --directory"

    def __init__(
        self,
        source: str,
        market: str | None = None,
        *,
        mappings: Mappings | None = None,
        learnt: Mappings | None = None,
        revision: CtaRevision = CTA_REVISION,
        **options: Any,
    ) -> None:
        """`mappings` is from a file. Decoders that are given the same `learnt` learn from one another."""
        super().__init__(source, market, **options)
        self._reasons = CTA_REASONS[revision]  # The halt conditions are CTA's letters, and changed with them.
        self.market_known = market is not None
        self._files = mappings or {}
        self._learnt: Mappings = {} if learnt is None else learnt
        self._clear_on: dict[str, date] = {}  # The trade date on which each symbol was last said not to be halted.
        self._unconditioned: dict[str, None] = {}  # Halted with no condition, so that a blank one says nothing.

    @classmethod
    def file_options(cls, file: FileFacts) -> dict[str, Any]:
        tables = file.shared(SharedMappings)
        return {"mappings": tables.from_files, "learnt": tables.learnt, "revision": cta_revision_on(file.day)}

    @classmethod
    def detect(cls, packet: bytes) -> bool:
        if len(packet) < HEADER.size:
            return False
        size, flag, count, _ = HEADER.unpack_from(packet)
        end = HEADER.size
        for _ in range(count):
            end += max(4, int.from_bytes(packet[end : end + 2], "little"))
        return flag in ROLES and size == end == len(packet) and SENT.unpack_from(packet)[2] < SECOND

    @classmethod
    def other_feed(cls, packet: bytes) -> str | None:
        start = HEADER.size
        while start + 4 <= len(packet):
            size, kind = MESSAGE.unpack_from(packet, start)
            market_id = int.from_bytes(packet[start + 20 : start + 22], "little") if kind == MAPPING_TYPE else None
            if kind in OPTIONS_TYPES or market_id in OTHER_MARKET_IDS:
                return f"a feed of {OTHER_MARKET_IDS.get(market_id or 0, 'options')}"
            start += max(4, size)
        return None

    def frame(self, packet: bytes) -> Frame:
        size, flag, count, sequence = HEADER.unpack_from(packet)
        if size < len(packet):
            raise Malformed(f"its header gives its size as {size}")
        if flag == ORIGINAL and sequence:
            return DATA, 0, 0, sequence, count
        if flag in (START, FAILOVER) and packet[18:20] == b"\1\0":
            return RESET, 0, 0, sequence, count
        role = ROLES.get(flag, DATA)
        return role if sequence or role == REFRESH else UNSEQUENCED, 0, 0, sequence, count

    def scan(self, packet: bytes, count: int, found: Found) -> None:
        size, end = len(packet), 16
        for index in range(count):
            start = end
            if start + 4 > size or not start + 4 <= (end := start + (packet[start] | packet[start + 1] << 8)) <= size:
                raise cut_short(index, count)
            if packet[start + 2] in WANTED and not packet[start + 3]:
                found.append((index, packet[start:end]))
        if end != size:
            raise Malformed(f"{size - end} bytes follow its {count} messages", count)

    def decode(self, message: bytes, packet: bytes, sequence: int) -> None:
        flag, seconds, nanoseconds = SENT.unpack_from(packet)
        sent_at = seconds * SECOND + nanoseconds or self.received_at
        if message[2] == STATUS_TYPE:
            self._status(message, packet, flag, sent_at)
        elif message[2] == MAPPING_TYPE:
            self._mapping(sent_at, *MAPPING.unpack_from(message))
        elif message[2] == RESET_TYPE:
            self.begin_spin()
            self._clear_on.clear()
            self._identify(PRODUCTS.get(*SEQUENCE_RESET.unpack_from(message)))

    def is_status(self, message: bytes) -> bool:
        return message[2] == STATUS_TYPE

    def lost(self, stream: int) -> None:
        super().lost(stream)
        self._clear_on.clear()

    def save(self) -> dict[str, Any]:
        market = self.market if self.market_known else None
        return super().save() | {"market": market, "learnt": self._learnt, "unconditioned": list(self._unconditioned)}

    def restore(self, state: Any) -> None:
        super().restore(state)
        if not self.market_known:
            self._identify(state["market"])
        for market, table in state["learnt"].items():
            self._learnt[market] = {index: Mapped(*mapped) for index, mapped in table.items()}
        self._unconditioned = dict.fromkeys(state["unconditioned"])

    def _identify(self, market: str | None) -> None:
        """The feed's word outranks the setting: Arca's taken for NYSE's would end halts that NYSE declared."""
        if market:
            self.market, self.market_known = market, True

    def _mapping(self, at: int, index: int, field: bytes, market_id: int, listing: bytes, security_type: bytes) -> None:
        if market_id in OTHER_MARKET_IDS:
            raise Malformed(f"this is a feed of {OTHER_MARKET_IDS[market_id]}, not of stocks")
        mapped = Mapped(from_cms(field), EXCHANGE_CODES.get(text(listing)), at)
        self._identify(self.market if market_id == ALL_MARKETS else MARKET_IDS.get(market_id))
        put(self._learnt.setdefault(self.market, {}), index, mapped)
        if mapped.listing_market:
            test = security_type == b"T" or None  # Many test symbols have an ordinary type.
            self.emit(Kind.LISTING, mapped.symbol, at, market=mapped.listing_market, restated=True, test=test)
        self.release(index)

    def _look_up(self, index: int, at: int) -> Mapped | None:
        """Today's word from the feed, then the file, then the feed's word of an earlier day."""
        if not self.market_known:
            markets = self._files.keys() | self._learnt.keys()
            if len(markets) != 1:
                return None
            [self.market] = markets
        learnt = self._learnt.get(self.market, {}).get(index)
        if learnt and self.calendar.trade_date(learnt.at) == self.calendar.trade_date(at):
            return learnt
        return self._files.get(self.market, {}).get(index) or learnt

    def _status(self, message: bytes, packet: bytes, flag: int, sent_at: int) -> None:
        seconds, nanoseconds, index, code, halt_code, market_id, short_sale = STATUS.unpack_from(message)
        status, condition = text(code), text(halt_code).replace("~", "")
        halts = status in HALTS or (bool(condition) and status != RESUME)  # A condition holds whatever the status.
        mapped = self._look_up(index, sent_at)
        if mapped is None:
            self.hold(index, message, packet[: HEADER.size], halts=halts or status not in KNOWN_STATUSES)
            return
        if index in self.held:  # Another channel has named it.
            self.release(index)

        symbol, at = mapped.symbol, seconds * SECOND + nanoseconds or sent_at
        repeated = flag == FAILOVER or ROLES.get(flag) == REFRESH
        at_start_up = self.spinning and self.calendar.is_before_trading(self.market, at)
        restated = repeated or at_start_up or not (status in HALTS or status == RESUME)
        # A start-up status can bear a time weeks old. A refresh keeps its own: it may lag the live feed.
        if restated and flag == ORIGINAL and sent_at - at > MINUTE:
            at = sent_at
        fields: dict[str, Any] = {"sent_at": min(at, sent_at), "listing_market": mapped.listing_market}
        fields["market"] = None if market_id in RESERVED else MARKET_IDS.get(market_id, NO_MARKET)
        key = speaker_key(symbol, fields["market"])

        if status not in KNOWN_STATUSES:
            self.stop_in_doubt(symbol, at, code, restated=repeated, **fields)
        if halts:
            self._halt(symbol, at, status, condition, restated=restated, **fields)
        elif status == HALT_INDICATION and not self._is_stopped(key):
            self.stop(Kind.HALT, symbol, at, restated=True, doubtful=True, note="shown by a price indication", **fields)
        elif status == RESUME or self._shows_no_halt(key, status, at, repeated):
            self.trade(symbol, at, restated=restated, **fields)
            self._unconditioned.pop(key, None)
            put(self._clear_on, key, self.calendar.trade_date(at))
        if status in SHORT_SALE:
            self.short_sale(symbol, at, on=SHORT_SALE[status], restated=repeated or status == "C")
        elif short_sale in b"E~" and (short_sale == b"E") != (symbol in self.restricted):
            self.short_sale(symbol, at, on=short_sale == b"E", restated=True)
        if flag == ORIGINAL and status in OPEN_SESSIONS - {"P"}:
            self.end_spin()
        if repeated and not (halts or status in (RESUME, HALT_INDICATION) or status in OPEN_SESSIONS):
            self._note_doubt(f'{symbol}: its last status, "{status}", does not show whether it is halted', flag)

    def _note_doubt(self, why: str, flag: int) -> None:
        """A failover or a refresh repeats only each symbol's last status, which may hide a halt before it."""
        if flag == FAILOVER:
            raise Interrupted(f"the feed failed over, and {why}")
        if not self.damaged:
            self.faults.append(Malformed(f"{why}, so the refresh leaves the source incomplete"))
        self.damaged = True

    def _is_stopped(self, key: str) -> bool:
        return key in self.halted or key in self.suspended

    def _halt(self, symbol: str, at: int, status: str, condition: str, **fields: Any) -> None:
        code = condition or (SUSPEND if status == SUSPEND else "")
        if not condition:
            put(self._unconditioned, speaker_key(symbol, fields["market"]), None)
        kind = Kind.VENUE_HALT if code == SUSPEND or code in CTA_VENUE_CODES else Kind.HALT
        self.stop(kind, symbol, at, reason=reason_for(code, self._reasons), raw_reason=code or None, **fields)

    def _shows_no_halt(self, key: str, status: str, at: int, repeated: bool) -> bool:
        """Whether a status with no halt condition is news: once a day, or when a resume was missed.

        Only a change of session counts. A short-sale status or an indication need not carry the condition.
        """
        if status not in OPEN_SESSIONS or (key in self._unconditioned and status != "P"):
            return False
        first_today = self._clear_on.get(key) != self.calendar.trade_date(at)
        return self._is_stopped(key) or repeated or self.missing or first_today

"""What the exchange feeds that give each symbol one status, and not a series of actions, have in common."""

from typing import Any, ClassVar, TypeVar

from msgspec import Struct, convert

from feeds.notice import MAX_SYMBOLS, Kind, Position
from feeds.wire.decoder import Decoder, Malformed, Unnamed

K = TypeVar("K")
V = TypeVar("V")

MAX_HELD_EACH = 16
MAX_HELD = 200_000


class Held(Struct, array_like=True, gc=False):
    message: bytes
    header: bytes  # Its packet's.
    received_at: int
    position: Position | None = None


def put(table: dict[K, V], key: K, value: V) -> None:
    """Set an entry in a table that the wire fills. No real feed reaches the limit, so starting again is enough."""
    if len(table) >= MAX_SYMBOLS and key not in table:
        table.clear()
    table[key] = value


def speaker_key(symbol: str, market: str | None) -> str:
    """A feed that carries several markets is remembered for each of them apart."""
    return f"{symbol} @{market}" if market else symbol


def cut_short(whole: int, count: int) -> Malformed:
    return Malformed(f"it is damaged or cut after {whole} of its {count} messages", whole)


class StatusDecoder(Decoder):
    """Remembers why each symbol stopped, since the one status "trading" ends both kinds of halt."""

    def __init__(self, source: str, market: str | None = None, **options: Any) -> None:
        super().__init__(source, market, **options)
        self.halted: dict[str, None] = {}  # By `speaker_key`, as is the next.
        self.suspended: dict[str, None] = {}  # On this venue alone.
        self.restricted: dict[str, None] = {}
        self.spinning = False  # The day's first message has come, and nothing has been lost since.
        self.market_known = True  # False where several markets publish the format, and none has been named.
        self.has_spoken = False

    @property
    def in_order(self) -> bool:
        """Whether what is remembered is just what came before this message."""
        return not (self.missing or self.late)

    def stop(self, kind: Kind, symbol: str, at: int, *, market: str | None = None, **fields: Any) -> None:
        """Here and in `trade`, `market` is the speaker on a feed that carries several."""
        self.has_spoken |= market is None
        put(self.suspended if kind is Kind.VENUE_HALT else self.halted, speaker_key(symbol, market), None)
        self.emit(kind, symbol, at, market=market, **fields)

    def stop_in_doubt(self, symbol: str, at: int, code: bytes, **fields: Any) -> None:
        """For a status that is not known. It is remembered as a halt, so that "trading" ends it."""
        self.stop(Kind.HALT, symbol, at, **self.unknown_action(symbol, "status", code), **fields)

    def trade(self, symbol: str, at: int, *, restated: bool, market: str | None = None, **fields: Any) -> None:
        """End the kind of halt that holds. Where that is in doubt end both, since the venue is trading."""
        self.has_spoken |= market is None
        key = speaker_key(symbol, market)
        halted, suspended = key in self.halted, key in self.suspended
        in_doubt = restated or not self.in_order or not (halted or suspended)
        if halted or in_doubt:
            self.emit(Kind.RESUME, symbol, at, restated=restated, market=market, **fields)
        if suspended or in_doubt:
            self.emit(Kind.VENUE_RESUME, symbol, at, restated=restated, market=market, **fields)
        if not self.late:  # Otherwise a newer halt may be what is remembered.
            self.halted.pop(key, None)
            self.suspended.pop(key, None)

    def short_sale(self, symbol: str, at: int, *, on: bool, restated: bool) -> None:
        """A restated "off" counts only against this feed's own "on": IEX's spin says it of restricted symbols."""
        if on or not restated or symbol in self.restricted:
            self.emit(Kind.SSR, symbol, at, on=on, restated=restated)
        if on:
            put(self.restricted, symbol, None)
        elif not self.late:
            self.restricted.pop(symbol, None)

    def begin_spin(self) -> None:
        if self.may_begin_spin:
            self.spinning, self.damaged = True, False

    def end_spin(self) -> None:
        if self.spinning and not self.damaged:
            self.spin_seen, self.spinning = True, False

    def lost(self, stream: int) -> None:
        self.spinning = False

    def save(self) -> dict[str, Any]:
        return {
            "halted": list(self.halted),
            "suspended": list(self.suspended),
            "restricted": list(self.restricted),
            "spinning": self.spinning,
        }

    def restore(self, state: Any) -> None:
        self.halted = dict.fromkeys(state["halted"])
        self.suspended = dict.fromkeys(state["suspended"])
        self.restricted = dict.fromkeys(state["restricted"])
        self.spinning = bool(state["spinning"])


class IndexedDecoder(StatusDecoder):
    """For feeds that name a symbol by a number. A status waits here until its number is known."""

    mend: ClassVar[str]  # How to get the names.

    def __init__(self, source: str, market: str | None = None, **options: Any) -> None:
        super().__init__(source, market, **options)
        self.held: dict[int, list[Held]] = {}
        self._held_count = 0

    def hold(self, index: int, message: bytes, header: bytes, *, halts: bool) -> None:
        if self._held_count >= MAX_HELD:
            self._held_count -= len(self.held.pop(next(iter(self.held))))
        waiting = self.held.setdefault(index, [])
        waiting.append(Held(message, header, self.received_at, self.position))
        if len(waiting) > MAX_HELD_EACH:
            del waiting[0]
        else:
            self._held_count += 1
        if halts and not self.missing:  # With a gap open, the name may be on its way.
            raise Unnamed(f"symbol number {index} is halted, but no mapping has named it yet; the halt is held")

    def release(self, index: int) -> None:
        """Decode what waited for this number. It is held again if the number is still unknown."""
        waiting = self.held.pop(index, [])
        self._held_count -= len(waiting)
        current = self.received_at, self.position, self.restating
        self.restating = False  # A snapshot may name the number, but what waited came live.
        for held in waiting:
            self.received_at, self.position = held.received_at, held.position
            try:
                self.decode(held.message, held.header, 0)
            except Unnamed:
                continue
        self.received_at, self.position, self.restating = current

    def save(self) -> dict[str, Any]:
        return super().save() | {"held": self.held}

    def restore(self, state: Any) -> None:
        super().restore(state)
        self.held = convert(state["held"], dict[int, list[Held]])
        self._held_count = sum(map(len, self.held.values()))

"""What a wire format must supply. `Channel` calls a decoder in three steps, each on less of the traffic:

frame   every packet             where it lies in the sequence
scan    every packet             which of its messages bear on halts
decode  each of those, once      what the message says, as notices
"""

import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from datetime import date, time, timedelta
from functools import lru_cache
from typing import Any, ClassVar, Final, NamedTuple, TypeAlias, TypeVar, cast

from msgspec.structs import replace

from feeds.errors import InputError
from feeds.market.bands import BandFilter
from feeds.market.calendar import END_OF_DAY_GRACE, NIGHT_TRADING_BEGAN
from feeds.market.times import DAY, HOUR, LATEST, SECOND, new_york, new_york_date, new_york_datetime
from feeds.notice import Kind, Notice, Position, Via
from feeds.wire.plain import PlainPackets
from feeds.wire.venue_halts import VenueHalts
from haltstate import Reason, Timestamp

# A packet's role. Plain integers, because looking up an enum member costs as much as unpacking the header.
DATA: Final = 0  # With a count of 0, a heartbeat: its sequence number must be the next one expected.
RESET: Final = 1  # The numbering continues from this packet, and the jump is no gap. It may be repeated.
RESENT: Final = 2  # A marked retransmission, perhaps for another recipient: used only if it is missing here.
UNSEQUENCED: Final = 3  # Decoded as it comes, and kept out of gap detection.
REFRESH: Final = 4  # The same, and all its notices are `restated`.

# Role; stream (a unit or channel with its own numbering, else 0); session (else 0); the first message's sequence
# number; and how many numbers the packet uses.
Frame: TypeAlias = tuple[int, int, bytes | int, int, int]
Found: TypeAlias = list[tuple[int, bytes]]  # Messages, each after its index in the packet.

CLOCK_TOLERANCE = 2 * SECOND

BAD_BYTES = (ValueError, IndexError, struct.error)

T = TypeVar("T")


class Malformed(ValueError):
    """A packet or message that cannot be read. From `scan`, `whole` is the count of messages before the damage."""

    def __init__(self, why: str, whole: int = 0) -> None:
        super().__init__(why)
        self.whole = whole


class Unnamed(Malformed):
    """A status for a symbol number that nothing has named yet. It is held, and so is not lost."""


class Interrupted(Malformed):
    """The feed's own word that something may be missing from it, as after a failover. A loss, but no error."""


class SharedTables:
    """What the decoders of one run learn from one another. Called with a class, it gives the run's one instance."""

    def __init__(self) -> None:
        self._instances: dict[type, Any] = {}

    def __call__(self, table: type[T]) -> T:
        if table not in self._instances:
            self._instances[table] = table()
        return cast(T, self._instances[table])


class FileFacts(NamedTuple):
    """What is known of a saved input before its first message."""

    name: str
    path: str
    market: str | None
    day: date | None
    has_times: bool  # Its packets have receive times.
    shared: SharedTables
    warn: Callable[[str], None]

    def day_option(self, format: str) -> dict[str, Any]:
        """For a format whose messages hold only the time of day."""
        if self.has_times:
            return {}
        if self.day is None:
            raise InputError(f"{self.name}: {format} carries no date, nor does this file; add --date YYYY-MM-DD")
        return {"day": self.day}


class Decoder(ABC):
    """One channel's decoder. Bad bytes may raise ValueError, IndexError or struct.error: the channel counts them."""

    format: ClassVar[str]
    via: ClassVar[Via] = Via.DIRECT
    default_market: ClassVar[str]
    markets: ClassVar[tuple[str, ...] | None] = ()  # Those that publish it. Empty is any, and None that none is named.
    wrap: ClassVar[int | None] = None  # The last sequence number, where 1 follows it unannounced.
    # Its retransmission and refresh groups send heartbeats that look like the live ones, with other numbers.
    ambiguous_heartbeats: ClassVar[bool] = False
    plain: PlainPackets | None = None  # What the native scanner may step over. Whoever overrides `scan` sets it too.

    def __init__(
        self, source: str, market: str | None = None, *, bands: BandFilter | None = None, day: date | None = None
    ) -> None:
        self.source = source
        self.market = market or self.default_market
        self.bands = bands or BandFilter()
        self.calendar = self.bands.calendar
        self.day = day  # The trade date, for formats with no date of their own when the receive time has none either.
        self.notices: list[Notice] = []  # The channel empties these three.
        self.faults: list[Exception] = []  # Errors to count. Adding one, unlike raising it, loses nothing.
        self.test_messages = 0
        self.venue_halts = VenueHalts()
        self.expected_until = 0  # While the feed's own day is running, when it will certainly be over.
        self.problem: str | None = None  # Why the feed, by its own word, cannot be relied on at present.
        self.spin_seen = False  # Set it at the end of a whole spin or snapshot. The channel clears it.
        # The channel sets these before `decode`.
        self.received_at = 0  # 0 in a file with no receive times: a notice then counts as received when sent.
        self.position: Position | None = None  # None for a message with no certain place in the sequence.
        self.restating = False  # The message is part of a refresh or snapshot.
        self.late = False  # Messages with higher numbers have been decoded already.
        self.missing = False  # Some gap is open.
        self.streams_with_loss: set[int] = set()  # In their present numbering.
        self.damaged = False  # A message could not be read since the snapshot began.
        self.snapshot_began = 0  # When its first message was received.
        self._first_sent_at = 0
        self._past_the_eve = False

    @classmethod
    @abstractmethod
    def detect(cls, packet: bytes) -> bool:
        """Whether this datagram can only be of this format. Never raises."""

    @classmethod
    def other_feed(cls, packet: bytes) -> str | None:
        """What this soundly framed datagram is from, if a feed that only resembles this one. Never raises."""
        return None

    @classmethod
    def file_options(cls, file: FileFacts) -> dict[str, Any]:
        """The constructor's further arguments, for reading this file."""
        return {}

    @abstractmethod
    def frame(self, packet: bytes) -> Frame:
        """Read the packet's header."""

    @abstractmethod
    def scan(self, packet: bytes, count: int, found: Found) -> None:
        """Append the messages worth decoding, making no object for the others. `count` is the frame's.

        Duplicates are scanned too, so change no state. At damage raise `Malformed`; what was appended is kept.
        """

    @abstractmethod
    def decode(self, message: bytes, packet: bytes, sequence: int) -> None:
        """Call `emit` for what the message says. `packet` is empty and `sequence` 0 for a message that came alone."""

    def is_status(self, message: bytes) -> bool:
        """Whether this message, which could not be read, may have halted or resumed something. Never raises."""
        return True

    def ordinal(self, packet: bytes, first: int, index: int) -> int:
        """A message's place in its numbering, from its packet's sequence number and its index there."""
        return first + index

    def gap(self, stream: int) -> None:  # noqa: B027
        """Called before the first packet beyond a jump in the numbering."""

    def lost(self, stream: int) -> None:  # noqa: B027
        """Called when a gap is given up."""

    def renumbered(self, stream: int) -> None:  # noqa: B027
        """Called before the first packet of a new session, or of a numbering that began again."""

    def begin_snapshot(self) -> None:  # noqa: B027
        """Called before the first message of a snapshot. Forget any that broke off."""

    def abandon_snapshot(self) -> None:  # noqa: B027
        """Called when the snapshot that was begun will not reach its end."""

    def save(self) -> Any:
        """What must outlive a restart of the gateway, such as a symbol map, as plain data for MessagePack."""
        return None

    def restore(self, state: Any) -> None:  # noqa: B027
        """Take back what `save` gave. Tuples and sets come back as lists."""

    @property
    def may_begin_spin(self) -> bool:
        """For a day's first message. If it comes late, what followed it may have been given up already."""
        return not (self.late and self.streams_with_loss)

    def start_day(self, at: int) -> None:
        """The feed's first message of a trade date."""
        self.emit(Kind.DAY_START, None, at)
        sent_at = self.notices[-1].sent_at
        if new_york_date(sent_at) >= NIGHT_TRADING_BEGAN:
            self.expected_until = self.calendar.next_end(sent_at) + END_OF_DAY_GRACE

    def end_day(self, at: int) -> None:
        """The feed's last message of a trade date."""
        if not (self.late or self.restating):
            self.expected_until = 0

    def end_snapshot(self, sent_at: int) -> int:
        """Call at the end of a whole snapshot. Returns the time at which to end what it does not show.

        That time lies before the snapshot began, so that a halt which came live in the meantime stands.
        """
        at = min(sent_at, self.snapshot_began or sent_at) - CLOCK_TOLERANCE
        for symbol, venue in self.venue_halts.take_ended(at):
            self.emit(Kind.VENUE_RESUME, symbol, at, market=venue, restated=True)
        self.spin_seen = True
        return at

    def date_in_file(self, day: date, clock: int) -> date:
        """The calendar date of a time of day, in a file of one trade date. A night session's starts on the eve."""
        if not self._past_the_eve:
            eve, at_night = day - timedelta(1), self.calendar.trades_at_night(self.market, day)
            if at_night and clock // HOUR >= new_york_datetime(self.calendar.hours(eve).end).hour:
                return eve
            self._past_the_eve = True
        return day

    def instant(self, clock: int) -> int:
        """When it was this time of day in New York. The date is the given one, or that of the message's receipt."""
        day = self.day or new_york_date(self.received_at)
        if clock >= DAY:
            return self.received_at or _start_of_hour(day, 0)
        hour, rest = divmod(clock, HOUR)
        if self.day:
            return _start_of_hour(self.date_in_file(day, clock), hour) + rest
        ahead = _start_of_hour(day, hour) + rest - self.received_at
        if ahead > HOUR and (self.restating or self.received_at + ahead >= self.calendar.hours(day).end):
            day -= timedelta(1)
        elif ahead < -23 * HOUR:
            day += timedelta(1)
        return _start_of_hour(day, hour) + rest

    def possible(self, at: int) -> int:
        """This time, or the receive time if it cannot be one."""
        return at if 0 < at < LATEST else self.received_at

    def unknown_action(self, symbol: str, what: str, code: bytes) -> dict[str, Any]:
        """Rule G2. Counts the error, and gives the fields of the halt that must be emitted in the action's place."""
        self.faults.append(Malformed(f'{symbol}: {what} "{text(code)}" is not known'))
        return {"doubtful": True, "reason": Reason.UNKNOWN, "raw_reason": text(code) or None}

    def emit(
        self,
        kind: Kind,
        symbol: str | None,
        at: int,
        *,
        sent_at: int | None = None,
        market: str | None = None,
        restated: bool = False,
        **fields: Any,
    ) -> None:
        """Add a notice. A time that is zero or impossible gives way to the send time, then to the receive time."""
        if sent_at is None or not 0 < sent_at < LATEST:
            sent_at = at if 0 < at < LATEST else self.received_at
        if not 0 < at < LATEST:
            at = sent_at
        elif at - sent_at > CLOCK_TOLERANCE:  # Rule B4: a wire feed never declares for later.
            at, fields["note"] = sent_at, f"its action time was {Timestamp(at)}"
        if symbol and kind in (Kind.HALT, Kind.RESUME):  # On a halt too: the next band may overtake its resume.
            self.bands.rearm(symbol)
        position = fields.pop("position", self.position)
        if position and position.numbering < DAY:  # A file with no receive times, which must still follow the last.
            self._first_sent_at = self._first_sent_at or sent_at
            position = replace(position, numbering=self._first_sent_at + position.numbering)
        self.notices.append(
            Notice(
                source=self.source,
                via=self.via,
                market=market or self.market,
                kind=kind,
                symbol=symbol,
                at=at,
                sent_at=sent_at,
                received_at=self.received_at or sent_at,
                restated=restated or self.restating,
                position=position,
                **fields,
            )
        )
        self.venue_halts.note(self.notices[-1], in_order=not (self.late or self.restating))


@lru_cache(maxsize=256)
def _start_of_hour(day: date, hour: int) -> int:
    return new_york(day, time(hour))


@lru_cache(maxsize=256)
def text(field: bytes) -> str:
    """A code without its padding. Odd bytes are escaped, so that they cannot cost the message."""
    return field.strip(b" \0").decode("latin-1").encode("unicode_escape").decode()


def look_up(table: Mapping[bytes, T], code: bytes, what: str) -> T:
    """What a code means. An unknown one is an error, so that it can never read as a resume."""
    if code not in table:
        raise Malformed(f'{what} "{text(code)}" is not known')
    return table[code]


def breaker_level(code: bytes) -> int:
    return look_up({b"1": 1, b"2": 2, b"3": 3}, code, "circuit breaker level")

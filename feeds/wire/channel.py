"""One channel of a feed, with its redundant lines: datagrams in, notices out. Live input and replay share it.

Sequence numbers find the gaps, but they alone never discard a message: one is a duplicate only if the same bytes
have come under the same number. So no restart, reset or corrupt number, however it is misjudged, can cost a halt.
"""

import struct
from collections.abc import Callable, Sequence
from itertools import islice
from operator import attrgetter
from typing import Any, NamedTuple
from zlib import crc32

import msgspec
from msgspec.structs import replace

from feeds.notice import Notice, Position
from feeds.source import Counters
from feeds.wire.decoder import DATA, REFRESH, RESENT, UNSEQUENCED, Decoder, Found, Malformed, Unnamed
from feeds.wire.sequencer import AHEAD, LATE, OLD, RENUMBERED, Gap, GapTimeouts, SavedStream, Sequencer

ANSWERS = -1  # The line on which answers to re-requests come.

MAX_STREAMS = 256
REMEMBERED = 16_384  # At least this many decoded messages are known again, and at most twice as many.
SAVED = 256  # Of those, how many are still known after a restart.
STATE_VERSION = 2

BAD_BYTES = (ValueError, IndexError, struct.error)
_OPEN_GAPS = attrgetter("open_gaps")


class _State(msgspec.Struct, array_like=True):
    version: int
    format: str
    streams: dict[int, SavedStream]
    seen: list[int]
    tables: Any
    venue_halts: list[tuple[str, str, int]] = []  # Version 1 has neither of these.
    expected_until: int = 0
    snapshot_attempts: list[int] = []


class Head(NamedTuple):
    """Where a stream stands."""

    session: bytes | int
    next: Position  # Of the first message that has not come.
    wrapped: int  # How far its sequence is above the number on the wire.


class Channel:
    """Counts packets, messages, duplicates and gaps. Errors are counted here unless `on_error` takes them."""

    def __init__(
        self,
        decoder: Decoder,
        *,
        name: str = "",
        counters: Counters | None = None,
        on_error: Callable[[str], None] | None = None,
        timeouts: GapTimeouts | None = None,
    ) -> None:
        """`name` tells apart, in positions, the channels that speak as one source."""
        self.decoder = decoder
        self._name = name
        self.counters = counters or Counters()
        self.readable = 0  # Packets with a sound header, heartbeats included. Noise is no sign of life.
        self._on_error = on_error
        self._timeouts = timeouts or GapTimeouts()
        self._sequencers: dict[int, Sequencer] = {}
        self.revision = 0  # Rises whenever the decoder's tables may have changed.
        self.snapshot_attempts: list[int] = []  # When a snapshot server was asked. Saved, for the sake of its quota.
        self._unreadable: str | None = None
        self._seen: dict[int, None] = {}
        self._seen_before: dict[int, None] = {}

    def receive(self, packet: bytes, received_at: int, line: int = 0) -> Sequence[Notice]:
        """Take one datagram. Each redundant line needs its own number. Bad bytes never raise."""
        decoder, counters = self.decoder, self.counters
        counters.packets += 1
        try:
            role, stream, session, first, count = decoder.frame(packet)
        except BAD_BYTES as error:
            self._error(f"packet of {len(packet)} bytes", error)
            return ()
        found: Found = []
        try:
            decoder.scan(packet, count, found)
        except BAD_BYTES as error:
            self._error(f"packet {first}", error)
            # What was damaged stays missing, for the other line or a re-request to supply.
            count = min(count, error.whole) if isinstance(error, Malformed) else 0
            if not count and not found:
                return ()
        self.readable += 1
        if role >= UNSEQUENCED:
            counters.messages += count
            self._prepare(received_at, restating=role == REFRESH)
            return self._decode(found, packet, stream, first, None)
        if line == ANSWERS and role == DATA:
            role = RESENT
        sequencer = self._sequencers.get(stream) or self._add_stream(stream)
        verdict = sequencer.accept(role, session, first, count, line, packet, received_at)
        if not verdict and not found:
            counters.messages += count
            return ()

        if verdict == AHEAD:
            decoder.gap(stream)
        elif verdict == RENUMBERED:
            decoder.renumbered(stream)
        if verdict == OLD and role == RESENT and line != ANSWERS:
            found = []
        elif found:
            found = self._unseen(found, stream ^ sequencer.generation(line, session) << 24, first)
        if verdict != OLD or found:
            counters.messages += count
        elif count:
            counters.duplicates += 1
        if not found:
            return ()
        self._prepare(received_at, late=verdict >= LATE)
        place = sequencer.locate(verdict, role, session, first, line)
        return self._decode(found, packet, stream, first, Position(self._name_of(stream), *place) if place else None)

    def message(
        self, message: bytes, received_at: int, position: Position | None = None, *, restated: bool = False
    ) -> Sequence[Notice]:
        """Take one message from a stream that keeps its own order, such as SoupBinTCP. A snapshot is `restated`."""
        self.counters.messages += 1
        if not message:
            return ()
        self._prepare(received_at, restating=restated)
        if restated:
            self.decoder.snapshot_began = self.decoder.snapshot_began or received_at
        return self._decode([(0, message)], b"", 0, 0, position)

    def restate(
        self, message: bytes, header: bytes, as_of: int, received_at: int, position: Position | None
    ) -> Sequence[Notice]:
        """Take one message of a snapshot that is current to a live number. Later ones may have been decoded already."""
        self.counters.messages += 1
        if not message:
            return ()
        self._prepare(received_at, restating=True, late=True)
        return self._decode([(0, message)], header, 0, as_of, position)

    def heads(self, since: int) -> dict[int, Head]:
        """Of the streams that have advanced, or sent a heartbeat, since this time."""
        saved = {stream: each.save() for stream, each in self._sequencers.items() if each.good_at >= since}
        return {
            stream: Head(s.session or 0, Position(self._name_of(stream), s.numbering, s.wrapped + s.next), s.wrapped)
            for stream, s in saved.items()
        }

    def begin_snapshot(self) -> None:
        """Call before a snapshot's first message, on every attempt."""
        self.decoder.damaged, self.decoder.snapshot_began = False, 0
        self.decoder.venue_halts.begin_snapshot()
        self.decoder.begin_snapshot()

    def take_spin(self) -> bool:
        """Whether a whole spin or snapshot has ended since the last call. An open gap puts the answer off."""
        if not self.decoder.spin_seen or self.missing:
            return False
        self.decoder.spin_seen = False
        return True

    def take_loss(self) -> str | None:
        """If a live status could not be read since the last call, why. It is as good as lost (rule G2)."""
        why, self._unreadable = self._unreadable, None
        return why

    @property
    def missing(self) -> bool:
        """Whether a gap is open, so that `poll` has work coming."""
        return any(map(_OPEN_GAPS, self._sequencers.values()))

    def progress(self) -> dict[int, tuple[int, int]]:
        """For each stream, how often its numbers have begun again, and when a packet last followed in order."""
        saved = {stream: sequencer.save() for stream, sequencer in self._sequencers.items()}
        return {stream: (each.generation, each.good_at) for stream, each in saved.items()}

    def poll(self, now: int) -> tuple[list[Gap], list[Gap]]:
        """The gaps to ask for now, and the gaps lost for good. Call it every second, and often while `missing`."""
        wanted: list[Gap] = []
        lost: list[Gap] = []
        for sequencer in self._sequencers.values():
            more_wanted, more_lost = sequencer.poll(now)
            wanted += more_wanted
            lost += more_lost
        return wanted, self._report(lost)

    def finish(self) -> list[Gap]:
        """At the end of the input: the lost gaps that `poll` has not yet given."""
        return self._report([gap for sequencer in self._sequencers.values() for gap in sequencer.finish()])

    def save(self) -> bytes:
        """The positions and the decoder's tables. Store it only after the notices given so far."""
        positions = {stream: sequencer.save() for stream, sequencer in self._sequencers.items()}
        seen = list(islice(reversed(self._seen), SAVED))
        decoder = self.decoder
        shared = decoder.venue_halts.save(), decoder.expected_until, self.snapshot_attempts
        return msgspec.msgpack.encode(_State(STATE_VERSION, decoder.format, positions, seen, decoder.save(), *shared))

    def restore(self, state: bytes) -> None:
        """Take back what `save` gave, before any packet. State that cannot be read is an error and is left out."""
        try:
            saved = msgspec.msgpack.decode(state, type=_State)
            if not 0 < saved.version <= STATE_VERSION or saved.format != self.decoder.format:
                raise ValueError(f"it is version {saved.version} of format {saved.format}")
            self._seen = dict.fromkeys(reversed(saved.seen))
            self.decoder.restore(saved.tables)
        except (ValueError, TypeError, LookupError, AttributeError, msgspec.MsgspecError) as error:
            self._error("saved state", error)
            return
        self.decoder.venue_halts.restore(saved.venue_halts)
        self.decoder.expected_until = saved.expected_until
        self.snapshot_attempts = saved.snapshot_attempts
        for stream, position in saved.streams.items():
            self._add_stream(stream).restore(position)

    def _name_of(self, stream: int) -> str:
        return f"{self._name} {stream}".lstrip() if stream else self._name

    def _add_stream(self, stream: int) -> Sequencer:
        if len(self._sequencers) >= MAX_STREAMS:
            del self._sequencers[min(self._sequencers.values(), key=lambda each: each.good_at).stream]
        sequencer = self._sequencers[stream] = Sequencer(stream, self._timeouts, self.counters, self.decoder.wrap)
        return sequencer

    def _unseen(self, found: Found, salt: int, first: int) -> Found:
        unseen, wrap = [], self.decoder.wrap or 1 << 32
        for index, message in found:
            mark = (first + index) % wrap << 32 | crc32(message, salt & 0xFFFF_FFFF)
            if mark not in self._seen and mark not in self._seen_before:
                self._seen[mark] = None
                unseen.append((index, message))
        if len(self._seen) >= REMEMBERED:
            self._seen_before, self._seen = self._seen, {}
        return unseen

    def _prepare(self, received_at: int, *, restating: bool = False, late: bool = False) -> None:
        decoder = self.decoder
        decoder.received_at, decoder.restating, decoder.late = received_at, restating, late
        decoder.missing = self.missing

    def _decode(self, found: Found, packet: bytes, stream: int, first: int, start: Position | None) -> Sequence[Notice]:
        decoder = self.decoder
        for index, message in found:
            decoder.position = start and replace(start, sequence=decoder.ordinal(packet, start.sequence, index))
            try:
                decoder.decode(message, packet, first + index)
            except BAD_BYTES as error:
                decoder.damaged = True
                decoder.faults.append(error)
                if not (decoder.restating or isinstance(error, Unnamed)) and decoder.is_status(message):
                    self._unreadable = f"a status could not be read: {_cause(error)}"
                    decoder.spin_seen = False
                    decoder.lost(stream)
            while decoder.faults:
                self._error(f"message {first + index}" if packet else "message", decoder.faults.pop(0))
        self.counters.test_messages += decoder.test_messages
        decoder.test_messages = 0
        self.revision += 1
        notices, decoder.notices = decoder.notices, []
        return notices

    def _report(self, lost: list[Gap]) -> list[Gap]:
        for gap in lost:
            self.decoder.spin_seen = False
            self.decoder.lost(gap.stream)
        return lost

    def _error(self, place: str, error: Exception) -> None:
        if self._on_error is None:
            self.counters.errors += 1
        else:
            self._on_error(f"{self.decoder.format} {place}: {_cause(error)}")


def _cause(error: Exception) -> str:
    return "it is too short" if isinstance(error, IndexError | struct.error) else str(error)

"""One channel of a feed, with its redundant lines: datagrams in, notices out. Live input and replay share it.

Sequence numbers find the gaps, but they alone never discard a message: one is a duplicate only if the same bytes
have come under the same number. So no restart, reset or corrupt number, however it is misjudged, can cost a halt.
"""

import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple
from zlib import crc32

import msgspec
from msgspec.structs import replace

from feeds import native
from feeds.notice import Notice, Position
from feeds.source import Counters
from feeds.wire.decoder import (
    BAD_BYTES,
    DATA,
    REFRESH,
    RESENT,
    UNSEQUENCED,
    Decoder,
    Found,
    Interrupted,
    Malformed,
    Unnamed,
)
from feeds.wire.format_check import FormatCheck, Identify
from feeds.wire.live_lines import LiveLines
from feeds.wire.sequencer import AHEAD, LARGEST, LATE, OLD, RENUMBERED, Gap, GapTimeouts, SavedStream, Sequencer

if TYPE_CHECKING:
    from feeds.native.interface import Cursor

ANSWERS = -1  # The line on which answers to re-requests come.

MAX_STREAMS = 256
REMEMBERED = 16_384  # At least this many decoded messages are known again, and at most twice as many.
SAVED = 256  # Of those, how many are still known after a restart.
STATE_VERSION = 2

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
        identify: Identify | None = None,
    ) -> None:
        """`name` tells apart, in positions, the channels that speak as one source. `identify` turns on rule G1."""
        self.decoder = decoder
        self._name = name
        self.counters = counters or Counters()
        self.readable = 0  # Packets with a sound header, heartbeats included. Noise is no sign of life.
        self.alive = 0  # Those of them that show the live feed to be running, as an answer to a request does not.
        self.lost_since = 0  # The last good packet before a loss that `take_loss` has yet to give, if known.
        self._check = FormatCheck(decoder, identify) if identify else None
        self._live_lines = LiveLines() if decoder.ambiguous_heartbeats else None
        self._on_error = on_error
        self._timeouts = timeouts or GapTimeouts()
        self._sequencers: dict[int, Sequencer] = {}
        self.revision = 0  # Rises whenever the decoder's tables may have changed.
        self.snapshot_attempts: list[int] = []  # When a snapshot server was asked. Saved, for the sake of its quota.
        self._loss: str | None = None
        self._seen: dict[int, None] = {}
        self._seen_before: dict[int, None] = {}

    def receive(self, packet: bytes, received_at: int, line: int = 0) -> Sequence[Notice]:
        """Take one datagram. Each redundant line needs its own number. Bad bytes never raise."""
        decoder, counters = self.decoder, self.counters
        counters.packets += 1
        check = self._check
        if check and received_at >= check.due_at and not self.admits(packet, received_at, line):
            return ()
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
        if role >= UNSEQUENCED:
            if not count:  # A heartbeat with no number is a gap-fill group's, or that of a feed that is closed.
                return ()
            if self._live_lines:
                self._live_lines.note_side(line)
            self.readable += 1
            counters.messages += count
            self._prepare(received_at, restating=role == REFRESH)
            self.lost_since = self.lost_since if self._loss else 0
            self.alive += role == UNSEQUENCED and line != ANSWERS
            return self._decode(found, packet, stream, first, None)
        if line == ANSWERS and role == DATA:
            role = RESENT
        sequencer = self._sequencers.get(stream) or self._add_stream(stream)
        if (lines := self._live_lines) and line not in lines.known:
            if role == RESENT:
                lines.note_side(line)
            elif not count:
                if not lines.counts_heartbeat(sequencer, first, line):
                    return ()
            elif before := lines.note_original(sequencer, first, line):
                sequencer = self._add_stream(stream)
                sequencer.restore(before)
        self.readable += 1
        good_at = sequencer.good_at
        verdict = sequencer.accept(role, session, first, count, line, packet, received_at)
        if verdict != OLD and role != RESENT:
            self.alive += 1
        if not verdict and not found:
            counters.messages += count
            return ()

        if verdict == AHEAD:
            decoder.gap(stream)
        elif verdict == RENUMBERED:
            decoder.streams_with_loss.discard(stream)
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
        if not self._loss:
            self.lost_since = good_at
        place = sequencer.locate(verdict, role, session, first, line)
        return self._decode(found, packet, stream, first, Position(self._name_of(stream), *place) if place else None)

    def sift(self, packets: list[bytes], received_at: int, line: int = 0) -> Iterable[bytes]:
        """Those of a batch that `receive` must take, each before the next is asked for. The rest are counted here."""
        if not native.scanner or len(packets) < 2 or line == ANSWERS:  # A lone packet would only be delayed.
            return packets
        return self._sift(packets, received_at, line)

    def cursor(self, line: int, packet: bytes) -> "Cursor | None":
        """Where the native scanner may go on from, in this packet's stream. None leaves the packet to `receive`."""
        plain = self.decoder.plain
        if plain is None or (self._live_lines and line not in self._live_lines.known):
            return None
        try:
            _, stream, session, _, _ = self.decoder.frame(packet)
        except Exception:  # `receive` will meet it again, where it costs only this packet.
            return None
        it = self._sequencers.get(stream)
        if it is None or (high := it.high_mark(line, session)) is None or max(it.position, it.good_at) > LARGEST:
            return None
        due_at, report = self._check.due_at if self._check else LARGEST, partial(self._stepped_over, it, line)
        return plain.compiled, it, it.position, it.good_at, high, not it.open_gaps, due_at, report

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

    def admits(self, packet: bytes, received_at: int, line: int = 0) -> bool:
        """Rule G1: whether a datagram may be this feed's. A stream's reader calls it for itself."""
        check = self._check
        if check is None or received_at < check.due_at or check.inspect(packet, line, received_at):
            return True
        self.counters.errors += 1
        return False

    @property
    def wrong_format(self) -> str | None:
        """What the channel carries, if that is not its decoder's format."""
        return self._check.found if self._check else None

    @property
    def problem(self) -> str | None:
        """Why the channel must give no coverage although it is heard."""
        if found := self.wrong_format:
            return f"it carries {found}, not {self.decoder.format}; check the source's format and addresses"
        return self.decoder.problem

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
        """Why a status may have been missed since the last call, with no gap to show it (rules G2 and G3)."""
        why, self._loss = self._loss, None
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

    def _sift(self, packets: list[bytes], received_at: int, line: int) -> Iterator[bytes]:
        scanner, index = native.scanner, 0
        assert scanner
        while (index := scanner.skip_packets(packets, index, line, received_at, self.cursor)) < len(packets):
            yield packets[index]
            index += 1

    def _stepped_over(
        self, it: Sequencer, line: int, position: int, good_at: int, high: int, packets: int, copies: int, messages: int
    ) -> None:
        it.advance(line, position, good_at, high)
        counters = self.counters
        counters.packets += packets
        counters.duplicates += copies
        counters.messages += messages
        self.readable += packets
        self.alive += packets - copies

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
            except Interrupted as interruption:
                decoder.damaged = True
                self._note_loss(str(interruption), stream)
            except BAD_BYTES as error:
                decoder.damaged = True
                decoder.faults.append(error)
                if not (decoder.restating or isinstance(error, Unnamed)) and decoder.is_status(message):
                    self._note_loss(f"a status could not be read: {_cause(error)}", stream)
            while decoder.faults:
                self._error(f"message {first + index}" if packet else "message", decoder.faults.pop(0))
        self.counters.test_messages += decoder.test_messages
        decoder.test_messages = 0
        self.revision += 1
        notices, decoder.notices = decoder.notices, []
        return notices

    def _note_loss(self, why: str, stream: int) -> None:
        self._loss = why
        self._tell_loss(stream)

    def _tell_loss(self, stream: int) -> None:
        self.decoder.spin_seen = False
        self.decoder.streams_with_loss.add(stream)
        self.decoder.lost(stream)

    def _report(self, lost: list[Gap]) -> list[Gap]:
        for gap in lost:
            self._tell_loss(gap.stream)
        return lost

    def _error(self, place: str, error: Exception) -> None:
        if self._check:
            self._check.watch()
        if self._on_error is None:
            self.counters.errors += 1
        else:
            self._on_error(f"{self.decoder.format} {place}: {_cause(error)}")


def _cause(error: Exception) -> str:
    return "it is too short" if isinstance(error, IndexError | struct.error) else str(error)

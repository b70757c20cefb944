"""Decodes a capture, which may hold several feeds, their channels, both lines of each, and other traffic."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from msgspec.structs import replace

from feeds import native
from feeds.capture.lines import CapturedLine, CapturedLines
from feeds.capture.network import CUT, TCP, destination_name, read_datagrams
from feeds.capture.pcap import Form, read_frames
from feeds.errors import InputError
from feeds.formats import decoders, identify
from feeds.market.times import LATEST, MILLISECOND, SECOND
from feeds.notice import Notice
from feeds.transport.input_stream import InputStream
from feeds.wire.channel import Channel
from feeds.wire.decoder import BAD_BYTES, Decoder, Malformed
from feeds.wire.sequencer import Gap
from feeds.wire.status import IndexedDecoder
from haltstate.timestamp import Timestamp

if TYPE_CHECKING:
    from feeds.native.interface import Cursor

EARLIEST = 946_684_800 * SECOND  # The year 2000. A capture that says less counts from its own start, or says nothing.
POLL = 250 * MILLISECOND
MAX_DESTINATIONS = 4096
MAX_WAITING = 32
REMEMBERED = 100_000


class Capture:
    """`new_decoder` takes a format and the time of its first packet, which is 0 if the capture has no dates."""

    def __init__(self, stream: InputStream, format: str | None, new_decoder: Callable[[str, int], Decoder]) -> None:
        self.last_at = 0
        self._poll_at = 0
        self._stream = stream
        self._format = format
        self._new_decoder = new_decoder
        self._lines = CapturedLines()
        self._by_destination: dict[bytes, CapturedLine] = {}
        self._waiting: dict[bytes, deque[tuple[bytes, int]]] = {}  # Where no packet has yet shown its format.
        self._unread: Counter[bytes] = Counter()
        self._foreign: dict[bytes, str] = {}
        self._problems: Counter[str] = Counter()
        self._given: set[tuple[Notice, int | None]] = set()

    def notices(self) -> Iterator[Notice]:
        lines, by_destination = self._lines, self._by_destination
        frames = read_frames(self._stream, self._skip if native.scanner else None)
        for at, destination, packet in read_datagrams(frames, self._problems):
            if not EARLIEST <= at < LATEST:
                at = 0
            line = by_destination.get(destination)
            if line is None:
                yield from self._meet(destination, packet, at)
            elif lines.watching or line.trial is not None:
                yield from self._receive(line, packet, at)
            elif notices := line.channel.receive(packet, at, line.number):
                yield from self._new(notices)
            if line and at > self.last_at:
                self.last_at = at
                if at >= self._poll_at:
                    self._poll_at = at + POLL
                    self._poll(at)
        yield from self._finish()

    def decoders(self) -> list[Decoder]:
        return [channel.decoder for channel in self._lines.channels()]

    def _skip(self, data: bytes, position: int, form: Form) -> tuple[int, int]:
        if self._lines.watching or not native.scanner:
            return position, 0
        until = min(self._poll_at, LATEST)
        position, last, latest = native.scanner.skip_records(data, position, form, EARLIEST, until, self._cursor)
        self.last_at = max(self.last_at, latest)
        return position, last

    def _cursor(self, destination: int, packet: bytes) -> "Cursor | None":
        line = self._by_destination.get(destination.to_bytes(6))
        return line.channel.cursor(line.number, packet) if line and line.trial is None else None

    def _meet(self, destination: bytes, packet: bytes, at: int) -> Iterator[Notice]:
        """A packet to a destination that has no decoder."""
        if destination not in self._unread and len(self._unread) >= MAX_DESTINATIONS:
            if self._format_of(packet):
                raise InputError(f"{self._stream.name} has over {MAX_DESTINATIONS:,} UDP destinations; filter it first")
            return
        self._unread[destination] += 1
        if destination in self._foreign:
            return
        self._waiting.setdefault(destination, deque(maxlen=MAX_WAITING)).append((packet, at))
        if format := self._format_of(packet):
            other = decoders()[format].other_feed(packet)
            if self._format in (None, format) and not other:
                yield from self._open(destination, format)
            else:
                self._foreign[destination] = other or format
                del self._waiting[destination]

    def _format_of(self, packet: bytes) -> str | None:
        if self._format and decoders()[self._format].detect(packet):
            return self._format
        detected = identify(packet)
        if detected or not self._format:
            return detected
        # A format that the user names may have cut packets, or message types too new to be detected.
        return self._format if _whole_messages(self._format, packet, may_be_cut=CUT in self._problems) else None

    def _open(self, destination: bytes, format: str) -> Iterator[Notice]:
        waiting, name = self._waiting.pop(destination), destination_name(destination)
        decoder = self._new_decoder(format, waiting[-1][1])
        channel = Channel(decoder, name=name, on_error=lambda message: self._warn(name, message), identify=identify)
        line = self._by_destination[destination] = self._lines.add(name, channel)
        self._unread[destination] = 0
        for packet, at in waiting:
            self.last_at = max(self.last_at, at)
            yield from self._receive(line, packet, at)

    def _receive(self, line: CapturedLine, packet: bytes, at: int) -> Iterator[Notice]:
        yield from self._new(line.channel.receive(packet, at, line.number))
        yield from self._new(self._lines.compare(line, packet, at))

    def _new(self, notices: Sequence[Notice]) -> Iterator[Notice]:
        """Until two lines are known to be twins, each gives every notice."""
        for notice in notices:
            said = replace(notice, received_at=0, position=None), notice.position.sequence if notice.position else None
            if said not in self._given:
                if len(self._given) >= REMEMBERED:
                    self._given.clear()
                self._given.add(said)
                yield notice

    def _poll(self, now: int) -> None:
        for channel, name in self._lines.channels().items():
            self._check(name, channel)
            self._warn_of_gaps(name, channel.poll(now)[1])

    def _check(self, name: str, channel: Channel) -> None:
        if found := channel.wrong_format:
            raise InputError(f"{self._stream.name}, {name} {_holds(found, channel.decoder.format)}")
        if why := channel.take_loss():
            self._warn(name, f"{why}; a halt or a resume may be missing")

    def _finish(self) -> Iterator[Notice]:
        for destination, waiting in list(self._waiting.items()):
            if self._format and all(_whole_messages(self._format, packet) == 0 for packet, _ in waiting):
                yield from self._open(destination, self._format)  # Heartbeats alone.
        if not self._by_destination:
            raise InputError(f"{self._stream.name} {self._why_unreadable()}")
        for channel, name in self._lines.channels().items():
            self._check(name, channel)
            self._warn_of_gaps(name, channel.finish())
            if dropped := channel.counters.test_messages:
                self._warn(name, f"{dropped:,} test messages, sent between trading days, were left out")
            if isinstance(decoder := channel.decoder, IndexedDecoder):
                for index in list(decoder.held):  # Another channel, such as a refresh, may have named it since.
                    decoder.release(index)
                yield from self._new(decoder.notices)
                for fault in decoder.faults:
                    self._warn(name, f"{decoder.format}: {fault}")
                if decoder.held:
                    self._warn(name, f"unnamed symbol numbers ({len(decoder.held):,}) were left out: {decoder.mend}")
        for destination, count in (+self._unread).items():
            what = self._foreign.get(destination, "no known feed")
            self._warn(destination_name(destination), f"{count:,} datagrams of {what} were not read")
        for problem, count in self._problems.items():
            if problem != TCP:
                self._stream.warn(f"{self._stream.name}: {count:,} packets {problem}")

    def _why_unreadable(self) -> str:
        if self._foreign:
            return _holds(min(self._foreign.values()), self._format)
        problems = "".join(f"; {count:,} packets {problem}" for problem, count in self._problems.items())
        if not self._unread:
            return f"holds no UDP datagram{problems}"
        if self._format:
            return f"holds no {self._format} packet{problems}; check the file and the format"
        return f"holds no packet that shows its format{problems}; give it as FORMAT=PATH ({', '.join(decoders())})"

    def _warn_of_gaps(self, name: str, gaps: list[Gap]) -> None:
        for gap in gaps:
            since = f" after {Timestamp(gap.since)}" if gap.since else ""
            span = f"{gap.first:,} to {gap.first + gap.length - 1:,}"
            self._warn(name, f"messages {span} are missing{since}; a halt or a resume may be among them")

    def _warn(self, destination: str, message: str) -> None:
        self._stream.warn(f"{self._stream.name}, {destination}: {message}")


def _holds(found: str, format: str | None) -> str:
    if found in decoders():
        return f"holds {found}, not {format}; leave out the format, or use {found}=PATH"
    return f"holds {found}, which cannot be read{f' as {format}' if format else ''}; filter it out, or check the file"


def _whole_messages(format: str, packet: bytes, *, may_be_cut: bool = False) -> int | None:
    """How many messages of the packet can be walked in this format. 0 is a heartbeat, and None not this format."""
    decoder = decoders()[format](format)
    try:
        count = decoder.frame(packet)[4]
        decoder.scan(packet, count, [])
    except Malformed as error:
        return error.whole if may_be_cut and error.whole else None
    except BAD_BYTES:
        return None
    return count

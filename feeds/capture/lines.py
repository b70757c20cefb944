"""Sorts the destinations in a capture into channels. Nothing on the wire says which two are lines A and B."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from feeds.notice import Notice
from feeds.wire.channel import Channel
from feeds.wire.decoder import BAD_BYTES

TRIAL = 256  # Packets with messages for which a new line is compared with the others.
PROOF = 3  # Control messages are the same on every channel, so one match is not enough.
WATCH = 4096  # How far, in packets, one line may run ahead of its twin.
TAIL = 16


@dataclass(slots=True, eq=False)
class CapturedLine:
    """One destination. It has a channel of its own until it proves to be another line's twin."""

    number: int
    name: str
    channel: Channel
    trial: list[tuple[bytes, int]] | None = field(default_factory=list)  # Its first packets, and their times.
    matches: dict[Channel, int] = field(default_factory=dict)


class CapturedLines:
    def __init__(self) -> None:
        self.lines: list[CapturedLine] = []
        self.watching = 0  # While this is above zero, call `compare` for every packet.
        self._senders: dict[tuple[object, ...], CapturedLine] = {}
        self._order: deque[tuple[object, ...]] = deque()

    def add(self, name: str, channel: Channel) -> CapturedLine:
        self.lines.append(CapturedLine(len(self.lines), name, channel))
        return self.lines[-1]

    def channels(self) -> dict[Channel, str]:
        names: dict[Channel, list[str]] = {}
        for line in self.lines:
            names.setdefault(line.channel, []).append(line.name)
        return {channel: " and ".join(each) for channel, each in names.items()}

    def compare(self, line: CapturedLine, packet: bytes, at: int) -> Sequence[Notice]:
        """Call after the line's channel has had the packet. Gives what joining two lines brought to light."""
        try:
            _, stream, session, first, count = line.channel.decoder.frame(packet)
        except BAD_BYTES:
            return ()
        if not count or not first:
            return ()
        self.watching = max(self.watching - 1, 0)
        if line.trial is not None:
            self.watching = WATCH
            line.trial.append((packet, at))
            if len(line.trial) > TRIAL:
                line.trial = None

        # Twins may pack their messages differently, but now and then two packets end with the same one.
        mark = (line.channel.decoder.format, stream, session, first + count, packet[-TAIL:])
        other = self._senders.get(mark)
        if other is None:
            self._senders[mark] = line
            self._order.append(mark)
            if len(self._order) > WATCH:
                del self._senders[self._order.popleft()]
        elif other.channel is not line.channel:
            older, newer = (other, line) if other.number < line.number else (line, other)
            newer.matches[older.channel] = newer.matches.get(older.channel, 0) + 1
            if newer.trial is not None and newer.matches[older.channel] >= PROOF:
                return self._join(newer, newer.trial, older.channel)
        return ()

    def _join(self, line: CapturedLine, trial: list[tuple[bytes, int]], channel: Channel) -> Sequence[Notice]:
        for twin in [each for each in self.lines if each.channel is line.channel]:
            twin.channel = channel
        line.trial = None
        return [notice for packet, at in trial for notice in channel.receive(packet, at, line.number)]

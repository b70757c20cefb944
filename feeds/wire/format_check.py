"""Rule G1: a source gives coverage only while its data reads as the format that it is configured for.

Many feeds share a framing, so another feed's packets can be sequenced without an error while every halt is missed.
Looking at each packet closely would cost too much. All are inspected at the start and after anything odd, and otherwise
one a second.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from feeds.market.times import SECOND
from feeds.wire.decoder import BAD_BYTES, Decoder

Identify: TypeAlias = Callable[[bytes], str | None]  # The format that a datagram can only be of, if there is one.

WATCHED = 64  # Packets inspected in a row.
MAX_UNKNOWN = 16  # Packets in a row that are of no known format. Fewer may hold a message type that is new.
HOLD = 10 * SECOND  # How long a wrong packet counts against its line. Some of a wrong feed's packets look right.


@dataclass(slots=True)
class _Line:
    right: bool = False  # It has carried the format, and nothing has shown it to be wrong since.
    wrong: str | None = None  # What it carries instead.
    wrong_at: int | None = None
    unknown: int = 0


class FormatCheck:
    def __init__(self, decoder: Decoder, identify: Identify) -> None:
        self.due_at = 0  # Inspect a packet that is received from then on.
        self.found: str | None = None  # What the channel carries, if that is not its format.
        self._decoder = decoder
        self._identify = identify
        self._lines: dict[int, _Line] = {}
        self._left = WATCHED

    def watch(self) -> None:
        self.due_at, self._left = 0, WATCHED

    def inspect(self, packet: bytes, number: int, now: int) -> bool:
        """Whether to go on with this packet: not if it is another format's, or a wrong line's heartbeat."""
        decoder, line = self._decoder, self._lines.setdefault(number, _Line())
        count = self._count(packet)
        if count == 0:
            return not line.wrong
        fits = decoder.detect(packet)
        if not fits and (format := self._identify(packet)):
            self._count_against(line, format, now)
            return False
        if count is None:
            return True  # Noise, or a cut packet. The channel reports it.
        if other := decoder.other_feed(packet):
            self._count_against(line, other, now)
        elif not fits:
            line.unknown += 1
            self.watch()
            if line.unknown >= MAX_UNKNOWN:
                self._count_against(line, "a feed in no known format", now)
        else:
            line.unknown = 0
            if not (line.wrong and self._is_held(line, now)):
                self._judge(line, None)
            self._left -= 1
            if self._left <= 0 and not any(each.wrong for each in self._lines.values()):
                self.due_at = now + SECOND
        return True

    def _count(self, packet: bytes) -> int | None:
        try:
            count = self._decoder.frame(packet)[4]
            self._decoder.scan(packet, count, [])
        except BAD_BYTES:
            return None
        return count

    def _count_against(self, line: _Line, what: str, now: int) -> None:
        """One stray packet does not condemn a line that was right."""
        if not line.right or self._is_held(line, now):
            self._judge(line, what)
        line.wrong_at = now
        self.watch()

    def _judge(self, line: _Line, wrong: str | None) -> None:
        """One right line is enough for the channel: that is what the second is for."""
        line.right, line.wrong = not wrong, wrong
        self.found = None if any(each.right for each in self._lines.values()) else wrong

    def _is_held(self, line: _Line, now: int) -> bool:
        return line.wrong_at is not None and abs(now - line.wrong_at) < HOLD

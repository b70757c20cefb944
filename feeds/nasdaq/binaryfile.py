"""Nasdaq's BinaryFILE: a day of ITCH messages, each after its two-byte length, with no header and no date."""

from feeds import native
from feeds.errors import InputError
from feeds.market.times import DAY
from feeds.nasdaq.itch import LENGTHS, MAX_CHANGE, PLAIN, SESSIONS, WANTED, ItchDecoder, skipper
from feeds.notice import Notice, Position
from feeds.wire.channel import Channel

MAX_DAMAGED = 100
TAIL = 128  # Longer than two messages.


def detect(head: bytes) -> bool:
    """Whether a file that starts with these bytes is a BinaryFILE."""
    offset = whole = 0
    while whole < 8 and offset + 13 <= len(head):
        start, stated = offset + 2 + (head[offset + 2] in SESSIONS), int.from_bytes(head[offset : offset + 2])
        length = LENGTHS.get(head[start])
        if length is None or not (
            stated >= length - MAX_CHANGE if head[offset + 2] in SESSIONS else stated in (length, 0)
        ):
            break
        if int.from_bytes(head[start + 5 : start + 11]) >= DAY:
            return False
        offset, whole = offset + 2 + (stated or length), whole + 1
    return whole >= 3 or (whole > 0 and offset + 13 > len(head))


def _skip(data: bytes, offset: int) -> int:
    """Steps over market data, but not the chunk's last message, whose time is wanted."""
    if native.scanner:
        return native.scanner.last_plain_message(data, offset, PLAIN.compiled)
    skipped = skipper().match(data, offset, len(data) - TAIL) if offset < len(data) - TAIL else None
    return skipped.end() if skipped else offset


class BinaryFile:
    """Takes the file in chunks of any size. With `fast` off, every message goes through the plain loop."""

    def __init__(self, channel: Channel, *, fast: bool = True) -> None:
        assert isinstance(channel.decoder, ItchDecoder)
        self.last_at: int | None = None
        self._channel = channel
        self._decoder = channel.decoder
        self._fast = fast
        self._rest = b""
        self._offset = 0
        self._damaged = 0
        self._unprefixed = False  # Some tools write zero for every length.

    @property
    def pending(self) -> int:
        """The bytes of a message that has not ended. At the end of the file, it was cut."""
        return len(self._rest)

    def feed(self, chunk: bytes) -> list[Notice]:
        # Only the message that spans two chunks is joined, since joining them whole would copy the file once more.
        rest = self._rest
        lacking = 2 + int.from_bytes(rest[:2]) - len(rest) if len(rest) >= 2 else 0
        if not 0 < lacking < len(chunk):
            return self._read(rest + chunk, 0)
        return self._read(rest + chunk[:lacking], 0) + self._read(chunk, lacking)

    def _read(self, data: bytes, offset: int) -> list[Notice]:
        """`self._offset` is where `data[offset]` lies in the file."""
        if self._offset == 0:
            self._unprefixed = data[:2] == b"\0\0" and data[2:3].isalpha()
        self._offset -= offset
        notices: list[Notice] = []
        size, last, skips = len(data), -1, self._fast and not self._unprefixed
        while offset + 2 <= size:
            if skips and offset + 2 < size and data[offset + 2] not in WANTED:
                offset = _skip(data, offset)
            start, length = offset + 2, data[offset] << 8 | data[offset + 1]
            if length == 0 and start == size and (self._unprefixed or self._offset + offset == 0):
                break
            if length == 0 and self._unprefixed:
                length = LENGTHS.get(data[start]) or self._refuse(offset)
            if start + length > size:
                break
            if versioned := length > 1 and data[start] in SESSIONS:
                start, length = start + 1, length - 1
            if length:
                known = LENGTHS.get(data[start])
                if known and length >= known - MAX_CHANGE * versioned:
                    last = start
                elif known or not data[start : start + 1].isalpha():
                    self._damaged += 1
                    if self._damaged > MAX_DAMAGED:
                        self._refuse(offset)
                if data[start] in WANTED or not known:
                    position = Position("", 1, self._offset + offset)  # The file has no numbers, but bytes will do.
                    notices += self._channel.message(data[start : start + length], 0, position)
            offset = start + length
        if last >= 0:
            self.last_at = max(self.last_at or 0, self._decoder.time_of(data[last : last + 11]))
        self._rest = data[offset:]
        self._offset += offset
        return notices

    def _refuse(self, offset: int) -> int:
        raise InputError(f"byte {self._offset + offset}: these are not ITCH 5.0 messages; is the file damaged?")

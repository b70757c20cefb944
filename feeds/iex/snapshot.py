"""IEX SNAP, for TOPS, DEEP and DEEP+: the latest statuses of each symbol, each inside its original IEX-TP header."""

from struct import Struct

from feeds.transport.snapshot_request import Entry, Live, Request, refusal
from feeds.wire.decoder import Malformed

DAILY_LIMIT = 1000
TOKEN_BYTES = 40

REQUEST = Struct("<Hc40sIIQ")  # length, type, token, channel, session, lowest usable sequence number
DATA = Struct("<5xH36xH")  # protocol, block length
END = Struct("<3xQ")  # sequence number

WANTED = frozenset(b"HOPD")  # Not the system event, which would be taken for a new day.
LASTING = {b"A": "the token is wrong", b"C": "it has no such channel", b"Q": "the day's requests are spent"}
PASSING = {
    b"E": "another snapshot is running",
    b"R": "it has no snapshot that new yet",
    b"S": "it does not have the live session",
    b"U": "it did not understand the request",
}


class SnapRequest(Request):
    def __init__(self, token: str, live: Live) -> None:
        super().__init__(live)
        self._token = token
        self._channel, self._protocol = divmod(live.stream, 1 << 16)
        self._started = False

    def open(self) -> bytes:
        # The one before the first heard is enough, and on a quiet feed there may be no later one.
        lowest = max(self.live.first - 1, 0)
        token = self._token.ljust(TOKEN_BYTES).encode()
        return REQUEST.pack(REQUEST.size - 2, b"r", token, self._channel, self.live.session, lowest)

    def receive(self, chunk: bytes) -> bytes:
        for frame in self.frames(chunk, extra=2):
            self.progress += 1
            match frame[2:3]:
                case b"e":
                    raise refusal(frame[3:4], LASTING, PASSING)
                case b"s":
                    self._started = True
                case b"d" if self._started:
                    self._data(frame)
                case b"x" if self._started:
                    (self.as_of,), self.done = END.unpack_from(frame), True
                case _:
                    raise Malformed("a message that is not SNAP's")
        return b""

    def _data(self, frame: bytes) -> None:
        protocol, length = DATA.unpack_from(frame)
        message = frame[DATA.size :]
        if protocol != self._protocol:
            raise Malformed(f"a snapshot of protocol {protocol:#06x}, while the lines carry {self._protocol:#06x}")
        if len(message) != length:
            raise Malformed(f"a block of {len(message)} bytes that gives its length as {length}")
        if int.from_bytes(message[:2], "little") == length - 2:  # The specification's example has a second length.
            message = message[2:]
        if message and message[0] in WANTED:
            self.keep(Entry(message))

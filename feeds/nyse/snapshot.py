"""The Pillar refresh: asked for over TCP, it comes on a multicast group, with each symbol's mapping and last status.

Every client's answers come on that group, and nothing lost there is sent again. So the request waits until the group
is heard between two refreshes, and from then on every packet must come.
"""

from struct import Struct

from feeds.nyse.pillar import HEADER, HEARTBEAT, MAPPING_TYPE, MESSAGE, ORIGINAL, STATUS_TYPE
from feeds.transport.snapshot_request import Declined, Entry, Live, Request, refusal
from feeds.wire.decoder import Malformed

DAILY_LIMIT = 99  # The 100th connection locks a source ID out, long before its 500 refreshes are spent.
CHANNELS = 12  # How many workers are taken to share a source ID.
SOURCE_ID_BYTES = 10

REFRESH_REQUEST = Struct("<HHI10sBB")  # size, type, symbol index, source ID, product, channel
HEARTBEAT_REPLY = Struct("<HH10s")  # size, type, source ID
RESPONSE = Struct("<28xc")  # status
REFRESH_HEADER = Struct("<4xHH")  # packet number, packets for this symbol
AS_OF = Struct("<8xI")  # in a symbol's first packet: the last sequence number of the live channel

RESPONSE_TYPE, HEARTBEAT_REPLY_TYPE, REFRESH_REQUEST_TYPE, REFRESH_HEADER_TYPE = 11, 12, 15, 35
FIRST_SYMBOL, MIDDLE, LAST_SYMBOL = 18, 19, 20
ALL_SYMBOLS = 0
ACCEPTED = b"0"
LASTING = {
    b"1": "the source ID is wrong",
    b"4": "the day's requests are spent",
    b"5": "the day's refreshes are spent",
    b"7": "it has no such channel",
    b"8": "it has no such product",
    b"9": "it did not understand the request",
}

MAX_EARLY_PACKETS = 10_000  # Those that wait for the other line to supply an earlier one.
MAX_EARLY_HEARTBEATS = 4  # Two seconds of two lines.


class RefreshRequest(Request):
    def __init__(self, source_id: str, product: int, channel: int, live: Live) -> None:
        super().__init__(live)
        self._source_id = source_id.encode()
        self._request = REFRESH_REQUEST.pack(
            REFRESH_REQUEST.size, REFRESH_REQUEST_TYPE, ALL_SYMBOLS, self._source_id, product, channel
        )
        self._sent = 0
        self._next: int | None = None  # On the refresh group, which has numbers of its own.
        self._early: dict[int, bytes] = {}
        self._early_heartbeats = 0
        self._flags: set[int] = set()
        self._symbol_as_of: int | None = None

    def open(self) -> bytes:
        return b""

    def receive(self, chunk: bytes) -> bytes:
        reply = b""
        for packet in self.frames(chunk):
            if HEADER.unpack_from(packet)[1] == HEARTBEAT:
                reply += self._packet(HEARTBEAT_REPLY.pack(HEARTBEAT_REPLY.size, HEARTBEAT_REPLY_TYPE, self._source_id))
            for kind, message in _messages(packet):
                if kind == RESPONSE_TYPE and (status := RESPONSE.unpack_from(message)[0]) != ACCEPTED:
                    raise refusal(status, LASTING, {})
        return reply

    def receive_datagram(self, packet: bytes) -> bytes:
        _, flag, count, sequence = HEADER.unpack_from(packet)
        if self._next is None:
            if flag != HEARTBEAT and not _ends_a_refresh(flag, _messages(packet)):
                self.progress += 1
                return b""
            self._next = sequence + count
            return self._packet(self._request)
        if count and sequence >= self._next:
            self._early[sequence] = packet
        elif sequence > self._next:
            self._early_heartbeats += 1
        while not self.done and (due := self._early.pop(self._next, None)):
            self._next += due[3]
            self._early_heartbeats = 0
            self._take(due)
        if len(self._early) > MAX_EARLY_PACKETS or self._early_heartbeats >= MAX_EARLY_HEARTBEATS:
            raise Declined(f"message {self._next} of its refresh was lost on every line")
        return b""

    def _take(self, packet: bytes) -> None:
        flag, messages = packet[2], _messages(packet)
        self.progress += 1
        if messages[0][0] != REFRESH_HEADER_TYPE:  # Mappings alone, for another client.
            return
        self._flags.add(flag)
        if REFRESH_HEADER.unpack_from(messages[0][1])[0] == 1:
            (self._symbol_as_of,) = AS_OF.unpack_from(messages[0][1])
        for kind, message in messages:
            if kind in (MAPPING_TYPE, STATUS_TYPE) and self._symbol_as_of is not None:
                self.keep(Entry(message, packet[: HEADER.size], self._symbol_as_of))
        if _ends_a_refresh(flag, messages):
            # A channel of one symbol sends no first. Otherwise, without one, this is the tail of another client's.
            self.done = bool(self.entries) and (FIRST_SYMBOL in self._flags or MIDDLE not in self._flags)
            if not self.done:
                self.entries, self._flags = [], set()

    def _packet(self, message: bytes) -> bytes:
        self._sent += 1
        return HEADER.pack(HEADER.size + len(message), ORIGINAL, 1, self._sent) + message


def _messages(packet: bytes) -> list[tuple[int, bytes]]:
    messages, end = [], HEADER.size
    for _ in range(packet[3]):
        size, kind = MESSAGE.unpack_from(packet, end)
        messages.append((kind, packet[end : end + size]))
        end += size
    if end != len(packet) or any(len(message) < MESSAGE.size for _, message in messages):
        raise Malformed("a packet that is not Pillar's")
    return messages


def _ends_a_refresh(flag: int, messages: list[tuple[int, bytes]]) -> bool:
    if flag != LAST_SYMBOL or not messages or messages[0][0] != REFRESH_HEADER_TYPE:
        return False
    number, total = REFRESH_HEADER.unpack_from(messages[0][1])
    return bool(number == total)

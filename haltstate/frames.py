"""The MQTT 3.1.1 packets that come by the thousand: PUBLISH and PUBACK. No I/O."""

from collections.abc import Iterator
from typing import NamedTuple

LARGEST_PACKET = 64 << 20  # Fifty times the largest snapshot of today's market.

_PUBLISH_AT_QOS_0, _TYPE_AND_QOS, _RETAIN = 0x30, 0xF6, 0x01
_PUBACK = b"\x40\x02"
_SUBACK, _UNSUBACK = 0x90, 0xB0
_MORE, _DIGIT = 0x80, 0x7F


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class Acknowledgement(NamedTuple):
    packet_id: int


class Frames:
    """Splits a broker's byte stream into packets."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> Iterator[Delivery | Acknowledgement | bytes]:
        """Each packet that `data` completes: one of the two above, or else its bytes. Raises `ValueError`."""
        buffer = self._buffer
        buffer += data
        while bounds := _body(buffer):
            start, end = bounds
            packet = bytes(buffer[:end])
            del buffer[:end]
            if packet[0] & _TYPE_AND_QOS != _PUBLISH_AT_QOS_0:
                yield Acknowledgement(int.from_bytes(packet[2:])) if packet.startswith(_PUBACK) else packet
                continue
            topic_end = start + 2 + int.from_bytes(packet[start : start + 2])
            if topic_end > end:
                raise ValueError("a topic runs past the end of its packet")
            yield Delivery(packet[start + 2 : topic_end].decode(), packet[topic_end:], bool(packet[0] & _RETAIN))


def answer_of(packet: bytes) -> tuple[int, bytes] | None:
    """The packet ID and the return codes of a SUBACK or an UNSUBACK."""
    if packet[0] not in (_SUBACK, _UNSUBACK) or not (bounds := _body(packet)):
        return None
    body = packet[bounds[0] :]
    return int.from_bytes(body[:2]), body[2:]


def _body(buffer: bytes | bytearray) -> tuple[int, int] | None:
    """Where the first packet's body lies, once all of it is here."""
    length = 0
    for place, byte in enumerate(buffer[1:5]):
        length |= (byte & _DIGIT) << 7 * place
        if length > LARGEST_PACKET or (place == 3 and byte & _MORE):
            raise ValueError(f"a packet is larger than {LARGEST_PACKET >> 20} MB")
        if not byte & _MORE:
            start = place + 2
            return (start, start + length) if start + length <= len(buffer) else None
    return None

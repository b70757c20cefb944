"""MoldUDP64, the framing of ITCH and of the UTP feeds."""

from struct import Struct

from feeds.wire.decoder import DATA, UNSEQUENCED, Decoder, Frame, Malformed
from feeds.wire.plain import Field, Pattern, PlainPackets
from feeds.wire.sequencer import Gap

HEADER = Struct(">10sQH")  # session, sequence number, message count
END_OF_SESSION = 0xFFFF
MAX_REQUEST = 0xFFFE


class MoldDecoder(Decoder):
    def frame(self, packet: bytes) -> Frame:
        session, sequence, count = HEADER.unpack_from(packet)
        if count == END_OF_SESSION:
            count = 0
        # Numbering starts at 1. Captures that were wrapped again for publication carry 0 throughout.
        return DATA if sequence else UNSEQUENCED, 0, session, sequence, count


def plain_packets(*messages: Pattern) -> PlainPackets:
    return PlainPackets(
        big_endian=True,
        header_bytes=HEADER.size,
        stream=Field(0, 10),
        sequence=Field(10, 8),
        count=Field(18, 2),
        messages=messages,
    )


def request(gap: Gap) -> bytes:
    """The datagram that asks a re-request server for a gap."""
    return HEADER.pack(gap.session, gap.first, min(gap.length, MAX_REQUEST))


def messages(packet: bytes) -> list[bytes]:
    """Every message of a packet, or none if it is not a sound one."""
    if len(packet) < HEADER.size:
        return []
    found, offset = [], HEADER.size
    while offset + 2 <= len(packet):
        start, offset = offset + 2, offset + 2 + (packet[offset] << 8 | packet[offset + 1])
        found.append(packet[start:offset])
    return found if offset == len(packet) and len(found) == HEADER.unpack_from(packet)[2] else []


def cut_short(whole: int, count: int) -> Malformed:
    return Malformed(f"it ends after {whole} of its {count} messages", whole)


def overlong(extra: int, count: int) -> Malformed:
    return Malformed(f"{extra} bytes follow its {count} messages", count)

"""The UDP datagrams in captured frames."""

from collections import Counter
from collections.abc import Iterable, Iterator
from ipaddress import ip_address
from struct import Struct
from struct import error as TooShort

from feeds.capture.pcap import Frame

Datagram = tuple[int, bytes, bytes]  # Capture time, destination (address then port, packed), payload.

# By link type: where the EtherType is (None if there is none), and where the header ends.
_LINKS: dict[int, tuple[int | None, int]] = {
    0: (None, 4),  # BSD loopback
    1: (12, 14),  # Ethernet
    12: (None, 0),  # Raw IP, as some systems number it
    101: (None, 0),  # Raw IP
    108: (None, 4),  # OpenBSD loopback
    113: (14, 16),  # Linux cooked, from `tcpdump -i any`
    228: (None, 0),  # Raw IPv4
    229: (None, 0),  # Raw IPv6
    276: (0, 20),  # Linux cooked, version 2
}
_VLAN_TAGS = {b"\x81\x00", b"\x88\xa8", b"\x91\x00"}
_IP_TYPES = {b"\x08\x00", b"\x86\xdd"}
_IPV4 = Struct(">B5xHxB6x4s").unpack_from  # Version and header length, fragment, protocol, destination.
_IPV6 = Struct(">6xB17x16s").unpack_from  # Next header, destination.
_UDP = Struct(">2x2sH2x").unpack_from  # Destination port, length.
_FRAGMENT_OFFSET = 0x1FFF
_IPV6_OPTIONS = {0, 43, 60}
_PROTOCOL_TCP, _PROTOCOL_UDP, _PROTOCOL_FRAGMENT = 6, 17, 44

TCP = "are TCP, which is not read from captures"
CUT = "were captured only in part; capture whole packets (tcpdump -s 0)"
_FRAGMENT = "are IP fragments, which are not joined"


def read_datagrams(frames: Iterable[Frame], problems: Counter[str]) -> Iterator[Datagram]:
    """Frames that may hold feed data but cannot be read whole are counted in `problems`, by what is wrong."""
    for at, link, frame in frames:
        if link not in _LINKS:
            problems[f"have link type {link}; capture on Ethernet, loopback or `any`"] += 1
            continue
        type_at, start = _LINKS[link]
        try:
            if type_at is not None:
                while (ether_type := frame[type_at : type_at + 2]) in _VLAN_TAGS:
                    type_at, start = start + 2, start + 4
                if ether_type not in _IP_TYPES:
                    continue
            first, fragment, protocol, address = _IPV4(frame, start)
            if first >> 4 == 4:
                start += (first & 15) * 4
                if fragment & _FRAGMENT_OFFSET:
                    protocol = _PROTOCOL_FRAGMENT
            else:
                protocol, address = _IPV6(frame, start)
                start += 40
                while protocol in _IPV6_OPTIONS:
                    protocol, start = frame[start], start + 8 + 8 * frame[start + 1]
            if protocol != _PROTOCOL_UDP:
                if protocol in (_PROTOCOL_TCP, _PROTOCOL_FRAGMENT):
                    problems[TCP if protocol == _PROTOCOL_TCP else _FRAGMENT] += 1
                continue
            port, length = _UDP(frame, start)
        except (TooShort, IndexError):
            problems[CUT] += 1
            continue
        if start + length > len(frame):
            problems[CUT] += 1  # Its whole messages are still worth decoding.
        yield at, address + port, frame[start + 8 : start + length]  # Padding and timestamps may follow it.


def destination_name(destination: bytes) -> str:
    address, port = ip_address(destination[:-2]), int.from_bytes(destination[-2:])
    return f"{address}:{port}" if address.version == 4 else f"[{address}]:{port}"

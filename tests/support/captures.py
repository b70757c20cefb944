"""Capture files, with the frames built by dpkt."""

from ipaddress import ip_address
from struct import pack

import dpkt

from feeds.market.times import SECOND

GROUP = "233.252.0.1"  # Reserved for documentation.


def ip_packet(payload, port=30001, address=GROUP):
    udp = dpkt.udp.UDP(sport=1, dport=port, ulen=8 + len(payload), sum=1, data=payload)
    target = ip_address(address)
    if target.version == 6:
        return bytes(dpkt.ip6.IP6(src=bytes(16), dst=target.packed, nxt=17, plen=len(udp), data=udp))
    return bytes(dpkt.ip.IP(dst=target.packed, p=17, sum=1, data=udp))


def ethernet(payload, port=30001, address=GROUP):
    return bytes(12) + (b"\x86\xdd" if ":" in address else b"\x08\x00") + ip_packet(payload, port, address)


def pcap(frames, *, link=1, order="<", nanoseconds=True):
    """`frames` are pairs of a time and a frame."""
    magic, unit = (0xA1B23C4D, 1) if nanoseconds else (0xA1B2C3D4, 1000)
    records = (
        pack(f"{order}IIII", at // SECOND, at % SECOND // unit, len(frame), len(frame)) + frame for at, frame in frames
    )
    return pack(f"{order}IHH8xII", magic, 2, 4, 65535, link) + b"".join(records)


def capture(datagrams):
    """A pcap of tuples: time, payload, and optionally a port."""
    return pcap((at, ethernet(*rest)) for at, *rest in datagrams)

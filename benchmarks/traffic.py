"""Market data and halts in each wire format. ITCH has 30 messages to a packet, and the others one."""

import sys
import time
from array import array
from collections.abc import Callable
from typing import NamedTuple

from feeds.cta.encode import cta_block, cta_quote, cta_status
from feeds.nasdaq.encode import itch_action, itch_order
from feeds.utp.encode import utp_action, utp_quote
from feeds.wire.encode import mold_packet
from tests.support import exchanges as x

UDP_SEGMENT = 103  # The socket option with which the kernel cuts one write into many datagrams.


class Format(NamedTuple):
    packet: Callable[[int, list[bytes]], bytes]
    filler: list[bytes]
    halt: Callable[[int, str, int], list[bytes]]  # From the symbol's number, its name and the time.
    offset: int  # Of the sequence number, which has this type and byte order.
    code: str
    order: str


NOW = time.time_ns()
FORMATS = {
    "itch": Format(
        mold_packet, [itch_order("AAAA", NOW)] * 30, lambda _, s, at: [itch_action(s, "H", at)], 10, "Q", "big"
    ),
    "nasdaq-basic": Format(
        mold_packet, [x.basic_quote("AAAA", NOW)], lambda _, s, at: [x.basic_action(s, "H", at)], 10, "Q", "big"
    ),
    "utp": Format(mold_packet, [utp_quote("AAAA", NOW)], lambda _, s, at: [utp_action(s, "H", at)], 10, "Q", "big"),
    "cta": Format(
        lambda number, messages: cta_block(number, messages, time.time_ns()),
        [cta_quote("AAAA", " ", NOW)],
        lambda _, s, at: [cta_status(s, "2", at, "P")],
        *(5, "I", "big"),
    ),
    "pillar": Format(
        lambda number, messages: x.pillar(number, messages, time.time_ns()),
        [x.pillar_order()],
        lambda n, s, at: [x.pillar_mapping(n, s), x.pillar_status(n, "4", "P", at)],
        *(4, "I", "little"),
    ),
    "pitch": Format(
        x.pitch, [x.pitch_order()], lambda _, s, at: [x.pitch_time(at), x.pitch_status(s, "H", at)], 4, "I", "little"
    ),
    "cboe-one": Format(
        lambda number, messages: x.pitch(number, messages, unit=0),
        [x.one_quote("AAAA", NOW)],
        lambda _, s, at: [x.one_status(s, "Z", "H", at)],
        *(4, "I", "little"),
    ),
    "iex": Format(
        lambda number, messages: x.iex(number, messages, time.time_ns()),
        [x.iex_quote("AAAA", NOW)],
        lambda _, s, at: [x.iex_status(s, "H", at, "T1")],
        *(24, "Q", "little"),
    ),
    "memoir": Format(
        x.memoir,
        [x.memoir_order(NOW)],
        lambda n, s, at: [x.memoir_directory(n, s, at), x.memoir_status(n, "H", "R", at)],
        *(10, "Q", "big"),
    ),
}


class Traffic:
    """One channel's packets, numbered in order."""

    def __init__(self, format: str) -> None:
        self._format, self._sequence, self._halts = FORMATS[format], 1, 0
        self._filler = self._format.packet(1, self._format.filler)
        self.packet_bytes = len(self._filler)

    def market_data(self, packets: int) -> memoryview:
        """End to end, each of `packet_bytes`."""
        format, first, joined = self._format, self._sequence, bytearray(self._filler * packets)
        self._sequence += packets * len(format.filler)
        numbers = array(format.code, range(first, self._sequence, len(format.filler)))
        if format.order != sys.byteorder:
            numbers.byteswap()
        packed = numbers.tobytes()
        for byte in range(numbers.itemsize):
            joined[format.offset + byte :: self.packet_bytes] = packed[byte :: numbers.itemsize]
        return memoryview(joined)

    def halt(self, symbol: str) -> bytes:
        self._halts += 1
        messages = self._format.halt(self._halts, symbol, time.time_ns())
        self._sequence += len(messages)
        return self._format.packet(self._sequence - len(messages), messages)

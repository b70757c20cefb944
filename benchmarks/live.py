"""The highest rate that the daemon takes on each wire format with nothing lost, beside a loop that only receives.

A rate passes if, for two seconds of it, every packet is read, every halt mixed in reaches a subscriber, and the last
arrives within 50 ms. The socket's buffer would otherwise hide a reader that cannot keep up.
"""

import socket
import sys
import time
from array import array
from collections.abc import Callable, Iterator
from multiprocessing import Queue
from queue import Empty
from struct import pack
from typing import NamedTuple

from benchmarks.rig import LOOPBACK, Tap, judged, process, running_broker, running_gateway, symbols
from feeds.cta.encode import cta_block, cta_quote, cta_status
from feeds.market.times import MILLISECOND, SECOND
from feeds.nasdaq.encode import itch_action, itch_order
from feeds.transport import udp
from feeds.transport.addresses import Line
from feeds.utp.encode import utp_action, utp_quote
from feeds.wire.encode import mold_packet
from tests.support import exchanges as x
from tests.support import free_udp_port

SECONDS, HALTS, LAG = 2, 40, 50 * MILLISECOND
SLOWEST, FASTEST, STEPS = 40_000, 1_600_000, 7  # Packets a second. Seven halvings come within 3%.
BURST = 50  # Datagrams that the kernel cuts from one write.
ITCH_MESSAGES, PACKETS = 2_000_000, 200_000
_UDP_SEGMENT = 103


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


class Sender:
    def __init__(self, format: Format, port: int) -> None:
        self._format, self._sequence = format, 1
        self._names: Iterator[tuple[int, str]] = enumerate(symbols(HALTS * (STEPS + 1)), 1)
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.connect((LOOPBACK, port))
        self.filler_bytes = len(packet := format.packet(1, format.filler))
        self._burst = bytearray(packet * BURST)
        self._segments = [(socket.IPPROTO_UDP, _UDP_SEGMENT, pack("H", self.filler_bytes))]

    def run(self, rate: float) -> tuple[int, int]:
        """Ends with a halt. Returns the packets sent, and when the last was due."""
        start, bursts = time.time_ns(), max(round(rate * SECONDS / HALTS / BURST), 1)
        for number in range(1, HALTS * bursts + 1):
            due = start + number * SECONDS * SECOND // (HALTS * bursts)
            if (wait := due - time.time_ns()) > MILLISECOND // 2:
                time.sleep(wait / SECOND)
            self._send_burst()
            if number % bursts == 0:
                messages = self._format.halt(*next(self._names), time.time_ns())
                self._socket.send(self._format.packet(self._sequence, messages))
                self._sequence += len(messages)
        return HALTS * (bursts * BURST + 1), due

    def _send_burst(self) -> None:
        format, first = self._format, self._sequence
        self._sequence += BURST * len(format.filler)
        numbers = array(format.code, range(first, self._sequence, len(format.filler)))
        if format.order != sys.byteorder:
            numbers.byteswap()
        packed = numbers.tobytes()
        for byte in range(numbers.itemsize):
            self._burst[format.offset + byte :: self.filler_bytes] = packed[byte :: numbers.itemsize]
        self._socket.sendmsg([self._burst], self._segments)


def highest(passes: Callable[[float], bool]) -> float:
    low, high, best = SLOWEST, FASTEST, 0.0
    for _ in range(STEPS):
        if passes(rate := (low * high) ** 0.5):
            low = best = rate
        else:
            high = rate
    return best


def only_receive(port: int, counts: "Queue[tuple[int, int]]") -> None:
    """At each empty datagram, reports how many others it has had."""
    sock = udp.listen(Line.parse(f"udp://{LOOPBACK}:{port}"))
    sock.setblocking(True)
    receive, count = sock.recv, 0
    while True:
        counts.put((count, time.time_ns()))
        count = 0
        while receive(2048):
            count += 1


def bare_rate(format: Format) -> float:
    port, counts = free_udp_port(), Queue()
    with process(only_receive, port, counts), socket.socket(type=socket.SOCK_DGRAM) as marker:
        counts.get()
        sender = Sender(format, port)

        def passes(rate: float) -> bool:
            sent, due = sender.run(rate)
            while True:
                marker.sendto(b"", (LOOPBACK, port))
                try:
                    count, at = counts.get(timeout=2)
                except Empty:
                    continue
                return count == sent and at - due < LAG

        return highest(passes)


def gateway_rate(name: str, format: Format) -> float:
    with running_broker() as broker, running_gateway(broker, name) as gateway:
        sender = Sender(format, gateway.udp_port)

        def passes(rate: float) -> bool:
            tap, before = Tap(broker.port, "halts/v1/state/+"), gateway.metric("source_packets_total")
            sent, due = sender.run(rate)
            tap.socket.settimeout(LAG / SECOND)
            try:
                in_time = tap.take(HALTS)[-1][0] - due < LAG
            except TimeoutError:
                in_time = False
            gateway.wait_until_idle()
            assert gateway.metric("source_errors_total") == 0
            return in_time and gateway.metric("source_packets_total") - before == sent

        return highest(passes)


def daemons_share(more: str) -> float:
    """How much of a core the daemon itself spends on a CTA channel at the target rate."""
    with running_broker() as broker, running_gateway(broker, "cta", more) as gateway:
        time.sleep(2)  # For the worker to start.
        before = gateway.cpu_seconds()
        sent, _ = Sender(FORMATS["cta"], gateway.udp_port).run(PACKETS)
        share = (gateway.cpu_seconds() - before) / SECONDS
        gateway.wait_until_idle()
        assert gateway.metric("source_packets_total") == sent
        return share


def main() -> None:
    for name in sys.argv[1:] or FORMATS:
        format = FORMATS[name]
        ours, bare, each = gateway_rate(name, format), bare_rate(format), len(format.filler)
        target = f"{ITCH_MESSAGES:,} messages/s" if name == "itch" else f"{PACKETS:,} packets/s"
        met = ours * each >= ITCH_MESSAGES if name == "itch" else ours >= PACKETS
        print(
            f"{name}: {round(ours, -3):,.0f} packets/s ({round(ours * each, -3):,.0f} messages/s)"
            f" against {round(bare, -3):,.0f}, {ours / bare:.2f}x (at least {target}: {judged(met)})",
            flush=True,
        )
    alone, helped = daemons_share(""), daemons_share("worker = true\n")
    print(f"cta at {PACKETS:,} packets/s takes {alone:.0%} of the daemon's core, and {helped:.0%} with a worker")


if __name__ == "__main__":
    main()

"""From a UTP halt leaving its sender to a subscriber on Mosquitto, beside a bare UDP-to-aiomqtt relay."""

import asyncio
import json
import socket
import time
from multiprocessing import Event
from multiprocessing.synchronize import Event as Signal
from typing import Any

import aiomqtt
import uvloop

from benchmarks.rig import (
    LOOPBACK,
    MoldSender,
    Tap,
    judged,
    percentile,
    process,
    running_broker,
    running_gateway,
    symbols,
)
from feeds.market.times import MILLISECOND
from feeds.utp.encode import utp_action, utp_quote
from feeds.wire.encode import mold_packet
from haltstate import Timestamp
from tests.support import free_udp_port

SYMBOLS = symbols(13_000)
ROUNDS, HALTS = 4, 250  # The two take turns, so that a slow spell of the machine falls on both.
HALT_EVERY = 10 * MILLISECOND
QUOTES_A_PACKET, QUOTES_A_SECOND = 4, 100_000
OPEN_HALTS = 2000  # Before the first that is timed, each with a start of its own.
TARGETS = {"median": (0.5, 1.2), "p99": (0.99, 2.0)}

_HALT_PACKET = mold_packet(1, [utp_action("AAAA", "H", 1)])
_KIND, _SYMBOL, _TIME = slice(23, 25), slice(51, 62), slice(67, 75)


def relay(udp_port: int, broker_port: int, ready: Signal) -> None:
    """No journal, no rules, no sequencing. It publishes a payload of a state's size, retained and at QoS 1."""

    async def main() -> None:
        halts: asyncio.Queue[bytes] = asyncio.Queue()

        class Receiver(asyncio.DatagramProtocol):
            def datagram_received(self, data: bytes, _: Any) -> None:
                if data[_KIND] == _HALT_PACKET[_KIND]:
                    halts.put_nowait(data)

        no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
        async with aiomqtt.Client(LOOPBACK, broker_port, socket_options=no_delay) as client:
            sock = socket.socket(type=socket.SOCK_DGRAM)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 << 20)
            sock.bind((LOOPBACK, udp_port))
            await asyncio.get_running_loop().create_datagram_endpoint(Receiver, sock=sock)
            ready.set()
            while packet := await halts.get():
                payload = b"%d" % int.from_bytes(packet[_TIME])
                topic = "relay/v1/state/" + packet[_SYMBOL].decode().strip()
                await client.publish(topic, payload.ljust(560), qos=1, retain=True)

    uvloop.run(main())


def send(port: int, sequence: int, names: list[str], quotes_a_halt: int) -> None:
    """The quotes go out in a burst each millisecond, and each halt right behind one."""
    sender, quotes = MoldSender(port, sequence), [utp_quote("AAAA", 1)] * QUOTES_A_PACKET
    due = time.monotonic_ns() + 100 * MILLISECOND
    ticks = HALT_EVERY // MILLISECOND if quotes_a_halt else 1
    for name in names:
        for _ in range(ticks):
            due += HALT_EVERY // ticks
            time.sleep(max(due - time.monotonic_ns(), 0) / 1e9)
            for _ in range(quotes_a_halt // ticks // QUOTES_A_PACKET):
                sender.send(*quotes)
        sender.send(utp_action(name, "H", time.time_ns(), "T1"))
    time.sleep(60)  # Ending the process would take a core from the last halt.


def sent_at(payload: bytes) -> int:
    decoded = json.loads(payload)
    return decoded if isinstance(decoded, int) else Timestamp.parse(decoded["halt"]["started_at"])


def main() -> None:
    relay_port, ready, unused = free_udp_port(), Event(), iter(SYMBOLS)
    with running_broker() as broker, running_gateway(broker) as gateway, process(relay, relay_port, broker.port, ready):
        ready.wait(30)
        (spin := MoldSender(gateway.udp_port)).list_symbols(SYMBOLS)
        spin.send_all([utp_action(next(unused), "H", time.time_ns(), "T1") for _ in range(OPEN_HALTS)])
        gateway.wait_until_idle()
        tap, sequence = Tap(broker.port, "+/v1/state/+"), spin.sequence
        for load, rate in (("idle", 0), (f"under {QUOTES_A_SECOND:,} quotes/s", QUOTES_A_SECOND)):
            quotes_a_halt = rate * HALT_EVERY // 10**9
            ours: list[float] = []
            theirs: list[float] = []
            for _ in range(ROUNDS):
                names = [next(unused) for _ in range(HALTS)]
                for port, micros in ((gateway.udp_port, ours), (relay_port, theirs)):
                    with process(send, port, sequence, names, quotes_a_halt):
                        micros += [(now - sent_at(each.payload)) / 1000 for now, each in tap.take(HALTS)]
                    gateway.wait_until_idle()
                sequence += HALTS * (quotes_a_halt + 1)
            for name, (share, target) in TARGETS.items():
                took, bare = percentile(ours, share), percentile(theirs, share)
                print(
                    f"{load}: {name} {took:,.0f} us against {bare:,.0f}, {took / bare:.2f}x"
                    f" (within {target}x: {judged(took <= target * bare)})"
                )


if __name__ == "__main__":
    main()

"""A circuit breaker over 13,000 symbols, beside raw aiomqtt publishes of the same payloads.

Those payloads also go through the gateway's `Connection` alone, which shows what it gains over aiomqtt.
"""

import asyncio
import logging
import socket
import statistics
import time
from collections import deque
from collections.abc import Callable, Coroutine
from multiprocessing import Queue

import aiomqtt
import uvloop

from benchmarks.rig import LOOPBACK, MoldSender, Tap, judged, process, running_broker, running_gateway, symbols
from feeds.market.times import SECOND
from feeds.utp.encode import utp_breaker
from gateway.mqtt.connection import Connection
from gateway.mqtt.outbox import WINDOW
from haltstate import HaltClient, SymbolState, decode
from haltstate.address import Address
from haltstate.frames import Delivery

SYMBOLS = symbols(13_000)
RUNS = 5
STOP_MILLISECONDS, TARGET = 5, 3

Publish = Callable[[int, list[Delivery]], Coroutine[None, None, None]]


async def through_aiomqtt(port: int, messages: list[Delivery]) -> None:
    options = {"socket_options": [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)], "max_inflight_messages": WINDOW}
    logging.getLogger("mqtt").setLevel(logging.ERROR)
    async with aiomqtt.Client(LOOPBACK, port, **options) as client:
        window: deque[asyncio.Task[None]] = deque()
        for topic, payload, _ in messages:
            window.append(asyncio.create_task(client.publish(topic, payload, qos=1, retain=True)))
            if len(window) >= WINDOW:
                await window.popleft()
        await asyncio.gather(*window)


async def through_connection(port: int, messages: list[Delivery]) -> None:
    connection = Connection(Address.parse(f"mqtt://{LOOPBACK}:{port}"), username=None, password=None, tls=None)
    window = asyncio.Semaphore(WINDOW)
    connection.on_acknowledged = lambda _: window.release()
    async with connection.open():
        for topic, payload, _ in messages:
            await window.acquire()
            connection.send(topic, payload)
        for _ in range(WINDOW):
            await window.acquire()


def publish(how: Publish, port: int, messages: list[Delivery], report: "Queue[tuple[int, float]]") -> None:
    began, cpu = time.time_ns(), time.process_time()
    uvloop.run(how(port, messages))
    report.put((began, time.process_time() - cpu))


def time_publishing(how: Publish, messages: list[Delivery]) -> tuple[float, float]:
    """Seconds until a subscriber has them all, and the publisher's CPU for each, in microseconds."""
    with running_broker() as broker:
        tap, report = Tap(broker.port, "halts/v1/state/+"), Queue()
        with process(publish, how, broker.port, messages, report):
            ended = tap.take(len(messages))[-1][0]
            began, cpu = report.get()
    return (ended - began) / SECOND, cpu / len(messages) * 1e6


async def time_a_client(url: str, sender: MoldSender) -> tuple[float, float]:
    """Milliseconds until a client refuses the symbol whose state goes out last, and microseconds for a look-up."""
    async with HaltClient(url) as client:
        while not client.can_trade(SYMBOLS[-1]):
            await asyncio.sleep(0.1)
        start = time.perf_counter()
        allowed = sum(client.can_trade(symbol, "XASE") for symbol in SYMBOLS * 10)
        look_up = (time.perf_counter() - start) / allowed * 1e6
        packet, start = utp_breaker(3, time.time_ns()), time.perf_counter()
        sender.send(packet)
        while client.can_trade(SYMBOLS[-1]):
            await asyncio.sleep(0)
        stopped = (time.perf_counter() - start) * 1000
        assert client.verdict(SYMBOLS[-1]).why == "regulatory_halt"
        return stopped, look_up


def one_run(*, with_client: bool) -> tuple[float, ...]:
    with running_broker() as broker:
        with running_gateway(broker) as gateway:
            (sender := MoldSender(gateway.udp_port)).list_symbols(SYMBOLS)
            gateway.wait_until_idle()
            if with_client:
                return uvloop.run(time_a_client(broker.url, sender))
            tap, packet, start = (
                Tap(broker.port, "halts/v1/state/+"),
                utp_breaker(3, time.time_ns()),
                time.time_ns(),
            )
            sender.send(packet)
            taken = tap.take(len(SYMBOLS))
        states = [decode(each.payload, SymbolState) for _, each in taken]
        assert sorted(state.symbol for state in states if state.halt) == SYMBOLS, "states were lost"
    messages = [each for _, each in taken]
    aiomqtt_alone, ours_alone = (time_publishing(how, messages) for how in (through_aiomqtt, through_connection))
    return (taken[-1][0] - start) / SECOND, *aiomqtt_alone, *ours_alone


def main() -> None:
    stops, look_ups = zip(*(one_run(with_client=True) for _ in range(RUNS)), strict=True)
    stop = statistics.median(stops)
    print(
        f"a client stops after {stop:.1f} ms, at worst {max(stops):.1f}"
        f" (within {STOP_MILLISECONDS} ms: {judged(stop <= STOP_MILLISECONDS)})"
    )
    runs = [one_run(with_client=False) for _ in range(RUNS)]
    ours, raw, raw_cpu, alone, alone_cpu = map(statistics.median, zip(*runs, strict=True))
    print(
        f"all {len(SYMBOLS):,} states, none lost, in {ours:.2f} s against {raw:.2f}, {ours / raw:.2f}x"
        f" (within {TARGET}x: {judged(ours <= TARGET * raw)})"
    )
    print(
        f"the same payloads through Connection alone: {alone:.2f} s, {alone / raw:.2f}x;"
        f" {alone_cpu:.0f} us of CPU each against aiomqtt's {raw_cpu:.0f}, {alone_cpu / raw_cpu:.2f}x"
    )
    print(f"can_trade(symbol, venue) takes {statistics.median(look_ups):.2f} us")


if __name__ == "__main__":
    main()

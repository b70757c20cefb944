"""A circuit breaker over 13,000 symbols, beside raw aiomqtt publishes of the same payloads."""

import asyncio
import logging
import socket
import statistics
import time
from collections import deque
from multiprocessing import Queue

import aiomqtt
import uvloop

from benchmarks.rig import LOOPBACK, MoldSender, Tap, judged, process, running_broker, running_gateway, symbols
from feeds.market.times import SECOND
from feeds.utp.encode import utp_breaker
from haltstate import HaltClient, SymbolState, decode
from haltstate.frames import Delivery

SYMBOLS = symbols(13_000)
RUNS = 5
WINDOW = 256
STOP_MILLISECONDS, TARGET = 5, 3


def publish_raw(port: int, messages: list[Delivery], began: "Queue[int]") -> None:
    async def main() -> None:
        options = {"socket_options": [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)], "max_inflight_messages": WINDOW}
        async with aiomqtt.Client(LOOPBACK, port, **options) as client:
            window: deque[asyncio.Task[None]] = deque()
            start = time.time_ns()
            for topic, payload, _ in messages:
                window.append(asyncio.create_task(client.publish(topic, payload, qos=1, retain=True)))
                if len(window) >= WINDOW:
                    await window.popleft()
            await asyncio.gather(*window)
            began.put(start)

    logging.getLogger("mqtt").setLevel(logging.ERROR)
    uvloop.run(main())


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


def one_run(*, with_client: bool) -> tuple[float, float]:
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
    with running_broker() as broker:
        tap, began = Tap(broker.port, "halts/v1/state/+"), Queue()
        with process(publish_raw, broker.port, [each for _, each in taken], began):
            raw_end = tap.take(len(SYMBOLS))[-1][0]
            return (taken[-1][0] - start) / SECOND, (raw_end - began.get()) / SECOND


def main() -> None:
    stops, look_ups = zip(*(one_run(with_client=True) for _ in range(RUNS)), strict=True)
    stop = statistics.median(stops)
    print(
        f"a client stops after {stop:.1f} ms, at worst {max(stops):.1f}"
        f" (within {STOP_MILLISECONDS} ms: {judged(stop <= STOP_MILLISECONDS)})"
    )
    ours, raw = map(statistics.median, zip(*(one_run(with_client=False) for _ in range(RUNS)), strict=True))
    print(
        f"all {len(SYMBOLS):,} states, none lost, in {ours:.2f} s against {raw:.2f}, {ours / raw:.2f}x"
        f" (within {TARGET}x: {judged(ours <= TARGET * raw)})"
    )
    print(f"can_trade(symbol, venue) takes {statistics.median(look_ups):.2f} us")


if __name__ == "__main__":
    main()

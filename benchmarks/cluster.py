"""A breaker and the reopening of 13,000 symbols, from two gateways on the three NATS nodes of config/cluster.

Beside it stands the time for which a client would wait if it needed every state: 13,000 at the rate at which the
cluster takes them in the same run.
"""

import asyncio
import logging
import time
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import uvloop

from benchmarks.rig import judged
from feeds.market.times import MINUTE
from feeds.utp.encode import utp_action, utp_breaker
from haltstate import HaltClient, Why
from tests.faults.cluster import Cluster
from tests.faults.rig import Clock, Exchange, symbols
from tests.support import until
from tests.support.daemon import GatewayProcess

SYMBOLS = symbols(13_000)
SAMPLE = SYMBOLS[::-100]  # With the last, whose state is worked out last.
STEADY_SECONDS, LONGEST_SECONDS = 5, 25
TARGET_SECONDS = 3


async def settling(client: HaltClient, exchange: Exchange, messages: Sequence[bytes], why: Why) -> tuple[float, float]:
    """Seconds until the client gives this verdict and keeps to it, and for how many of them it was not live."""
    began = now = wrong_at = time.monotonic()
    exchange.send(*messages)
    stale = 0.0
    while now - wrong_at < STEADY_SECONDS:
        assert now - began < LONGEST_SECONDS, f"the client did not settle on {why} in {LONGEST_SECONDS} s"
        right = all(client.verdict(symbol).why == why for symbol in SAMPLE)
        live, before = client.live, now
        await asyncio.sleep(0.02)
        now = time.monotonic()
        wrong_at = wrong_at if right else now
        stale += 0 if live else now - before
    assert all(client.verdict(symbol).why == why for symbol in SYMBOLS)
    return wrong_at - began, stale


async def measure(cluster: Cluster, exchange: Exchange, gateways: Sequence[GatewayProcess]) -> None:
    async with cluster.client() as client:
        await until(lambda: all(gateway.get("/readyz")[0] == 200 for gateway in gateways), 30)
        await until(lambda: all(map(client.can_trade, SYMBOLS)), 30)
        await asyncio.sleep(3)  # For the journals to store the directory.
        # Dated back, so that its 15 minutes are up and the listing market may reopen its symbols.
        breaker = [utp_breaker(1, exchange.now() - 15 * MINUTE)]
        events = {
            "a breaker": (breaker, Why.REGULATORY_HALT),
            "the reopening": ([utp_action(symbol, "T", exchange.now()) for symbol in SYMBOLS], Why.OK),
        }
        for name, (messages, why) in events.items():
            began, published = time.monotonic(), gateways[0].metric("broker_published_total")
            seconds, stale = await settling(client, exchange, messages, why)
            rate = (gateways[0].metric("broker_published_total") - published) / (time.monotonic() - began)
            states = len(SYMBOLS) / rate
            print(
                f"{name}: the client is right and live after {seconds:.2f} s, stale for {stale:.2f}"
                f" (within {TARGET_SECONDS} s: {judged(seconds <= TARGET_SECONDS)});"
                f" {seconds / states:.3f}x the {states:.0f} s that the states take at {rate:,.0f} a second"
            )


def main() -> None:
    logging.getLogger("haltstate").setLevel(logging.ERROR)
    with TemporaryDirectory() as folder, Exchange() as exchange, Cluster(Path(folder), SYMBOLS) as cluster:
        clock = Clock(Path(folder), exchange)
        gateways = [cluster.enter_context(cluster.gateway(name, exchange, clock)) for name in "ab"]
        uvloop.run(measure(cluster, exchange, gateways))


if __name__ == "__main__":
    main()

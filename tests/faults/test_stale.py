"""What a client answers when its gateway is killed or frozen, on Mosquitto as it comes."""

import asyncio
import random
import signal
import time

from haltstate import HaltClient
from tests.faults.rig import FULL, full_size_only, gateway_on, halts_held, measured, starts, symbols, timed
from tests.support import until
from tests.support.daemon import NOTICES_SOURCE, notice_line

ROUNDS = 10 if FULL else 1


def worst(rounds):
    return {name: max(figures[name] for figures in rounds) for name in rounds[0]}


async def test_a_late_joiner_knows_3000_halts_and_is_stale_when_it_should_be(tmp_path, broker, exchange):
    chance, rounds = random.Random(1), [{} for _ in range(ROUNDS)]
    gateway = gateway_on(broker, tmp_path, exchange.source() + NOTICES_SOURCE)
    gateway.write(notice_line("listing", "IBM", market="XNYS"))  # The UTP feed does not cover it.
    exchange.list("AAPL")
    expected = dict.fromkeys(names := symbols(3000), exchange.halt(*names))
    for figures in rounds:
        with gateway:
            await until(lambda: len(halts_held(gateway)) == len(expected) and gateway.get("/readyz")[0] == 200)
            with timed(figures, "join"):
                halts = await HaltClient(broker.url, timeout=30, stale_after=3 if FULL else 2).__aenter__()
            try:
                assert starts(halts) == expected
                await until(lambda: halts.can_trade("AAPL"))  # noqa: B023
                assert halts.verdict("IBM").why == "stale"

                await asyncio.sleep(chance.random() * FULL)
                with timed(figures, "stale_after_freeze"):
                    gateway.process.send_signal(signal.SIGSTOP)
                    await until(lambda: halts.verdict("AAPL").why == "stale")  # noqa: B023
                exchange.list(name := f"NEW{chr(65 + len(expected) - 3000)}")
                expected[name] = exchange.halt(name)
                gateway.process.send_signal(signal.SIGCONT)
                await until(lambda: halts.can_trade("AAPL"))  # noqa: B023
                await until(lambda: starts(halts) == expected)  # noqa: B023

                # The first heartbeat after the freeze owns up to its lag, and so vouches for only a moment.
                await until(lambda: halts.can_trade("AAPL") and halts.live_until > time.monotonic() + 1)  # noqa: B023
                with timed(figures, "stale_after_sigkill"):
                    gateway.process.kill()
                    await until(lambda: not halts.heartbeats()["halts"].online)  # noqa: B023
                assert halts.verdict("AAPL").why == "stale"  # The will tells, without a wait for the silence.
            finally:
                await halts.__aexit__()
    measured(f"3,000 halts, worst of {ROUNDS} in seconds", **worst(rounds))


@full_size_only
async def test_a_feed_that_falls_silent_makes_its_market_stale(tmp_path, broker, exchange):
    figures = {}
    exchange.list("AAPL")
    with gateway_on(broker, tmp_path, exchange.source(more='hours = "always"')):
        async with HaltClient(broker.url, timeout=30) as halts:
            await until(lambda: halts.can_trade("AAPL"))
            with timed(figures, "stale"):
                exchange.ports.clear()
                await until(lambda: halts.verdict("AAPL").why == "stale")
            assert halts.live
    measured("a silent UTP feed, in seconds", **figures)

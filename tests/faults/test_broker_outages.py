"""A broker that freezes, and one that dies and comes back empty."""

import asyncio

import pytest

from gateway.mqtt.outbox import BACKLOG_LIMIT
from haltstate import HaltClient, Timestamp
from tests.faults.rig import FULL, full_size_only, gateway_on, measured, megabytes, starts, symbols, timed
from tests.support import until
from tests.support.brokers import Subscriber, mosquitto, nats
from tests.support.daemon import NOTICES_SOURCE, notice_line

NAMES = symbols(500)


async def churn(exchange, gateway, rounds):
    """Resume every symbol and halt it again. Each round waits for the gateway, so a blocked feed fails here."""
    for _ in range(rounds):
        before = gateway.metric("changes_total")
        exchange.resume(*NAMES)
        await until(lambda: gateway.metric("changes_total") == before + len(NAMES))  # noqa: B023
        at = exchange.halt(*NAMES)
        await until(lambda: gateway.metric("changes_total") == before + 2 * len(NAMES))  # noqa: B023
    return dict.fromkeys(NAMES, at)


def retained_starts(broker):
    """What a plain subscriber that joins now is first told."""
    with Subscriber(broker.port, "halts/v1/state/+", qos=0) as subscriber:
        states = [subscriber.wait_for(f"halts/v1/state/{name}") for name in NAMES]
    return {state["symbol"]: Timestamp.parse(state["halt"]["started_at"]) for state in states if state["halt"]}


@pytest.mark.parametrize("kind", [mosquitto, pytest.param(nats, marks=full_size_only)])
async def test_the_feed_goes_on_and_the_state_is_whole_afterwards(tmp_path, exchange, kind):
    figures, rounds = {}, 10 if FULL else 1
    exchange.list("AAPL")
    expected = dict.fromkeys(NAMES, exchange.halt(*NAMES))
    with kind(tmp_path) as broker, gateway_on(broker, tmp_path, exchange.source()) as gateway:
        async with HaltClient(broker.url, timeout=30) as halts:
            await until(lambda: starts(halts) == expected)

            broker.freeze()
            expected = await churn(exchange, gateway, rounds)
            if FULL:
                await until(lambda: not halts.live and gateway.get("/readyz")[0] == 503)
            with timed(figures, "whole_after_thaw"):
                broker.thaw()
                await until(lambda: starts(halts) == expected)

            with timed(figures, "stale_after_kill"):
                broker.kill()
                await until(lambda: not halts.live)
            expected = await churn(exchange, gateway, rounds)
            assert (gateway.metric("broker_backlog"), gateway.get("/readyz")[0]) == (0, 503)
            with timed(figures, "whole_after_restart"):
                await asyncio.to_thread(broker.start)
                await until(lambda: starts(halts) == expected and halts.can_trade("AAPL"))

        await until(lambda: gateway.get("/readyz")[0] == 200)
        await until(lambda: retained_starts(broker) == expected)  # NATS may serve old ones until they are corrected.
    measured(f"{kind.__name__} frozen, then killed, in seconds", **figures)


@full_size_only
async def test_memory_stays_flat_while_the_broker_is_frozen(tmp_path, broker):
    """A halt of all that a market lists changes 13,000 symbols, and so does its end."""
    names, backlogs = symbols(13_000), []

    async def spread(*lines):
        expected = gateway.metric("changes_total") + len(names)
        gateway.write(*lines)
        while gateway.metric("changes_total") <= expected:
            backlogs.append(gateway.metric("broker_backlog"))
            await asyncio.sleep(0.1)

    with gateway_on(broker, tmp_path, NOTICES_SOURCE) as gateway:
        gateway.write(*(notice_line("listing", name) for name in names))
        await until(lambda: gateway.metric("symbols") == len(names))
        await spread(notice_line("halt", "*", reason="sip_halt"))
        before = megabytes(gateway.process, "VmHWM")
        broker.freeze()
        for kind in ("resume", "halt") * 8:
            await spread(notice_line(kind, "*", reason="sip_halt"))
        after = megabytes(gateway.process, "VmHWM")
        broker.thaw()
        async with HaltClient(broker.url, timeout=30) as halts:
            assert len(halts.halted()) == len(names)
    measured("208,000 changes, broker frozen", mb_before=before, mb_after=after, largest_backlog=int(max(backlogs)))
    assert max(backlogs) <= BACKLOG_LIMIT and backlogs[-1] == 0
    assert not after > before + 60

"""The clients against real brokers."""

import asyncio
import socket
import subprocess
import sys
import threading
import time
from contextlib import AsyncExitStack

import pytest

from haltstate import HaltClient, ThreadedHaltClient
from tests.support import free_port, until
from tests.support.brokers import mosquitto, nats
from tests.support.fake_gateway import FakeView, many_symbols, publishing


def test_importing_loads_neither_asyncio_nor_mqtt():
    program = "import sys, haltstate; print({'asyncio', 'paho', 'ssl', 'feeds', 'gateway'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


@pytest.mark.parametrize("kind", [mosquitto, nats])
async def test_it_follows_changes_through_a_broker_restart_and_a_crash(tmp_path, kind):
    with kind(tmp_path) as broker:
        async with AsyncExitStack() as gateway:
            await gateway.enter_async_context(publishing(view := FakeView(), broker.url))
            async with HaltClient(broker.url) as halts:
                changes = halts.changes()
                assert halts.can_trade("BRK.B", venue="XASE")
                view.halt("BRK.B")
                assert await anext(changes) == view.states["BRK.B"]
                assert not halts.can_trade("BRK.B")

                broker.kill()
                await until(lambda: halts.verdict("AAPL").why == "stale", timeout=1)
                view.resume("BRK.B")
                broker.start()
                assert (await anext(changes)).change == "resumed"
                await until(lambda: halts.can_trade("BRK.B"))

                await gateway.aclose()
                await until(lambda: halts.verdict("AAPL").why == "stale", timeout=1)
            assert [state async for state in changes] == []


async def test_a_client_that_default_mosquitto_drops_messages_for_mends_itself(tmp_path):
    view = FakeView(symbols := many_symbols(3000))
    with mosquitto(tmp_path) as broker:
        async with publishing(view, broker.url) as publisher:
            halts = ThreadedHaltClient(broker.url)
            await asyncio.to_thread(halts.__enter__)
            try:
                changes, resume = halts.changes(), threading.Event()
                halts._loop.call_soon_threadsafe(resume.wait)
                for symbol in symbols:
                    view.halt(symbol, "x" * 5000)  # Enough to fill the socket buffers.
                await until(lambda: publisher.published > 3002 and not publisher.backlog)
                resume.set()
                await until(lambda: halts.verdict(symbols[-1]).why == "regulatory_halt")
                assert len(halts.halted()) == 3000
            finally:
                resume.set()
                halts.__exit__()
    assert {state.symbol for state in changes} == set(symbols)
    assert changes.missed > 0


async def test_a_slow_loop_that_joins_after_a_circuit_breaker_goes_live_and_hears_the_next_halt(tmp_path):
    async def join(url, halt):
        async def work():
            while True:
                time.sleep(0.1)
                await asyncio.sleep(0)

        working = asyncio.create_task(work())
        async with HaltClient(url, timeout=10) as halts:
            assert halts.can_trade("AAPL") and not halts.can_trade(symbols[-1])
            halt()
            halted_at = time.monotonic()
            while (verdict := halts.verdict("AAPL")).why != "regulatory_halt":
                assert time.monotonic() - halted_at < (3 if verdict.may_trade else 20)
                await asyncio.sleep(0)
        working.cancel()

    view, loop = FakeView(symbols := many_symbols(13_000)), asyncio.get_running_loop()
    for symbol in symbols:
        view.halt(symbol, "market_wide_1")
    with mosquitto(tmp_path, "allow_anonymous true\nmax_queued_messages 0") as broker:
        async with publishing(view, broker.url) as publisher:
            await until(lambda: publisher.in_sync, timeout=30)
            await asyncio.to_thread(asyncio.run, join(broker.url, lambda: loop.call_soon_threadsafe(view.halt, "AAPL")))


async def test_a_subscription_that_is_refused_says_which(tmp_path):
    rights = '{user: desk, password: x, permissions: {subscribe: {deny: "halts.v1.state.>"}}}'
    with nats(tmp_path, f"authorization {{ users: [{rights}] }}") as broker:
        client = HaltClient(broker.url, username="desk", password="x")
        with pytest.raises(ConnectionRefusedError, match=r"not allowed to subscribe to halts/v1/state/\+"):
            await client.__aenter__()


async def test_entering_is_bounded_and_says_what_is_wrong(tmp_path):
    with pytest.raises(TimeoutError, match=r"mqtt://127.0.0.1:\d+: .*refused"):
        await HaltClient(f"mqtt://127.0.0.1:{free_port()}", timeout=0.3).__aenter__()
    with socket.create_server(("127.0.0.1", 0)) as mute, pytest.raises(TimeoutError, match="no answer"):
        await HaltClient(f"mqtt://127.0.0.1:{mute.getsockname()[1]}", timeout=0.2).__aenter__()
    with mosquitto(tmp_path) as broker, pytest.raises(TimeoutError, match='no gateway was heard under "hlats"'):
        await HaltClient(broker.url, prefixes=["hlats"], timeout=0.5).__aenter__()
    async with HaltClient(f"mqtt://127.0.0.1:{free_port()}", timeout=0) as halts:
        assert halts.verdict("AAPL").why == "stale"


def test_a_threaded_client_that_cannot_start_leaves_no_thread():
    with pytest.raises(TimeoutError), ThreadedHaltClient(f"mqtt://127.0.0.1:{free_port()}", timeout=0.2):
        pass
    assert "haltstate" not in [thread.name for thread in threading.enumerate()]


async def test_a_frozen_broker_is_left_for_the_next(tmp_path):
    view = FakeView()
    with mosquitto(tmp_path) as first, mosquitto(tmp_path) as second:
        urls = [first.url, second.url]
        async with publishing(view, first.url), publishing(view, second.url):  # noqa: SIM117
            async with HaltClient(urls, stale_after=1.5) as halts:
                first.freeze()
                view.halt("AAPL")
                await until(lambda: halts.verdict("AAPL").why == "regulatory_halt")

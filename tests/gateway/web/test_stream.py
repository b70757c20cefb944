import asyncio
import socket
from contextlib import suppress

import aiomqtt
import pytest
from msgspec.structs import replace

from gateway.web import events as event_stream
from gateway.web import replies
from tests.support.daemon import notice
from tests.support.web import many_symbols


async def test_a_starting_state_then_changes_and_heartbeats(site):
    site.hear("halt", "AAPL")
    site.hear("halt", "MSFT")
    site.hear("resume", "MSFT")
    async with site.events() as events:
        start = [await anext(events) for _ in range(5)]
        assert [name for name, _ in start] == ["begin", "market", "state", "synced", "heartbeat"]
        assert start[2][1]["symbol"] == "AAPL"

        site.hear("resume", "AAPL")
        changes = [await anext(events)]
        while len({name for name, _ in changes}) < 2:
            changes.append(await anext(events))
        state = dict(changes)["state"]
        assert (state["change"], state["seq"]) == ("resumed", start[0][1]["seq"] + 1)


async def test_a_reader_that_joins_in_a_burst_misses_and_repeats_nothing(site):
    symbols, view = many_symbols(600), site.daemon.view

    async def follow():
        halted, seq = set(), None
        async with site.events() as events:
            async for name, data in events:
                if name == "synced":
                    seq = began = data["seq"]
                elif name == "state":
                    if seq is not None:
                        seq += 1
                        assert data["seq"] == seq
                    assert data["symbol"] not in halted
                    halted.add(data["symbol"])
                if seq and len(halted) == len(symbols):
                    return began

    readers = []
    for first in range(0, len(symbols), 30):
        if first % 120 == 0:
            readers.append(asyncio.create_task(follow()))
        site.daemon.submit([notice("halt", symbol, at=site.clock()) for symbol in symbols[first : first + 30]])
        await asyncio.sleep(0)
    assert min(await asyncio.gather(*readers)) < view.seq


async def stalled_reader(site):
    """It has asked for the stream, and reads only its first bytes."""
    connection, loop = socket.socket(), asyncio.get_running_loop()
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    connection.setblocking(False)
    await loop.sock_connect(connection, ("127.0.0.1", int(site.url.rpartition(":")[2])))
    await loop.sock_sendall(connection, b"GET /v1/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
    assert b" 200 " in await loop.sock_recv(connection, 100)
    return connection


async def read_to_the_end(connection):
    with connection, suppress(ConnectionResetError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        while chunk := await asyncio.get_running_loop().sock_recv(connection, 1 << 20):
            yield chunk


async def test_a_breaker_comes_before_its_states_and_the_backlog_holds_a_whole_market_of_them(site):
    await site.list(many_symbols(497))
    async with site.events() as events:
        while (await anext(events))[0] != "synced":
            pass
        site.hear("market_wide", level=1)
        await site.idle()
        names = []
        while len(names) <= 500:
            name, _ = await anext(events)
            names += [name] * (name != "heartbeat")
    assert names == ["market"] + ["state"] * 500
    assert len((await site.get("/v1/state"))["states"]) == 500
    assert 5 * 13_000 * len(event_stream.event(b"state", site.daemon.view.state("AAPL"))) < event_stream.BACKLOG_BYTES


@pytest.mark.parametrize(
    ("module", "limit", "value"), [(event_stream, "BACKLOG_BYTES", 1 << 20), (replies, "WRITE_SECONDS", 0.3)]
)
async def test_a_stalled_reader_is_dropped_and_mqtt_goes_on(site, monkeypatch, module, limit, value):
    monkeypatch.setattr(replies, "WRITE_SECONDS", 1000)
    monkeypatch.setattr(module, limit, value)
    stalled = await stalled_reader(site)
    async with aiomqtt.Client("127.0.0.1", int(site.daemon.mqtt_url.rpartition(":")[2])) as subscriber:
        await subscriber.subscribe("halts/v1/state/AAPL", qos=1)
        for symbol in many_symbols(50):  # 10 MB, which is more than the kernel holds for a socket.
            site.daemon.submit([replace(notice("halt", symbol, at=site.clock()), source="s" * 200_000)])
            await asyncio.sleep(0.002)
        site.hear("halt", "AAPL")
        assert b'"status":"halted"' in (await anext(subscriber.messages)).payload
    await asyncio.sleep(0.3)
    assert b"AAPL" not in b"".join([chunk async for chunk in read_to_the_end(stalled)])

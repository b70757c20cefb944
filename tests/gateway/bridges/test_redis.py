"""The Redis output, read through its own look-up on a real server."""

import asyncio
import json
import time

import pytest
import redis
from msgspec.structs import replace

from gateway.bridges.mirror import Mirror, mirror
from gateway.bridges.redis import output as module
from gateway.bridges.redis.output import open_redis
from haltstate.venues import EXCHANGES_BY_NAME
from tests.support import until
from tests.support.buses import LiveFake, redis_server

KEYS = ("{halts}:live", "{halts}:state")


@pytest.fixture
def server(tmp_path):
    with redis_server(tmp_path) as server, redis.Redis(port=server.port, host="127.0.0.1") as server.reader:
        server.verdict = lambda *asked: json.loads(server.reader.fcall_ro("halts_verdict", 2, *KEYS, *asked))
        yield server


def stream(server):
    return [
        (entry[b"kind"].decode(), json.loads(entry[b"json"])) for _, entry in server.reader.xrange("{halts}:changes")
    ]


async def test_the_look_up_gives_the_clients_verdict_under_every_name_of_a_venue(server, monkeypatch):
    monkeypatch.setattr(module, "BATCH_ROWS", 2)
    halts = LiveFake(["A", "B", "BRK.B"], require_complete=True)
    steps = [
        lambda: halts.halt("A", venue="XNAS"),
        lambda: halts.halt("BRK.B", venue="EDGX"),
        lambda: halts.halt("B", venue="UBSA"),
        lambda: halts.halt("A"),
        halts.circuit_breaker,
        lambda: halts.resume("B"),
        halts.go_incomplete,
        halts.go_stale,
        halts.go_live,
    ]
    async with open_redis(server.url, "halts") as output:
        copy = Mirror(halts, output)
        with halts.watch(copy.touch):
            for step in steps:
                step()
                await copy.step()
                for symbol in ("A", "B", "BRK.B", "NOSUCH"):
                    for venue in [(), ("UBSA",), *zip(EXCHANGES_BY_NAME)]:
                        own = halts.verdict(symbol, *venue)
                        expected = {"may_trade": own.may_trade, "why": own.why, "complete": own.complete}
                        assert server.verdict(symbol, *venue) == expected, (symbol, venue)
    for venue in ("NYSE", "xnys", "", "XNYS "):
        with pytest.raises(redis.ResponseError, match="not a venue"):
            server.verdict("B", venue)


async def test_a_breaker_stops_everything_before_any_row_is_written_and_the_stream_tells_it_in_order(server):
    halts, seen = LiveFake(["A", "B"]), []
    async with open_redis(server.url, "halts") as output:
        copy, write = Mirror(halts, output), output.write

        async def watched_write(update):
            seen.append((server.verdict("A")["why"], json.loads(server.reader.hget(KEYS[1], "A"))["why"]))
            await write(update)

        with halts.watch(copy.touch):
            await copy.step()
            output.write = watched_write
            halts.circuit_breaker(2)
            await copy.step()
    assert seen == [("regulatory_halt", "ok")]
    entries = stream(server)
    assert [kind for kind, _ in entries] == ["market", "reset", "suspended", "market", "state", "state", "live"]
    assert entries[3][1]["breaker"]["reason"] == entries[4][1]["state"]["halt"]["reason"] == "market_wide_2"


@pytest.mark.parametrize(
    "mishap",
    [
        ("FLUSHALL",),
        ("DEL", "{halts}:state"),  # As an eviction would.
        ("SET", "{halts}:writer", "an older write, or another bridge's"),
        ("SET", "{halts}:changes", "not a stream"),
        ("CONFIG", "SET", "maxmemory", "1"),
    ],
)
async def test_a_write_that_cannot_be_trusted_ends_the_yes_and_the_opening(server, mishap):
    halts = LiveFake(["A", "B"])
    with pytest.raises(ConnectionError, match="Redis"):
        async with open_redis(server.url, "halts") as output:
            copy = Mirror(halts, output)
            with halts.watch(copy.touch):
                await copy.step()
                assert server.verdict("A")["may_trade"]
                server.reader.execute_command(*mishap)
                halts.halt("A")
                await copy.step()
    assert server.verdict("A")["why"] == server.verdict("B")["why"] == "stale"


async def test_what_an_earlier_bridge_stored_is_gone(server):
    for symbols in (["OLD", "A"], ["A"]):
        async with open_redis(server.url, "halts") as output:
            await Mirror(LiveFake(symbols), output).step()
    assert (server.verdict("A")["why"], server.verdict("OLD")["why"]) == ("ok", "unknown")


async def test_a_write_that_is_held_up_does_not_push_the_deadline(server):
    async with open_redis(server.url, "halts") as output:
        write = output.write

        async def held_up(update):
            server.reader.client_pause(300, all=False)  # Writes wait, and the question about the time does not.
            await write(replace(update, deadline=time.monotonic() + 0.25))

        output.write = held_up
        await Mirror(LiveFake(["A"]), output).step()
    assert server.reader.hexists(KEYS[1], "A") and server.verdict("A")["why"] == "stale"


async def test_a_bridge_can_be_stopped_just_after_its_server_has_died(server):
    bridge = asyncio.create_task(mirror(LiveFake(["A"]), lambda: open_redis(server.url, "halts")))
    await until(lambda: server.reader.exists("{halts}:changes") and stream(server)[-1][0] == "live")
    server.kill()
    bridge.cancel()
    await asyncio.wait([bridge], timeout=10)
    assert bridge.cancelled()


async def test_a_password_logs_in_and_a_wrong_one_is_not_quoted(server):
    server.reader.config_set("requirepass", "s3/cr3t")
    with pytest.raises(ConnectionError, match="password") as refused:
        async with open_redis(server.url.replace("//", "//:wr0ng@"), "halts"):
            pass
    assert "wr0ng" not in str(refused.value)
    async with open_redis(server.url.replace("//", "//:s3%2Fcr3t@"), "halts") as output:
        await Mirror(LiveFake(["A"]), output).step()
    assert server.verdict("A")["may_trade"]

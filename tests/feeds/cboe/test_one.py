import asyncio
from contextlib import asynccontextmanager

import pytest

from feeds.cboe.one import CboeOneDecoder
from feeds.cboe.one_session import OneSession
from feeds.market.times import HOUR, SECOND
from feeds.wire.channel import Channel
from gateway.registry import Registry
from tests.support import exchanges as x
from tests.support import free_udp_port, until
from tests.support.live import Site, send
from tests.support.notices import listed
from tests.support.wire import at, said

TEN = at("10:00")
ACCEPTED, SPIN_END = b"\3\2A", b"\6\xa1\x63\0\0\0"


def block(*messages, sequence=0):
    return x.pitch(sequence, messages, unit=0)


def state(notices, symbol):
    registry = Registry()
    for notice in (listed(symbol, "BATS"), *notices):
        registry.add(notice)
    return registry.state(symbol, TEN + HOUR)


@pytest.mark.parametrize("time", [TEN, 10 * HOUR], ids=["since 1970", "since midnight"])
@pytest.mark.parametrize("expanded", [False, True])
def test_each_book_speaks_for_itself(time, expanded):
    statuses = (x.one_status("AA", *each, time, expanded=expanded) for each in ("ZH", "XH", "XT", "YS"))
    notices = Channel(CboeOneDecoder("one")).receive(block(*statuses, sequence=9), TEN + SECOND)
    assert said(notices, "market") == ["halt BATS", "halt EDGX", "resume EDGX", "venue_halt BATY"]
    found = state(notices, "AA")
    assert (found.halt.started_at, found.halt.confirmed, list(found.venues)) == (TEN, True, ["BATY"])


def test_a_stream_reads_the_same_a_byte_at_a_time():
    spin = (x.one_status(*each, TEN - 6 * HOUR) for each in (("AA", "Z", "H"), ("BB", "Z", "S"), ("CC", "Z", "T")))
    data = block() + block(ACCEPTED) + block(*spin) + block(SPIN_END)
    data += block(x.one_quote("AA", TEN), x.one_status("AA", "Z", "T", TEN), sequence=100)
    whole, pieces = (OneSession(Channel(CboeOneDecoder("one")), TEN) for _ in range(2))
    notices = whole.feed(data, TEN)
    assert [notice for byte in data for notice in pieces.feed(bytes([byte]), TEN)] == notices
    assert said(notices, "symbol", "restated") == [
        *("halt AA True", "resume CC True", "venue_resume CC True", "venue_halt BB True", "resume AA False")
    ]


async def test_over_udp_bzx_marked_incomplete_takes_the_source_down():
    port = free_udp_port()
    async with Site(
        {"name": "one", "format": "cboe-one", "lines": [f"udp://127.0.0.1:{port}"]}, now=lambda: TEN
    ) as site:
        send(port, block(x.one_status("AA", "Z", "H", TEN), x.one_market_status("A", "E", TEN), sequence=5))
        await until(lambda: site.coverage("BATS")[0] == "official")
        send(port, block(x.one_market_status("Z", "I", TEN), sequence=7), block(sequence=8))
        await until(lambda: site.counters.packets == 3)
        assert (site.coverage("BATS")[0], site.health.problem) == ("none", "Cboe One marks BATS as incomplete")
        send(port, block(x.one_market_status("Z", "N", TEN), sequence=8))
        await until(lambda: site.coverage("BATS")[:2] == ("official", False))
    assert site.halted() == ["AA"]


@asynccontextmanager
async def served(tmp_path, password="s3cret"):
    """A site, and the connections that a server has accepted from it. The test writes what follows the login."""
    connections = []

    async def serve(reader, writer):
        right = await reader.readexactly(34) == block(b"\x1a\xa00001HALT  s3cret    \0\0\0\0")
        writer.write(block(ACCEPTED if right else b"\3\2N"))
        connections.append(writer)

    (tmp_path / "password").write_text(password)
    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        url = f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        login = {"url": url, "session_sub_id": "0001", "username": "HALT", "password_file": str(tmp_path / "password")}
        try:
            async with Site({"name": "one", "format": "cboe-one", "tcp": login}, now=lambda: TEN) as site:
                await until(lambda: connections)
                yield site, connections
        finally:
            for connection in connections:
                connection.close()


async def test_over_tcp_a_midday_start_learns_the_mornings_halt_and_a_loss_is_mended_by_a_new_spin(tmp_path):
    async with served(tmp_path) as (site, connections):
        connections[0].write(block(x.one_status("AA", "Z", "H", TEN - HOUR)))
        await until(site.halted)
        assert site.coverage("BATS")[0] == "none"
        connections[0].write(block(SPIN_END))
        await until(lambda: site.coverage("BATS")[:2] == ("official", True))
        assert not state(site.notices, "AA").tradable

        connections[0].write(block(x.one_status("AA", "?", "T", TEN), sequence=100))
        await until(lambda: len(connections) == 2)
        assert site.coverage("BATS")[:2] == ("none", False)
        connections[1].write(block(x.one_status("AA", "Z", "T", TEN), SPIN_END))
        await until(lambda: site.coverage("BATS")[:2] == ("official", True))
        assert state(site.notices, "AA").tradable


async def test_a_refused_login_says_why_without_the_password(tmp_path):
    async with served(tmp_path, "wr0ng") as (site, _):
        await until(lambda: "the username or the password is wrong" in site.health.problem)
        assert "wr0ng" not in site.health.problem


@pytest.mark.parametrize(
    ("data", "problem"), [(bytes(8), "does not speak Cboe One"), (x.pitch(5, [x.pitch_order()]), "carries pitch")]
)
async def test_another_protocol_gives_no_coverage(tmp_path, data, problem):
    async with served(tmp_path) as (site, connections):
        connections[0].write(data)
        await until(lambda: problem in site.health.problem)

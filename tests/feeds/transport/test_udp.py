import asyncio
import random
import socket
import sys
import time

import pytest

from feeds.market.times import SECOND, parse_time
from feeds.nasdaq.encode import itch_action, itch_directory, itch_order
from feeds.notice import Kind
from feeds.transport import udp
from feeds.transport.addresses import Line
from feeds.transport.batches import BATCH, read_batch, read_plainly
from feeds.utp.decoder import UtpDecoder
from feeds.utp.encode import utp_action, utp_control, utp_directory, utp_quote
from feeds.wire.encode import mold_packet
from gateway.registry import Registry
from tests.support import free_udp_port, until
from tests.support.live import RequestServer, Site, send

TEN = parse_time("2026-03-02 10:00")
SYMBOLS = ["AAPL", "LTRY", "MSFT", "NVDA", "SIRI", "TSLA"]


def source(*ports, format="utp", **keys):
    return {"name": "feed", "format": format, "lines": [f"udp://127.0.0.1:{port}" for port in ports], **keys}


def halt(sequence, symbol):
    return mold_packet(sequence, [utp_action(symbol, "H", TEN + sequence, "T1")])


def market_day(format, rng):
    action, filler, directory = {
        "utp": (utp_action, utp_quote, utp_directory),
        "itch": (itch_action, itch_order, itch_directory),
    }[format]
    messages, halted = [directory(symbol, TEN) for symbol in SYMBOLS], set()
    for step in range(1, 1500):
        symbol, at = rng.choice(SYMBOLS), TEN + 3 * step * SECOND
        if rng.random() < 0.1:
            halted ^= {symbol}
            messages.append(action(symbol, "H", at, "T1") if symbol in halted else action(symbol, "T", at))
        else:
            messages.append(filler(symbol, at))
    return messages


def line_traffic(messages, rng, faults):
    """Each line packs the messages in its own way."""
    packets, first = [], 0
    while first < len(messages):
        size = rng.randint(1, 8)
        packet = mold_packet(first + 1, messages[first : first + size])
        copies = 0 if rng.random() < 3 * faults else 2 if rng.random() < faults else 1
        packets += [(first + (rng.uniform(0, 40) if rng.random() < faults else 0), packet) for _ in range(copies)]
        first += size
    return [*packets, (len(messages) + 50, mold_packet(len(messages) + 1))]


async def halts_heard(format, messages, rng, faults):
    ports, now = (free_udp_port(), free_udp_port()), TEN + 2 * 3600 * SECOND
    offset = now - time.time_ns()
    async with (
        RequestServer(messages, ignores=lambda: rng.random() < faults) as server,
        Site(
            source(*ports, format=format, rerequest=[server.url], gap_timeout=10), now=lambda: time.time_ns() + offset
        ) as site,
    ):
        traffic = sorted((turn, port, packet) for port in ports for turn, packet in line_traffic(messages, rng, faults))
        for _, port, packet in traffic:
            send(port, packet)
            await asyncio.sleep(0)
        actions = sum(message[:1] == b"H" or message[1:3] == b"AH" for message in messages)
        await until(lambda: len(site.of_kind(Kind.HALT, Kind.RESUME)) >= actions)
        await until(lambda: len(site.of_kind(Kind.LISTING)) == len(SYMBOLS) and site.counters.packets >= len(traffic))
        assert len(site.of_kind(Kind.HALT, Kind.RESUME)) == actions
        assert site.health.healthy
        assert bool(server.requests) == bool(faults)
    registry = Registry()
    for notice in site.notices:
        registry.add(notice)
    halts = [halt for symbol in SYMBOLS for halt in registry.halts(symbol, now)]
    return [(h.symbol, h.reason, h.started_at, h.start_basis, h.ended_at, h.end_basis, h.confirmed) for h in halts]


@pytest.mark.parametrize(("format", "seed"), [("utp", 1), ("utp", 2), ("itch", 3), ("itch", 4)])
async def test_loss_duplication_and_reordering_on_two_lines_change_no_halt(format, seed):
    rng = random.Random(seed)
    messages = market_day(format, rng)
    clean = await halts_heard(format, messages, rng, faults=0)
    assert len(clean) > 50
    assert await halts_heard(format, messages, rng, faults=0.1) == clean


async def test_the_minimal_source_gives_coverage_once_it_is_heard():
    port = free_udp_port()
    async with Site(source(port)) as site:
        send(port, b"", b"noise")
        await until(lambda: site.counters.errors == 2)
        assert site.coverage() == ("none", False)
        send(port, mold_packet(1, [utp_control("I", TEN)]), halt(2, "ZVZZT"))
        await until(site.halted)
        assert site.coverage() == ("official", True)
        assert site.coverage("XNYS") == ("none", False)


async def test_a_halt_beyond_a_gap_passes_at_once_and_the_gap_is_journaled():
    port = free_udp_port()
    async with Site(source(port, gap_timeout=0.05)) as site:
        send(port, mold_packet(1, [utp_control("I", TEN)]))
        await until(lambda: site.coverage() == ("official", True))
        send(port, halt(5, "LATE"))
        await until(lambda: len(site.of_kind(Kind.SOURCE_UP)) == 2)
        assert site.health.problem == "unfilled gap: messages 2 to 4"
        assert site.coverage() == ("official", False)
    kinds = [notice.kind for notice in site.notices]
    assert kinds.index(Kind.HALT) < kinds.index(Kind.SOURCE_DOWN)
    assert site.of_kind(Kind.SOURCE_DOWN)[0].at <= site.of_kind(Kind.HALT)[0].received_at


async def test_a_gap_found_after_a_stall_is_dated_from_before_the_stall():
    port, clock = free_udp_port(), [TEN]
    async with Site(source(port, silence=0), now=lambda: clock[0]) as site:
        send(port, halt(1, "ONE"), halt(5, "TWO"))
        clock[0] += 60 * SECOND
        await until(lambda: len(site.halted()) == 2)
        clock[0] += 3 * SECOND
        await until(lambda: site.of_kind(Kind.SOURCE_DOWN))
    assert site.of_kind(Kind.SOURCE_DOWN)[0].at == TEN - SECOND


async def test_what_was_sent_during_a_restart_is_requested_from_the_server_that_answers():
    port, messages = free_udp_port(), [utp_action(symbol, "H", TEN, "T1") for symbol in SYMBOLS]
    with socket.socket(type=socket.SOCK_DGRAM) as closed:  # Bound, so nobody else gets the port, yet it refuses.
        closed.bind(("127.0.0.1", 0))
        closed.connect(closed.getsockname())
        async with RequestServer(messages) as server:
            site = Site(
                source(port, rerequest=[f"udp://127.0.0.1:{closed.getsockname()[1]}", server.url], gap_timeout=10)
            )
            async with site:
                send(port, mold_packet(1, messages[:2]))
                await until(site.halted)
            async with site:
                send(port, mold_packet(7))
                await until(lambda: site.coverage()[0] == "official")
                assert site.halted() == SYMBOLS
                assert server.requests[0] == (3, 4)
                assert site.counters.errors >= 1
                assert site.health.healthy


async def test_a_taken_port_stops_only_its_own_line_and_is_tried_again():
    spare = free_udp_port()
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 0))
        port = holder.getsockname()[1]
        async with Site(source(port), source(port, spare, name="two-lines")) as site:
            assert site.health.problem.lower() == f"cannot listen on 127.0.0.1:{port}: address already in use"
            send(spare, halt(1, "SPARE"))
            await until(site.halted)
            holder.close()
            await until(lambda: send(port, halt(1, "BACK")) or site.health.healthy)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts a socket's drops")
async def test_kernel_drops_are_counted_and_raise_the_alarm(monkeypatch):
    monkeypatch.setattr(udp, "RECEIVE_BUFFER_BYTES", 4096)
    port = free_udp_port()
    async with Site(source(port)) as site:
        send(port, *[mold_packet(1)] * 200)
        await until(lambda: site.of_kind(Kind.SOURCE_DOWN))
        assert site.counters.kernel_drops == 200 - site.counters.packets > 0
        assert "the kernel dropped" in site.health.problem


@pytest.mark.parametrize("read", [read_batch, read_plainly], ids=["fastest", "plain"])
def test_a_backlog_is_read_whole_in_order_and_in_bounded_batches(read):
    port, packets = free_udp_port(), [b"", b"x" * 9000, *(b"%d" % number for number in range(BATCH))]
    with udp.listen(Line.parse(f"udp://127.0.0.1:{port}")) as sock:
        send(port, *packets)
        assert [read(sock), read(sock), read(sock)] == [packets[:BATCH], packets[BATCH:], []]


@pytest.mark.skipif(sys.platform != "linux", reason="needs a second loopback address")
async def test_a_unicast_line_with_a_source_ignores_other_senders():
    port = free_udp_port()
    async with Site({**source(), "lines": [f"udp://127.0.0.1:{port}?source=127.0.0.2"]}) as site:
        send(port, halt(1, "OTHER"))
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.bind(("127.0.0.2", 0))
            sender.sendto(halt(1, "RIGHT"), ("127.0.0.1", port))
        await until(site.halted)
        assert site.halted() == ["RIGHT"]


async def test_a_fault_in_the_decoder_costs_one_packet_and_is_reported(monkeypatch):
    decode = UtpDecoder.decode
    monkeypatch.setattr(UtpDecoder, "decode", lambda self, *args: {}[0] if b"BUG" in args[0] else decode(self, *args))
    port = free_udp_port()
    async with Site(source(port)) as site:
        send(port, halt(1, "ONE"), halt(2, "BUG"), halt(3, "TWO"))
        await until(lambda: site.halted() == ["ONE", "TWO"])
        assert "the decoder failed" in site.health.problem

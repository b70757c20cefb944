import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from nasdaq_protocols import soup
from structlog.testing import capture_logs

from feeds.market.times import HOUR, MINUTE, SECOND, parse_time
from feeds.nasdaq.encode import itch_action, itch_directory, itch_order
from feeds.notice import Kind
from feeds.transport import soup as client
from feeds.transport.soup import SoupReader
from feeds.utp.encode import utp_action, utp_directory, utp_end_of_snapshot
from feeds.wire.encode import mold_packet
from gateway.registry import Registry
from tests.support import free_udp_port, until
from tests.support.live import Site, SoupServer, send

TEN = parse_time("2026-03-02 10:00")


def ticking_from(start):
    offset = start - time.time_ns()
    return lambda: time.time_ns() + offset


def halt(symbol, at=TEN):
    return itch_action(symbol, "H", at, "T1")


def stream_site(server, folder, password=None):
    return Site({"name": "itch", "format": "itch", "soup": server.login(folder, password)}, now=lambda: TEN)


def wire(*packets):
    return b"".join(packet.to_bytes()[1] for packet in packets)


@pytest.mark.parametrize("size", [1, 2, 7, 1000])
def test_packets_need_not_line_up_with_reads(size):
    data = wire(
        soup.Debug("hello"),
        soup.LoginAccepted("DAY1", 41),
        soup.SequencedData(b"H1"),
        soup.ServerHeartbeat(),
        soup.SequencedData(b"A" * 300),
        soup.SequencedData(b""),
        soup.SequencedData(b"H2"),
        soup.EndOfSession(),
    )
    reader = SoupReader(b"H")
    messages = [message for at in range(0, len(data), size) for message in reader.feed(data[at : at + size])]
    assert messages == [b"H1", b"H2"]
    assert (reader.session, reader.next, reader.heartbeats, reader.ended, reader.damage) == ("DAY1", 45, 1, True, None)


@given(st.integers(0, 70), st.binary(max_size=20))
def test_damage_keeps_the_messages_before_it_and_never_raises(cut, noise):
    data = wire(soup.LoginAccepted("DAY1", 1), *[soup.SequencedData(b"H" * 7)] * 4)
    assert len(SoupReader().feed(data[:cut] + noise)) >= (cut - 33) // 10


def test_another_protocol_is_recognised_at_once():
    reader = SoupReader()
    reader.feed(b"HTTP/1.1 400 Bad Request\r\n")
    assert reader.damage


async def test_it_resumes_from_the_next_number_after_a_break_and_after_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(client, "HEARTBEAT_SECONDS", 0.02)
    async with SoupServer([halt("ONE"), itch_order("ONE", TEN)]) as server:
        site = stream_site(server, tmp_path)
        async with site:
            await until(lambda: server.heartbeats and site.counters.messages == 2)
            assert site.coverage()[0] == "official"
            server.messages.append(halt("TWO"))
            await server.hang_up()
            await until(lambda: len(site.halted()) == 2)
        server.messages.append(halt("THREE"))
        async with site:
            await until(lambda: len(site.halted()) == 3)
            assert site.health.healthy
    assert site.halted() == ["ONE", "TWO", "THREE"]
    positions = [notice.position for notice in site.of_kind(Kind.HALT)]
    assert [(each.numbering, each.sequence) for each in positions] == [(positions[0].numbering, n) for n in (1, 3, 4)]
    assert server.logins == [("", 1), ("DAY1", 3), ("DAY1", 4)]
    assert server.url.removeprefix("tcp://") in site.of_kind(Kind.SOURCE_DOWN)[0].note


@pytest.mark.parametrize("sent_at", [TEN - 12 * HOUR, TEN - HOUR])
async def test_a_replay_that_stalls_before_the_open_has_not_caught_up(tmp_path, sent_at):
    async with SoupServer([halt("OLD", sent_at)]) as server, stream_site(server, tmp_path) as site:
        await until(site.halted)
        packets = site.counters.packets
        await server.clients[0].send_heartbeat()
        await until(lambda: site.counters.packets > packets)
        server.clients[0].send_seq_msg(halt("NEXT", TEN - MINUTE))
        await until(lambda: len(site.halted()) == 2)
        assert site.coverage()[0] == "none"


async def test_it_gives_no_coverage_while_it_replays_the_day(tmp_path):
    async with SoupServer([halt("OLD", TEN - MINUTE)]) as server, stream_site(server, tmp_path) as site:
        await until(site.halted)
        assert (site.coverage()[0], site.health.problem) == ("none", "catching up from message 1")
        await server.clients[0].send_heartbeat()
        await until(lambda: site.coverage()[0] == "official")


@pytest.mark.parametrize(
    ("session", "oldest", "problem"),
    [("DAY2", 1, "the end of session DAY1 was missed"), ("DAY1", 4, "unfilled gap: messages 2 to 3")],
)
async def test_what_the_server_no_longer_has_is_reported_lost(tmp_path, session, oldest, problem):
    async with SoupServer([halt("ONE")]) as server, stream_site(server, tmp_path) as site:
        await until(site.halted)
        server.session, server.oldest, server.messages = session, oldest, [halt("NEW")] * oldest
        await server.hang_up()
        await until(lambda: site.halted() == ["ONE", "NEW"])
        assert site.health.problem == problem
        old, new = site.of_kind(Kind.HALT)
        assert old.position < new.position


async def test_an_ended_session_is_not_replayed_and_the_next_is_no_gap(tmp_path):
    async with SoupServer([halt("ONE")]) as server, stream_site(server, tmp_path) as site:
        await until(site.halted)
        server.clients[0].end_session()
        await until(lambda: "has not begun" in (site.health.problem or ""))
        server.session, server.messages = "DAY2", [halt("TWO")]
        await until(lambda: site.health.healthy and len(site.halted()) > 1)
    assert site.halted() == ["ONE", "TWO"]


async def test_a_refused_login_is_said_plainly_and_without_the_password(tmp_path):
    with capture_logs() as logs:
        async with SoupServer([]) as server, stream_site(server, tmp_path, "wr0ng") as site:
            await until(lambda: "refused the login" in site.health.problem)
    assert "refused the login" in str(logs)
    assert "wr0ng" not in str(logs) + repr(site.settings[0].soup.account())


async def test_a_server_that_says_nothing_is_given_up(tmp_path, monkeypatch):
    monkeypatch.setattr(client, "TIMEOUT_SECONDS", 0.2)
    async with SoupServer([]) as server, stream_site(server, tmp_path) as site:
        await until(lambda: "has said nothing" in (site.health.problem or ""))


def snapshot(format, halted, at, next=9):
    symbols = ["AAPL", "LTRY", "MSFT"]
    if format == "utp":
        actions = [utp_action(symbol, "H", at, "T1") for symbol in halted]
        end = utp_end_of_snapshot(next - 1, TEN + 2 * HOUR)  # Stamped before a request, it would show a lag.
        return [*(utp_directory(symbol, at) for symbol in symbols), *actions, end]
    actions = [itch_action(symbol, "H" if symbol in halted else "T", at) for symbol in symbols]
    directory = [itch_directory(symbol, at) for symbol in symbols]
    return [*directory, *actions, itch_order("AAPL", at), b"G%20d" % next]


def snapshot_site(format, server, folder, port, now):
    table = {"lines": [f"udp://127.0.0.1:{port}"], "snapshot": server.login(folder), "gap_timeout": 0.05, "silence": 0}
    return Site({"name": "feed", "format": format, **table}, now=now)


def not_trading(site):
    registry = Registry()
    for notice in site.notices:
        registry.add(notice)
    return [symbol for symbol in sorted(registry.symbols()) if not registry.state(symbol, site.now()).tradable]


@pytest.mark.parametrize("format", ["utp", "itch"])
async def test_a_snapshot_is_fetched_at_the_start_and_mends_an_unfilled_gap(tmp_path, format):
    port, clock = free_udp_port(), [ticking_from(TEN)]
    async with (
        SoupServer(snapshot(format, ["LTRY"], TEN - HOUR)) as server,
        snapshot_site(format, server, tmp_path, port, lambda: clock[0]()) as site,
    ):
        send(port, mold_packet(9))
        await until(lambda: site.coverage() == ("official", True))
        assert not_trading(site) == ["LTRY"]
        assert all(notice.restated for notice in site.notices if notice.symbol)

        clock[0] = ticking_from(TEN + HOUR)
        server.messages = snapshot(format, ["MSFT"], TEN + HOUR - 10 * SECOND, next=20)
        send(port, mold_packet(20))
        await until(lambda: site.counters.unfilled_gaps and site.coverage() == ("official", True))
        assert not_trading(site) == ["MSFT"]
        assert not site.health.healthy
    assert server.logins == [("", 1), ("", 1)]


async def test_a_snapshot_that_breaks_off_clears_nothing_and_is_fetched_again(tmp_path):
    port, whole = free_udp_port(), snapshot("utp", ["LTRY"], TEN)
    async with (
        SoupServer(whole[:3]) as server,
        snapshot_site("utp", server, tmp_path, port, ticking_from(TEN)) as site,
    ):
        send(port, mold_packet(9))
        await until(lambda: server.logins)
        server.messages = whole
        await server.hang_up()
        await until(lambda: site.counters.errors)
        await until(lambda: site.coverage() == ("official", False))
        assert not site.of_kind(Kind.RESUME)
        await until(lambda: site.coverage() == ("official", True))
        assert not_trading(site) == ["LTRY"]

import asyncio
import json
from functools import partial

import pytest
from structlog.testing import capture_logs

from feeds.market.times import DAY, HOUR, MINUTE
from feeds.nasdaq.encode import itch_event
from feeds.notice import Kind, Notice, Via
from feeds.transport import snapshot, snapshot_request
from feeds.transport.quota import Quota
from gateway.registry import Registry
from tests.support import exchanges as x
from tests.support import until
from tests.support.daemon import Clock, daemon
from tests.support.live import Site, send, settings
from tests.support.notices import listed
from tests.support.snapshot_servers import MARKETS, SYMBOLS, Cboe, Glimpse, Iex, Memx, Pillar, Uqdf, Utdf


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    monkeypatch.setattr(snapshot, "CHECK_SECONDS", 0.002)
    monkeypatch.setattr(snapshot, "FIRST_RETRY_SECONDS", 0.01)


@pytest.fixture
def noon():
    return Clock("12:00")


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(each)}" for key, each in value.items()) + "}"
    return json.dumps(value)


def states(site):
    registry = Registry()
    for notice in site.notices:
        registry.add(notice)
    return {symbol: registry.state(symbol, site.now() + MINUTE) for symbol in SYMBOLS}


def halted(site):
    return [symbol for symbol, state in states(site).items() if state.halt]


def is_complete(site, market):
    return site.coverage(market.listing_market)[1]


def errors(logs):
    return " ".join(entry["why"] for entry in logs if entry["event"] == "source error")


@pytest.mark.parametrize("kind", MARKETS)
async def test_a_daemon_started_at_midday_learns_the_state_and_live_messages_win_the_race(tmp_path, noon, kind):
    async with kind(noon, halted=("MORN", "RRES")) as market:
        market.release.clear()
        source = "[[source]]\n" + "".join(f"{key} = {toml(each)}\n" for key, each in market.table(tmp_path).items())
        async with daemon(tmp_path, source, clock=noon) as gateway:

            def coverage():
                return gateway.heartbeat().coverage[market.listing_market]

            await until(market.asked.is_set)
            market.act("RHLT", halt=True)
            market.act("RRES", halt=False)
            if kind in (Pillar, Memx):  # Their live messages wait for the snapshot's names.
                await until(lambda: "no mapping has named" in str(gateway.heartbeat().sources["feed"].problem))
            else:
                await until(lambda: gateway.view.state("RHLT").halt)
            assert coverage().level == "none"  # Rule G4.

            market.release.set()
            await until(lambda: coverage().complete and coverage().level != "none" and gateway.view.settled)
            assert [symbol for symbol in SYMBOLS if gateway.view.state(symbol).halt] == ["MORN", "RHLT"]
            assert not any(gateway.view.state(symbol).venues for symbol in SYMBOLS)
            assert gateway.view.state("RHLT").halt.start_basis != "first_seen"

            noon.set("12:05")
            market.act("MORN", halt=False)
            market.act("RHLT", halt=False)
            await until(lambda: not any(gateway.view.state(symbol).halt for symbol in SYMBOLS))
        assert market.connections == 1


@pytest.mark.parametrize("kind", MARKETS)
async def test_a_halt_and_a_resume_lost_in_a_gap_are_learnt(tmp_path, noon, kind):
    async with kind(noon, halted=()) as market, Site(market.table(tmp_path) | {"silence": 0}, now=noon) as site:
        await until(lambda: is_complete(site, market))
        noon.set("12:01")
        market.act("MORN", halt=True)
        await until(lambda: halted(site) == ["MORN"])
        noon.set("12:10")
        market.act("MORN", halt=False, lost=True)
        market.act("RHLT", halt=True, lost=True)
        await until(lambda: site.counters.unfilled_gaps and is_complete(site, market))
        assert halted(site) == ["RHLT"]


@pytest.mark.parametrize("kind", MARKETS)
async def test_one_that_breaks_off_may_halt_but_resumes_nothing(tmp_path, noon, kind):
    async with kind(noon) as market:
        market.cut = True
        async with Site(market.table(tmp_path), now=noon) as site:
            await until(lambda: market.connections > 1 and site.coverage(market.listing_market)[0] != "none")
            assert (halted(site), site.of_kind(Kind.RESUME), is_complete(site, market)) == (["MORN"], [], False)
            market.cut = False
            await until(lambda: is_complete(site, market))


@pytest.mark.parametrize("kind", [Uqdf, Glimpse, Pillar, Cboe, Iex, Memx])
@pytest.mark.parametrize(("lag", "why"), [(9000, "is behind the live feed"), (-9000, "is it this channel's?")])
async def test_one_that_does_not_meet_the_live_messages_completes_nothing(tmp_path, noon, monkeypatch, kind, lag, why):
    monkeypatch.setattr(snapshot, "CATCH_UP_SECONDS", 0)
    async with kind(noon) as market:
        market.lag = lag
        with capture_logs() as logs:
            async with Site(market.table(tmp_path), now=noon) as site:
                await until(lambda: market.connections > 1)
                assert (site.of_kind(Kind.RESUME), is_complete(site, market)) == ([], False)
        assert why in errors(logs)
        assert all(halt.position is None for halt in site.of_kind(Kind.HALT)) == (lag < 0)


@pytest.mark.parametrize("kind", [Utdf, Glimpse, Pillar, Cboe, Iex, Memx])
async def test_the_second_server_is_asked_when_the_first_speaks_another_protocol(tmp_path, noon, monkeypatch, kind):
    monkeypatch.setattr(snapshot_request, "HEARTBEAT_SECONDS", 0.01)

    async def web(reader, writer):
        writer.write(b"HTTP/1.1 400 Bad Request\r\n\r\n")
        writer.close()

    async with await asyncio.start_server(web, "127.0.0.1", 0) as first, kind(noon) as market:
        url = f"tcp://127.0.0.1:{first.sockets[0].getsockname()[1]}"
        async with Site(market.table(tmp_path, before=[url]), now=noon) as site:
            await until(lambda: is_complete(site, market))
            assert (halted(site), site.counters.errors) == (["MORN"], 1)


@pytest.mark.parametrize("kind", [Utdf, Pillar, Cboe, Iex, Memx])
async def test_a_refusal_is_explained_without_the_credentials(tmp_path, noon, kind):
    with capture_logs() as logs:
        async with kind(noon) as market, Site(market.table(tmp_path, secret="wr0ng"), now=noon) as site:
            await until(lambda: site.counters.errors and site.coverage(market.listing_market)[0] != "none")
            if kind is not Utdf:
                await asyncio.sleep(5 * snapshot.FIRST_RETRY_SECONDS)
                assert market.connections == 1
                noon.set("13:01")
            await until(lambda: market.connections > 1)
    assert f"{market.url.removeprefix('tcp://')} declined: " in errors(logs)
    assert "wr0ng" not in str(logs) + str(site.notices) + repr(site.settings[0].snapshot_service())


async def test_a_server_that_stalls_is_given_up(tmp_path, noon, monkeypatch):
    monkeypatch.setattr(snapshot_request, "HEARTBEAT_SECONDS", 0.01)
    monkeypatch.setattr(snapshot_request, "STALL_SECONDS", 0.1)
    with capture_logs() as logs:
        async with Cboe(noon) as market:
            market.release.clear()
            async with Site(market.table(tmp_path), now=noon) as site:
                await until(lambda: site.counters.errors)
    assert "took too long" in errors(logs)


async def test_the_quota_outlives_a_restart_and_is_shared_by_a_logins_channels(tmp_path, noon):
    async with Iex(noon) as market, Iex(noon) as other:
        tables = [market.table(tmp_path, daily_limit=2), other.table(tmp_path, daily_limit=2) | {"name": "other"}]
        site = Site(*tables, now=noon)
        async with site:
            await until(lambda: len(site.of_kind(Kind.HALT)) == 2)
        with capture_logs() as logs:
            async with site:
                await until(lambda: site.counters.errors > 2)
                assert (market.connections, other.connections) == (1, 1)
                noon.set("2026-03-03 12:01")
                await until(lambda: market.connections + other.connections == 4)
    assert "to keep within 2 requests a day" in errors(logs)


@pytest.mark.parametrize("limit", [1, 8, 99, 166])
def test_no_24_hours_hold_more_than_the_limit_and_a_bad_morning_leaves_some(limit):
    quota, made = Quota(), []
    for now in range(DAY, 3 * DAY, MINUTE):
        if quota.next_at(limit, now) <= now:
            quota.add([now], now)
            made.append(now)
    assert all(later - earlier >= DAY for earlier, later in zip(made, made[limit:], strict=False))
    assert limit < 8 or any(DAY + 8 * HOUR < at < DAY + 12 * HOUR for at in made)


@pytest.mark.parametrize(
    ("kind", "worker", "asked", "limit"),
    [(Utdf, False, None, 999), (Utdf, True, None, 166), (Utdf, False, 5000, 999), (Pillar, False, None, 99)],
)
async def test_the_limit_is_never_above_the_services(tmp_path, noon, kind, worker, asked, limit):
    async with kind(noon) as market:
        table = market.table(tmp_path, daily_limit=asked) | {"worker": worker}
    assert settings(**table).snapshot_service().daily_limit == limit


async def test_memx_halts_a_symbol_with_no_status_on_its_own_book(tmp_path, noon):
    async with Memx(noon) as market:
        market.suspended = ["FINE"]
        async with Site(market.table(tmp_path), now=noon) as site:
            await until(lambda: is_complete(site, market))
            assert (list(states(site)["FINE"].venues), halted(site)) == (["MEMX"], ["MORN"])
            market.act("FINE", halt=False)
            await until(lambda: not states(site)["FINE"].venues)


async def test_a_symbol_that_has_left_the_spin_is_suspended_on_cboe(tmp_path, noon):
    async with Cboe(noon) as market, Site(market.table(tmp_path) | {"silence": 0}, now=noon) as site:
        await until(lambda: is_complete(site, market))
        noon.set("12:10")
        market.suspended = ["FINE"]
        market.publish([x.pitch_status("FINE", "S", noon())], lost=True)
        await until(lambda: site.counters.unfilled_gaps and is_complete(site, market))
        assert {symbol: list(state.venues) for symbol, state in states(site).items() if state.venues} == {
            "FINE": ["BATS"]
        }
        market.act("FINE", halt=False)
        await until(lambda: not states(site)["FINE"].venues)


async def test_a_unit_with_no_spin_server_keeps_the_source_incomplete(tmp_path, noon):
    with capture_logs() as logs:
        async with Cboe(noon) as market:
            market.release.clear()
            async with Site(market.table(tmp_path), now=noon) as site:
                await until(market.asked.is_set)
                send(market.port, x.pitch(500, [x.pitch_time(noon())], unit=2))
                await until(lambda: site.counters.messages)
                market.release.set()
                await until(lambda: site.counters.errors and halted(site))
                assert not is_complete(site, market)
    assert "unit 2 is heard but has no server" in errors(logs)


async def test_glimpse_is_read_in_the_layout_of_itch_5_2(tmp_path, noon):
    class Newer(Glimpse):
        def snapshot(self, *taken):
            return [b"\2" + message for message in super().snapshot(*taken)]

    async with Newer(noon) as market, Site(market.table(tmp_path), now=noon) as site:
        await until(lambda: is_complete(site, market))
        assert halted(site) == ["MORN"]


async def test_a_server_that_fails_does_not_spoil_the_mornings_spin(tmp_path, noon):
    async with Iex(noon) as market:
        market.cut = True
        async with Site(market.table(tmp_path), now=noon) as site:
            market.publish([x.iex_event("O", noon())])
            await until(lambda: site.counters.errors)
            market.publish([x.iex_event("S", noon())])
            await until(lambda: is_complete(site, market))


async def test_half_a_glimpse_is_not_the_start_of_a_whole_spin(tmp_path, noon):
    async with Glimpse(noon) as market:
        market.cut = True
        async with Site(market.table(tmp_path, daily_limit=1), now=noon) as site:
            await until(lambda: site.counters.errors)
            market.publish([itch_event("S", noon()), *market.status("RHLT", True, noon())])
            await until(lambda: "RHLT" in halted(site))
            assert not is_complete(site, market)


@pytest.mark.parametrize("status", "ACDGX")
async def test_a_refresh_that_cannot_show_a_symbols_halt_completes_nothing(tmp_path, noon, status):
    class Restricted(Pillar):
        def status(self, symbol, halt, at):
            return [x.pillar_status(1, status, "~", at)] if symbol == "FINE" else super().status(symbol, halt, at)

    with capture_logs() as logs:
        async with Restricted(noon) as market, Site(market.table(tmp_path), now=noon) as site:
            await until(lambda: site.coverage("XNYS")[0] == "official")
            assert (halted(site), is_complete(site, market), site.health.healthy) == (["MORN"], False, True)
    assert "FINE" in errors(logs)


async def test_bqts_refresh_gives_each_markets_own_status(tmp_path, noon, monkeypatch):
    class Bqt(Pillar):
        def status(self, symbol, halt, at):
            codes = {1: "4D" if halt else "5~", 3: "66" if symbol == "FINE" else "O~"}
            return [x.pillar_status(SYMBOLS.index(symbol) + 1, *each, at, market_id=id) for id, each in codes.items()]

    monkeypatch.setattr(x, "pillar_mapping", partial(x.pillar_mapping, market_id=0))
    async with Bqt(noon) as market, Site(market.table(tmp_path) | {"bqt": True}, now=noon) as site:
        await until(lambda: site.coverage("ARCX") == ("official", True))
        assert (halted(site), list(states(site)["FINE"].venues)) == (["MORN"], ["ARCX"])
        noon.set("12:05")
        market.act("MORN", halt=False)
        await until(lambda: not halted(site))


@pytest.mark.parametrize("kind", [Glimpse, Pillar, Cboe, Iex])
async def test_a_slow_snapshot_does_not_end_a_halt_that_the_sip_declared_meanwhile(tmp_path, noon, kind):
    async with kind(noon, halted=()) as market:
        market.release.clear()
        async with Site(market.table(tmp_path) | {"silence": 0}, now=noon) as site:
            await until(market.asked.is_set)
            now, mic = noon(), market.listing_market
            times = {"at": now, "sent_at": now, "received_at": now}
            halt = Notice(source="sip", via=Via.SIP, market=mic, kind=Kind.HALT, symbol="RHLT", **times)
            site.notices += [listed("RHLT", mic), halt]
            noon.set("12:00:10")
            market.release.set()
            await until(lambda: is_complete(site, market))
            assert halted(site) == ["RHLT"]


async def test_on_utdf_a_snap_shot_from_before_the_join_completes_nothing(tmp_path, noon):
    class Lagging(Utdf):
        def snapshot(self, as_of, states):
            return super().snapshot(as_of, [(symbol, halt, at - MINUTE) for symbol, halt, at in states])

    with capture_logs() as logs:
        async with Lagging(noon) as market, Site(market.table(tmp_path), now=noon) as site:
            await until(lambda: market.connections > 1 or is_complete(site, market))
            assert (site.of_kind(Kind.RESUME), is_complete(site, market)) == ([], False)
    assert "is behind the live feed" in errors(logs)


async def test_on_utdf_another_channels_snap_shot_completes_nothing(tmp_path, noon):
    with capture_logs() as logs:
        async with Utdf(noon) as market, Site(market.table(tmp_path) | {"symbols": "A-CD"}, now=noon) as site:
            await until(lambda: market.connections > 1 or site.of_kind(Kind.RESUME))
            assert not site.of_kind(Kind.RESUME, Kind.SOURCE_COMPLETE)
    assert "no symbol of A-CD" in errors(logs)

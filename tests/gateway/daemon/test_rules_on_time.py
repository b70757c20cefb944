"""Rule-driven changes in the running daemon, on a clock that the test sets."""

from feeds.market.times import MILLISECOND
from haltstate import HaltClient
from tests.support import until
from tests.support.daemon import Clock, daemon
from tests.support.notices import at, listed, says


async def test_a_breaker_releases_its_symbols_with_no_notice(tmp_path):
    clock = Clock("10:00")
    async with daemon(tmp_path, clock=clock) as running, HaltClient(running.mqtt_url) as client:
        running.submit([listed(), says("utp", "market_wide", "10:00", level=1)])
        await until(lambda: client.state("AAAA").status == "halted")
        clock.set(at("10:30") - 300 * MILLISECOND)
        await until(lambda: client.state("AAAA").tradable)
        state = client.state("AAAA")
    assert (state.last_halt.ended_at, state.last_halt.end_basis) == (at("10:30"), "rule")
    assert state.updated_at >= at("10:30")


async def test_what_fell_due_while_the_gateway_was_down_is_caught_up(tmp_path):
    async with daemon(tmp_path, clock=Clock("08:00")) as running:
        running.submit(
            [
                listed(),
                listed("LATER"),
                says("itch", "halt", "08:00", reason="sip_halt"),
                says("itch", "resume_time", "08:00", until="08:30"),
                says("itch", "halt", "08:45", "LATER", sent_at="08:00", reason="news_pending"),
            ]
        )
        assert [running.view.state(symbol).tradable for symbol in ("AAAA", "LATER")] == [False, True]
    async with daemon(tmp_path, clock=Clock("09:00")) as running, HaltClient(running.mqtt_url) as client:
        assert [client.state(symbol).tradable for symbol in ("AAAA", "LATER")] == [True, False]
        ended, begun = running.view.state("AAAA").last_halt, client.state("LATER").halt
    assert (ended.ended_at, ended.end_basis, begun.started_at) == (at("08:30"), "rule", at("08:45"))

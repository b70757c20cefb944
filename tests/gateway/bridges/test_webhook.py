"""The webhook output, against a server on loopback."""

import json
from contextlib import asynccontextmanager

import pytest
from aiohttp import web
from structlog.testing import capture_logs

from gateway.bridges.output import Row, Update
from gateway.bridges.webhook import output as module
from gateway.bridges.webhook.alerts import Alerts, Told
from gateway.bridges.webhook.output import Webhook
from gateway.bridges.webhook.wording import in_words
from haltstate import MarketState, SymbolState, Timestamp, VenueBlock
from tests.faults.rig import meanwhile, symbols
from tests.support import until
from tests.support.buses import LiveFake, webhook_server


@pytest.fixture
async def hook(monkeypatch):
    monkeypatch.setattr(module, "CHAT_PAUSE_SECONDS", 0)
    monkeypatch.setattr(module, "FIRST_RETRY_SECONDS", 0.01)
    async with webhook_server() as hook:
        yield hook


def alerts(post):
    fields = ("kind", "symbol", "market", "venue")
    return [" ".join(filter(None, map(each.get, fields))) for each in json.loads(post)["alerts"]]


@asynccontextmanager
async def posting(hook, halts, watchlist=(), body_format="json"):
    """Gives a function that waits for the next post, and checks that there was only one."""

    async def next_post():
        await until(lambda: hook.posts)
        [post] = hook.posts
        hook.posts.clear()
        return alerts(post) if body_format == "json" else post

    async with meanwhile(Webhook(hook.url, body_format, watchlist).serve(halts)):
        yield next_post


async def test_each_halt_and_resume_of_the_watchlist_is_told_once(hook):
    halts = LiveFake(["A", "B", "OTHER"])
    halts.halt("B")
    async with posting(hook, halts, ["A", "B", "TYPO"]) as next_post:
        assert await next_post() == ["watching", "unknown_symbol TYPO", "halted B"]
        halts.halt("OTHER")
        halts.halt("B", venue="XNYS")
        halts.halt("A")
        assert await next_post() == ["halted A", "venue_halted B XNYS"]
        halts.resume("A")
        halts.halt("A", "luld_pause")
        halts.resume("B")
        assert await next_post() == ["halted A", "resumed B"]
        halts.go_stale()
        assert await next_post() == ["gateway_lost"]
        halts.halt("B")
        halts.go_live()
        assert await next_post() == ["gateway_back", "halted B"]
    assert alerts(*hook.posts) == ["bridge_stopped"]


async def test_a_breaker_is_one_alert_and_so_is_its_end(hook):
    halts = LiveFake(["A", *symbols(200)])
    halts.halt("A")
    async with posting(hook, halts) as next_post:
        await next_post()
        for level in (1, 2):
            halts.circuit_breaker(level)
            assert await next_post() == ["market_halted *"]
        halts.circuit_breaker(None)
        assert await next_post() == ["market_halt_ended *"]
        halts.resume("A")
        assert await next_post() == ["resumed A"]


def test_an_operational_halt_is_told_and_that_of_a_whole_venue_only_once():
    own, whole = (VenueBlock("operational_halt", Timestamp(at)) for at in (1, 2))
    news, told = Alerts(()), Told(live=True)

    def words(market, why="ok", **blocks):
        nonlocal told
        states = [SymbolState(name, "XNAS", "trading", True, venues=venues) for name, venues in blocks.items()]
        rows = [Row(s.symbol, why == "ok", why, True, {m: b.why for m, b in s.venues.items()}, s) for s in states]
        news.take(Update(rows, False, MarketState(venues=market), 0))
        found, told = news.since(told, live=True)
        return in_words([alert for alert in found if alert.venue])

    assert words({}, A={"BATS": own}, B={}) == "BATS has halted its own trading in A."
    assert words({"BATS": whole}, B={"BATS": whole}) == "BATS has halted its own trading in every symbol."
    assert words({}) == "BATS has ended its own halt of every symbol."
    assert words({}, B={}) == words({}, "unknown", A={}) == ""
    assert words({}, A={}) == "BATS has ended its own halt of A."


async def test_a_resume_is_not_told_while_a_halt_may_have_been_missed(hook):
    halts = LiveFake(["A", "B"], require_complete=True)
    halts.halt("A")
    async with posting(hook, halts) as next_post:
        await next_post()
        halts.go_incomplete()
        halts.resume("A")
        assert await next_post() == ["coverage_lost XNAS"]
        halts.go_live()
        assert await next_post() == ["coverage_back XNAS", "resumed A"]


async def test_a_gateway_that_never_comes_is_called_lost(hook, monkeypatch):
    monkeypatch.setattr(module, "START_SECONDS", 0.01)
    halts = LiveFake(["A"])
    halts.go_stale()
    async with posting(hook, halts) as next_post:
        assert await next_post() == ["gateway_lost"]


async def test_a_refused_post_is_tried_again_with_what_is_then_so_and_the_log_keeps_the_secret(hook, monkeypatch):
    monkeypatch.setattr(module, "LONGEST_RETRY_AFTER_SECONDS", 0.2)
    halts = LiveFake(["A", "B"])

    def overtaken(request):
        halts.resume("A")
        return web.Response(status=429, headers={"Retry-After": "1500.5"})

    def cut_off(request):
        request.transport.close()
        return web.Response()

    with capture_logs() as logs:
        async with posting(hook, halts) as next_post:
            await next_post()
            hook.refusals += [overtaken, lambda _: web.Response(status=307, headers={"Location": hook.url})]
            halts.halt("A")
            halts.halt("B")
            assert await next_post() == ["halted B"]
            hook.refusals.append(cut_off)
            halts.resume("B")
            assert await next_post() == ["watching", "resumed B"]
    failures = [entry for entry in logs if "seconds" in entry]
    assert [entry["seconds"] for entry in failures] == [0.2, 0.02, 0.01]
    assert "429" in failures[0]["problem"] and "307" in failures[1]["problem"] and "s3cr3t" not in str(logs)


@pytest.mark.parametrize(
    ("body_format", "content_type", "text_of"),
    [
        ("slack", "application/json", lambda post: json.loads(post)["text"]),
        ("discord", "application/json", lambda post: json.loads(post)["content"]),
        ("ntfy", "text/plain", bytes.decode),
    ],
)
async def test_people_get_sentences_that_fit_the_service(hook, body_format, content_type, text_of):
    halts = LiveFake(names := symbols(100))
    async with posting(hook, halts, body_format=body_format) as next_post:
        assert text_of(await next_post()) == "Watching for halts."
        for name in names:
            halts.halt(name, "luld_pause")
        text = text_of(await next_post())
    *shown, rest = text.split("\n")
    assert shown[0].startswith("SAAA is halted (volatility pause) since ") and len(text) <= 2000
    assert rest == f"And {100 - len(shown)} more, of which {100 - len(shown)} are halts."
    assert hook.content_type == content_type

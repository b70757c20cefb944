import asyncio
import json
import socket
import time
from contextlib import AsyncExitStack, asynccontextmanager

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer as Server
from msgspec.structs import replace

from feeds.market.times import DAY
from gateway.cli import http_client
from gateway.web import events
from haltstate import Coverage
from tests.support import GATEWAY
from tests.support.daemon import NOTICES_SOURCE, daemon, notice, write_config
from tests.support.web import many_symbols, serve


async def test_status(tmp_path, run):
    async with serve(tmp_path, NOTICES_SOURCE + 'covers = ["XNAS"]') as site:
        site.hear("halt", "AAPL", "09:50", reason="news_pending", raw_reason="T1")
        site.hear("venue_halt", "MSFT", market="BATS")
        for line, expected, words in [
            ("status msft", 0, "MSFT may trade."),
            ("status msft --venue bats", 3, "MSFT may not trade on BATS: operational_halt."),
            ("status MSFT --venue cboe", 3, "MSFT may not trade on CBOE: operational_halt."),
            ("status MSFT --venue BATS --venue XNYS", 3, "BATS: operational_halt.\nMSFT may trade on XNYS."),
            ("status MSFT --venue BATZ", 0, "warning: the gateway knows no exchange called BATZ"),
            ("status --require-complete", 2, "needs a symbol"),
            ("status AAPL", 3, "2026-03-02 09:50:00"),
            ("status AAPL --format json", 3, '"verdict":{"venue":null,"may_trade":false'),
            ("status brk/b", 3, "stale (the gateway cannot vouch for XNYS listings"),
            ("status MSFT msft", 0, "MSFT may trade.\n"),
            ("status MSFT AAPL", 3, "MSFT may trade.\nAAPL may not trade: regulatory_halt."),
            ("status NOPE MSFT --format csv", 3, "\nMSFT,XNAS,trading"),
            ("status MSFT ''", 2, "is not a symbol"),
            ("status NOPE", 3, "no directory or feed has named"),
            ("status ''", 2, "is not a symbol"),
            ("status MSFT --venue ''", 2, "is not a market"),
            ("status --venue BATS", 2, "needs a symbol"),
            ("status", 0, "1 symbol not trading"),
            ("status --format csv", 0, "warning: no live source covers XNYS"),
        ]:
            status, output = await run(line, ["--config", site.config])
            assert status == expected and words in output, (line, output)


async def test_a_breaker_is_summed_up_only_in_a_table(site, run):
    await site.list(many_symbols(200))
    site.hear("halt", "MSFT", reason="merger")
    site.hear("venue_halt", "AAPL", market="IEXG")
    site.hear("venue_halt", "*", market="BATS")
    where = ["--config", str(site.config)]
    assert "Market-wide, 201 symbols: trading, but not on BATS." in (await run("status", where))[1]
    async with watching(*where) as prints:
        await prints("203 symbols stopped")
        site.hear("market_wide", level=1)
        assert "AAAQ" not in await prints("AAAQ", "201 symbols: halted (market_wide_1)")
        table = (await run("status", where))[1]
        assert all(words in table for words in ("\nAAPL", "\nMSFT", "201 symbols: halted", "203 symbols not trading"))
        assert "AAAQ" not in table
        for line in ("status --all", "status --format csv", "status --format json"):
            rows = (await run(line, where))[1].splitlines()
            assert sum("market_wide_1" in row and "breaker is" not in row for row in rows) == 202


async def test_only_a_strict_question_is_refused_in_an_incomplete_range(site, run, monkeypatch):
    heartbeat = replace(site.daemon.heartbeat(), coverage={"XNAS": Coverage("official", False, (("A", "CE"),))})
    monkeypatch.setattr(site.daemon, "heartbeat", lambda: heartbeat)
    for line, expected, words in [
        ("status AAPL --require-complete", 3, "AAPL may not trade: incomplete"),
        ("status AAPL --format json", 0, '"why":"ok","orders":null,"complete":false'),
        ("status MSFT --require-complete --venue BATS --format json", 0, '"complete":true'),
    ]:
        status, output = await run(line, ["--config", site.config])
        assert status == expected and words in output, (line, output)
    assert (await site.get("/v1/verdict/AAPL?require_complete=true"))["why"] == "incomplete"
    assert (await site.get("/v1/verdict/AAPL?require_complete=false"))["why"] == "ok"
    for mistyped in ("require_complete=ture", "require_complete", "require-complete=true"):
        assert (await site.request("GET", f"/v1/verdict/AAPL?{mistyped}"))[0] == 400


async def test_declare_and_lift(site, run, monkeypatch):
    monkeypatch.setenv("SUDO_USER", "grace")
    for line, expected, words in [
        ("lift MSFT", 0, "It changed nothing"),
        ("declare MSFT --at 9:45", 0, "official  retroactive"),
        ("lift MSFT", 0, "trading"),
        ("withdraw 1234abcd", 2, "holds no entry"),
        ("declare MSFT --resume-at 11:00", 0, "a resume time halts nothing"),
        ("declare AAPL --reason merger --at 9:45", 0, "Recorded for 2026-03-02 09:45:00 ET, by grace. Its ID is "),
        ("declare AAPL --resume-at 11:00 --operator ada", 0, "2026-03-02 11:00:00"),
        ("lift AAPL --format json", 0, '{"changed":true'),
        ("declare '*' --market xnas --reason sip_halt --resume-at 10:30", 0, "due to end at 2026-03-02 10:30:00"),
        ("lift '*' --market xnas", 0, "No circuit breaker"),
        ("declare '*' --venue BATS", 0, "BATS has halted every symbol"),
        ("declare MSFT --venue BATZ", 0, "warning: the gateway knows no exchange called BATZ"),
        ("declare MSFT --venue BZXD", 0, "for the exchange itself, use BATS"),
        ("declare --level 2", 0, "market_wide_2"),
        ("declare MSFT --value-outage", 0, "It changed nothing"),
        ("declare APPL", 0, "check the spelling"),
        ("declare '*' --market XNYS", 0, "no known listing market (1, such as APPL)"),
        ("declare", 2, "give either a symbol"),
        ("declare AAPL --level 1", 2, "give either a symbol"),
        ("declare --level 4", 2, "1, 2 or 3"),
        ("lift AAPL --venue ''", 2, "--venue is empty"),
        ("lift ''", 2, "SYMBOL is empty"),
        ("lift AAPL --note \udcff", 2, "not text"),
        ("declare AAPL --venue BATS --value-outage", 2, "only one of"),
        ("declare AAPL --reason T1", 2, "is not a reason"),
        (f"declare AAPL --note {'x' * 2001}", 2, "--note is too long; give at most 2000 characters"),
    ]:
        status, output = await run(line, ["--state-dir", site.state_dir])
        assert status == expected and words in output, (line, output)


async def test_history_and_explain_go_by_the_gateways_clock_when_it_is_ahead(tmp_path, run):
    ahead = time.time_ns() + 3 * DAY
    async with daemon(tmp_path, clock=lambda: ahead) as running:
        running.submit([notice("halt", "AAPL", at=ahead, reason="merger")])
    for line in ("history", "explain AAPL"):
        status, output = await run(line, ["--state-dir", tmp_path / "var"])
        assert status == 0 and "merger" in output, output


async def test_check_config_refuses_a_token_that_run_would(tmp_path, run):
    (tmp_path / "read-token").write_text("hunter2")
    status, output = await run("check-config", [write_config(tmp_path, http='read_token_file = "read-token"')])
    assert status == 2 and "16 to 1024" in output and "hunter2" not in output


async def test_tokens(tmp_path, run, monkeypatch):
    (tmp_path / "read-token").write_text("a-token-for-reading")
    async with serve(tmp_path, http='read_token_file = "read-token"') as site:
        assert (await run("status AAPL", ["--config", site.config]))[0] == 0
        monkeypatch.setenv("HALT_GATEWAY_CONFIG", str(site.config))
        for line in ("status AAPL", "declare AAPL", "watch"):  # No local token goes to a bare --url.
            status, output = await run(line, ["--url", site.url])
            assert status == 1 and "give --token-file" in output
        assert (await run("declare AAPL", ["--url", site.url, "--token-file", site.state_dir / "write-token"]))[0] == 0
        monkeypatch.setenv("HALT_GATEWAY_TOKEN", "a-token-for-reading")
        assert (await run("status AAPL", ["--url", site.url]))[0] == 3
        status, output = await run("status AAPL", ["--url", site.url.replace("//", "//ada:secret@")])
        assert status == 2 and "secret" not in output


async def test_without_a_gateway_nothing_exits_0(tmp_path, run, monkeypatch):
    async def something_else(request):
        return web.Response(text="{}", status=200 if "AAPL" in request.path else 502)

    monkeypatch.setattr(http_client, "READ_SECONDS", 0.1)
    monkeypatch.setattr(http_client, "WRITE_SECONDS", 0.1)
    app = web.Application()
    app.router.add_route("*", "/{path:.*}", something_else)
    with socket.socket() as closed, socket.create_server(("127.0.0.1", 0)) as frozen:
        closed.bind(("127.0.0.1", 0))
        async with Server(app) as other:
            for port, line, words in [
                (closed.getsockname()[1], "status AAPL", "Connection refused"),
                (closed.getsockname()[1], "status", "Connection refused"),
                (frozen.getsockname()[1], "status AAPL", "was silent"),
                (frozen.getsockname()[1], "lift AAPL", "may have been recorded"),
                (other.port, "status AAPL", "not a halt gateway's"),
                (other.port, "status MSFT", "HTTP status 502"),
            ]:
                status, output = await run(line, ["--url", f"http://127.0.0.1:{port}"])
                assert status == 1 and words in output, (line, output)
    status, output = await run("status AAPL", ["--state-dir", tmp_path])
    assert status == 1 and "no gateway is running" in output


@asynccontextmanager
async def watching(*arguments):
    process = await asyncio.create_subprocess_exec(*GATEWAY, "watch", *arguments, stdout=asyncio.subprocess.PIPE)

    async def prints(*any_of):
        async with asyncio.timeout(60):
            line = ""
            while not any(words in line for words in any_of):
                line = (await process.stdout.readline()).decode()
                assert line
        return line

    try:
        yield prints
    finally:
        process.terminate()
        await process.wait()


async def test_a_silent_stream_is_a_lost_gateway(site, monkeypatch):
    monkeypatch.setattr(events, "HEARTBEAT_SECONDS", 1000)
    monkeypatch.setattr(http_client, "SILENCE_SECONDS", 0.1)
    with pytest.raises(http_client.GatewayError, match="was silent") as lost:
        await asyncio.to_thread(list, http_client.Remote(site.url, None).events())
    assert not lost.value.final


async def test_watch_through_a_restart(tmp_path):
    where = ("--config", str(write_config(tmp_path)))
    async with AsyncExitStack() as watchers:
        async with serve(tmp_path) as site:
            prints = await watchers.enter_async_context(watching(*where))
            prints_json = await watchers.enter_async_context(watching("msft", "--format", "json", *where))
            await prints("Watching")
            await prints_json("synced")
            site.hear("halt", "AAPL", reason="news_pending")
            site.hear("halt", "MSFT")
            await prints("AAPL (XNAS) is halted: news_pending")
            assert json.loads(await prints_json('"state"'))["data"]["symbol"] == "MSFT"
        await prints("LOST THE GATEWAY")
        assert "message" in json.loads(await prints_json('"lost"'))["data"]

        async with serve(tmp_path, start="10:05") as site:  # On another port.
            site.hear("resume", "AAPL")
            await prints(f"Connected to {site.url}")
            await prints("AAPL is not among the halts", "AAPL (XNAS) is trading")

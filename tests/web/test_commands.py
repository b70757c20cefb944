import asyncio
import json
import shlex
import signal
import socket
import sys
from contextlib import asynccontextmanager

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer as Server

from gateway.cli import main
from gateway.web import client
from tests.support import GATEWAY
from tests.support.daemon import NOTICES_SOURCE, GatewayProcess, notice_line, write_config
from tests.support.web import serve


@pytest.fixture
def run(capfd, monkeypatch):
    """The command line, on a thread so that the daemon can answer it. Gives the exit status and all it printed."""

    def call():
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code

    async def run(line, where):
        monkeypatch.setattr(sys, "argv", ["halt-gateway", *shlex.split(line), *map(str, where)])
        status = await asyncio.to_thread(call)
        return status, "".join(capfd.readouterr())

    return run


async def test_status(tmp_path, run):
    async with serve(tmp_path, NOTICES_SOURCE + 'covers = ["XNAS"]') as site:
        site.hear("halt", "AAPL", "09:50", reason="news_pending", raw_reason="T1")
        site.hear("venue_halt", "MSFT", market="BATS")
        for line, expected, words in [
            ("status msft", 0, "MSFT may trade."),
            ("status msft --venue bats", 3, "MSFT may not trade on BATS: operational_halt."),
            ("status AAPL", 3, "2026-03-02 09:50:00"),
            ("status AAPL --format json", 3, '"verdict":{"venue":null,"may_trade":false'),
            ("status brk/b", 3, "stale (the gateway cannot vouch for XNYS listings"),
            ("status NOPE", 3, "no directory or feed has named"),
            ("status ''", 2, "is not a symbol"),
            ("status MSFT --venue ''", 2, "is not a market"),
            ("status --venue BATS", 2, "needs a symbol"),
            ("status", 0, "1 symbol not trading"),
            ("status --format csv", 0, "warning: no live source covers XNYS"),
        ]:
            status, output = await run(line, ["--config", site.config])
            assert status == expected and words in output, (line, output)


async def test_declare_and_lift(site, run, monkeypatch):
    monkeypatch.setenv("SUDO_USER", "grace")
    for line, expected, words in [
        ("lift AAPL", 0, "It changed nothing"),
        ("declare AAPL --resume-at 11:00", 0, "It changed nothing"),
        ("declare AAPL --reason merger --at 9:45", 0, "Recorded for 2026-03-02 09:45:00 ET, by grace.\n"),
        ("declare AAPL --resume-at 11:00 --operator ada", 0, "2026-03-02 11:00:00"),
        ("lift AAPL --format json", 0, '{"changed":true'),
        ("declare '*' --market xnas --reason sip_halt --resume-at 10:30", 0, "due to end at 2026-03-02 10:30:00"),
        ("lift '*' --market xnas", 0, "No circuit breaker"),
        ("declare '*' --venue BATS", 0, "BATS has halted every symbol"),
        ("declare --level 2", 0, "market_wide_2"),
        ("declare MSFT --value-outage", 0, "It changed nothing"),
        ("declare APPL", 0, "check the spelling"),
        ("declare", 2, "give either a symbol"),
        ("declare AAPL --level 1", 2, "give either a symbol"),
        ("declare --level 4", 2, "1, 2 or 3"),
        ("lift AAPL --venue ''", 2, "venue"),
        ("declare AAPL --venue BATS --value-outage", 2, "only one of"),
        ("declare AAPL --reason T1", 2, "is not a reason"),
        (f"declare AAPL --note {'x' * 2001}", 2, "2000"),
    ]:
        status, output = await run(line, ["--state-dir", site.state_dir])
        assert status == expected and words in output, (line, output)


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

    monkeypatch.setattr(client, "READ_SECONDS", 0.1)
    monkeypatch.setattr(client, "WRITE_SECONDS", 0.1)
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

    async def prints(words):
        async with asyncio.timeout(60):
            while words not in (line := (await process.stdout.readline()).decode()):
                assert line
        return line

    try:
        yield prints
    finally:
        process.terminate()
        await process.wait()


async def test_watch_through_a_freeze_and_a_restart(tmp_path):
    config = write_config(tmp_path)
    where = ("--config", str(config))
    with GatewayProcess(config) as gateway:
        async with watching(*where) as prints, watching("msft", "--format", "json", *where) as prints_json:
            await prints("Watching")
            await prints_json("synced")
            gateway.write(notice_line("halt", "AAPL", reason="news_pending"), notice_line("halt", "MSFT"))
            await prints("AAPL (XNAS) is halted: news_pending")
            assert json.loads(await prints_json('"state"'))["data"]["symbol"] == "MSFT"

            gateway.process.send_signal(signal.SIGSTOP)
            assert "silent" in await prints("LOST THE GATEWAY")
            assert json.loads(await prints_json("silent"))["event"] == "lost"

            gateway.kill()
            gateway.write(notice_line("resume", "AAPL"))
            await asyncio.to_thread(gateway.start)
            await prints("Connected")
            line = await prints("AAPL")
            assert "no longer halted" in line or "is trading" in line

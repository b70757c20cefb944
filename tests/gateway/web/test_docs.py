"""The examples in docs/reference/http.md, operators.md and security.md, on a gateway where AAPL was halted at 09:50."""

import asyncio
import os
import re
import shutil
import signal

import pytest

from gateway.web.routes import OPENAPI_PATH, ROUTES
from tests.support.console import blocks, table
from tests.support.web import serve

ENDLESS = "curl -sN"

needs_curl = pytest.mark.skipif(shutil.which("curl") is None, reason="curl is not on PATH")


async def shell(command, folder, lines):
    """What it prints, up to `lines` lines if it would never end."""
    process = await asyncio.create_subprocess_shell(
        f"exec {command}", cwd=folder, stdout=asyncio.subprocess.PIPE, env=os.environ | {"no_proxy": "*"}
    )
    if lines is None:
        return (await process.communicate())[0].decode()
    try:
        return b"".join([await process.stdout.readline() for _ in range(lines)]).decode()
    finally:
        process.send_signal(signal.SIGTERM)
        await process.communicate()


@pytest.fixture
def check_console(tmp_path, run, monkeypatch):
    async def check(page, site):
        monkeypatch.setenv("HALT_GATEWAY_CONFIG", str(site.config))
        site.hear("halt", "AAPL", "09:50", reason="news_pending", raw_reason="T1")
        examples = "".join(blocks(page, "console")).replace("\\\n", "").replace("http://127.0.0.1:8750", site.url)
        steps, status = re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", examples, re.MULTILINE), None
        assert steps
        for command, shown in steps:
            if command == "echo $?":
                printed = str(status)
            elif command.startswith(ENDLESS):
                printed = await shell(command, tmp_path, shown.count("\n"))
            elif command.startswith("halt-gateway "):
                status, printed = await run(command.removeprefix("halt-gateway "))
            else:
                printed = await shell(command, tmp_path, None)
            assert re.fullmatch(re.escape(shown.strip()).replace("…", ".*"), printed.strip()), f"$ {command}\n{printed}"

    return check


@needs_curl
async def test_http(site, check_console):
    await check_console("reference/http.md", site)
    documented = {route: re.findall(r"`(\w+)`", query) for route, query, _ in table("reference/http.md", "Route")}
    served = {f"`{route.method} {route.path}`": list(route.query) for route in ROUTES}
    assert documented == served | {f"`GET {OPENAPI_PATH}`": []}


async def test_operators(site, check_console, run):
    await check_console("guides/operators.md", site)
    await run("lift MSFT")
    for _, *commands in table("guides/operators.md", "The market announced"):
        for command in filter(None, commands):
            status, output = await run(command.strip("`"))
            assert status == 0 and "warning" not in output, (command, output)
            assert ("changed nothing" in output) == ("--value-outage" in command), (command, output)


@needs_curl
async def test_security(tmp_path, check_console):
    (tmp_path / "read-token").write_text("a-token-for-reading\n")
    [settings] = blocks("guides/security.md", "toml")
    async with serve(tmp_path, http=settings.removeprefix("[http]")) as site:
        await check_console("guides/security.md", site)

import asyncio
import gzip
import json
import socket
import stat

import pytest

from feeds.errors import InputError
from gateway.web import api, server
from gateway.web.access import Access
from gateway.web.server import WebServer
from gateway.web.settings import HttpSettings
from tests.support.web import serve

ENTRY = json.dumps({"symbol": "AAPL", "operator": "ada"})
READ_TOKEN = "a-token-for-reading"


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


async def connect(site):
    return await asyncio.open_connection("127.0.0.1", int(site.url.rpartition(":")[2]))


async def exchange(site, request):
    reader, writer = await connect(site)
    writer.write(request)
    try:
        return await reader.read(4096)
    finally:
        writer.close()


async def test_only_a_program_with_the_token_writes(site):
    assert stat.S_IMODE((site.state_dir / "write-token").stat().st_mode) == 0o600
    good = bearer(site.token) | {"Content-Type": "application/json"}
    for headers, body, expected in [
        ({"Content-Type": "application/json"}, ENTRY, 401),
        (good | bearer(""), ENTRY, 401),
        (good | bearer(site.token[:-1]), ENTRY, 401),
        (good | bearer("é" * 43), ENTRY, 401),
        (good | {"Origin": "https://news.example"}, ENTRY, 403),
        (good | {"Origin": site.url}, ENTRY, 403),
        (good | {"Sec-Fetch-Site": "same-origin"}, ENTRY, 403),
        (good | {"Host": "rebound.example"}, ENTRY, 403),
        (good | {"Content-Type": "text/plain"}, ENTRY, 415),
        (good, ENTRY + " " * api.BODY_BYTES, 413),
        (good | {"Content-Encoding": "gzip"}, gzip.compress(ENTRY.encode()), 400),
        (good, ENTRY.replace("symbol", "ticker"), 400),
        (good, b'{"operator":"\xff"}', 400),
        (good, "[" * 10_000, 400),
        (good, "", 400),
    ]:
        for action in ("declare", "lift"):
            status, problem = await site.request("POST", f"/v1/{action}", data=body, headers=headers)
            assert status == expected and site.token[:20] not in problem["message"], (headers, problem)
    assert (await site.get("/v1/verdict/AAPL"))["may_trade"]
    assert (await site.request("POST", "/v1/declare", data=ENTRY, headers=good))[0] == 200

    async with site.session.options(site.url + "/v1/lift", headers={"Origin": "https://news.example"}) as preflight:
        assert preflight.status == 405 and "Access-Control-Allow-Origin" not in preflight.headers


async def test_hosts_and_the_read_token(tmp_path):
    (tmp_path / "read-token").write_text(READ_TOKEN + "\n")
    async with serve(tmp_path, http='read_token_file = "read-token"\nallowed_hosts = ["Gateway"]') as site:

        async def status(path, headers):
            return (await site.request("GET", path, headers=headers))[0]

        for path in ("/metrics", "/v1/state", "/v1/verdict/AAPL", "/v1/history", "/v1/events", "/v1/explain/AAPL"):
            assert await status(path, {}) == await status(path, bearer("x" * 20)) == 401
        assert await status("/metrics", bearer(READ_TOKEN)) == await status("/v1/state", bearer(site.token)) == 200
        assert await status("/", {}) == await status("/healthz", {"Host": "any.example"}) == 200
        assert (await site.request("POST", "/v1/lift", json={}, headers=bearer(READ_TOKEN)))[0] == 401

        for host in ("gateway:8750", "GATEWAY.", "localhost:1", "[::1]:8750", "192.0.2.7"):
            assert await status("/v1/market", bearer(READ_TOKEN) | {"Host": host}) == 200
        for host in ("rebound.example", "127.0.0.1.example", "localhost.example:80", "gateway:1@x", "[x]"):
            assert await status("/v1/market", bearer(READ_TOKEN) | {"Host": host}) in (400, 403)
            assert await status("/", {"Host": host}) in (400, 403)


def test_weak_tokens_are_refused_without_being_shown(tmp_path, monkeypatch):
    monkeypatch.setenv("SHORT", "hunter2")
    monkeypatch.setenv("LONG", READ_TOKEN)
    with pytest.raises(InputError, match="16 to 1024") as refusal:
        Access(HttpSettings(write_token_env="SHORT"), tmp_path)
    assert "hunter2" not in str(refusal.value)
    with pytest.raises(InputError, match="also the write token"):
        Access(HttpSettings(read_token_env="LONG", write_token_env="LONG"), tmp_path)


async def test_a_malformed_request_leaves_no_token_in_the_log(site, caplog):
    caplog.set_level("DEBUG")
    answer = await exchange(
        site, b"GET / HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer %b\0\r\n\r\n" % site.token.encode()
    )
    assert b" 400 " in answer and site.token[:20] not in caplog.text


async def test_every_answer_carries_the_policy(site):
    for path in ("/", "/board/board.js", "/v1/state", "/v1/events", "/nothing"):
        async with site.session.get(site.url + path) as response:
            policy = response.headers["Content-Security-Policy"]
            assert "default-src 'none'" in policy and "unsafe" not in policy
            assert response.headers["Cache-Control"] == "no-store"


async def test_connections_are_limited(tmp_path):
    async with serve(tmp_path, http="max_connections = 3") as site:
        async with site.events():
            status, problem = await site.request("GET", "/v1/events")
            assert status == 503 and "event streams" in problem["message"]
            assert await site.get("/healthz")  # On the second connection, which stays open.
            _, third = await connect(site)
            assert b"3 connections are open" in await exchange(site, b"")
            third.close()
        while b" 200 " not in await exchange(site, b"GET /healthz HTTP/1.0\r\n\r\n"):
            await asyncio.sleep(0.01)


async def test_a_caller_that_stalls_is_let_go(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "IDLE_SECONDS", 0.2)
    monkeypatch.setattr(api, "BODY_SECONDS", 0.05)
    async with serve(tmp_path) as site:
        assert await exchange(site, b"") == await exchange(site, b"GET / HTTP/1.1\r\nHo") == b""
        head = "POST /v1/lift HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: 9\r\n"
        assert b" 408 " in await exchange(site, f"{head}Authorization: Bearer {site.token}\r\n\r\n{{".encode())


async def test_a_port_in_use_is_a_clear_error(site, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        settings = HttpSettings(listen=f"127.0.0.1:{taken.getsockname()[1]}")
        with pytest.raises(InputError, match=r"Address already in use; set another http\.listen"):
            await WebServer(settings, tmp_path, site.daemon).start()

"""The real daemon on a clock that a test can set, and an HTTP client for it."""

import json
from contextlib import asynccontextmanager

import aiohttp

from feeds.market.times import parse_time
from tests.support import until
from tests.support.daemon import NOTICES_SOURCE, Clock, daemon, notice

DAY = "2026-03-02"  # A Monday.


def at(clock):
    return int(parse_time(f"{DAY} {clock}"))


class Site:
    def __init__(self, running, session, clock, folder):
        self.daemon, self.session, self.clock, self.url = running, session, clock, running.http_url
        self.config, self.state_dir = folder / "gateway.toml", folder / "var"

    @property
    def token(self):
        return (self.state_dir / "write-token").read_text().strip()

    def hear(self, kind, symbol=None, when=None, **fields):
        self.daemon.submit([notice(kind, symbol, at=at(when) if when else self.clock(), **fields)])

    async def list(self, symbols, market="XNAS"):
        self.daemon.submit([notice("listing", symbol, market=market, at=at("04:00")) for symbol in symbols])
        await self.idle()

    async def idle(self):
        await until(lambda: not self.daemon.engine.busy)

    async def request(self, method, path, **options):
        async with self.session.request(method, self.url + path, **options) as response:
            is_json = response.content_type == "application/json"
            return response.status, await (response.json() if is_json else response.text())

    async def get(self, path):
        status, answer = await self.request("GET", path)
        assert status == 200, answer
        return answer

    async def enter(self, action, **entry):
        headers = {"Authorization": f"Bearer {self.token}"}
        return await self.request("POST", f"/v1/{action}", json={"operator": "ada"} | entry, headers=headers)

    @asynccontextmanager
    async def events(self):
        async def parse(lines):
            async for line in lines:
                if line.startswith(b"event: "):
                    yield line[7:-1].decode(), json.loads((await lines.readline())[6:])

        async with self.session.get(self.url + "/v1/events") as response:
            assert (response.status, response.content_type) == (200, "text/event-stream")
            yield parse(response.content)


@asynccontextmanager
async def serve(folder, sources=NOTICES_SOURCE, *, start="10:00", **tables):
    """A gateway that knows AAPL and MSFT on Nasdaq, and BRK.B on NYSE."""
    clock = Clock(start)
    async with daemon(folder, sources, clock=clock, **tables) as running, aiohttp.ClientSession() as session:
        site = Site(running, session, clock, folder)
        await site.list(["AAPL", "MSFT"])
        await site.list(["BRK.B"], "XNYS")
        await until(lambda: any(each.level != "none" for each in running.heartbeat().coverage.values()))
        yield site


def many_symbols(count):
    return ["".join(chr(65 + number // 26**place % 26) for place in (2, 1, 0)) + "Q" for number in range(count)]

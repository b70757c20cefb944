"""Stand-ins for the public pages, and a rig that runs a source against the real registry on a clock of its own."""

import asyncio
import json
import sqlite3
from contextlib import asynccontextmanager, closing, suppress
from email.utils import formatdate
from xml.sax.saxutils import escape

from aiohttp import web

from feeds.market.times import SECOND, parse_time
from feeds.source import Counters
from gateway.registry import Registry
from tests.support import cli

NYSE_HEADER = "Halt Date,Halt Time,Symbol,Name,Exchange,Reason,Resume Date,NYSE Resume Time"
NYSE_YEAR = "public/nyse-historical-2023-12-18-to-2024-12-13.csv"


def at(clock, day="2026-03-02"):
    return parse_time(f"{day} {clock}")


def item(symbol, time, code="T1", trade="", *, quote="", day="03/02/2026", resumed=None, market="NASDAQ", name="Co"):
    fields = {
        "HaltDate": day,
        "HaltTime": time,
        "IssueSymbol": symbol,
        "IssueName": name,
        "Mkt" if len(market) == 1 else "Market": market,
        "ReasonCode": code,
        "ResumptionDate": (day if trade or quote else "") if resumed is None else resumed,
        "ResumptionQuoteTime": quote,
        "ResumptionTradeTime": trade,
    }
    return "<item>" + "".join(f"<ndaq:{key}>{escape(text)}</ndaq:{key}>" for key, text in fields.items()) + "</item>"


def rss(*items, built=None):
    date = "" if built is None else f"<pubDate>{formatdate(built / SECOND, usegmt=True)}</pubDate>"
    return (
        '\ufeff<?xml version="1.0" encoding="utf-8"?>\r\n<rss version="2.0" xmlns:ndaq="http://www.nasdaqtrader.com/">'
        f"<channel>{date}<ndaq:numItems>{len(items)}</ndaq:numItems>{''.join(items)}</channel></rss>"
    ).encode()


def nyse(*rows):
    return "".join(f"{line}\n" for line in (NYSE_HEADER, *rows)).encode()


def directory(*entries, created="0302202602:00"):
    """nasdaqtraded.txt for (symbol, exchange letter) pairs."""
    header = "Nasdaq Traded|Symbol|Security Name|Listing Exchange|Market Category|Test Issue|CQS Symbol|NASDAQ Symbol"
    rows = [f"Y|{symbol}|{symbol} Inc.|{letter}| |N||{symbol}" for symbol, letter in entries]
    return "".join(f"{line}\r\n" for line in (header, *rows, f"File Creation Time: {created}|||||")).encode()


def results(*arguments):
    """The rows that a command prints, which must succeed."""
    result = cli(*arguments, "--format", "json")
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def real_polls(data):
    """The collector's successive polls: when each was made, and its rows as the collector kept them."""
    for path in sorted((data / "public/nasdaq-polls-2026-03").iterdir()):
        stamp = path.name
        made = parse_time(f"{stamp[:4]}-{stamp[4:6]}-{stamp[6:8]} {stamp[9:11]}:{stamp[11:13]}:{stamp[13:15]}Z")
        rows = [
            {
                "symbol": row["symbol"],
                "day": row.get("halt_date") or row["date"],
                "time": (row.get("halt_time") or row["time"]).split()[0],
                "code": row["reason_code"],
                "market": row["market"],
                "resumed": row["resume_date"],
                "quote": row["quote_resume_time"][:8],
                "trade": row["trade_resume_time"][:8],
            }
            for row in json.loads(path.read_text())
        ]
        yield made, rows


def real_archive(data):
    """Eight weeks of the dated RSS, with the feed's own strings."""
    path = data / "public/nasdaq-archive-2026-04-16-to-06-09.sqlite"
    with closing(sqlite3.connect(f"file:{path}?immutable=1", uri=True)) as db:
        for symbol, text in db.execute("SELECT symbol, raw_json FROM halt_events"):
            raw = list(json.loads(text)["sources"].values())[-1]["raw"]
            yield {
                "symbol": symbol,
                "name": raw["issueName"],
                "day": raw["haltDate"],
                "time": raw["haltTime"],
                "code": raw["reasonCode"],
                "market": raw["market"],
                "resumed": raw["resumptionDate"],
                "quote": raw["resumptionQuoteTime"],
                "trade": raw["resumptionTradeTime"],
            }


class Site:
    """Serves `page`, or `archive` for a dated query. Each is a body, or a handler."""

    def __init__(self):
        self.page = self.archive = b""
        self.requests = []
        self.url = None

    async def handle(self, request):
        self.requests.append(request)
        answer = self.archive if {"haltdate", "haltDateFrom"} & set(request.query) else self.page
        return web.Response(body=answer) if isinstance(answer, bytes) else await answer(request)


@asynccontextmanager
async def serve():
    site, app = Site(), web.Application()
    app.router.add_get("/{path:.*}", site.handle)
    runner = web.AppRunner(app, shutdown_timeout=0.1, handler_cancellation=True)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    site.url = f"http://127.0.0.1:{runner.addresses[0][1]}"
    try:
        yield site
    finally:
        await runner.cleanup()


class Rig:
    """A source's Link and its `sleep`. Time passes only when `step` lets the source's sleep end."""

    def __init__(self, now, registry=None):
        self.time = now
        self.registry = registry or Registry(live=True)
        self.counters = Counters()
        self.notices, self.errors, self.sleeps = [], [], []
        self.problem, self.memory = "not heard", None
        self.whole_as_of = None
        self._task, self._settled = None, {}

    def now(self):
        return self.time

    def emit(self, notices):
        self.notices += notices
        for notice in notices:
            self.registry.add(notice)

    def heard(self):
        self.problem = None

    def failed(self, why):
        self.problem = why

    def incomplete(self):
        self.whole_as_of = None

    def complete(self, as_of=None):
        self.whole_as_of = as_of

    def error(self, message):
        self.errors.append(message)

    def recall(self):
        return self.memory

    def remember(self, state):
        self.memory = state

    def open_rows(self, publisher):
        rows = []
        for symbol in self.registry.symbols():
            # Without a new notice no halt opens, so the symbol need not be folded again.
            if self._settled.get(symbol) != (count := self.registry.count(symbol)):
                rows += (found := self.registry.open_rows(symbol, self.time))
                self._settled[symbol] = None if found else count
        return [row for row in rows if row.market == publisher]

    def state(self, symbol, now=None):
        return self.registry.state(symbol, now or self.time)

    def halts(self, symbol):
        return self.registry.own_halts(symbol, self.time)

    async def sleep(self, seconds):
        self.sleeps.append(seconds)
        self._awake = asyncio.Event()
        self._asleep.set_result(None)
        await self._awake.wait()

    async def start(self, source):
        """Run the source, in place of any before it, until it first sleeps."""
        await self.stop()
        self._task = asyncio.create_task(source.run(self))
        return await self._until_asleep()

    async def step(self, to=None):
        """End the sleep, run the source until its next, and return what it emitted."""
        self.time = to or self.time + round(self.sleeps[-1] * SECOND)
        self._awake.set()
        return await self._until_asleep()

    async def stop(self):
        if self._task:
            self._task.cancel()
            with suppress(asyncio.CancelledError):
                await self._task

    async def _until_asleep(self):
        before, self._asleep = len(self.notices), asyncio.get_running_loop().create_future()
        await asyncio.wait([self._asleep, self._task], return_when=asyncio.FIRST_COMPLETED)
        if self._task.done():
            self._task.result()
        return self.notices[before:]

"""Makes docs/board.png from a day of invented notices: `python -m tests.gateway.web.screenshot [FOLDER]`.

With a folder it saves more views there instead, for whoever changes the board to look at.
"""

import asyncio
import sys
import tempfile
from pathlib import Path

from msgspec.structs import replace

from feeds.market.times import DAY, MILLISECOND, MINUTE
from haltstate import Coverage, SourceHealth, Timestamp
from tests.support import ROOT
from tests.support.browser import chromium, open_page
from tests.support.daemon import notice
from tests.support.web import at, many_symbols, serve

NOW = "14:47:20"

# Symbol, listing market, reason, code, start, days ago, and minutes that it lasted. The symbols are made up.
HALTS = [
    ("ZOLQ", "XNAS", "information_requested", "T12", "09:12:04", 41, None),
    ("ZSUP", "XNAS", "sec_suspension", "H10", "04:00:00", 5, None),
    ("ZDQ", "XASE", "regulatory_concern", "", "16:22:10", 12, None),
    ("ZSPT", "XNAS", "corporate_action", "M1", "19:50:00", 3, None),
    ("ZMG", "XNYS", "merger", "", "09:04:30", 0, None),
    ("ZNEW", "XNAS", "new_listing", "IPO1", "09:10:00", 0, 143),
    ("ZBYO", "XNAS", "news_pending", "T1", "09:25:00", 0, 95),
    ("ZHLX", "XNAS", "news_pending", "T1", "13:55:02", 0, None),
    ("ZOB", "XNYS", "news_pending", "P", "14:18:40", 0, None),
    ("ZTRS", "XNAS", "news_released", "T3", "14:05:11", 0, None),
    ("ZFND", "ARCX", "value_outage", "", "12:10:00", 0, 48),
    ("ZQBT", "XNAS", "luld_pause", "LUDP", "14:47:02", 0, None),
    ("ZLH", "XASE", "luld_pause", "M", "14:44:51", 0, None),
    ("ZNVQ", "XNAS", "luld_pause", "LUDP", "14:39:27", 0, None),
    *(
        ("ZQBT", "XNAS", "luld_pause", "LUDP", t, 0, 5)
        for t in ("09:31:12", "09:44:40", "10:21:03", "11:40:55", "13:32:19")
    ),
    *(("ZNVQ", "XNAS", "luld_pause", "LUDP", t, 0, 10) for t in ("09:36:45", "10:58:30", "12:44:08")),
    *(("ZLH", "XASE", "luld_pause", "M", t, 0, 5) for t in ("09:52:20", "11:14:37", "14:02:44")),
    ("ZDRN", "BATS", "luld_pause", "M", "10:07:31", 0, 5),
    ("ZSLR", "XNAS", "luld_pause", "LUDP", "12:03:16", 0, 15),
]
COMPANIES = {
    "ZOLQ": "Zolquist Holdings", "ZSUP": "Zsupra Mining", "ZDQ": "Zadeq Energy", "ZSPT": "Zesport Brands",
    "ZMG": "Zimgard Financial", "ZNEW": "Zenew Robotics", "ZBYO": "Zabyo Therapeutics", "ZHLX": "Zhelix Biosciences",
    "ZOB": "Zobell Industries", "ZTRS": "Zetrus Software", "ZQBT": "Zequbit Computing", "ZLH": "Zalheim Shipping",
    "ZNVQ": "Zenoviq Medical", "ZCD": "Zacade Media", "ZPT": "Zepton Materials", "ZSLR": "Zasolar Power",
}  # fmt: skip
SOURCES = {"uqdf-1": "utp", "uqdf-2": "utp", "cqs-a": "cta", "cqs-b": "cta", "itch": "itch", "bx-itch": "itch"}


def said(kind, symbol, market, when, **fields):
    source = {"XNAS": "uqdf-1", "XNYS": "cqs-a"}.get(market, "cqs-b")
    fields = {"source": source, "market": market, "at": when, "received_at": when + 412_000} | fields
    return notice(kind, symbol, **fields)


def day():
    relay = {"source": "bx-itch", "via": "direct", "listing_market": None}
    for number, (symbol, market, reason, code, clock, days, minutes) in enumerate(HALTS):
        start = at(clock) - days * DAY + (number * 137 % 1000) * MILLISECOND + 583_109
        sources = [{}, {"source": "itch", "via": "direct"}] if market == "XNAS" else [{}]
        for source in sources:
            yield said("halt", symbol, market, start, reason=reason, raw_reason=code or None, **source)
            if minutes:
                yield said("resume", symbol, market, start + minutes * MINUTE, **source)
    yield said("quote", "ZTRS", "XNAS", at("14:45"))
    yield said("resume_time", "ZTRS", "XNAS", at("14:35"), until=at("14:50"))
    yield said("resume", "ZHLX", "XBOS", at("14:20:07.25"), **relay)
    yield said("listing", "ZCD", "XNYS", at("04:00"))
    yield said("halt", "ZCD", "XBOS", at("14:46:09"), **relay)
    yield said("listing", "ZPT", "XNYS", at("04:00"))
    yield said("venue_halt", "ZPT", "XBOS", at("13:21:45"), **relay)


def with_feeds(daemon):
    """The board shows the health of feeds that are as invented as the notices."""
    real = daemon.heartbeat

    def heartbeat():
        beat = real()
        sources = {name: SourceHealth(format, True, last_heard_at=beat.sent_at) for name, format in SOURCES.items()}
        sources["nasdaq-page"] = SourceHealth("nasdaq-rss", True, last_heard_at=Timestamp(at("14:46:48")))
        sources["nyse-page"] = SourceHealth("nyse-csv", False, False, "HTTP status 503", Timestamp(at("14:43:31")))
        return replace(beat, sources=sources, coverage=dict.fromkeys(beat.coverage, Coverage("official", True)))

    daemon.heartbeat = heartbeat


async def main(work, devtools, views):
    async with serve(work, start=NOW) as site:
        with_feeds(site.daemon)
        site.daemon.companies = lambda: {symbol: f"{name} Inc. - Common Stock" for symbol, name in COMPANIES.items()}
        site.daemon.submit(list(day()))
        async with open_page(devtools, site.url) as page:
            await page.call("Emulation.setEmulatedMedia", features=[{"name": "prefers-color-scheme", "value": "dark"}])
            await page.resize(1440, 780)
            await page.shows("#lanes", "ZDRN")
            await page.shows("#today", "reading", present=False)
            await page.click("#additions")
            await page.type("zhlx zbyo zslr")
            await page.press("Enter")
            await page.shows("#watched", "Zasolar Power Inc. Trading")
            await page.click("h1")
            await page.screenshot(views / "normal.png" if views else ROOT / "docs" / "board.png")
            if views:
                await more_views(site, page, views)


async def more_views(site, page, views):
    await page.click("#theme")
    await page.screenshot(views / "light.png")
    await site.enter(
        "declare", kind="resume_time", symbol="ZHLX", resume_at="15:05", note="Nasdaq MarketWatch e-mail, 14:46"
    )
    await page.click("#rows a[href='#ZHLX']")
    await page.shows("#story", "MarketWatch")
    await page.screenshot(views / "explanation.png")
    await page.press("Escape")
    await page.resize(390, 844)
    for name, scroll in (("narrow", 0), ("narrow-end", 10_000)):
        await asyncio.sleep(0.5)
        await page.run(f"scrollTo(0, {scroll})")
        await page.screenshot(views / f"{name}.png")
    await page.resize(1440, 780)
    await page.run("location.hash = 'ZOB@2026-03-02T08:00:00'")
    await page.shows("#story", "In doubt")
    await page.screenshot(views / "doubt.png")
    await page.press("Escape")
    text = "<img src=x onerror=alert(1)>" + "W" * 30
    site.hear("halt", "ZBAD", source=text, reason=text, raw_reason=text, note=f"\u202e{text}" * 20)
    await page.shows("#rows", "ZBAD")
    await page.screenshot(views / "hostile.png")
    await page.click("#rows a[href='#ZBAD']")
    await page.shows("#story", "Opened")
    await page.screenshot(views / "hostile-explanation.png")
    await page.press("Escape")
    await site.list(many_symbols(13_000))
    site.hear("market_wide", level=1, source="cqs-a")
    await page.shows("#counts", "13,0")
    site.clock.set("14:55:31")
    await page.shows("#clock", "14:55")
    await page.screenshot(views / "breaker.png")
    await site.daemon.__aexit__()
    await page.shows("#lost", "Lost")
    await page.screenshot(views / "lost.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as work, chromium(Path(work, "profile")) as devtools:
        asyncio.run(main(Path(work), devtools, Path(sys.argv[1]) if sys.argv[1:] else None))

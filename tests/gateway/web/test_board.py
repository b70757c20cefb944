import asyncio
import re
import signal

import pytest

from feeds.market.times import DAY
from tests.support import until
from tests.support.browser import CHROMIUM, chromium, open_page
from tests.support.daemon import NOTICES_SOURCE, GatewayProcess, notice, notice_line, write_config
from tests.support.pages import directory
from tests.support.web import at, many_symbols, serve

pytestmark = [pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH"), pytest.mark.xdist_group("board")]

MARKUP = "<img src=x onerror=alert(1)>"
RECORD_NOTES = """notes = []; const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (at) { notes.push(this.frequency.value); start.call(this, at); }; 0"""
CLIPPED = """[...document.querySelectorAll('#lanes .bar > *')].filter((node) => {
  const inner = node.getBoundingClientRect(), outer = document.getElementById('timeline').getBoundingClientRect();
  return inner.left < outer.left || inner.right > outer.right || inner.bottom > outer.bottom;
}).length"""


@pytest.fixture(scope="module")
def devtools(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as address:
        yield address


async def test_a_day_on_the_board(tmp_path, devtools):
    (tmp_path / "read-token").write_text("a-token-for-reading")
    sources = NOTICES_SOURCE + 'covers = ["XNAS"]'
    async with serve(tmp_path, sources, http='read_token_file = "read-token"') as site:
        site.hear("halt", "MSFT", "09:31", reason="luld_pause")
        site.hear("resume", "MSFT", "09:36")
        site.hear("halt", "AAPL", "09:40", reason="news_pending", raw_reason="<b>T1</b>", note=MARKUP + "\u202e")
        site.hear("resume_time", "AAPL", "09:50", until="2026-03-02T11:15:00-05:00")
        async with open_page(devtools, site.url) as page:
            for token, prompt in (("wrong", "needs its read token"), ("a-token-for-reading", "refused")):
                await page.shows("#unlock", prompt)
                await page.type(token)
                await page.press("Enter")

            row = await page.shows("#rows", "AAPL Nasdaq halted News pending<b>T1</b> 09:40:00 20:")
            assert "11:15:00" in row
            site.clock.set("10:47")
            await page.shows("#rows .duration", "1:07:")
            await page.shows("#banners", "No live source covers NYSE")
            await page.shows("#banners", "missed among the listings A\u2013Z on Nasdaq")
            await page.shows("#coverage", "Nasdaq")
            await page.shows("#sources", "desk")
            await page.shows("#lanes", "MSFT AAPL")

            await page.click("#counts [value=paused]")
            await page.shows("#empty", "None has this status")
            await page.click("#counts [value=halted]")
            await page.shows("#shown", "1 of 1")
            await page.click("#counts [value=halted]")

            await page.click("#rows .row")
            await page.shows("#story", MARKUP + r"\u202e")
            assert "BZX 11.29" in await page.text("#story")
            assert await page.run("document.querySelectorAll('#story img, #rows .reason b').length") == 0
            await page.press("Escape")

            await page.run(RECORD_NOTES)
            await page.click("#sound")
            site.hear("resume", "AAPL")
            await page.shows("#empty", "no halted symbol")
            await page.shows("#today", "2 began · 2 ended")
            assert re.match(r"AAPL after 1:07:\S+ 10:47:\S+ MSFT after 5:00 09:36:00$", await page.text("#ended"))
            assert await page.run("notes") == [587, 880]
            await page.click("#lanes .bar")
            await page.shows("#story", "Lasted 5:00")
            assert all(url.startswith(site.url) for url in page.requests)


async def test_13_000_halted(site, devtools):
    symbols = many_symbols(13_000)
    await site.list(symbols)
    site.hear("halt", "MSFT", reason="merger")
    async with open_page(devtools, site.url) as page:
        await page.shows("#counts", "1 Halted")
        site.hear("market_wide", level=1)
        await page.shows("#banners", "Circuit breaker, Level 1 The S&P 500 fell 7%")
        await page.shows("#counts", "13,003")
        assert (await page.text("#rows .symbol")).startswith("MSFT AAAQ")
        assert await page.run("document.querySelectorAll('*').length") < 1500
        assert await page.text("#lanes") == "Circuit breaker, Level 1 MSFT"

        await page.run("document.getElementById('table').scrollTop = 1e9")
        await page.shows("#rows", max(symbols))
        await page.press("/")
        await page.type("brk/b")
        await page.shows("#shown", "1 of 13,003")
        assert await page.text("#rows .symbol") == "BRK.B"

        await page.resize(380, 800)
        assert await page.run("document.documentElement.scrollWidth <= innerWidth")


async def test_names_watchlist_theme_old_halts_and_a_phone(tmp_path, devtools):
    (tmp_path / "listed.txt").write_bytes(directory(("AAPL", "Q"), ("MSFT", "Q"), ("OLD", "Q")))
    async with serve(tmp_path, NOTICES_SOURCE + 'covers = ["XNAS"]', gateway='directory = ["listed.txt"]') as site:
        await until(site.daemon.companies)
        site.hear("halt", "AAPL", "04:05", reason="news_pending")
        site.daemon.submit([notice("halt", "OLD", at=at("09:00") - 5 * DAY, reason="sec_suspension")])
        site.hear("halt", "*", "09:59", market="XASE", reason="market_wide_carry_over")
        for symbol in many_symbols(30):
            site.hear("halt", symbol, "09:59", reason="luld_pause")
        async with open_page(devtools, site.url) as page:
            await page.shows("#link", "Live")
            await page.click("#additions")
            await page.type("msft, brk/b aapl old a!b")
            await page.press("Enter")
            await page.shows("#unwatchable", "is not a symbol")
            await page.shows("#watched", "MSFT MSFT Inc. Trading")
            await page.shows("#watched", "BRK.B Not covered")  # Although no halt of it is known.
            site.hear("halt", "MSFT", reason="merger")
            await page.shows("#watched", "MSFT MSFT Inc. Halted")

            background = "getComputedStyle(document.body).backgroundColor"
            before = await page.run(background)
            await page.click("#theme")
            await page.load("Page.reload")
            await page.shows("#watched", "MSFT MSFT Inc. Halted")
            assert await page.run(background) != before

            await page.shows("#lanes", "AAPL")
            for width in (1440, 380):
                await page.resize(width, 860)
                await page.shows("#today", "32 began")
                async with asyncio.timeout(20):  # It is drawn again a moment after the resize.
                    while await page.run(CLIPPED):
                        await asyncio.sleep(0.05)

            await page.run("document.getElementById('only').click()")
            rows = await page.shows("#rows", "Began today 2 MSFT MSFT Inc. Halted")
            assert re.search("AAPL AAPL Inc.* earlier days 1 OLD OLD Inc. Halted", rows, re.IGNORECASE)

            await page.run("location.hash = 'MSFT@2026-02-20T11:00:00'; localStorage.clear()")
            await page.shows("#story", "In doubt at 11:00:00")


async def test_a_frozen_gateway_is_lost_and_found_again(tmp_path, devtools):
    with GatewayProcess(write_config(tmp_path)) as gateway:
        gateway.write(notice_line("halt", "AAPL"))
        async with open_page(devtools, gateway.http_url) as page:
            await page.shows("#rows", "AAPL")
            gateway.process.send_signal(signal.SIGSTOP)
            await page.shows("#lost", "gone silent")
            assert await page.run("document.title") == "Gateway lost"

            gateway.write(notice_line("resume", "AAPL"), notice_line("halt", "MSFT"))
            gateway.process.send_signal(signal.SIGCONT)
            await page.shows("#link", "Live")
            await page.shows("#rows", "MSFT")
            assert (await page.text("#rows .symbol"), await page.text("#lost")) == ("MSFT", "")

            gateway.kill()
            await page.shows("#lost", "Do not rely on this page")

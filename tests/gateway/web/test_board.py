import re
import signal

import pytest

from tests.support.browser import CHROMIUM, chromium, open_page
from tests.support.daemon import NOTICES_SOURCE, GatewayProcess, notice_line, write_config
from tests.support.web import many_symbols, serve

pytestmark = [pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH"), pytest.mark.xdist_group("board")]

MARKUP = "<img src=x onerror=alert(1)>"
RECORD_NOTES = """notes = []; const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (at) { notes.push(this.frequency.value); start.call(this, at); }; 0"""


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

"""`check-trades --report`."""

import hashlib
import html
import re

import pytest
from typer.testing import CliRunner

from feeds.errors import InputError
from gateway.cli import app
from tests.support import ROOT
from tests.support.browser import CHROMIUM, chromium, open_page

DAY = ROOT / "examples/day.jsonl"
MARKUP = "<img src=x onerror=alert(1)>"
TRADES = (
    f"""Symbol,Time,Venue,Order ID,Account,Quantity,Price,Status
ZVZZT,2026-03-02 09:58:00,EDGX,O-1,A-7,100,10.00,Filled
ZVZZT,2026-03-02 10:00:00.100,EDGX,O-2,A-7,200,10.25,Filled
ZVZZT,2026-03-02 10:21:00,</td><script>,{MARKUP},A-7,300,10.50,Filled
NTEST,2026-03-02 11:15:30,IEXG,O-4,A-7,400,5.00,Filled
ZVZZT,2026-03-02 10:22:00,EDGX,O-5,A-7,100,10.00,Rejected
ZVZZT,{MARKUP},EDGX,O-6,A-7,100,10.00,Filled
"""
    + "ZVZZT,2026-03-09 10:00:00,EDGX,O-7,A-7,100,10.00,Filled\n" * 8
)


def run(*arguments, input=None):
    return CliRunner().invoke(app, list(map(str, arguments)), input=input, catch_exceptions=False)


def report(folder, *options, trades=TRADES):
    run("check-trades", "-", "--report", folder / "report.html", *(options or ("--from", DAY)), input=trades)
    body = (folder / "report.html").read_text().partition("<body>")[2]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def test_it_accounts_for_every_row_and_input(tmp_path):
    text = report(tmp_path)
    expected = [
        "Rows 14 Findings 3 Clean 1 Not judged 9 Counted apart 1",
        "200 at 10.25 order O-2 account A-7 before_notice news_pending 10:00:00 to 10:30:00 heard 10:00:00.250 B1",
        "11:00:00 to 11:45:00 C1",
        "BZX 11.29(b)(3)(A)",
        "ZVZZT 8 2026-03-09 10:00:00 8-15",
        "Rejected",
        "New York",
        "utp SIP feed 2026-03-02 04:00:00 to 2026-03-02 15:10:00",
        hashlib.sha256(TRADES.encode()).hexdigest(),
        hashlib.sha256(DAY.read_bytes()).hexdigest(),
    ]
    assert [words for words in expected if words not in text] == []


def test_it_tells_of_the_journal_and_of_what_was_wrong_with_an_input(tmp_path):
    run("import", DAY, "--state-dir", tmp_path)
    assert re.search(r"Journal \S+ \d+ notices read [0-9a-f]{64}", report(tmp_path, "--state-dir", tmp_path))
    (tmp_path / "list").write_text("symbol,halt_time,resume_time\nZVZZT,2026-03-02 09:00,2026-03-02 09:05\nNTEST,soon,")
    text = report(tmp_path, "--from", tmp_path / "list")
    assert "cannot show circuit breakers" in text and "the start of NTEST cannot be read" in text


def test_a_file_with_no_trades(tmp_path):
    assert "Rows 0 Findings 0" in report(tmp_path, trades="symbol,time\n")


def test_it_never_replaces_an_input(tmp_path):
    (tmp_path / "trades.csv").write_text(TRADES)
    with pytest.raises(InputError, match="exists and is not a report"):
        run("check-trades", tmp_path / "trades.csv", "--from", DAY, "--report", tmp_path / "trades.csv")


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
async def test_in_a_browser_text_stays_text_and_nothing_is_fetched(tmp_path):
    report(tmp_path)
    url = (tmp_path / "report.html").as_uri()
    with chromium(tmp_path / "profile") as devtools:
        async with open_page(devtools, url) as page:
            await page.shows(".inputs", "SHA-256")
            assert MARKUP in await page.text(".findings")
            assert await page.run("document.querySelectorAll('img, script').length") == 0
            assert await page.run("document.querySelectorAll('figure .finding').length") == 3
            assert page.requests == [url]

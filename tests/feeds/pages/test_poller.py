"""Both pages as live sources, over HTTP on loopback and into the real registry."""

import asyncio
from datetime import date
from email.utils import formatdate

import pytest
from aiohttp import web

from feeds.market.times import DAY, MINUTE, SECOND
from feeds.pages.settings import NasdaqRssSettings, NyseCsvSettings, default_sources
from feeds.pages.source import Poller
from feeds.transport import http
from tests.support import free_port
from tests.support.pages import Rig, at, item, nyse, rss, serve

OPEN = item("AAAA", "10:00:00")
ENDED = item("AAAA", "10:00:00", "T3", "10:30:00", quote="10:25:00")
NYSE_OPEN = "2026-03-02,10:00:00,AAAA,Co,NYSE,News Pending,,"
CHAINED = "2026-03-02,10:00:00,AAAA,Co,NYSE,News Pending,See Subsequent Halt,See Subsequent Halt"


def nasdaq(site, rig, **settings):
    return Poller(NasdaqRssSettings(name="rss", url=f"{site.url}/rss.aspx?feed=tradehalts", **settings), rig.sleep)


def new_york(site, rig, **settings):
    return Poller(NyseCsvSettings(name="csv", url=f"{site.url}/api/current/download", **settings), rig.sleep)


def reply(**response):
    async def handler(request):
        return web.Response(**response)

    return handler


async def test_a_row_is_rewritten_in_place_and_its_resumption_waits_for_its_time(site, rig):
    site.page = rss(OPEN)
    await rig.start(nasdaq(site, rig))
    assert (rig.state("AAAA").halt.raw_reason, rig.state("AAAA").halt.first_notice_at) == ("T1", at("10:01:00"))
    assert site.requests[0].headers["User-Agent"].startswith("halt-gateway")

    site.page = rss(ENDED)
    await rig.step()
    statuses = [rig.state("AAAA", at(clock)).status for clock in ("10:24:59", "10:25:00", "10:29:59", "10:30:00")]
    assert statuses == ["halted", "quoting", "quoting", "trading"]
    assert [halt.raw_reason for halt in rig.halts("AAAA")] == ["T3"]


async def test_a_resumption_that_is_put_off_keeps_the_halt(site, rig):
    site.page = rss(ENDED)
    await rig.start(nasdaq(site, rig))
    site.page = rss(item("AAAA", "10:00:00.066", "T3", "10:35:00", quote="10:25:00"))
    await rig.step()
    [halt] = rig.halts("AAAA")
    assert (halt.started_at, halt.resume_at) == (at("10:00:00.066"), at("10:35:00"))


async def test_unchanged_rows_emit_nothing_even_after_a_restart(site, rig):
    site.page = rss(OPEN, item("BBBB", "09:40:00", "LUDP", "09:45:00"), item("CCCC", "09:00:00", "D", "09:30:00"))
    assert len(await rig.start(nasdaq(site, rig))) == 4
    assert await rig.step() == []
    assert await rig.start(nasdaq(site, rig)) == []


async def test_an_open_row_that_the_journal_lost_is_said_again(site, rig):
    site.page = rss(OPEN)
    await rig.start(nasdaq(site, rig))
    rig.registry = Rig(0).registry
    await rig.start(nasdaq(site, rig))
    assert rig.state("AAAA").status == "halted"


async def test_a_finished_row_that_comes_back_open_changes_nothing(site, rig):
    site.page = rss(item("AAAA", "09:40:00", "LUDP", "09:45:00"))
    await rig.start(nasdaq(site, rig))
    site.page = rss()
    await rig.step()
    site.page = rss(item("AAAA", "09:40:00", "LUDP"))
    assert await rig.step() == []
    assert rig.state("AAAA").tradable


@pytest.mark.parametrize("before", [OPEN, ENDED])
async def test_a_deletion_is_never_tradable(site, rig, before):
    site.page = rss(before)
    await rig.start(nasdaq(site, rig))
    site.page = rss(item("AAAA", "10:00:00", "D", "00:00:01", quote="00:00:01", resumed="03/03/2026"))
    await rig.step()
    gone = at("00:00:01", "2026-03-03")
    instants = [rig.time, at("10:30:00") - 1, at("10:30:00"), gone - 1, gone, gone + DAY]
    assert not any(rig.state("AAAA", now).tradable for now in instants)
    assert rig.state("AAAA", gone).status == "delisted"
    assert await rig.step() == []


async def test_a_vanished_row_is_doubtful_until_it_returns(site, rig):
    site.page = site.archive = rss(OPEN)
    await rig.start(nasdaq(site, rig))
    site.page = rss()
    await rig.step()
    assert rig.state("AAAA").halt.flags == ("doubtful",)
    assert await rig.step() == await rig.step() == []
    site.page = rss(OPEN)
    await rig.step()
    assert [(halt.flags, halt.ended_at) for halt in rig.halts("AAAA")] == [((), None)]


async def test_after_downtime_the_dated_feed_gives_the_end_and_nothing_else(site, rig):
    site.page = rss(OPEN)
    await rig.start(nasdaq(site, rig))
    rig.time += 2 * DAY
    site.page, site.archive = rss(), rss(ENDED, item("OTHER", "11:00:00", market="Q"))
    await rig.start(nasdaq(site, rig))
    assert rig.state("AAAA").halt.flags == ("doubtful",)
    await rig.step()
    assert site.requests[-1].path_qs == "/rss.aspx?feed=tradehalts&haltdate=03022026"
    assert (rig.state("AAAA").last_halt.ended_at, rig.state("AAAA").last_halt.flags) == (at("10:30:00"), ())
    assert list(rig.registry.symbols()) == ["AAAA"]


async def test_a_halt_that_a_later_row_swallowed_in_downtime_gets_its_own_end(site, rig):
    site.page = rss(OPEN)
    await rig.start(nasdaq(site, rig))
    rig.time += 2 * DAY
    site.page, site.archive = rss(item("AAAA", "08:00:00", "T3", "09:00:00", day="03/04/2026")), rss(ENDED)
    await rig.start(nasdaq(site, rig))
    await rig.step()
    assert [halt.ended_at for halt in rig.halts("AAAA")] == [at("10:30:00"), at("09:00:00", "2026-03-04")]


async def test_look_ups_take_the_turn_of_a_poll_and_grow_rarer(site, rig):
    site.page = rss(OPEN)
    await rig.start(nasdaq(site, rig))
    site.page, site.archive = rss(), reply(status=500)
    for _ in range(24):
        await rig.step()
    assert [turn for turn, request in enumerate(site.requests) if "haltdate" in request.query] == [2, 5, 10, 19]
    assert rig.sleeps == [60] * len(site.requests)
    assert (rig.problem, rig.state("AAAA").status, len(rig.errors)) == (None, "halted", 4)


async def test_nyse_history_is_followed_along_a_chain(site, rig):
    site.page = nyse(NYSE_OPEN)
    await rig.start(new_york(site, rig))
    site.page = nyse()
    site.archive = nyse("2026-03-02,11:00:00,AAAA,Co,NYSE,News Released,2026-03-02,11:30:00", CHAINED, NYSE_OPEN)
    await rig.step(at("12:00:00"))
    await rig.step()
    assert site.requests[-1].path_qs == "/api/historical/download?haltDateFrom=2026-03-02&haltDateTo=2026-03-02"
    assert [(halt.started_at, halt.ended_at) for halt in rig.halts("AAAA")] == [(at("10:00:00"), at("11:30:00"))]


async def test_a_row_that_left_one_page_is_looked_up_in_the_other_archive(site, rig):
    other = Rig(rig.time, rig.registry)
    async with serve() as nyse_site:
        nyse_site.page = nyse("2026-03-02,09:59:59,AAAA,Co,Nasdaq,News Pending,,")
        await other.start(new_york(nyse_site, other))
        nyse_site.page = nyse()
        await other.step()
        await other.stop()
    site.page, site.archive, rig.time = rss(), rss(item("AAAA", "10:00:00", "D", "10:30:00")), at("12:00:00")
    await rig.start(nasdaq(site, rig))
    await rig.step()
    assert rig.state("AAAA").status == "delisted"


async def test_an_overnight_restamp_is_the_same_halt_and_no_doubt(site, rig):
    site.page = site.archive = nyse("2026-03-02,10:00:00,AAAA,Co,NYSE,LULD pause,,")
    await rig.start(new_york(site, rig))
    site.page = nyse("2026-03-03,00:21:31,AAAA,Co,NYSE,News Pending,,")
    await rig.step(at("01:00:00", "2026-03-03"))
    assert [(halt.started_at, halt.flags) for halt in rig.halts("AAAA")] == [(at("10:00:00"), ())]


@pytest.mark.parametrize("garbled", [item("AAAA", "ten"), item("", "10:00:00")])
async def test_a_garbled_row_hides_no_other_and_has_not_vanished(site, rig, garbled):
    site.page = site.archive = rss(OPEN)
    await rig.start(nasdaq(site, rig))
    site.page = rss(garbled, item("BBBB", "10:01:30"))
    await rig.step()
    await rig.step()
    assert (rig.state("AAAA").halt.flags, rig.state("BBBB").status) == ((), "halted")
    assert (rig.problem, len(rig.errors)) == (None, 1)


async def test_a_new_row_whose_start_cannot_be_read_still_halts_and_ends(site, rig):
    site.page = rss(OPEN, item("BBBB", "10h00", "LUDP"), item("CCCC", "9h40", "LUDP", "09:45:00"))
    await rig.start(nasdaq(site, rig))
    assert (rig.state("BBBB").halt.start_basis, rig.halts("CCCC")) == ("first_seen", [])
    assert await rig.step() == []
    site.page = rss(OPEN, item("BBBB", "10h00", "LUDP", "10:05:00"))
    await rig.step(at("10:06:00"))
    assert [halt.ended_at for halt in rig.halts("BBBB")] == [at("10:05:00")]


async def cut_off(request):
    response = web.StreamResponse(headers={"Content-Length": "100000"})
    await response.prepare(request)
    await response.write(rss())
    request.transport.close()
    return response


async def hang(request):
    await asyncio.Event().wait()


@pytest.mark.parametrize(
    ("answer", "problem"),
    [
        (b"<html><body>Request unsuccessful. Incapsula incident ID: 1</body></html>", "bot challenge"),
        (b"", "cut short"),
        (rss(OPEN)[:-30], "cut short"),
        (rss(OPEN).replace(OPEN.encode(), b""), "announces 1 halts but holds 0"),
        (rss(item("BBBB", "10h00")), "no row can be read"),
        (rss(built=at("09:59:00")), "older than the one before"),
        (reply(body=rss(), headers={"Age": "900"}), "900 seconds old"),
        (reply(status=403), "status 403"),
        (reply(status=302, headers={"Location": "/again"}), "redirected"),
        (b" " * 20_000, "sent over"),
        (cut_off, "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_a_bad_answer_is_a_failed_poll_and_never_no_halts(site, rig, monkeypatch, answer, problem):
    monkeypatch.setattr(http, "MAX_BODY_BYTES", 10_000)
    site.page = rss(OPEN, built=rig.time)
    await rig.start(nasdaq(site, rig))
    site.page = answer
    assert await rig.step() == []
    assert problem in rig.problem
    site.page = rss(OPEN, built=rig.time)
    assert (await rig.step(), rig.problem) == ([], None)


@pytest.mark.parametrize(
    "answer",
    [b"<!DOCTYPE html><p>Sorry", b"", nyse("2026-03-02,10:01:00,BBBB,Co,NYSE,LULD pause,2026-03-02,10:06:59")[:-4]],
)
async def test_a_bad_answer_from_nyse_is_a_failed_poll(site, rig, answer):
    site.page = nyse(NYSE_OPEN)
    await rig.start(new_york(site, rig))
    site.page = answer
    assert await rig.step() == []
    assert rig.problem


async def test_a_page_that_stands_still_goes_stale(site, rig):
    site.page = rss(OPEN, built=rig.time - 100 * DAY)
    await rig.start(nasdaq(site, rig))
    assert rig.problem is None
    await rig.step(rig.time + 11 * MINUTE)
    assert "stale" in rig.problem


async def test_an_old_page_fails_the_poll_but_its_halts_count(site, rig):
    site.page = rss(item("AAAA", "08:00:00"), built=at("09:00:00"))
    await rig.start(nasdaq(site, rig, max_age=600))
    assert "3,660 seconds old" in rig.problem
    assert rig.state("AAAA").status == "halted"


async def test_a_server_that_hangs_times_out(site, rig):
    site.page = hang
    await rig.start(nasdaq(site, rig, timeout=0.05))
    assert "did not answer in time" in rig.problem


async def test_with_no_server_it_says_so_backs_off_and_keeps_trying(rig):
    host = f"127.0.0.1:{free_port()}"
    await rig.start(Poller(NasdaqRssSettings(name="rss", url=f"http://{host}/"), rig.sleep))
    for _ in range(4):
        await rig.step()
    assert rig.problem == f"cannot connect to {host}: Connection refused"
    assert rig.sleeps == [60, 120, 240, 300, 300]


async def test_retry_after_is_obeyed(site, rig):
    site.page = reply(status=429, headers={"Retry-After": "900"})
    await rig.start(nasdaq(site, rig))
    assert rig.sleeps == [900]


async def test_a_remote_host_is_asked_through_the_proxy_once_a_minute_across_restarts(site, rig, monkeypatch):
    monkeypatch.setattr("feeds.pages.polling.is_loopback", lambda url: False)
    url = f"http://127.0.0.1:{free_port()}/rss"  # Nothing listens there: only the proxy can answer.
    poller = Poller(NasdaqRssSettings(name="rss", url=url, proxy=site.url), rig.sleep)
    site.page = rss(OPEN)
    await rig.start(poller)
    assert (rig.problem, str(site.requests[0].url)) == (None, url)
    rig.time += 10 * SECOND
    await rig.start(poller)
    assert (len(site.requests), rig.sleeps[-1]) == (1, 50)


async def test_a_proxy_from_the_environment_keeps_its_password(site, rig, monkeypatch):
    monkeypatch.setattr(http, "is_loopback", lambda url: False)
    for name in ("no_proxy", "NO_PROXY", "HTTPS_PROXY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("https_proxy", site.url.replace("//", "//me:hunter2@"))
    await rig.start(Poller(NasdaqRssSettings(name="rss", url=f"https://127.0.0.1:{free_port()}/"), rig.sleep))
    assert rig.problem.startswith("the proxy refused") and "hunter2" not in rig.problem


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"interval": 59}, "at least 60"),
        ({"url": "http://127.0.0.1/", "history_url": "https://example.invalid/", "interval": 1}, "at least 60"),
        ({"url": "rss.xml"}, "must be a URL"),
        ({"proxy": "http://me:hunter2@127.0.0.1"}, "HTTPS_PROXY"),
        ({"interval": 200}, "silence"),
        ({"timeout": float("nan")}, "timeout"),
    ],
)
def test_settings_are_checked(settings, message):
    with pytest.raises(ValueError, match=message):
        NasdaqRssSettings(name="rss", **settings)


def test_look_ups_stay_on_the_configured_host():
    day, today = date(2026, 3, 2), date(2026, 6, 1)
    assert [source.archive_url(day, today) for source in default_sources()] == [
        "https://www.nasdaqtrader.com/rss.aspx?feed=tradehalts&haltdate=03022026",
        "https://www.nyse.com/api/trade-halts/historical/download?haltDateFrom=2026-03-02&haltDateTo=2026-04-01",
    ]
    assert NyseCsvSettings(name="csv", url="http://127.0.0.1/halts.csv", interval=0.1).archive_url(day, today) is None
    configured = NyseCsvSettings(name="csv", url="http://127.0.0.1/halts.csv", history_url="http://127.0.0.1/old")
    assert configured.archive_url(day, day).startswith("http://127.0.0.1/old?haltDateFrom=")


def dated(clock, **headers):
    return {"Date": formatdate(at(clock) / SECOND, usegmt=True), **headers}


async def test_a_page_whose_date_header_is_hours_old_is_stale(site, rig):
    site.page = reply(body=nyse(NYSE_OPEN), headers=dated("07:01:00"))
    await rig.start(new_york(site, rig))
    assert "stale page, 10,800 seconds old" in rig.problem
    assert (rig.state("AAAA").status, rig.whole_as_of) == ("halted", None)


@pytest.mark.parametrize(
    ("poller", "body", "headers", "oldest"),
    [
        (new_york, nyse(), dated("10:01:00", Age="240"), at("09:57:00")),
        (new_york, nyse(), dated("09:58:00"), at("09:58:00")),
        (new_york, nyse(), dated("10:09:00"), at("10:01:00")),
        (nasdaq, rss(built=at("09:59:00")), dated("10:01:00"), at("09:59:00")),
        (nasdaq, rss(built=at("10:09:00")), dated("10:09:00"), at("10:01:00")),
        (nasdaq, rss(OPEN, item("", "10:00:00")), dated("10:01:00"), None),
    ],
)
async def test_a_whole_page_vouches_for_the_oldest_that_it_can_be(site, rig, poller, body, headers, oldest):
    site.page = reply(body=body, headers=headers)
    await rig.start(poller(site, rig))
    assert (rig.problem, rig.whole_as_of) == (None, oldest)

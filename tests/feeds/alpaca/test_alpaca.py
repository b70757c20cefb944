"""Alpaca's stream, from saved frames and from a local server that follows its documented dialogue."""

import asyncio
import json
from pathlib import Path

import pytest
from aiohttp import web

from feeds.alpaca import saved
from feeds.alpaca.decoder import AlpacaDecoder
from feeds.alpaca.settings import AlpacaSettings
from feeds.alpaca.source import AlpacaStream
from feeds.errors import InputError
from feeds.market.bands import BandFilter
from feeds.notices.jsonl import decode_notice, encode_notice
from gateway.config import parse_config
from tests.support import until
from tests.support.console import blocks, check_console
from tests.support.daemon import daemon
from tests.support.files import read_saved
from tests.support.pages import Rig, at, item, rss, serve


def status(sc, rc="", clock="15:00:00", symbol="AAAA", tape="C"):
    return {"T": "s", "S": symbol, "sc": sc, "sm": "", "rc": rc, "rm": "", "t": f"2026-03-02T{clock}Z", "z": tape}


def read(*frames):
    content = "\n".join(f if isinstance(f, str) else json.dumps(f) for f in frames).encode()
    assert saved.detect(content) == "alpaca"
    return read_saved("alpaca", content)


@pytest.mark.parametrize(
    ("sc", "rc", "tape", "expected"),
    [
        ("H", "T1", "C", ("halt", "news_pending", "XNAS")),
        ("H", "01", "C", ("halt", "operations", "XNAS")),
        ("H", "NEW", "O", ("halt", "unknown", None)),
        ("P", "", "C", ("halt", "luld_pause", "XNAS")),
        ("Q", "T3", "C", ("quote", None, "XNAS")),
        ("T", "T3", "C", ("resume", None, "XNAS")),
        ("2", "D", "A", ("halt", "news_released", "XNYS")),
        ("2", "M", "B", ("halt", "luld_pause", None)),
        ("2", "1", "A", ("halt", "market_wide_1", "XNYS")),
        ("F", "M", "B", ("halt", "luld_pause", None)),
        ("3", "", "B", ("resume", None, None)),
        ("E", "", "A", ("ssr", None, None)),
    ],
)
def test_both_alphabets(sc, rc, tape, expected):
    [notice], _ = read([status(sc, rc, "15:00:00.123456789", tape=tape)])
    assert (notice.kind, notice.reason, notice.listing_market) == expected
    assert (notice.via, notice.at) == ("vendor", at("10:00:00.123456789"))


def test_indications_say_nothing_and_bad_messages_hide_nothing():
    batch = [*(status(sc) for sc in "56789ACDF"), status("Z"), 7, status("H", clock="?"), status("2", symbol="BRK.B")]
    notices, warnings = read(batch, '[{"T":"s","S":"CU')
    assert [(notice.symbol, notice.doubtful) for notice in notices] == [("AAAA", True), ("BRK.B", False)]
    assert notices[0].position < notices[1].position
    assert [warning[:9] for warning in warnings] == ["f, line 1"] * 3 + ["f, line 2"]


def cta(*steps):
    return [status(*[*step.split("/"), ""][:2], f"15:00:00.{n}", tape="A") for n, step in enumerate(steps)]


@pytest.mark.parametrize(
    ("steps", "reason"),
    [
        ("2/P 2/X 3", "news_pending"),
        ("2/I 2/P 3", "news_pending"),
        ("2/P 2/X 2/Y 3 3", "news_pending"),
        ("2/P 3/X", "news_pending"),
        ("2/P 2/X 3/?", "news_pending"),
        ("2/X", "operations"),
        ("2/X 3", None),
        ("2/P 2/X 3 3", None),
        ("2/P 2/X 3/P", None),
        ("2/X 3 2/M 3", None),
    ],
)
def test_a_venues_resume_ends_no_regulatory_halt(steps, reason):
    notices, warnings = read(cta(*steps.split()))
    rig = Rig(at("10:01:00"))
    rig.emit([decode_notice(encode_notice(notice)) for notice in notices])
    halt = rig.state("AAAA").halt
    assert (halt and halt.reason, warnings) == (reason, [])


def test_a_venues_resume_does_not_end_a_halt_that_only_a_page_shows():
    rig = Rig(at("10:01:00"))
    rig.emit(read_saved("nasdaq-rss", rss(item("AAAA", "09:00:00", market="NYSE")))[0] + read(cta("2/X", "3"))[0])
    assert rig.state("AAAA").halt.reason == "news_pending"


def test_a_venues_halt_of_yesterday_takes_no_resume_of_today():
    rig = Rig(at("10:01:00"))
    rig.emit(read([status("2", "X", tape="A") | {"t": "2026-02-27T15:00:00Z"}, *cta("2/M", "3")])[0])
    assert rig.state("AAAA").status == "trading"


def test_a_short_sale_status_outside_regular_hours_starts_no_restriction():
    assert read([status("E", clock="08:30:00", tape="A")]) == ([], [])


def test_only_the_bands_that_the_rules_need():
    band = {"T": "l", "S": "AAAA", "u": 11.0, "d": 9.0, "i": "B", "t": "2026-03-02T15:00:00Z", "z": "C"}
    notices, _ = read(band | {"u": 0}, band, band, status("T"), band, band)
    assert [notice.kind for notice in notices] == ["band", "resume", "band"]


def test_a_file_of_something_else_is_refused():
    with pytest.raises(InputError, match="one frame a line"):
        read_saved("alpaca", b"<html>")


def alpaca(*frames, error=None, hang_up=True, answers_pings=True):
    async def handler(request):
        socket = web.WebSocketResponse(autoping=answers_pings)
        await socket.prepare(request)
        await socket.send_json([{"T": "success", "msg": "connected"}])
        auth = await socket.receive_json()
        if error or auth != {"action": "auth", "key": "id", "secret": "hunter2"}:
            await socket.send_json([{"T": "error", "code": error or 402, "msg": f"refused {auth}"}])
            return socket
        await socket.send_json([{"T": "success", "msg": "authenticated"}])
        assert await socket.receive_json() == {"action": "subscribe", "statuses": ["*"]}
        await socket.send_json([{"T": "subscription", "trades": [], "statuses": ["*"]}])
        for frame in frames:
            await socket.send_str(frame if isinstance(frame, str) else json.dumps(frame))
        if not hang_up:
            async for _ in socket:
                pass
        return socket

    return handler


@pytest.fixture
async def live():
    rig = Rig(at("10:00:01"))
    async with serve() as site:

        def stream(**settings):
            settings = AlpacaSettings(name="alpaca", url=site.url.replace("http", "ws"), **settings)
            return AlpacaStream(settings, "id", "hunter2", AlpacaDecoder("alpaca", BandFilter()), rig.sleep)

        yield site, rig, stream
        await rig.stop()


async def test_it_authenticates_subscribes_and_connects_again(live):
    site, rig, stream = live
    losses = []
    rig.lost = lambda since, why: losses.append(why)
    site.page = alpaca("not json", [status("Z"), status("H", "T1"), status("H", clock="?", symbol="BBBB")])
    await rig.start(stream())
    assert (rig.state("AAAA").halt.started_at, rig.state("BBBB").halt.started_at) == (at("10:00:00"), rig.time)
    assert "was closed" in rig.problem and len(rig.errors) == 2
    assert losses == ["a frame could not be read: the frame is not JSON"]

    site.page = alpaca([status("T", clock="15:00:01")])
    await rig.step()
    assert rig.state("AAAA").last_halt.end_basis == "reported"
    assert rig.sleeps == [1, 2]
    assert losses[1:] == ["the connection broke, and Alpaca has no replay"]


async def test_a_venues_open_halt_is_remembered_across_a_restart(live):
    site, rig, stream = live
    site.page = alpaca(cta("2/P", "2/X"))
    await rig.start(stream())
    site.page = alpaca([status("3", clock="15:00:01.5", tape="A")])
    await rig.start(stream())
    assert rig.notices[-1].kind == "resume" and rig.state("AAAA", at("10:01:00")).status == "halted"


@pytest.mark.parametrize("path", ["v2/delayed_sip", "v2/test/", "v1beta1/overnight"])
async def test_a_delayed_or_test_stream_halts_but_gives_no_coverage(tmp_path, monkeypatch, path):
    monkeypatch.setenv("APCA_API_KEY_ID", "id")
    monkeypatch.setenv("APCA_API_SECRET_KEY", "hunter2")
    async with serve() as site:
        site.page = alpaca([status("H", "T1")], hang_up=False)
        url = f"{site.url.replace('http', 'ws')}/{path}"
        source = f'[[source]]\nname = "a"\nformat = "alpaca"\ncovers = ["XNAS"]\nurl = "{url}"\n'
        async with daemon(tmp_path, source, clock=lambda: at("10:15:00")) as running:
            await until(lambda: running.engine.state("AAAA").status == "halted")
            assert {coverage.level for coverage in running.heartbeat().coverage.values()} == {"none"}
            assert "gives no coverage" in running.heartbeat().sources["a"].problem


@pytest.mark.parametrize(
    ("code", "words", "wait"), [(402, "secret is wrong", 300), (406, "another connection", 1), (499, "499", 1)]
)
async def test_error_codes(live, code, words, wait):
    site, rig, stream = live
    site.page = alpaca(error=code)
    await rig.start(stream())
    assert words in rig.problem and "hunter2" not in rig.problem
    assert rig.sleeps == [wait]


async def test_a_server_that_stops_answering_pings_is_left(live):
    site, rig, stream = live
    site.page = alpaca(hang_up=False, answers_pings=False)
    await rig.start(stream(timeout=0.2))
    assert "did not answer in time" in rig.problem


async def test_pings_keep_a_quiet_stream_up(live, monkeypatch):
    site, rig, stream = live
    site.page, heard = alpaca(hang_up=False), []
    monkeypatch.setattr(rig, "heard", lambda: heard.append(True))
    monkeypatch.setattr(rig, "sleep", asyncio.sleep)
    task = asyncio.create_task(stream(timeout=0.3).run(rig))
    await until(lambda: len(heard) > len(site.requests))
    task.cancel()
    assert rig.notices == []


async def test_the_daemon_takes_its_credentials_from_the_places_that_the_docs_show(tmp_path, monkeypatch):
    shown = blocks("guides/vendors.md", "toml")[0]
    assert [source.format for source in parse_config(shown, Path("gateway.toml")).source] == ["alpaca", "nasdaq-rss"]
    monkeypatch.setenv("APCA_API_KEY_ID", "id")
    (tmp_path / "alpaca.secret").write_text("hunter2\n")
    async with serve() as site:
        site.page = alpaca([status("2", "M", symbol="BRK.B", tape="A")], hang_up=False)
        only_alpaca = shown.partition("\n\n")[0] + f'\nurl = "{site.url.replace("http", "ws")}"\n'
        async with daemon(tmp_path, only_alpaca, clock=lambda: at("10:00:01")) as running:
            await until(lambda: running.engine.state("BRK.B").status == "paused")
            assert running.heartbeat().coverage["XNYS"].level == "reported"


def test_the_docs_show_what_replay_prints(tmp_path):
    check_console("guides/vendors.md", tmp_path)


def test_credentials_are_needed_and_never_sent_in_the_clear(monkeypatch):
    monkeypatch.delenv("APCA_API_KEY_ID", raising=False)
    with pytest.raises(InputError, match="APCA_API_KEY_ID is not set"):
        AlpacaSettings(name="alpaca", url="ws://127.0.0.1:1").build(BandFilter())
    with pytest.raises(ValueError, match="in the clear"):
        AlpacaSettings(name="alpaca", url="ws://example.invalid/v2/sip")

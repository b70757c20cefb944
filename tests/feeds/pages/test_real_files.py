"""The publishers' own files. What is expected is worked out here from their text, without the decoders."""

import asyncio
import csv
from collections import defaultdict
from datetime import datetime

import pytest
from aiohttp import web

from feeds.market.symbols import from_act
from feeds.market.times import LATEST, NEW_YORK, SECOND
from feeds.pages import saved
from feeds.pages.settings import NasdaqRssSettings
from feeds.pages.source import Poller
from haltstate import Halt, decode
from tests.support import cli, until
from tests.support.daemon import GatewayProcess, write_config
from tests.support.pages import NYSE_YEAR, at, item, nyse, real_archive, real_polls, rss

FTMA = "FTMA", at("09:30:33", "2026-03-18") // SECOND


def second(day, clock):
    if "/" in day:
        day = f"{day[6:]}-{day[:2]}-{day[3:5]}"
    return int(datetime.fromisoformat(f"{day} {clock[:8]}").replace(tzinfo=NEW_YORK).timestamp())


def table(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def notices(content):
    format = saved.detect(content[:4096])
    return saved.read(
        format, content, name="file", source=format, warn=lambda text: "no zone" in text or pytest.fail(text)
    )


def halts(*command):
    result = cli(*command, "--format", "json")
    assert (result.returncode, result.stderr) == (0, "")
    return [decode(line.encode(), Halt) for line in result.stdout.splitlines()]


def replayed(*paths):
    return halts("replay", *paths, "--show", "halts")


def test_nyse_year_gives_exact_starts_and_ends(data):
    rows = table(data / NYSE_YEAR)
    chained = {row["Symbol"] for row in rows if row["Resume Date"].startswith("See")}
    resumed = {
        (
            row["Symbol"].replace(" ", "."),
            second(row["Halt Date"], row["Halt Time"]) * SECOND,
            second(row["Resume Date"], row["NYSE Resume Time"]) * SECOND,
        )
        for row in rows
        if row["Resume Date"] and row["Symbol"] not in chained
    }
    found = {(halt.symbol, halt.started_at, halt.ended_at): halt for halt in replayed(data / NYSE_YEAR)}
    assert (len(rows), len(resumed)) == (10_691, 9_345)
    assert len(resumed & found.keys()) >= 9_342
    assert found["BRK.A", at("09:50:52", "2024-06-03"), at("11:35:54", "2024-06-03")].reason == "luld_pause"
    # Four rows, chained by See Subsequent Halt.
    assert found["BNED", at("10:24:47", "2024-06-11"), at("09:36:29", "2024-06-12")].reason == "corporate_action"


def test_both_pages_of_one_night_give_25_open_halts(data):
    names = "nasdaq-rss-current-2026-06-11.xml", "nyse-current-2026-06-11.csv"
    found = replayed(*(data / "public" / name for name in names))
    assert [halt.ended_at for halt in found] == [None] * 25
    assert sum(len(halt.sources) == 2 for halt in found) == 24
    assert [halt.started_at for halt in found if halt.symbol == "SVA"] == [at("16:02:01", "2019-02-22")]


def test_the_two_rss_layouts_agree(data):
    current, dated = (
        {
            (halt.symbol, halt.started_at, halt.ended_at, halt.end_basis, halt.raw_reason)
            for halt in replayed(data / f"public/nasdaq-rss-{layout}-2018-04-02.xml")
        }
        for layout in ("current", "haltdate")
    )
    assert current == dated and len(current) == 14
    assert [row[2:] for row in current if row[0] == "JRJR"] == [(at("17:10:00", "2018-04-02"), "delisted", "D")]
    assert notices((data / "public/nasdaq-rss-empty-2018-03-24.xml").read_bytes()) == []


async def test_100_successive_polls_give_no_double_halt_and_no_false_resume(data, site, rig):
    polls = list(real_polls(data))
    site.archive, starts, ends, ftma = rss(), set(), {}, []
    for made, rows in polls:
        site.page = rss(*(item(**row) for row in rows), built=made)
        if not site.requests:
            rig.time = made
            await rig.start(Poller(NasdaqRssSettings(name="rss", url=site.url), rig.sleep))
        else:
            await rig.step(made)
            if "haltdate" in site.requests[-1].query:
                await rig.step(made)
        assert (rig.problem, rig.errors) == (None, [])
        for row in rows:
            key = from_act(row["symbol"]), second(row["day"], row["time"])
            starts.add(key)
            if row["trade"] and row["code"] != "D":
                ends[key] = second(row["resumed"], row["trade"])
            if ends.get(key, LATEST) * SECOND > made:
                assert not rig.state(key[0]).tradable, (made, row)
        if at("09:31:00", "2026-03-18") < made < at("09:49:00", "2026-03-18"):
            state = rig.state("FTMA")
            ftma.append((state.status, state.halt.flags if state.halt else ()))

    assert len(polls) == 100
    assert ftma == [("paused", ()), ("paused", ("doubtful",)), ("paused", ()), ("trading", ())]
    found = [halt for symbol in rig.registry.symbols() for halt in rig.halts(symbol)]
    keys = [(halt.symbol, halt.started_at // SECOND) for halt in found]
    assert len(keys) == len(set(keys)) and set(keys) <= starts
    assert len(keys) == len(starts)
    for key, halt in zip(keys, found, strict=True):
        if halt.end_basis == "reported":
            assert halt.ended_at // SECOND == ends[key]


async def test_the_100_polls_served_to_the_daemon_leave_each_halt_once_in_its_history(data, site, tmp_path):
    polls, served = [rows for _, rows in real_polls(data)], []

    async def next_poll(request):
        served.append(polls[min(len(served), len(polls) - 1)])
        return web.Response(body=rss(*(item(**row) for row in served[-1])))

    site.page, site.archive = next_poll, rss()
    source = f'[[source]]\nname = "page"\nformat = "nasdaq-rss"\nurl = "{site.url}"\ninterval = 0.001\n'
    gateway = await asyncio.to_thread(GatewayProcess(write_config(tmp_path, source)).start)
    try:
        await until(lambda: len(served) > len(polls), timeout=90)
    finally:
        gateway.stop()

    rows = {(from_act(row["symbol"]), second(row["day"], row["time"])): row for rows in polls for row in rows}
    found = halts("history", "--config", gateway.config)
    assert sorted((halt.symbol, halt.started_at // SECOND) for halt in found) == sorted(rows)
    [vanished] = (halt for halt in found if (halt.symbol, halt.started_at // SECOND) == FTMA)
    assert vanished.ended_at // SECOND == second(rows[FTMA]["resumed"], rows[FTMA]["trade"])


def test_nasdaq_archive_and_nyse_list_give_one_halt_for_each_that_matches(data, tmp_path):
    archive, merged = list(real_archive(data)), data / "public/merged-history-2026.csv"
    first, last = second("2026-04-16", "00:00:00"), second("2026-06-09", "17:00:00")
    nasdaq = {(from_act(row["symbol"]), second(row["day"], row["time"])) for row in archive}
    rows = [row for row in table(merged) if first <= second(row["halt_date"], row["halt_time"]) <= last]
    matching = nasdaq & {(from_act(row["symbol"]), second(row["halt_date"], row["halt_time"])) for row in rows}
    assert len(matching) == 2_634

    columns = [
        "halt_date",
        "halt_time",
        "symbol_raw",
        "symbol",
        "listing_market",
        "reason_raw",
        "resume_date",
        "resume_trade_time",
    ]
    (tmp_path / "nyse").write_bytes(nyse(*(",".join(row[column] for column in columns) for row in rows)))
    (tmp_path / "nasdaq").write_bytes(rss(*(item(**row) for row in archive)))
    by_symbol = defaultdict(list)
    for halt in replayed(tmp_path / "nasdaq", tmp_path / "nyse"):
        by_symbol[halt.symbol].append(halt)
    wrong = [
        (symbol, start)
        for symbol, start in sorted(matching)
        if [halt.sources for halt in by_symbol[symbol] if abs(halt.started_at // SECOND - start) <= 2]
        != [("nasdaq-rss", "nyse-csv")]
    ]
    assert wrong == []


@pytest.mark.parametrize("year", [2019, 2021])
def test_merged_history_reads_as_its_columns_say(data, year):
    path = data / f"public/merged-history-{year}.csv"
    expected = {
        (
            row["symbol"],
            second(row["halt_date"], row["halt_time"]) * SECOND,
            second(row["resume_date"], row["resume_trade_time"]) * SECOND if row["resume_date"] else None,
        )
        for row in table(path)
    }
    found = notices(path.read_bytes())
    assert {(notice.symbol, notice.at, notice.until) for notice in found} == expected
    assert all(notice.listing_market and notice.reason != "unknown" for notice in found)

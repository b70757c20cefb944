"""Rule A8."""

import pytest

from feeds.market.times import LATEST, new_york_date, parse_time
from feeds.pages import saved
from gateway.registry import Registry
from tests.support.pages import at, item, nyse, rss

NOW = parse_time("2026-06-01")
OPEN = "2021-05-03,08:55:00,QQB,Old Quarry Holdings,Nasdaq,News Pending,,"
LAPSE = parse_time("2021-05-10 20:00")


def registry(*files, live=False):
    held = Registry(live=live)
    for content in files:
        format = saved.detect(content[:4096])
        for notice in saved.read(format, content, name="file", source=format, warn=lambda message: None):
            held.add(notice)
    return held


def ends(held):
    return [(halt.ended_at, halt.end_basis) for halt in held.own_halts("QQB", NOW)]


@pytest.mark.parametrize("resumption", [",", "2020-06-04,13:59:53"])
def test_a_pause_ends_with_its_trade_date(resumption):
    held = registry(nyse(f"2020-03-18,15:49:02,QQB,Birch,NYSE,LULD Pause,{resumption}"))
    assert ends(held) == [(parse_time("2020-03-18 20:00"), "rule")]


def test_with_no_later_word_a_halt_is_listed_as_open_and_known_for_five_trading_days():
    held = registry(nyse(OPEN))
    assert (ends(held), held.unknown_periods("QQB", NOW)) == ([(None, None)], [(LAPSE, LATEST)])


@pytest.mark.parametrize("files", [1, 2])
@pytest.mark.parametrize(
    ("later", "first_end"),
    [
        ("2021-05-05,10:00:00,QQB,Old Quarry Hldgs Inc,Nasdaq,News Pending", None),
        ("2021-05-05,10:00:00,QQB,Birch Mills,Nasdaq,News Pending", parse_time("2021-05-05 10:00")),
        ("2021-05-05,10:00:00,QQB,Old Quarry Holdings,NYSE,News Pending", parse_time("2021-05-05 10:00")),
        ("2021-05-11,10:00:00,QQB,Old Quarry Holdings,Nasdaq,News Pending", LAPSE),
        ("2025-05-19,00:21:31,QQB,Old Quarry Holdings,Nasdaq,News Pending", None),
        ("2025-05-19,00:21:31,QQB,Birch Mills,Nasdaq,News Pending", LAPSE),
        ("2025-05-19,03:58:00,QQB,Old Quarry Holdings,Nasdaq,Corporate Action", LAPSE),
    ],
)
def test_whether_a_later_row_is_a_new_halt(later, first_end, files):
    later += ",2026-01-05,09:00:00"
    held = registry(nyse(OPEN, later)) if files == 1 else registry(nyse(OPEN), nyse(later))
    assert ends(held) == [*[(first_end, "inferred")] * bool(first_end), (parse_time("2026-01-05 09:00"), "reported")]
    assert {halt.start_basis for halt in held.own_halts("QQB", NOW)} == {"reported"}
    unknown = [(LAPSE, parse_time(later[:19].replace(",", " ")))]
    assert held.unknown_periods("QQB", NOW) == (unknown if first_end == LAPSE else [])


def test_a_current_page_shows_an_old_halt_on_the_day_that_it_was_saved():
    page = rss(item(symbol="QQB", day="02/22/2019", time="16:02:01", code="T12"), built=at("11:00:00", "2026-03-16"))
    assert registry(page).unknown_periods("QQB", NOW) == [(parse_time("2026-03-23 20:00"), LATEST)]


def test_live_state_is_not_affected():
    assert ends(registry(nyse("2020-03-18,15:49:02,QQB,Birch,NYSE,LULD Pause,,"), live=True)) == [(None, None)]


def test_in_the_real_list_of_2020_no_pause_outlasts_its_day(data):
    held = registry((data / "public/merged-history-2020.csv").read_bytes())
    pauses = [halt for symbol in held.symbols() for halt in held.own_halts(symbol, NOW) if halt.reason == "luld_pause"]
    assert len(pauses) > 13_000
    assert [halt for halt in pauses if new_york_date(halt.ended_at or NOW) != new_york_date(halt.started_at)] == []

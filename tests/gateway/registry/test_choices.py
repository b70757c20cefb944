"""Cases that the exchange rules leave open, decided as docs/design/rules.md says."""

from datetime import date

import pytest

from feeds.market.calendar import Calendar, HoursSettings
from feeds.market.times import DAY
from tests.support.notices import at, says, state_at


def test_a_directory_outranks_an_older_feed_only_by_changing_its_own_entry():
    moved = says("cts", "listing", "09:00", market="XNYS")
    assert state_at("12:00", moved, says("directory", "listing", "10:00", market="XNAS")).listing_market == "XNYS"
    assert state_at("12:00", moved, says("directory", "listing", "10:00", market="BATS")).listing_market == "BATS"


def test_an_update_to_a_restated_halt_is_not_its_start():
    halt = state_at(
        "12:00", says("utp", "halt", "04:00", restated=True), says("utp", "halt", "10:00", reason="merger")
    ).halt
    assert (halt.started_at, halt.start_basis, halt.reason) == (at("04:00"), "first_seen", "merger")


def test_a_halt_sent_late_voids_the_resume_that_was_sent_before_it():
    wrong = says("utp", "halt", "10:00"), says("utp", "resume", "10:05")
    assert not state_at("12:00", *wrong, says("utp", "halt", "10:00", sent_at="10:06")).tradable


@pytest.mark.parametrize(("first", "then"), [("resume", "halt"), ("halt", "resume")])
def test_a_corrupt_time_far_ahead_hides_no_later_word(first, then):
    corrupt = says("utp", first, at("10:00") + 300 * DAY, received_at="10:00")
    assert state_at(at("10:00") + 301 * DAY, corrupt, says("utp", then, "10:05")).tradable == (then == "resume")


def test_a_slower_feeds_copy_of_a_resume_does_not_end_the_next_halt():
    first = says("utp", "halt", "10:00"), says("itch", "halt", "10:00"), says("itch", "resume", "10:05")
    assert not state_at(
        "12:00", *first, says("itch", "halt", "10:05:00.1"), says("utp", "resume", "10:05:00.2")
    ).tradable


def test_a_row_cut_to_the_second_joins_its_own_halt_and_not_the_one_before():
    feed = says("utp", "halt", "10:00"), says("utp", "resume", "10:05:00.2"), says("utp", "halt", "10:05:00.7")
    after = state_at("10:06", *feed, says("rss", "halt", "10:05:00"))
    assert (after.last_halt.sources, after.halt.sources) == (("utp",), ("rss", "utp"))


def test_a_pages_quote_time_opens_no_halt():
    assert state_at("12:00", says("rss", "quote", "10:00")).tradable


def test_a_vendors_spin_ends_only_a_halt_that_the_vendor_reported():
    spin = says("alpaca", "resume", "11:00", restated=True)
    assert state_at("12:00", says("alpaca", "halt", "10:00"), spin).last_halt.end_basis == "inferred"
    assert not state_at("12:00", says("rss", "halt", "10:00"), spin).tradable


def test_a_feed_that_starts_its_day_late_does_not_undo_todays_pause():
    pause = {"reason": "luld_pause"}
    assert not state_at("12:00", says("itch", "halt", "10:00", **pause), says("utp", "day_start", "10:01")).tradable
    assert state_at("12:00", says("utp", "halt", "10:00", **pause), says("utp", "day_start", "10:01")).tradable


def test_a_relays_bare_halt_during_a_breaker_ends_with_it():
    day = says("utp", "market_wide", "10:00", level=1), says("bx", "halt", "10:00:00.1"), says("utp", "resume", "10:15")
    after = state_at("10:16", *day)
    assert after.tradable and after.last_halt.reason == "market_wide_1"


@pytest.mark.parametrize(("source", "lifted"), [("desk", True), ("utp", False)])
def test_only_an_operator_lifts_a_breaker(source, lifted):
    tripped, lift = (
        says("desk", "market_wide", "10:00", level=3),
        says(source, "market_wide", "10:01", level=3, on=False),
    )
    assert state_at("10:02", tripped, lift).tradable == lifted


def test_a_stray_resume_time_does_not_hide_a_restated_halt_of_all_listings():
    notices = says("desk", "resume_time", "09:00", "*", until="09:10"), says("utp", "resume", "09:30")
    assert not state_at(
        "12:00", *notices, says("itch", "halt", "10:00", "*", restated=True, reason="sip_halt")
    ).tradable


def test_a_delisted_symbol_returns_on_its_listing_markets_word_and_not_a_relays():
    gone = says("utp", "delisted", "10:00")
    assert state_at("12:00", gone, says("bx", "resume", "11:00")).status == "delisted"
    assert state_at("12:00", gone, says("utp", "resume", "11:00")).status == "trading"


@pytest.mark.parametrize(
    ("day", "trades", "close"),
    [
        ("2026-03-06", True, "2026-03-06T21:00:00Z"),
        ("2026-03-09", True, "2026-03-09T20:00:00Z"),  # The clocks have gone forward.
        ("2026-04-03", False, None),  # Good Friday.
        ("2026-11-27", True, "2026-11-27T18:00:00Z"),  # The day after Thanksgiving.
    ],
)
def test_the_calendar(day, trades, close):
    calendar = Calendar(HoursSettings())
    assert calendar.is_trading_day(date.fromisoformat(day)) == trades
    assert close is None or calendar.hours(date.fromisoformat(day)).close == at(close)


def test_a_23_hour_day_begins_the_evening_before():
    calendar = Calendar(HoursSettings(start="21:00"))
    assert [calendar.trade_date(at(clock)).day for clock in ("19:59", "20:00")] == [2, 3]


def test_a_pages_time_counts_again_once_the_relay_takes_back_its_halt_of_another_cause():
    row = says("rss", "halt", "10:00", until="10:05", reason="luld_pause")
    relay = says("iex", "halt", "10:03", reason="news_pending"), says("iex", "resume", "10:20")
    assert not state_at("10:19", row, *relay).tradable
    assert state_at("10:21", row, *relay).last_halt.ended_at == at("10:20")


@pytest.mark.parametrize(
    ("after", "ends"),
    [
        ([says("utp", "source_down", "10:05:59")], True),
        ([says("utp", "source_down", "10:06:01")], False),
        ([says("utp", "source_down", "10:05:30"), says("utp", "source_up", at("10:05:30") + 1)], False),
        ([says("utp", "halt", "10:05:15"), says("utp", "source_down", "10:05:30")], False),
    ],
    ids=["within a minute", "too late", "nothing was lost", "halted again"],
)
def test_a_feed_that_fails_just_after_a_pages_time_leaves_it_to_the_page(after, ends):
    assert (
        state_at("12:00", says("utp", "halt", "10:00"), says("rss", "halt", "10:00", until="10:05"), *after).tradable
        == ends
    )


def test_an_unknown_action_code_halts_unconfirmed_until_the_next_status():
    unknown = says("utp", "halt", "10:00", doubtful=True, reason="unknown", raw_reason="Z")
    assert not state_at("11:00", unknown).halt.confirmed
    assert state_at("11:00", unknown, says("utp", "halt", "10:01")).halt.confirmed
    assert state_at("11:00", unknown, says("utp", "resume", "10:01")).tradable


def test_level_3_on_a_friday_holds_until_monday_morning_however_often_it_is_repeated():
    tripped = [says("cts", "market_wide", when, level=3) for when in ("2026-12-18 14:00", "2026-12-20 20:55")]
    assert not state_at("2026-12-21 03:59", *tripped).tradable
    assert state_at("2026-12-21 04:00", *tripped).tradable
    assert state_at(
        "2026-12-20 22:01", *tripped, says("desk", "market_wide", "2026-12-20 22:00", level=3, on=False)
    ).tradable

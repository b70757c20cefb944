"""Rule A9, and the order of an operator's entries."""

import pytest

from gateway.web.entries import withdrawal_of
from tests.support.notices import at, numbered, registry_of, says, state_at


def entry(kind, when, entered, symbol="AAAA", **fields):
    return says("desk", kind, when, symbol, sent_at=entered, **fields)


@pytest.mark.parametrize("feed", [says("utp", "halt", "14:30"), says("utp", "halt", "13:59", received_at="14:01")])
def test_a_lift_that_withdraws_a_later_halt_does_not_end_a_real_one(feed):
    withdrawn = numbered(entry("halt", "15:00", "13:00"), entry("resume", "15:00", "14:00"))
    assert state_at("15:01", *withdrawn).tradable
    assert state_at("15:01", *withdrawn, feed).halt.sources == ("utp",)


@pytest.mark.parametrize(
    ("since", "ends"),
    [
        (says("itch", "halt", "14:30", restated=True), True),
        (says("rss", "halt", "13:00", received_at="14:01"), True),
        (says("utp", "halt", "14:30", reason="merger"), False),
        (entry("halt", "13:00", "14:30"), False),
    ],
)
def test_a_lift_dated_ahead_ends_only_what_was_known(since, ends):
    assert state_at("15:01", says("utp", "halt", "13:00"), entry("resume", "15:00", "14:00"), since).tradable == ends


def test_a_lift_dated_ahead_spares_a_later_venue_halt_breaker_and_deletion():
    lift = entry("resume", "14:16", "13:00")
    assert state_at("15:01", entry("venue_resume", "15:00", "14:00"), says("utp", "venue_halt", "14:30")).venues
    breaker = says("utp", "market_wide", "14:00", level=1)
    assert not state_at("14:20", breaker, lift, entry("market_wide", "14:05", "13:00", level=1, on=False)).tradable
    assert state_at("15:00", says("utp", "delisted", "14:00"), lift).status == "delisted"


@pytest.mark.parametrize("symbol", ["AAAA", "*"])
def test_after_a_wrong_lift_the_official_start_can_be_declared_again(symbol):
    entries = numbered(entry("resume", "10:10", "10:10", symbol), entry("halt", "10:00", "10:12", symbol))
    [halt] = registry_of(says("utp", "halt", "10:00", symbol), *entries).halts("AAAA", at("10:13"))
    assert (halt.started_at, halt.ended_at) == (at("10:00"), None)


def test_after_a_wrong_lift_a_breaker_can_be_declared_again():
    lift, again = (
        entry("market_wide", "10:05", "10:05", level=1, on=False),
        entry("market_wide", "10:00", "10:06", level=1),
    )
    assert not state_at("10:07", says("utp", "market_wide", "10:00", level=1), *numbered(lift, again)).tradable


def test_history_entered_afterwards_leaves_the_open_halt_alone():
    entries = entry("halt", "11:00", "11:00"), entry("halt", "09:00", "11:05"), entry("resume", "09:30", "11:06")
    halts = registry_of(*numbered(*entries)).own_halts("AAAA", at("12:00"))
    assert [(halt.started_at, halt.ended_at) for halt in halts] == [(at("09:00"), at("09:30")), (at("11:00"), None)]


@pytest.mark.parametrize("kind", ["resume", "venue_resume", "resume_time"])
def test_an_entry_that_halts_nothing_makes_no_symbol_known(kind):
    registry = registry_of(entry(kind, "10:00", "10:00", "TYPO", listing_market="XNAS"))
    assert registry.state("TYPO", at("11:00")).status == "unknown"
    assert not registry.plainly_trading("TYPO", at("11:00"))


@pytest.mark.parametrize(
    "mistake",
    [
        entry("resume", "10:10", "10:10"),
        entry("halt", "09:00", "10:10", reason="merger"),
        entry("halt", "2026-03-20 10:00", "10:10"),
        entry("venue_halt", "10:10", "10:10", "*"),
        entry("market_wide", "10:10", "10:10", level=3),
    ],
)
def test_a_withdrawn_entry_never_counted_even_after_compaction(mistake):
    feed = says("utp", "halt", "10:00"), says("utp", "resume", "10:30")
    clean, mended = registry_of(*feed), registry_of(*feed, mistake, withdrawal_of(mistake, "ada", None, at("10:15")))
    for when in ("10:12", "10:20", "11:00"):
        assert mended.state("AAAA", at(when)) == clean.state("AAAA", at(when))
    list(mended.compact_all(at("2026-03-05 10:00"), at("2026-03-04 10:00")))
    assert mended.state("AAAA", at("2026-03-21 10:00")) == clean.state("AAAA", at("2026-03-21 10:00"))


def test_a_spin_from_before_the_entry_does_not_end_a_halt_declared_with_an_earlier_start():
    declared = entry("halt", "09:00", "10:00")
    assert not state_at("11:00", declared, says("utp", "resume", "09:30", restated=True)).tradable
    assert state_at("11:00", declared, says("utp", "resume", "10:30", restated=True)).tradable

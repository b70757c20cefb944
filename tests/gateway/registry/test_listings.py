"""Rule A6: tickers move, go and are reused."""

import pytest

from feeds.directory.changes import changed_listings, entries_of
from tests.support.notices import at, says, state_at

LATER = "2026-09-01 12:00"
ROW = says("rss", "halt", "19:50", listing_market="XNAS", reason="corporate_action")
VANISHED = says("rss", "halt", "19:50", listing_market="XNAS", doubtful=True, received_at="2026-03-04 10:00")


def directory(when, market="XNAS", **fields):
    return says("directory", "listing", when, market=market, restated=True, **fields)


MOVED = [directory("2026-03-03 03:00", "XNYS")]
REUSED = [directory("2026-03-04 03:00", on=False), directory("2026-06-01 03:00")]


@pytest.mark.parametrize("change", [MOVED, REUSED], ids=["moved", "reused"])
@pytest.mark.parametrize(
    "end",
    [VANISHED, says("rss", "delisted", "20:00"), says("rss", "delisted", "2026-03-03 09:00")],
    ids=["gone", "deleted", "deleted late"],
)
def test_on_pages_alone_a_new_security_is_free_of_the_old_ones_halt_and_deletion(change, end):
    assert not state_at(LATER, ROW, end).tradable
    state = state_at(LATER, ROW, end, *change)
    assert state.tradable and state.listing_market == change[-1].market


@pytest.mark.parametrize("shown", [ROW, says("utp", "halt", "19:50"), says("desk", "halt", "2026-01-05 10:00")])
def test_a_move_does_not_end_a_halt_that_a_source_still_shows(shown):
    assert state_at(LATER, shown, *MOVED).status == "halted"


def test_the_old_markets_deletion_does_not_end_the_new_markets_halt():
    new = says("rss", "halt", "2026-03-03 04:00", listing_market="XNYS", reason="new_listing")
    assert state_at(LATER, ROW, *MOVED, new, says("rss", "delisted", "2026-03-03 09:00")).status == "halted"


def test_a_symbol_that_has_left_the_directory_is_unknown_once_no_feed_names_it():
    left, spin = directory("03:00", on=False), says("utp", "listing", "04:00", restated=True)
    assert state_at("12:00", left).status == "unknown"
    assert state_at("12:00", left, spin).tradable
    assert state_at("2026-03-04 12:00", left, spin).status == "unknown"
    assert state_at(LATER, left, ROW).status == "halted"


@pytest.mark.parametrize(("leaves", "joins"), [("03:00", "03:01"), ("03:01", "03:00"), ("03:00", "03:00")])
def test_a_symbol_that_moves_from_one_directory_file_to_another_stays_known(leaves, joins):
    assert state_at("12:00", directory(leaves, on=False), directory(joins, "XNYS")).listing_market == "XNYS"


def test_a_directory_tells_of_the_symbols_that_have_left_it():
    before = entries_of([says("directory", "listing", "03:00", symbol) for symbol in ("AAAA", "GONE")])
    [left] = changed_listings(before, [directory("2026-03-03 03:00")])
    assert (left.symbol, left.market, left.on, left.at) == ("GONE", "XNAS", False, at("2026-03-03 03:00"))

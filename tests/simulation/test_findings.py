"""Each fault that the simulation found in the gateway, in its plainest form."""

from types import SimpleNamespace

import pytest

from feeds.cta.decoder import CtaDecoder
from feeds.cta.encode import cta_block, cta_control, cta_status
from feeds.market.bands import BandFilter
from feeds.market.times import MILLISECOND, SECOND
from feeds.notice import Kind, Position
from feeds.transport.wire_feed import WireFeed
from feeds.utp.decoder import UtpDecoder
from feeds.utp.encode import utp_action, utp_control, utp_directory, utp_end_of_snapshot, utp_quote
from feeds.wire.channel import ANSWERS, Channel
from feeds.wire.encode import mold_packet
from feeds.wire.sequencer import GapTimeouts
from gateway.audit import record
from gateway.engine import Engine
from gateway.engine.restart import recover
from gateway.journal import Journal
from gateway.registry import Rulebook
from gateway.sources.completeness import Completeness
from gateway.sources.coverage import scopes
from gateway.sources.health import outage_start
from gateway.sources.link import SourceLink
from tests.support.live import CALENDAR, Memory, settings
from tests.support.notices import at, listed, says

UTP = settings(name="utp", format="utp", lines=["udp://127.0.0.1:1"])
TUESDAY = "2026-03-03 "


def registry_of(*notices):
    return record.registry_of((listed(), *notices), Rulebook())


@pytest.mark.parametrize("quicker", ["utp", "bx"])
@pytest.mark.parametrize("heard_the_first_halt", ["utp", "itch"])
def test_a_slow_feeds_resume_does_not_end_the_halt_that_came_after_it(quicker, heard_the_first_halt):
    registry = registry_of(
        says(heard_the_first_halt, "halt", "10:00"),
        says(quicker, "halt", "10:05:00.001"),
        says("itch", "resume", "10:05:00.004"),
    )
    state = registry.state("AAAA", at("10:06"))
    assert not state.tradable
    assert (state.last_halt.started_at, state.halt.started_at) == (at("10:00"), at("10:05:00.001"))


@pytest.mark.parametrize(
    "others",
    [
        [says("itch", "halt", "10:05:00.002"), says("itch", "resume", "10:05:00.004")],
        [says("itch", "resume", "10:05:00.2")],
        [says("desk", "resume", "10:05:00.004")],
    ],
    ids=["its own halt", "later than clocks differ", "an operator"],
)
def test_a_quick_resume_that_cannot_be_an_old_one_still_counts(others):
    assert registry_of(says("utp", "halt", "10:05:00.001"), *others).state("AAAA", at("10:06")).tradable


@pytest.mark.parametrize(
    ("resumed", "ended", "basis"), [("10:05:01.5", "10:05:01.5", "official"), ("10:05:03", "10:05", "inferred")]
)
def test_a_snapshots_early_date_gives_way_to_the_real_resume(resumed, ended, basis):
    snapshot = says("utp", "resume", "10:05", restated=True)
    registry = registry_of(says("utp", "halt", "10:00"), snapshot, says("utp", "resume", resumed))
    halt = registry.state("AAAA", at("10:06")).last_halt
    assert (halt.ended_at, halt.end_basis) == (at(ended), basis)


@pytest.mark.parametrize(("itch_halted", "tradable"), [("10:00", False), ("10:04:59", True)])
def test_a_halt_stamped_behind_is_ended_by_no_resume_of_the_halt_before_it(itch_halted, tradable):
    registry = registry_of(
        says("itch", "halt", itch_halted),
        says("utp", "halt", "10:04:59", sent_at="10:05:00.001"),
        says("itch", "resume", "10:05:00.004"),
    )
    assert registry.state("AAAA", at("10:06")).tradable == tradable


@pytest.mark.parametrize(
    ("number", "sent_at", "tradable"), [(10, "10:00", True), (13, "10:00", False), (10, "10:06", False)]
)
def test_a_halt_fetched_after_a_crash_goes_before_the_resume_that_was_heard_first(number, sent_at, tradable):
    registry = registry_of(
        says("utp", "resume", "10:05", position=Position("", 1, 12)),
        says("utp", "halt", "10:00", sent_at=sent_at, received_at="10:07", position=Position("", 2, number)),
    )
    assert registry.state("AAAA", at("10:08")).tradable == tradable


@pytest.mark.parametrize(("end", "tradable"), [({}, False), ({"until": "10:30"}, False), ({"until": "10:05:01"}, True)])
def test_a_resume_stamped_a_second_ahead_does_not_end_a_pages_next_halt(end, tradable):
    registry = registry_of(
        says("utp", "halt", "10:00"),
        says("utp", "resume", "10:05:01.6", sent_at="10:05:00.6"),
        says("rss", "halt", "10:05", received_at="10:06", **end),
    )
    assert registry.state("AAAA", at("10:07")).tradable == tradable


@pytest.mark.parametrize("source", ["desk", "alpaca", "itch", "bx"])
def test_a_resume_stamped_ahead_ends_no_halt_that_began_after_it_was_sent(source):
    registry = registry_of(
        says("utp", "halt", "10:00"),
        says("utp", "resume", "10:05:01", sent_at="10:05"),
        says(source, "halt", "10:05:00.2"),
    )
    assert not registry.state("AAAA", at("10:07")).tradable


def test_a_slow_feeds_venue_resume_does_not_lift_the_next_venue_halt():
    notices = [
        says("utp", "venue_halt", "10:00"),
        says("utp", "venue_halt", "10:05:00.001"),
        says("itch", "venue_resume", "10:05:00.004"),
    ]
    assert registry_of(*notices).state("AAAA", at("10:06")).venues["XNAS"].since == at("10:05:00.001")
    assert not registry_of(*notices, says("itch", "venue_resume", "10:05:30")).state("AAAA", at("10:06")).venues


@pytest.mark.parametrize(
    "later_halt",
    [
        says("itch", "halt", "15:30", reason="news_pending"),
        says("csv", "halt", "15:30", reason="news_pending"),
        says("bx", "halt", "15:30"),
        says("bx", "halt", TUESDAY + "03:50", restated=True),
    ],
    ids=["direct", "page", "relay", "relay's spin"],
)
def test_a_new_day_does_not_end_a_halt_that_hid_behind_a_pause_whose_resume_was_lost(later_halt):
    pause, new_day = says("utp", "halt", "15:00", reason="luld_pause"), says("utp", "day_start", TUESDAY + "03:58")
    spin = says("utp", "resume", TUESDAY + "03:59", restated=True)
    morning = at(TUESDAY + "04:00")
    assert registry_of(pause, new_day).state("AAAA", morning).tradable
    assert not registry_of(pause, later_halt, new_day).state("AAAA", morning).tradable
    assert registry_of(pause, later_halt, new_day, spin).state("AAAA", morning).tradable


def utp_feed(emit=list, timeouts=None):
    clock = SimpleNamespace(now=at("10:00"))
    link = SourceLink(
        UTP, scopes([UTP])["utp"], now=lambda: clock.now, emit=emit, journal=Memory(), open_rows=list, calendar=CALENDAR
    )
    return clock, link, WireFeed(UTP.decoder(BandFilter())(), link, timeouts)


def test_a_page_ends_a_halt_whose_resume_a_first_start_failed_to_fetch():
    registry = registry_of(says("csv", "halt", "08:00", until="08:30", received_at="10:00"))
    clock, _, feed = utp_feed(lambda notices: [registry.add(notice) for notice in notices], GapTimeouts(backfill=100))
    feed.receive([mold_packet(3)])
    feed.receive([mold_packet(1, [utp_action("AAAA", "H", at("08:00"), "T1")])], ANSWERS)
    assert not registry.state("AAAA", clock.now).tradable

    clock.now += 2 * SECOND
    feed.poll()
    assert registry.state("AAAA", clock.now).last_halt.ended_at == at("08:30")


def test_a_feed_that_fell_silent_gives_no_coverage_until_its_gap_is_settled():
    clock, link, feed = utp_feed()
    feed.receive([mold_packet(1, [utp_control("I", clock.now)])])
    assert link.up and link.is_complete

    clock.now += 60 * SECOND
    link.tick()
    feed.receive([mold_packet(5)])
    assert not link.up

    clock.now += 2 * SECOND
    feed.poll()
    assert link.up and not link.is_complete


def test_a_feed_that_comes_back_in_another_session_gives_no_coverage_as_if_whole():
    clock, link, feed = utp_feed()
    feed.receive([mold_packet(1, [utp_control("I", clock.now)], b"MONDAY    ")])
    clock.now += 60 * SECOND
    link.tick()
    for _ in range(5):
        feed.receive([mold_packet(5, (), b"TUESDAY   ")])
        feed.poll()
        assert not (link.up and link.is_complete)
        clock.now += SECOND
    assert link.up


def test_a_page_ends_a_halt_that_was_resumed_in_the_second_of_a_crash(tmp_path):
    def start(journal, now):
        engine = Engine(Rulebook(), journal, journal.epoch, BandFilter())
        recover(engine, journal, [UTP], now)
        return engine

    with Journal.open(tmp_path) as journal:
        engine = start(journal, at("09:00"))
        engine.submit([listed(), says("utp", Kind.SOURCE_UP, "09:00"), says("utp", "halt", "10:00")], at("10:00"))
        journal.tick(at("10:05") + 200 * MILLISECOND)
    with Journal.open(tmp_path) as journal:
        engine = start(journal, at("10:10"))
        engine.submit([says("csv", "halt", "10:00", until="10:05", received_at="10:10")], at("10:10"))
        assert engine.state("AAAA").last_halt.end_basis == "reported"


@pytest.mark.parametrize(("reason", "released"), [("news_released", False), (None, True)])
def test_a_quote_for_another_cause_during_a_breaker_shows_a_halt_that_outlasts_it(reason, released):
    registry = registry_of(says("utp", "market_wide", "10:00", level=1), says("utp", "quote", "10:20", reason=reason))
    assert registry.state("AAAA", at("10:31")).tradable == released


def test_an_outage_reaches_back_to_when_what_it_lost_was_declared():
    assert outage_start(at("10:05:01.001")) == outage_start(at("10:05:00.4")) == at("10:05:00")


@pytest.mark.parametrize(("order", "whole"), [((3, 1), False), ((3, 1, 2), True), ((3, 2, 1), True)])
def test_a_spin_whose_first_packet_was_overtaken_is_whole_only_with_all_between(order, whole):
    now, channel = at("04:00"), Channel(UtpDecoder("utp"))
    spin = [utp_control("I", now), utp_directory("AAAA", now, state="H"), utp_quote("AAAA", now)]
    for number in order:
        channel.receive(mold_packet(number, [spin[number - 1]]), now)
    assert (not channel.finish(), channel.take_spin()) == (whole, whole)


def test_a_pauses_row_does_not_end_a_further_halt_that_a_relay_gives_no_cause():
    notices = says("csv", "halt", "10:00", reason="luld_pause", until="10:05"), says("bx", "halt", "10:02")
    assert not registry_of(*notices).state("AAAA", at("10:06")).tradable
    assert registry_of(*notices, says("bx", "resume", "10:20")).state("AAAA", at("10:21")).tradable


def test_an_unknown_action_holds_against_a_spin_that_was_sent_before_it():
    spin = says("itch", "resume", "03:58", restated=True)
    action = says("utp", "halt", "03:55", sent_at="03:59", doubtful=True, reason="unknown")
    assert not registry_of(spin, action).state("AAAA", at("04:00")).tradable


def test_a_row_cut_to_the_second_is_not_ended_by_a_vendors_resume_of_the_halt_before():
    notices = says("alpaca", "halt", "10:00"), says("alpaca", "resume", "10:05:00.3"), says("csv", "halt", "10:05")
    assert not registry_of(*notices).state("AAAA", at("10:06")).tradable


@pytest.mark.parametrize(("halted_at", "tradable"), [("03:50", True), ("03:54", False), ("03:56", False)])
def test_a_resume_queued_before_start_of_day_ends_only_a_halt_that_is_older(halted_at, tradable):
    channel, notices = Channel(CtaDecoder("cts")), []
    messages = (
        cta_control("A", at("03:55")),
        cta_status("N", "2", at(halted_at), "P"),
        cta_status("N", "3", at("03:52")),
    )
    for number, (message, sent_at) in enumerate(zip(messages, map(at, ("03:55", "03:57", "03:58")), strict=True)):
        notices += channel.receive(cta_block(number, [message], sent_at), sent_at)
    assert registry_of(*notices).state("N", at("04:00")).tradable == tradable


def test_a_relays_halt_that_a_weekends_breaker_hides_is_not_forgotten():
    monday = at("2026-12-14 04:01")
    registry = registry_of(
        says("utp", "market_wide", "2026-12-11 10:00", level=3), says("bx", "halt", "2026-12-11 10:00:00.01")
    )
    before = registry.state("AAAA", monday)
    list(registry.compact_all(at("2026-12-13 12:00"), at("2026-12-12 12:00")))
    assert not before.tradable
    assert registry.state("AAAA", monday) == before


def test_a_holidays_test_cycle_was_no_less_a_test_before_night_trading():
    assert CALENDAR.sip_test_window(at("2026-04-02 20:10")) == (at("2026-04-02 20:10"), at("2026-04-06 00:00"))


def test_a_spin_with_a_loss_in_it_is_not_mended_by_a_vendor_that_learned_from_that_spin():
    parts, began = scopes([UTP])["utp"].parts, at("03:55")
    sip, vendor = Completeness(parts), Completeness(parts)
    vendor.heard(at("01:00"))
    sip.heard(began)
    sip.whole(None, began)
    vendor.mend_from(sip, parts)
    assert vendor.known == parts

    sip.lost(began + SECOND, began + 3 * SECOND)
    vendor.heard(began + 10 * SECOND)
    sip.mend_from(vendor, parts)
    assert not sip.known


def test_a_number_that_fits_both_yesterdays_numbering_and_todays_has_no_place():
    channel, now = Channel(CtaDecoder("cts")), at(TUESDAY + "08:00")
    for line in (0, 1):
        channel.receive(cta_block(5, [cta_status("AAAA", "2", at("10:00"), "P")], at("10:00")), at("10:00"), line)
    channel.receive(cta_block(0, [cta_control("A", now)], now), now, 0)
    resume, *_ = channel.receive(cta_block(4, [cta_status("AAAA", "3", now)], now), now, 1)
    assert resume.kind is Kind.RESUME and resume.position is None


@pytest.mark.parametrize(("resumed", "kinds"), [("2026-12-12 10:00", [Kind.HALT]), ("2026-12-14 09:59", [])])
def test_a_snapshot_that_shows_a_halt_never_resumes_it_whatever_came_live(resumed, kinds):
    """The first is a Saturday's test, on a feed whose End of Day was lost."""
    channel, now = Channel(UtpDecoder("utp")), at("2026-12-14 10:00")
    channel.message(utp_action("AAAA", "T", at(resumed)), at(resumed))
    channel.begin_snapshot()
    halt = utp_action("AAAA", "H", at("2026-12-11 15:00"), "T1", sent_at=now)
    snapshot = utp_directory("AAAA", now), halt, utp_end_of_snapshot(1, now)
    notices = [notice for message in snapshot for notice in channel.restate(message, b"", 0, now, None)]
    assert [notice.kind for notice in notices if notice.kind in (Kind.HALT, Kind.RESUME)] == kinds

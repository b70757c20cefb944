"""No capture holds a UTP halt, so one is spelled out here from the published layout, apart from the encoder."""

import pytest

from feeds.market.times import HOUR, SECOND
from feeds.utp.decoder import UtpDecoder
from feeds.utp.encode import utp_action, utp_band, utp_control, utp_directory, utp_end_of_snapshot, utp_venue_action
from feeds.wire.encode import mold_packet
from gateway.registry import Registry
from tests.support.wire import Wire, at, said

TEN = at("10:00")


@pytest.fixture
def wire():
    return Wire(UtpDecoder("utp"))


def header(kind, sip_time=TEN, timestamp=0):
    return b"1" + kind + b"Q " + sip_time.to_bytes(8) + timestamp.to_bytes(8) + bytes(8)


def test_a_halt_as_the_layout_has_it(wire):
    message = header(b"AH") + b"ZVZZT      H" + b"\0\0\0\7" + (TEN - 5).to_bytes(8) + b"T12   "
    (halt,) = wire.send(message, now=TEN + 9)
    assert len(message) == len(utp_action("A", "H", TEN)) == 59
    assert said([halt], "symbol", "via", "market", "listing_market", "reason", "raw_reason", "restated") == [
        "halt ZVZZT sip XNAS XNAS information_requested T12 False"
    ]
    assert (halt.at, halt.sent_at, halt.received_at) == (TEN - 5, TEN, TEN + 9)


@pytest.mark.parametrize(
    ("action", "code", "expected"),
    [
        ("H", "", "halt None"),
        ("H", "NEW9", "halt unknown"),
        ("H", "O1", "halt operations"),
        ("H", "MWC0", "halt market_wide_carry_over"),
        ("H", "T3", "halt news_released"),
        ("P", "", "halt luld_pause"),
        ("Q", "MWCQ", "quote None"),
        ("T", "T1", "resume None"),
    ],
)
def test_the_action_decides_and_never_the_reason(wire, action, code, expected):
    assert said(wire.send(utp_action("A", action, TEN, code)), "reason") == [expected]


def test_an_unknown_action_is_an_error_and_keeps_its_batch(wire):
    packet = mold_packet(1, [utp_action("A", "X", TEN), b"", utp_action("B", "H", TEN)])
    assert said(wire.channel.receive(packet, TEN), "symbol") == ["halt A", "halt B"]
    assert wire.errors == ['utp message 1: A: trading action "X" is not known']


@pytest.mark.parametrize(
    ("sip_time", "timestamp", "action_time", "expected"),
    [(TEN, TEN - 1, 0, TEN - 1), (TEN, 0, 2**64 - 1, TEN), (2**64 - 1, 0, 0, TEN + 9)],
)
def test_an_impossible_time_does_not_cost_the_halt(wire, sip_time, timestamp, action_time, expected):
    message = header(b"AH", sip_time, timestamp) + b"A          H" + bytes(4) + action_time.to_bytes(8) + b"T1    "
    assert [notice.at for notice in wire.send(message, now=TEN + 9)] == [expected]


def test_a_venue_action_is_for_the_market_center_it_names(wire):
    messages = [header(b"AK") + b"A          %c" % action + TEN.to_bytes(8) + b"Z" for action in b"HQWT"]
    assert said(wire.send(*messages), "market") == ["venue_halt BATS", "venue_halt BATS", "venue_resume BATS"]
    assert not wire.errors


def test_only_state_h_carries_a_pause_over_start_of_day(wire):
    notices = wire.send(*(utp_action("A", state, TEN, "LUDP") for state in "HP"))
    assert said(notices, "reason", "carries_over") == ["halt luld_pause True", "halt luld_pause False"]


def test_a_halt_stamped_ahead_is_dated_when_it_was_sent(wire):
    near, far = wire.send(*(utp_action("A", "H", TEN + ahead * SECOND, sent_at=TEN) for ahead in (2, 60)))
    assert (near.at, near.note, far.at) == (TEN + 2 * SECOND, None, TEN)
    assert "2026-03-02T15:01:00" in far.note


def test_the_directory(wire):
    plain, enhanced = utp_directory("A", TEN, test=True), utp_directory("B", TEN, state="H", reason="T1")
    assert (len(plain), len(enhanced)) == (90, 117)
    assert said(wire.send(plain, enhanced), "symbol", "restated", "test", "reason") == [
        "listing A True True None",
        "listing B True False None",
        "halt B True None news_pending",
        "ssr B True None None",
    ]
    assert said(wire.send(plain[:85] + b"X" + plain[86:]), "listing_market") == ["delisted None"]


def test_an_action_just_after_the_directory_is_not_undone_by_it(wire):
    registry = Registry()
    for notice in wire.send(utp_directory("A", TEN, state="T"), utp_action("A", "H", TEN - 50, sent_at=TEN + 50)):
        registry.add(notice)
    assert registry.state("A", TEN + SECOND).halt.started_at == TEN - 50


def test_a_carried_over_halt_keeps_its_first_day(wire):
    began = at("14:00", "2026-02-20")
    wire.send(utp_directory("A", TEN, state="H"))
    (halt,) = wire.send(utp_action("A", "H", began, "T12", sent_at=TEN + 1))
    assert (halt.at, halt.restated) == (began, False)


def test_breaker_and_short_sale_status(wire):
    notices = wire.send(header(b"AD") + b"2", header(b"AC") + bytes(24), header(b"AV") + b"A          1")
    assert said(notices, "level", "on") == ["market_wide 2 None", "ssr None True"]


def test_only_the_first_band_of_the_day_and_after_a_resume(wire):
    band, withdrawn = utp_band("A", TEN), utp_band("A", TEN, 0, 0)
    notices = wire.send(withdrawn, band, band, utp_action("A", "T", TEN), withdrawn, band, band)
    assert said(notices) == ["band", "resume", "band"]
    assert said(wire.send(utp_band("A", at("10:00", "2026-03-03")))) == ["band"]


def test_a_band_that_overtakes_its_resume_is_kept(wire):
    band = utp_band("A", TEN)
    assert said(wire.send(band, utp_action("A", "P", TEN), band)) == ["band", "halt", "band"]


@pytest.mark.parametrize(
    ("closed", "start_of_day", "halt", "expected"),
    [
        ("2026-03-02 20:10", "2026-03-02 21:00", "2026-03-02 21:30", []),
        ("2026-03-06 20:10", "2026-03-07 08:00", "2026-03-07 10:00", []),
        ("2026-03-02 20:10", "2026-03-03 03:58", "2026-03-03 04:00", ["day_start", "halt"]),
        ("2026-12-14 20:10", None, "2026-12-14 20:30", ["halt"]),
        ("2026-12-14 20:10", "2026-12-14 20:40", "2026-12-14 20:45", ["day_start", "halt"]),
        ("2026-12-14 20:10", None, "2026-12-14 21:00", ["halt"]),
        ("2026-12-18 20:10", None, "2026-12-19 10:00", []),
        ("2026-12-18 20:10", "2026-12-19 08:00", "2026-12-20 19:59", []),
        ("2026-12-18 20:10", None, "2026-12-20 20:00", ["halt"]),
        ("2026-12-04 20:10", None, "2026-12-06 20:30", ["halt"]),
        ("2026-12-24 17:01", None, "2026-12-25 10:00", []),
        ("2026-12-18 17:30", None, "2026-12-18 19:00", ["halt"]),
        ("2026-03-02 11:00", None, "2026-03-02 11:01", ["halt"]),
    ],
)
def test_test_traffic_is_dropped_but_never_in_trading_hours(wire, closed, start_of_day, halt, expected):
    def when(text):
        return at(*reversed(text.split()))

    wire.send(utp_control("Z", when(closed)))
    after = Wire(UtpDecoder("utp"))
    after.channel.restore(wire.channel.save())
    after.sequence = wire.sequence
    opening = [utp_control("I", when(start_of_day))] if start_of_day else []
    assert said(after.send(*opening, utp_action("A", "H", when(halt)))) == expected
    assert after.channel.take_spin() == ("day_start" in expected)
    assert after.channel.counters.test_messages == len(opening) + 1 - len(expected)


def snapshot(action):
    directory = [utp_directory(symbol, at("03:58")) for symbol in "AB"]
    return *directory, utp_action("B", action, at("09:00")), utp_end_of_snapshot(77, TEN + 5 * SECOND)


def test_a_snapshot_resumes_what_it_does_not_halt_as_of_before_it_began(wire):
    notices = wire.snapshot(*snapshot("H"), now=TEN)
    assert said(notices[2:], "symbol", "restated") == ["halt B True", "resume A True"]
    assert TEN - 3 * SECOND < notices[-1].at < TEN
    assert wire.channel.take_spin()


def test_a_snapshot_with_an_unreadable_message_resumes_nothing(wire):
    *directory, halt, end = snapshot("H")
    assert said(wire.snapshot(*directory, halt[:40], end, now=TEN)) == ["listing", "listing"]
    assert not wire.channel.take_spin()


def test_the_evenings_directory_in_a_snapshot_halts_nothing(wire):
    evening = utp_directory("A", TEN - 13 * HOUR, state="H", reason="M1")
    assert said(wire.snapshot(evening, utp_end_of_snapshot(9, TEN), now=TEN)) == ["listing", "resume"]


def test_a_snapshots_start_of_day_starts_the_day_but_is_no_whole_spin(wire):
    evening, morning = at("20:55", "2026-12-15"), at("10:00", "2026-12-16")
    assert said(wire.snapshot(utp_control("I", evening), now=morning), "at") == [f"day_start {evening}"]
    assert (wire.channel.decoder.expected_until > morning, wire.channel.take_spin()) == (True, False)
    wire.snapshot(utp_control("Z", morning + 10 * HOUR), now=morning + 11 * HOUR)
    assert wire.channel.decoder.expected_until == 0


def test_a_start_of_day_stamped_afresh_does_not_end_the_snapshots_own_pauses(wire):
    pause = utp_action("A", "P", TEN - 90 * SECOND, "LUDP")
    assert said(wire.snapshot(utp_control("I", TEN), pause, now=TEN)) == ["halt"]


def test_a_snapshot_with_no_position_yields_to_live_actions_until_something_is_lost(wire):
    before = TEN - HOUR
    wire.send(utp_action("A", "H", before), utp_action("B", "T", before), utp_venue_action("A", "H", before, "Q"))
    *directory, halt, end = snapshot("H")
    messages = [*directory, halt, utp_venue_action("A", "H", before, "Q"), end]
    assert said(wire.snapshot(*messages, now=TEN)[2:], "symbol") == ["venue_halt A"]
    wire.channel.decoder.lost(0)
    assert said(wire.snapshot(*messages, now=TEN)[2:], "symbol") == ["halt B", "venue_halt A", "resume A"]

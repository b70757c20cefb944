"""Feeds that carry several markets, symbols that never get a status, and failovers."""

from struct import pack

import pytest

from feeds.cta.decoder import CtaDecoder
from feeds.cta.encode import cta_block, cta_control, cta_trade
from feeds.market.times import HOUR, MINUTE, SECOND
from feeds.wire.channel import Channel
from tests.feeds.wire.test_exchanges import NIGHT, TEN, Feed, pitch_says
from tests.support import exchanges as x
from tests.support.wire import at, said


def test_bqt_remembers_each_market_apart_also_over_a_restart():
    feed = Feed("pillar")
    feed.send(x.pillar_mapping(7, "IBM", "N", 0))
    feed.send(x.pillar_status(7, "4", "P", TEN, market_id=1), x.pillar_status(7, "4", "X", TEN, market_id=3))
    feed.restart()
    feed.send(*(x.pillar_status(7, "5", "~", TEN + 1, market_id=market) for market in (3, 99)))
    assert said(feed.notices[1:4], "market") == ["halt XNYS", "venue_halt ARCX", "venue_resume ARCX"]
    assert not feed.registry().state("IBM", TEN + 2).tradable
    feed.send(x.pillar_status(7, "5", "~", TEN + 3, market_id=1))
    assert feed.registry().state("IBM", TEN + 4).tradable


@pytest.mark.parametrize("flag", [10, 17])
@pytest.mark.parametrize("status", "ACDIG")
def test_only_a_change_of_session_restates_that_there_is_no_halt(flag, status):
    feed = Feed("pillar")
    feed.send(x.pillar_mapping(7, "IBM"), x.pillar_status(7, "4", "P", TEN))
    feed.send(x.pillar_status(7, status, "~", TEN + 1), at=TEN + MINUTE, flag=flag)
    assert not feed.registry().state("IBM", TEN + HOUR).tradable


def test_pillar_knows_txse():
    feed = Feed("pillar")
    feed.send(x.pillar_mapping(7, "AA", "F"))
    assert said(feed.notices, "market") == ["listing TXSE"]


@pytest.mark.parametrize("first", [pack("<BBIIII", 18, 0xB1, 0, 7200, 0, 20260302), pack("<BB4x", 6, 0x97)])
def test_a_pitch_day_is_whole_whatever_its_first_message(first):
    feed = Feed("pitch")
    feed.send(first, at=NIGHT)
    pitch_says(feed, "T", NIGHT + 2 * HOUR)
    assert feed.channel.take_spin()


def test_pitch_reports_a_symbol_that_did_not_open_once_and_not_while_a_gap_is_open():
    feed, four = Feed("pitch"), NIGHT + 2 * HOUR
    feed.send(x.pitch_time(NIGHT), *(x.pitch_status(symbol, "S", NIGHT) for symbol in "ABC"), at=NIGHT)
    feed.send(x.pitch_time(four), x.pitch_status("A", "T", four), at=four)
    feed.restart()
    late = feed.packet(x.pitch_status("B", "T", four))
    assert feed.send(x.pitch_time(four + MINUTE), at=four + MINUTE) == []
    feed.receive(late, four + MINUTE)
    assert feed.send(x.pitch_time(four + HOUR), at=four + HOUR) == ["venue_halt C*"]
    assert feed.send(x.pitch_time(TEN)) == []
    assert feed.send(x.pitch_status("C", "T", TEN)) == ["venue_resume C"]


def test_a_suspension_in_regular_hours_needs_no_earlier_status():
    assert pitch_says(Feed("pitch"), "S", TEN) == ["venue_halt ABR.PRD"]


@pytest.mark.parametrize("schema", [2, 3, 4])
@pytest.mark.parametrize("whole", [True, False])
def test_memoir_halts_a_symbol_that_a_whole_spin_gave_no_status(schema, whole):
    def send(*messages):
        return feed.send(*(message[:3] + bytes([schema]) + message[4:] for message in messages))

    feed = Feed("memoir")
    send(x.memoir_directory(1, "AA", NIGHT), x.memoir_directory(2, "BB", NIGHT))
    feed.sequence += not whole
    send(x.memoir_status(1, "T", "X", NIGHT))
    assert send(pack(">HBBHQc", 9, 5, 2, 0x0103, TEN, b"2")) == ["venue_halt BB*"] * whole


@pytest.mark.parametrize(("kind", "number", "is_loss"), [("L", 9000, True), ("P", 9000, True), ("L", 1, False)])
def test_a_cta_failover_is_a_loss_since_the_last_packet_before_it(kind, number, is_loss):
    channel, ten = Channel(CtaDecoder("cta")), at("10:00")
    channel.receive(cta_block(700, [cta_trade("A", ten)], ten), ten)
    reset = cta_block(number, [cta_control(kind, ten)], ten)
    channel.receive(reset, ten + 5 * SECOND)
    assert ("failed over" in (channel.take_loss() or ""), channel.lost_since) == (is_loss, ten)
    channel.receive(reset, ten + 5 * SECOND, 1)
    assert (channel.take_loss(), channel.counters.errors, channel.finish()) == (None, 0, [])

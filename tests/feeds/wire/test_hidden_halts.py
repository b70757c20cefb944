"""Ways in which a feed could end a halt that still holds, or vouch for a symbol whose halt it did not show."""

import pytest

from feeds.cboe.one import CboeOneDecoder
from feeds.cta.decoder import CtaDecoder
from feeds.cta.encode import cta_breaker, cta_control, cta_reference, cta_status
from feeds.iex.decoder import IexDecoder
from feeds.market.times import HOUR, MINUTE, SECOND
from feeds.nasdaq.encode import itch_action, itch_breaker, itch_directory, itch_event, itch_venue_action
from feeds.nasdaq.itch import ItchDecoder
from feeds.utp.decoder import UtpDecoder
from feeds.utp.encode import utp_action, utp_breaker, utp_control, utp_directory, utp_end_of_snapshot
from feeds.wire.channel import ANSWERS, Channel
from feeds.wire.encode import mold_packet
from feeds.wire.sequencer import GapTimeouts
from gateway.registry import Registry
from tests.feeds.wire.test_exchanges import Feed
from tests.support import exchanges as x
from tests.support.notices import listed
from tests.support.wire import Wire, at, said

TEN = at("10:00")


def state(notices, symbol, now):
    registry = Registry()
    for notice in notices:
        registry.add(notice)
    return registry.state(symbol, now)


def utp_day(now):
    spin = utp_control("I", now), utp_directory("AA", now, state="T")
    return *spin, utp_action("AA", "T", now), utp_breaker(3, now), utp_action("BB", "H", now)


def cta_day(now):
    spin = cta_control("A", now), cta_reference("AA", now)
    return *spin, cta_status("AA", "3", now), cta_breaker(3, now), cta_status("BB", "2", now, "P")


@pytest.mark.parametrize(("decoder", "day"), [(UtpDecoder, utp_day), (CtaDecoder, cta_day)])
@pytest.mark.parametrize(
    ("when", "is_real"),
    [
        (at("20:30", "2026-12-18"), True),
        (at("10:00", "2026-12-19"), False),
        (at("19:59", "2026-12-20"), False),
        (at("20:01", "2026-12-20"), True),
        (at("22:00", "2026-12-21"), True),
        (at("10:00", "2026-12-25"), False),
    ],
)
def test_with_no_end_of_day_heard_a_closed_markets_spin_is_not_believed(decoder, day, when, is_real):
    wire = Wire(decoder("sip"))
    kinds = set(said(wire.send(*day(when), now=when)))
    assert "halt" in kinds and ("day_start" in kinds) == is_real
    assert (wire.channel.take_spin(), wire.channel.counters.test_messages == 0) == (is_real, is_real)


@pytest.mark.parametrize(("decoder", "action"), [(UtpDecoder, utp_action), (ItchDecoder, itch_action)])
@pytest.mark.parametrize("halted_on_friday", [True, False])
def test_a_weekend_resume_ends_only_a_halt_of_that_weekend(decoder, action, halted_on_friday):
    friday, saturday, wire = at("15:00", "2026-12-18"), at("10:00", "2026-12-19"), Wire(decoder("feed"))
    notices = [listed("AA"), *(wire.send(action("AA", "H", friday), now=friday) if halted_on_friday else ())]
    for now, word in ((saturday, "H"), (at("10:05", "2026-12-19"), "T")):
        notices += wire.send(action("AA", word, now), now=now)
    assert not state(notices, "AA", saturday).tradable
    assert state(notices, "AA", at("11:00", "2026-12-19")).tradable != halted_on_friday


def test_a_gateway_first_started_on_a_saturday_does_not_believe_the_snapshot():
    now = at("10:00", "2026-12-19")
    wire = Wire(UtpDecoder("utp"))
    assert said(wire.snapshot(utp_directory("AA", now), utp_end_of_snapshot(9, now), now=now)) == ["listing"]
    assert not wire.channel.take_spin()


@pytest.mark.parametrize(("day", "clock", "tradable"), [("19", "10:00", True), ("20", "22:00", False)])
def test_an_exchanges_saturday_test_of_level_3_does_not_halt_monday(day, clock, tradable):
    now = at(clock, f"2026-12-{day}")
    notices = Wire(ItchDecoder("itch")).send(itch_breaker(3, now), now=now)
    assert not state([listed("AA"), *notices], "AA", now).tradable
    assert state([listed("AA"), *notices], "AA", at("10:00", "2026-12-21")).tradable == tradable


@pytest.mark.parametrize("action", "HT")
def test_an_operational_status_does_not_stand_in_for_one_that_the_spin_left_out(action):
    now = at("03:30")
    directory = itch_event("O", now), itch_directory("AA", now), itch_directory("BB", now)
    spin = itch_venue_action("AA", action, now), itch_venue_action("BB", "T", now), itch_action("BB", "T", now)
    wire = Wire(ItchDecoder("itch"))
    notices = wire.send(*directory, *spin, itch_event("S", now + MINUTE), now=now + MINUTE)
    assert [notice.restated for notice in notices if notice.kind == "resume"] == [True]
    assert not state(notices, "AA", TEN).tradable

    found = state([*notices, *wire.send(itch_action("AA", "T", TEN))], "AA", TEN)
    assert (found.tradable, list(found.venues)) == (True, ["XNAS"] * (action == "H"))


def test_pillars_indication_before_a_resume_shows_a_halt_that_was_missed():
    feed = Feed("pillar")
    feed.send(x.pillar_mapping(7, "AA"), x.pillar_status(7, "I", "~", TEN))
    assert not feed.registry().state("AA", TEN).tradable
    feed.send(x.pillar_status(7, "5", "~", TEN + MINUTE), at=TEN + MINUTE)
    assert feed.registry().state("AA", TEN + MINUTE).tradable


@pytest.mark.parametrize(("status", "condition", "is_loss"), [("A", "~", True), ("A", "P", False), ("O", "~", False)])
def test_a_pillar_failover_that_repeats_only_a_short_sale_status_is_a_loss(status, condition, is_loss):
    feed = Feed("pillar")
    feed.send(x.pillar_mapping(7, "AA"), x.pillar_status(7, status, condition, TEN - HOUR), flag=10)
    assert bool(feed.channel.take_loss()) == is_loss


def test_another_book_that_cboe_one_leaves_out_is_a_loss_at_both_ends():
    channel, losses = Channel(CboeOneDecoder("one")), []
    for number, status in enumerate("NEENN", 5):
        channel.receive(x.pitch(number, [x.one_market_status("X", status, TEN)], unit=0), TEN)
        losses.append(bool(channel.take_loss()))
    assert (losses, channel.problem) == ([False, True, False, True, False], None)


SPINS = {  # The day's first packet, and number 900, which ends the spin.
    UtpDecoder: (mold_packet(1, [utp_control("I", TEN)]), mold_packet(900, [utp_action("AA", "H", TEN)])),
    ItchDecoder: (mold_packet(1, [itch_event("O", TEN)]), mold_packet(900, [itch_event("S", TEN)])),
    IexDecoder: (x.iex(1, [x.iex_event("O", TEN)], TEN), x.iex(900, [x.iex_event("S", TEN)], TEN)),
}
HEARTBEATS = {UtpDecoder: mold_packet(900), ItchDecoder: mold_packet(900), IexDecoder: x.iex(900, [], TEN)}


@pytest.mark.parametrize("decoder", SPINS)
def test_a_start_of_day_that_comes_after_its_spin_was_given_up_begins_no_whole_spin(decoder):
    channel = Channel(decoder("feed"), timeouts=GapTimeouts(backfill=1000))
    first, last = SPINS[decoder]
    channel.receive(HEARTBEATS[decoder], TEN)
    assert channel.poll(TEN + 3 * SECOND)[1]
    assert said(channel.receive(first, TEN + 4 * SECOND, ANSWERS)) == ["day_start"]
    channel.receive(last, TEN + 5 * SECOND)
    assert not channel.take_spin()

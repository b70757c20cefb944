"""Rule C1: a whole snapshot ends its source's venue halts that it does not show."""

import pytest

from feeds.market.times import HOUR, SECOND
from feeds.nasdaq.encode import itch_action, itch_venue_action
from feeds.nasdaq.itch import ItchDecoder
from feeds.notice import Kind
from feeds.utp.decoder import UtpDecoder
from feeds.utp.encode import utp_action, utp_control, utp_end_of_snapshot, utp_venue_action
from gateway.registry import Registry
from tests.support.wire import Wire, at, said

TEN = at("10:00")
FORMATS = {  # A venue halt, any other status, and the end of a snapshot.
    UtpDecoder: (
        lambda s, at: utp_venue_action(s, "H", at, "Q"),
        utp_action("Z", "H", TEN),
        utp_end_of_snapshot(9, TEN),
    ),
    ItchDecoder: (lambda s, at: itch_venue_action(s, "H", at), itch_action("Z", "H", TEN), b"G" + b"9".rjust(20)),
}


@pytest.mark.parametrize("decoder", FORMATS)
def test_it_ends_only_what_is_neither_shown_nor_recent(decoder):
    halt, status, end = FORMATS[decoder]
    before, wire = Wire(decoder("feed")), Wire(decoder("feed"))
    notices = before.send(*(halt(symbol, TEN - HOUR) for symbol in ("GONE", "SHOWN", "AGAIN")), now=TEN - HOUR)
    wire.channel.restore(before.channel.save())
    wire.sequence = before.sequence
    notices += wire.send(halt("RECENT", TEN - SECOND))
    notices += wire.snapshot(status, halt("SHOWN", TEN - HOUR), now=TEN)
    notices += wire.send(halt("AGAIN", TEN - HOUR))
    ended = wire.channel.message(end, TEN, restated=True)
    assert said(ended, "symbol", "market", "restated", "position") == ["venue_resume GONE XNAS True None"]

    registry = Registry()
    for notice in [*notices, *ended]:
        registry.add(notice)
    assert [bool(registry.state(symbol, TEN).venues) for symbol in ("GONE", "SHOWN")] == [False, True]
    again = wire.snapshot(status, end, now=TEN)
    assert [notice.symbol for notice in again if notice.kind is Kind.VENUE_RESUME] == ["SHOWN", "AGAIN"]


@pytest.mark.parametrize("decoder", FORMATS)
def test_a_damaged_snapshot_ends_nothing(decoder):
    halt, status, end = FORMATS[decoder]
    wire = Wire(decoder("feed"))
    wire.send(halt("A", TEN - HOUR))
    assert said(wire.snapshot(status, halt("A", TEN)[:15], end, now=TEN)) == ["halt"]


def test_a_snapshot_of_a_weekend_test_ends_nothing():
    friday, saturday = at("20:10", "2026-12-18"), at("10:00", "2026-12-19")
    wire = Wire(UtpDecoder("feed"))
    wire.send(utp_venue_action("A", "H", friday - HOUR, "Q"), utp_control("Z", friday), now=friday)
    assert not wire.snapshot(utp_action("B", "H", saturday), utp_end_of_snapshot(9, saturday), now=saturday)
    assert not wire.channel.take_spin()

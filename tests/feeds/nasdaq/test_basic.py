"""Nasdaq Basic, Last Sale Plus and ITCH 5.2: the same messages as ITCH 5.0's, in other layouts."""

from datetime import date

import pytest

from feeds.files.reader import InputReader, parse_input
from feeds.formats import identify
from feeds.market.times import SECOND
from feeds.nasdaq.basic import BasicDecoder
from feeds.nasdaq.encode import itch_action, itch_breaker, itch_directory, itch_event, itch_order, itch_venue_action
from feeds.nasdaq.itch import ItchDecoder
from feeds.wire.encode import binary_file, mold_packet
from gateway.registry import Registry
from tests.support import exchanges as x
from tests.support.wire import Wire, at, said

T = at("03:10")
ITCH = [itch_event("O", T), itch_directory("A", T), itch_directory("B", T, "N"), itch_action("A", "P", T, "LUDP")]
ITCH += [itch_event("S", T), itch_venue_action("A", "H", T, "B"), itch_breaker(2, T), itch_order("A", T)]
FIELDS = ("symbol", "market", "at", "reason", "level", "restated")


def read(path, day=None):
    return list(InputReader(date=day, warn=pytest.fail).read(parse_input(str(path))))


@pytest.mark.parametrize("older", [False, True])
def test_both_layouts_say_what_itch_says(older):
    messages = [
        x.basic("S", "O", T, older=older),
        x.basic_directory("A", T, older=older),
        x.basic_directory("B", T, "N", older=older) + b"BBG000000000",
        x.basic_action("A", "P", T, "LUDP", older=older),
        *(x.basic(*each, T, older=older) for each in (("S", "S"), ("h", "A       BH"), ("W", "2"))),
        x.basic("G", "A       Q\0\0\0\0", T, older=older),
    ]
    wire = Wire(BasicDecoder("basic"))
    assert said(wire.send(*messages, now=T), *FIELDS) == said(Wire(ItchDecoder("itch")).send(*ITCH, now=T), *FIELDS)
    assert (wire.errors, wire.channel.take_spin()) == ([], True)
    assert {identify(mold_packet(1, [message])) for message in messages} == {"nasdaq-basic"}


def test_itch_52_says_what_50_says(tmp_path):
    messages = [b"\2" + message + b"N" * (message[:1] == b"R") for message in ITCH]
    expected = said(Wire(ItchDecoder("itch")).send(*ITCH, now=T), *FIELDS)
    assert said(Wire(ItchDecoder("itch")).send(*messages, now=T), *FIELDS) == expected
    assert {identify(mold_packet(1, [message])) for message in messages} == {"itch"}
    (tmp_path / "day").write_bytes(binary_file(messages))
    assert said(read(tmp_path / "day", date(2026, 3, 2)), *FIELDS) == expected


def test_an_action_names_the_listing_market_and_a_cut_one_is_a_loss():
    wire, halt = Wire(BasicDecoder("basic")), x.basic_action("IBM", "H", at("10:00"), listing="N")
    assert said(wire.send(halt), "market", "listing_market") == ["halt XNAS XNYS"]
    for length in range(1, len(halt)):
        assert (wire.send(halt[:length]), bool(wire.channel.take_loss())) == ([], True)


def test_the_mornings_start_does_not_end_the_nights_halts():
    wire, night, morning = Wire(BasicDecoder("basic")), at("20:55", "2026-12-15"), at("03:55", "2026-12-16")
    assert said(wire.send(x.basic("S", "o", night), now=night)) == ["day_start"]
    after = Wire(BasicDecoder("basic"))
    after.channel.restore(wire.channel.save())
    assert after.send(x.basic("S", "O", morning), now=morning) == []


def test_the_real_capture_leaves_bvs_paused(data):
    registry, now = Registry(), at("12:00", "2024-11-05")
    for notice in read(data / "captures/basic/bbo_2024_trading_action.pcap"):
        registry.add(notice)
    states = {symbol: registry.state(symbol, now) for symbol in registry.symbols()}
    assert {symbol: state.status for symbol, state in states.items()} == {
        "BVS": "paused",
        "ZVZZT": "trading",
        "ZXZZT": "trading",
    }
    halt = states["BVS"].halt
    assert (halt.started_at // SECOND * SECOND, halt.confirmed) == (at("09:32:35", "2024-11-05"), True)

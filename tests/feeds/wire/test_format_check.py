"""Rule G1: what is no sign that the configured feed is being heard."""

import re
from struct import pack

import pytest

from feeds.cta.encode import cta_block, cta_trade
from feeds.errors import InputError
from feeds.files.reader import InputReader, parse_input
from feeds.formats import decoders, identify
from feeds.market.times import SECOND
from feeds.nasdaq.encode import itch_action, itch_order
from feeds.utp.encode import utp_quote
from feeds.wire.channel import Channel
from feeds.wire.encode import mold_packet
from feeds.wire.format_check import HOLD, MAX_UNKNOWN, WATCHED
from tests.support import exchanges as x
from tests.support.captures import capture
from tests.support.wire import at, said

TEN = at("10:00")
TRAFFIC = {  # A packet of market data, which no decoder has a reason to look into.
    "utp": lambda n: mold_packet(n, [utp_quote("AA", TEN)]),
    "cta": lambda n: cta_block(n, [cta_trade("AA", TEN)], TEN),
    "itch": lambda n: mold_packet(n, [itch_order("AA", TEN)]),
    "nasdaq-basic": lambda n: mold_packet(n, [x.basic_quote("AA", TEN)]),
    "iex": lambda n: x.iex(n, [x.iex_quote("AA", TEN)], TEN),
    "memoir": lambda n: x.memoir(n, [x.memoir_order(TEN)]),
    "pillar": lambda n: x.pillar(n, [x.pillar_order()], TEN),
    "pitch": lambda n: x.pitch(n, [x.pitch_order()]),
    "cboe-one": lambda n: x.pitch(n, [x.one_quote("AA", TEN)], unit=0),
}
LOOKALIKES = [
    ("pitch", "options or futures", lambda n: x.pitch(n, [x.pitch_status("00mEVO", "T", TEN)])),
    ("pitch", "options or futures", lambda n: x.pitch(n, [x.pitch_order()[:17] + b"00mEVO" + bytes(3)])),
    ("cboe-one", "options or futures", lambda n: x.pitch(n, [x.one_quote("00mEVO", TEN)], unit=0)),
    ("pillar", "options", lambda n: x.pillar(n, [x.pillar_mapping(7, "AA", market_id=4)], TEN)),
    ("pillar", "options", lambda n: x.pillar(n, [pack("<HH36x", 40, 300)], TEN)),
    ("memoir", "schema 10", lambda n: x.memoir(n, [x.memoir_order(TEN).replace(b"\x0b\2", b"\x0b\x0a", 1)])),
    ("itch", "another dialect", lambda n: mold_packet(n, [itch_order("AA", TEN)[:30]])),
]


def channel_of(format):
    return Channel(decoders()[format](format), identify=identify)


def read(tmp_path, packets, prefix=""):
    (path := tmp_path / "input").write_bytes(capture((TEN, packet) for packet in packets))
    warnings = []
    return list(InputReader(warn=warnings.append).read(parse_input(f"{prefix}{path}"))), warnings


@pytest.mark.parametrize("configured", decoders())
def test_every_other_format_is_named(configured, tmp_path):
    for sent, packet in TRAFFIC.items():
        channel = channel_of(configured)
        channel.receive(packet(5), TEN)
        assert (channel.wrong_format, channel.alive) == ((None, 1) if sent == configured else (sent, 0))
        if sent != configured:
            with pytest.raises(InputError, match=f"holds {sent}, not {configured}"):
                read(tmp_path, [packet(5)], f"{configured}=")


@pytest.mark.parametrize(("format", "what", "packet"), LOOKALIKES)
def test_a_feed_that_only_resembles_the_format_is_refused(format, what, packet, tmp_path):
    packets, channel = [TRAFFIC[format](5), packet(6), packet(7), TRAFFIC[format](8)], channel_of(format)
    for each in packets:
        channel.receive(each, TEN)
    assert what in channel.problem
    for some in (packets, packets[1:2]):
        with pytest.raises(InputError, match=what):
            read(tmp_path, some, f"{format}=")


def test_the_real_futures_capture_is_refused(data):
    with pytest.raises(InputError, match="options or futures"):
        list(
            InputReader(warn=pytest.fail).read(
                parse_input(str(data / "captures/pitch/cfe_futures_trading_status.pcap"))
            )
        )


def test_a_line_that_changes_format_goes_down_and_its_heartbeats_do_not_revive_it():
    channel = channel_of("itch")
    for number in range(1, 2 * WATCHED):
        channel.receive(TRAFFIC["itch"](number), TEN)
    channel.receive(TRAFFIC["nasdaq-basic"](7), TEN + SECOND)
    assert channel.problem is None  # It may be a stray.
    channel.receive(TRAFFIC["nasdaq-basic"](8), TEN + SECOND)
    alive = channel.alive
    channel.receive(mold_packet(9), TEN + 2 * HOLD)
    assert (channel.wrong_format, channel.alive) == ("nasdaq-basic", alive)
    channel.receive(TRAFFIC["itch"](2 * WATCHED), TEN + 2 * HOLD)
    assert (channel.problem, channel.finish()) == (None, [])


def test_a_wrong_line_beside_a_right_one_is_left_out():
    channel = channel_of("itch")
    for number in range(1, 9):
        channel.receive(TRAFFIC["utp"](900 + number), TEN, 1)
        channel.receive(TRAFFIC["itch"](number), TEN, 0)
    assert said(channel.receive(mold_packet(9, [itch_action("AA", "H", TEN)]), TEN, 0)) == ["halt"]
    assert (channel.problem, channel.counters.errors, channel.finish()) == (None, 8, [])


def test_a_new_message_type_is_passed_over_but_nothing_else_is_no_known_format():
    channel = channel_of("pitch")
    new = b"\6\xd7" + bytes(4)
    for number in range(1, 100):
        channel.receive(x.pitch(number, [new if number % MAX_UNKNOWN else x.pitch_order()]), TEN)
        assert channel.problem is None
    for number in range(100, 100 + 2 * MAX_UNKNOWN):
        channel.receive(x.pitch(number, [new]), TEN)
    assert "no known format" in channel.problem


def test_memoir_warns_that_its_venue_is_a_guess(tmp_path):
    packets = [x.memoir(5, [x.memoir_directory(1, "AA", TEN), x.memoir_status(1, "H", "A", TEN)])]
    assert re.search("read as MEMX.*memoir@MARKET=PATH", *read(tmp_path, packets)[1])
    notices, warnings = read(tmp_path, packets, "memoir@OCEA=")
    assert (said(notices, "market"), warnings) == (["venue_halt OCEA"], [])


def beat(number):
    return x.pillar(number, [], TEN, flag=1)


@pytest.mark.parametrize("first", [0, 1])
def test_a_pillar_refresh_groups_heartbeats_make_no_gap_and_show_no_life(first):
    channel, numbers = channel_of("pillar"), (512_086, 1_379_122)
    for line in (first, 1 - first):
        channel.receive(beat(numbers[line]), TEN, line)
    channel.receive(TRAFFIC["pillar"](512_086), TEN, 0)
    alive = channel.alive
    for second in range(1, 6):
        channel.receive(x.pillar(1_379_121 + second, [x.pillar_order()], TEN, flag=19), TEN + second * SECOND, 1)
        channel.receive(beat(1_379_122 + second), TEN + second * SECOND, 1)
        assert channel.poll(TEN + second * SECOND) == ([], [])
    assert channel.alive == alive
    channel.receive(beat(512_088), TEN + 6 * SECOND, 0)
    assert [(gap.first, gap.length) for gap in channel.finish()] == [(512_087, 1)]


def test_a_quiet_pillar_channel_is_followed_by_its_heartbeats_also_after_a_restart():
    before, channel = channel_of("pillar"), channel_of("pillar")
    before.receive(beat(50), TEN)
    assert before.heads(TEN)[0].next.sequence == 50  # A refresh can be asked for.
    channel.restore(before.save())
    channel.receive(beat(1_379_122), TEN + SECOND, 1)
    channel.receive(beat(53), TEN + SECOND, 0)
    assert (channel.alive, [(gap.first, gap.length) for gap in channel.finish()]) == (1, [(50, 3)])


def test_pillar_misses_nothing_that_is_lost_after_its_first_heartbeat():
    channel = channel_of("pillar")
    channel.receive(beat(50), TEN)
    assert channel.alive == 1
    channel.receive(TRAFFIC["pillar"](52), TEN)
    assert [(gap.first, gap.length) for gap in channel.finish()] == [(50, 2)]


@pytest.mark.parametrize(
    ("format", "packet"),
    [
        ("pitch", x.pitch(0, [])),
        ("cboe-one", x.pitch(0, [], unit=0)),
        ("pillar", x.pillar(6, [x.pillar_order()], TEN, flag=13)),
        ("cta", TRAFFIC["cta"](6).replace(b"O", b"V", 1)),
    ],
)
def test_a_retransmission_group_does_not_keep_a_dead_feed_alive(format, packet):
    channel = channel_of(format)
    channel.receive(TRAFFIC[format](5), TEN)
    channel.receive(packet, TEN + SECOND, 1)
    assert (channel.alive, channel.counters.errors) == (1, 0)

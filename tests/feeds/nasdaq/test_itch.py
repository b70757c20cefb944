from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st
from itch.messages import messages as peer_messages

from feeds.errors import InputError
from feeds.nasdaq import binaryfile
from feeds.nasdaq.binaryfile import BinaryFile
from feeds.nasdaq.encode import itch_action, itch_breaker, itch_directory, itch_event, itch_order, itch_venue_action
from feeds.nasdaq.itch import LENGTHS, ItchDecoder
from feeds.wire.channel import Channel
from feeds.wire.decoder import Malformed
from feeds.wire.encode import binary_file, mold_packet
from tests.support.wire import Wire, at, said

TEN, SPIN = at("10:00"), at("03:10")
DAY = date(2026, 3, 2)


@pytest.fixture
def wire():
    return Wire(ItchDecoder("itch"))


def test_lengths_and_built_messages_agree_with_itchfeed():
    assert {bytes([kind]): length for kind, length in LENGTHS.items()} == {
        kind: peer.message_size for kind, peer in peer_messages.items()
    }
    halt = peer_messages[b"h"](itch_venue_action("ABR-D", "H", TEN, "X"))
    assert (halt.stock, halt.market_code, halt.operational_halt_action) == (b"ABR-D   ", b"X", b"H")
    assert halt.timestamp == 36_000 * 10**9
    assert peer_messages[b"W"](itch_breaker(3, TEN)).breached_level == b"3"
    assert peer_messages[b"R"](itch_directory("A", TEN, test=True)).authenticity == b"T"
    assert peer_messages[b"A"](itch_order("A", TEN)).stock == b"A       "


def test_actions(wire):
    notices = wire.send(*(itch_action("ABR-D", state, TEN) for state in "HPQ?T"))
    assert said(notices, "reason") == ["halt None", "halt luld_pause", "quote None", "halt unknown", "resume None"]
    assert {(n.symbol, n.at, n.restated, n.listing_market) for n in notices} == {("ABR.PRD", TEN, False, None)}
    assert wire.errors == ['itch message 4: ABR.PRD: trading state "?" is not known']


def test_an_operational_halt_is_for_the_book_it_names(wire):
    notices = wire.send(*(itch_venue_action("A", action, TEN, "B") for action in "H?T"))
    assert said(notices, "market") == ["venue_halt XBOS", "venue_halt XBOS", "venue_resume XBOS"]


def test_a_breach_but_not_the_days_levels(wire):
    assert said(wire.send(b"V" + bytes(34), itch_breaker(2, TEN)), "level") == ["market_wide 2"]


def test_an_unknown_listing_market_is_no_error(wire):
    assert (wire.send(itch_directory("A", TEN, "?")), wire.errors) == ([], [])


@pytest.mark.parametrize(
    ("sent", "received"),
    [
        (at("19:59"), at("19:59:01")),  # Already tomorrow in UTC.
        (at("23:59:59"), at("00:00:01", "2026-03-03")),
        (at("00:00:01", "2026-03-03"), at("23:59:59")),
        (at("21:30"), at("10:00", "2026-03-03")),
        (at("21:00", "2027-03-14"), at("21:00", "2027-03-14")),  # The clocks changed that morning.
    ],
)
def test_the_date_comes_from_the_receive_time(wire, sent, received):
    assert [notice.at for notice in wire.send(itch_action("A", "H", sent), now=received)] == [sent]


def spin():
    directory = [itch_directory(symbol, SPIN) for symbol in "ABC"]
    return *directory, itch_action("A", "T", SPIN), itch_action("B", "H", SPIN, "T12")


def test_the_spin_is_restated_and_absence_is_a_halt(wire):
    notices = wire.send(itch_event("O", SPIN), *spin(), itch_action("A", "H", at("03:30")))
    assert said(notices[4:], "symbol", "restated") == ["resume A True", "halt B True", "halt A False"]
    assert not wire.channel.take_spin()
    assert said(wire.send(itch_event("S", at("04:00"))), "symbol", "market") == ["venue_halt C XNAS", "halt C XNAS"]
    assert wire.channel.take_spin()

    after = Wire(ItchDecoder("itch"))
    after.channel.restore(wire.channel.save())
    after.sequence = wire.sequence
    assert said(after.send(itch_action("C", "T", TEN)), "restated") == ["resume False", "venue_resume False"]


@pytest.mark.parametrize("fault", ["joined late", "open gap", "lost gap", "bad message"])
def test_nothing_is_inferred_from_part_of_a_spin(wire, fault):
    if fault != "joined late":
        wire.send(itch_event("O", SPIN))
    wire.sequence += fault.endswith("gap")
    assert all(notice.restated for notice in wire.send(*spin()))
    if fault == "lost gap":
        wire.channel.finish()
    if fault == "bad message":
        wire.send(itch_action("C", "H", SPIN)[:15])
    assert wire.send(itch_event("S", at("04:00"))) == []
    assert not wire.channel.take_spin()


def test_glimpse(wire):
    notices = wire.snapshot(itch_event("O", SPIN), *spin(), b"G" + b"123".rjust(20), now=TEN)
    assert said(notices[3:], "symbol", "restated") == [
        "resume A True",
        "halt B True",
        "venue_halt C True",
        "halt C True",
    ]
    assert wire.channel.take_spin()


HALT = itch_action("A", "H", TEN)
# Orders whose bodies look like halts, real halts, and types and lengths that the fast path does not know.
MESSAGES = st.lists(
    st.sampled_from(
        [(b"%c" % kind + binary_file([HALT, HALT]))[:size] for kind, size in LENGTHS.items() if kind in b"ADUIP"]
        + [HALT, HALT + b"new", b"A" + bytes(40), b"z" * 300, b"", itch_order("A", TEN + 1)]
    ),
    max_size=40,
)


@given(MESSAGES, st.integers(0, 3), st.integers(-1, 1))
def test_the_fast_scan_agrees_with_the_plain_loop(messages, cut, miscount):
    packet = mold_packet(1, messages)
    packet, count = packet[: max(20, len(packet) - cut)], max(0, len(messages) + miscount)

    def outcome(scan):
        found = []
        try:
            scan(packet, count, found)
        except Malformed as error:
            return found, error.whole
        return found, None

    decoder = ItchDecoder("itch")
    assert outcome(decoder.scan) == outcome(decoder.scan_plainly)


def read(data, size, fast=True):
    file = BinaryFile(Channel(ItchDecoder("itch", day=DAY)), fast=fast)
    notices = [notice for start in range(0, len(data), size) for notice in file.feed(data[start : start + size])]
    return notices, file.pending, file.last_at


@given(MESSAGES, st.integers(1, 2000), st.integers(0, 5))
def test_a_file_reads_the_same_in_any_chunks_and_on_either_path(messages, size, cut):
    last = itch_order("A", at("16:00"))
    data = binary_file([HALT, *messages, last]) + binary_file([HALT])[:cut]
    notices, pending, _ = read(data, size)
    assert (notices, pending) == read(data, len(data), fast=False)[:2]
    assert (len(notices), pending) == (1 + sum(message[:1] == b"H" for message in messages), cut)


@pytest.mark.parametrize("size", [1, 2, 1000, 100_000])
@pytest.mark.parametrize("prefixed", [True, False])
def test_a_file_gives_its_last_time_with_or_without_lengths(size, prefixed):
    messages = [HALT, *[itch_order("A", at("16:00"))] * 99]
    data = binary_file(messages) if prefixed else b"".join(b"\0\0" + message for message in messages)
    (halt,), pending, last_at = read(data, size)
    assert (halt.at, halt.received_at, pending, last_at) == (TEN, TEN, 0, at("16:00"))
    assert binaryfile.detect(data)


def test_a_file_that_is_not_itch_is_refused():
    assert not binaryfile.detect(b"Symbol,Time\n" * 9)
    with pytest.raises(InputError, match=r"byte \d+: these are not ITCH"):
        read(b"\0\1\2" * 1000, 500)

"""Cut and corrupted packets: no crash, no hang, errors counted, and nothing else lost."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feeds.times import LATEST
from feeds.wire import encode as e
from feeds.wire.channel import Channel
from feeds.wire.cta import CtaDecoder, checksum
from feeds.wire.itch import ItchDecoder
from feeds.wire.utp import UtpDecoder
from tests.support.wire import at, said

T = at("10:00")
UTP = [e.utp_action("A", "H", T), e.utp_quote("A", T), e.utp_venue_action("A", "H", T, "Z"), e.utp_band("A", T)]
UTP += [e.utp_directory("B", T, state="T"), e.utp_breaker(1, T), e.utp_control("I", T), e.utp_control("Z", T)]
CTA = [e.cta_status("A", "2", T, "P"), e.cta_trade("A", T), e.cta_quote("A", "T", T), e.cta_band("A", T)]
CTA += [e.cta_reference("B", T), e.cta_breaker(1, T), e.cta_control("Z", T)]
ITCH = [e.itch_action("A", "H", T), e.itch_order("A", T), e.itch_venue_action("A", "H", T), e.itch_event("O", T)]
ITCH += [e.itch_directory("B", T), e.itch_breaker(1, T), e.itch_event("S", T)]


def block(sequence, messages):
    return e.cta_block(sequence, messages, T)


each_format = pytest.mark.parametrize(
    ("decoder", "wrap", "messages"),
    [(UtpDecoder, e.mold, UTP), (CtaDecoder, block, CTA), (ItchDecoder, e.mold, ITCH)],
    ids=["utp", "cta", "itch"],
)


@each_format
def test_a_cut_packet_keeps_its_whole_messages_and_the_other_line_supplies_the_rest(decoder, wrap, messages):
    packet = wrap(5, messages)
    clean = list(Channel(decoder("feed")).receive(packet, T))
    for size in range(len(packet) - 1):  # CTA's last byte may be padding.
        channel = Channel(decoder("feed"))
        kept = list(channel.receive(packet[:size], T))
        assert channel.counters.errors == 1
        assert bool(kept) >= (size >= len(wrap(5, messages[:1])))
        assert kept + list(channel.receive(packet, T, 1)) == clean


@each_format
@given(changes=st.lists(st.tuples(st.integers(0, 9999), st.binary(min_size=1, max_size=8)), min_size=1, max_size=6))
def test_a_corrupt_packet_gives_only_sound_notices_and_does_not_deafen(decoder, wrap, messages, changes):
    packet = bytearray(wrap(5, messages))
    for offset, junk in changes:
        offset %= len(packet)
        packet[offset : offset + len(junk)] = junk
    if decoder is CtaDecoder:
        packet[18:20] = checksum(packet).to_bytes(2)
    channel = Channel(decoder("feed"))
    channel.receive(wrap(4, messages[1:2]), T)
    for notice in channel.receive(bytes(packet), T):
        assert 0 < notice.at < LATEST and 0 < notice.sent_at < LATEST
        assert notice.symbol not in ("", "*")
        assert f"{notice.symbol}{notice.raw_reason}".isprintable()
    assert said(channel.receive(wrap(5 + len(messages), messages[:1]), T + 1)) == ["halt"]


@each_format
@given(noise=st.binary(max_size=120))
def test_noise_is_no_sign_of_a_halt(decoder, wrap, messages, noise):
    channel = Channel(decoder("feed"))
    assert not channel.receive(noise, T)
    assert channel.counters.errors or channel.readable
    assert not decoder.detect(noise)


@each_format
def test_a_short_message_costs_only_itself(decoder, wrap, messages):
    short = (40).to_bytes(2) + messages[0][2:40] if decoder is CtaDecoder else messages[0][:-3]
    channel = Channel(decoder("feed"))
    assert said(channel.receive(wrap(1, [short, messages[0]]), T)) == ["halt"]
    assert channel.counters.errors == 1


@pytest.mark.parametrize(
    ("decoder", "packet"),
    [
        (UtpDecoder, e.mold(1, ITCH[:2])),
        (UtpDecoder, block(1, CTA)),
        (ItchDecoder, e.mold(1, UTP)),
        (CtaDecoder, e.mold(1, UTP)),
    ],
)
def test_the_wrong_format_is_an_error(decoder, packet):
    channel = Channel(decoder("feed"))
    assert not channel.receive(packet, T)
    assert channel.counters.errors

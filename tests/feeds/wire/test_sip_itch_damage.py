"""Cut and corrupted packets: no crash, no hang, errors counted, and nothing else lost."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feeds.cta.decoder import CtaDecoder, checksum
from feeds.cta.encode import (
    cta_band,
    cta_block,
    cta_breaker,
    cta_control,
    cta_quote,
    cta_reference,
    cta_status,
    cta_trade,
)
from feeds.market.times import LATEST
from feeds.nasdaq.encode import itch_action, itch_breaker, itch_directory, itch_event, itch_order, itch_venue_action
from feeds.nasdaq.itch import ItchDecoder
from feeds.utp.decoder import UtpDecoder
from feeds.utp.encode import utp_action, utp_band, utp_breaker, utp_control, utp_directory, utp_quote, utp_venue_action
from feeds.wire.channel import Channel
from feeds.wire.encode import mold_packet
from tests.support.wire import at, said

T = at("10:00")
UTP = [utp_action("A", "H", T), utp_quote("A", T), utp_venue_action("A", "H", T, "Z"), utp_band("A", T)]
UTP += [utp_directory("B", T, state="T"), utp_breaker(1, T), utp_control("I", T), utp_control("Z", T)]
CTA = [cta_status("A", "2", T, "P"), cta_trade("A", T), cta_quote("A", "T", T), cta_band("A", T)]
CTA += [cta_reference("B", T), cta_breaker(1, T), cta_control("Z", T)]
ITCH = [itch_action("A", "H", T), itch_order("A", T), itch_venue_action("A", "H", T), itch_event("O", T)]
ITCH += [itch_directory("B", T), itch_breaker(1, T), itch_event("S", T)]


def block(sequence, messages):
    return cta_block(sequence, messages, T)


each_format = pytest.mark.parametrize(
    ("decoder", "wrap", "messages"),
    [(UtpDecoder, mold_packet, UTP), (CtaDecoder, block, CTA), (ItchDecoder, mold_packet, ITCH)],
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
        (UtpDecoder, mold_packet(1, ITCH[:2])),
        (UtpDecoder, block(1, CTA)),
        (ItchDecoder, mold_packet(1, UTP)),
        (CtaDecoder, mold_packet(1, UTP)),
    ],
)
def test_the_wrong_format_is_an_error(decoder, packet):
    channel = Channel(decoder("feed"))
    assert not channel.receive(packet, T)
    assert channel.counters.errors

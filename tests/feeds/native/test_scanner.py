"""The native scanner must change nothing but the time taken."""

from collections import Counter
from contextlib import suppress
from itertools import product

import pytest

from feeds import native
from feeds.capture.network import read_datagrams
from feeds.capture.pcap import read_frames
from feeds.formats import decoders, identify
from feeds.market.times import SECOND
from feeds.transport.input_stream import InputStream
from feeds.wire.channel import Channel
from feeds.wire.decoder import BAD_BYTES, DATA
from feeds.wire.format_check import WATCHED
from feeds.wire.plain import Field, PlainPackets, one_of
from tests.support import both_scanners as both
from tests.support.both_scanners import FRAMES, MARKET_DATA, T

pytestmark = pytest.mark.skipif(not native.scanner, reason=f"the scanner is {native.WHICH}")


def mostly_stepped_over(counts):
    with_scanner, without = map(sum, zip(*counts, strict=True))
    return with_scanner < 0.8 * without


@pytest.mark.parametrize("format", decoders())
def test_damaged_and_reordered_lines_read_the_same(format):
    assert mostly_stepped_over([both.compare_live(format, seed) for seed in range(6)])


def test_damaged_captures_read_the_same():
    assert mostly_stepped_over([both.compare_capture(seed) for seed in range(16)])


def test_damaged_itch_files_read_the_same():
    for seed in range(60):
        both.compare_itch_file(seed)


def stepper(decoder, sound):
    """Gives the count of messages if the scanner steps over a packet that comes in place of this one, and else 0."""
    _, *place, _ = decoder.frame(sound)
    decoder.scan(sound, decoder.frame(sound)[4], [])
    counts = []
    cursor = decoder.plain.compiled, None, place[2], 0, 0, False, 1, lambda *report: counts.append(report[-1])

    def ask(_, packet):
        with suppress(*BAD_BYTES):
            return cursor if list(decoder.frame(packet)[1:3]) == place[:2] else None

    return lambda packet: counts.pop() if native.scanner.skip_packets([packet], 0, 0, 0, ask) else 0


@pytest.mark.parametrize("format", decoders())
def test_no_change_of_one_byte_hides_anything_from_python(format):
    decoder = decoders()[format](format)
    for message in MARKET_DATA[format]:
        sound = FRAMES[format][1](7, [message])
        step = stepper(decoder, sound)
        assert step(sound) == 1
        changed = (sound[:at] + b"%c" % value + sound[at + 1 :] for at, value in product(range(len(sound)), range(256)))
        for packet in (*changed, *(sound[:size] for size in range(len(sound))), sound + b"\0\0"):
            if count := step(packet):
                decoder.scan(packet, count, found := [])
                assert (decoder.frame(packet), found) == ((DATA, *decoder.frame(sound)[1:4], count), [])


@pytest.mark.parametrize("format", decoders())
def test_a_change_of_stream_or_session_within_a_batch_is_seen(format):
    frame, message = FRAMES[format][1], MARKET_DATA[format][:1]
    sound = frame(7, message)
    for offset in range(decoders()[format].plain.header_bytes):
        odd = sound[:offset] + bytes([sound[offset] ^ 1]) + sound[offset + 1 :]

        def read(odd=odd):
            channel = Channel(decoders()[format](format))
            for packet in channel.sift([frame(5, message), frame(6, message), odd], T):
                channel.receive(packet, T)
            return both.state_of(channel)

        both.compare(read)


@pytest.mark.parametrize("format", decoders())
def test_the_format_is_still_checked_once_a_second(format):
    channel, taken = Channel(decoders()[format](format), identify=identify), []
    for second in range(3):
        packets = [FRAMES[format][1](5 + 200 * second + n, MARKET_DATA[format][:1]) for n in range(200)]
        now = T + second * SECOND
        taken.append(len([channel.receive(packet, now) for packet in channel.sift(packets, now)]))
    assert (taken, channel.counters.packets, channel.counters.errors) == ([WATCHED, 1, 1], 600, 0)


def test_real_captures_read_the_same_and_their_market_data_is_stepped_over(data):
    stepped = Counter()
    for path in sorted((data / "captures").glob("*/*.pcap*")):
        if path.stat().st_size > 1 << 20:
            continue
        both.compare(both.read_capture, path.read_bytes())
        with path.open("rb") as file:
            for _, _, packet in read_datagrams(read_frames(InputStream(file, "", lambda _: None, None)), Counter()):
                if format := identify(packet):
                    with suppress(*BAD_BYTES):
                        stepped[format] += bool(stepper(decoders()[format](format), packet)(packet))
    assert set(+stepped) >= {"cta", "utp", "iex", "itch", "memoir", "pillar", "pitch"}


@pytest.mark.parametrize(
    "wrong",
    [
        {"sequence": Field(5, 4)},
        {"count": Field(0, 3)},
        {"length_bytes": 0},
        {"messages": ((),)},
        {"messages": ((one_of(0, b"A"),) * 5,)},
        {"messages": ((one_of(0, b"A"),),) * 5},
    ],
)
def test_a_layout_that_cannot_be_followed_is_refused(wrong):
    fields = {"big_endian": True, "header_bytes": 8, "sequence": Field(0, 4), "count": Field(4, 1)}
    assert PlainPackets(**fields).compiled
    with pytest.raises(ValueError):
        assert PlainPackets(**fields | wrong).compiled

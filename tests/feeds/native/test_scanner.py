"""The native scanner must change nothing but the time taken."""

from collections import Counter
from contextlib import suppress
from itertools import product
from struct import pack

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
from tests.support import captures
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


# Bursts, between semicolons: a line, and then each packet's first number and count of messages.
CASES = {
    "lines that pack their messages differently": ("itch", "0 5+2 7+2; 1 5+1 6+2 8+2 10+1; 0 9+2 11+2"),
    "number 1 after a heartbeat": ("itch", "0 1+0; 0 1+1 2+1 3+1"),
    "a line that is left in the former numbering": ("itch", "0 1+2 3+2; 1 1+2; 0 1+1 2+1 3+2 5+2; 1 3+2 5+2"),
    "a line that has had only heartbeats": ("pillar", "0 5+0; 0 5+1 6+1; 1 7+0 7+0"),
}


@pytest.mark.parametrize("case", CASES)
def test_rare_cases_read_the_same(case):
    format, script = CASES[case]

    def read():
        channel, states = Channel(decoders()[format](format)), []
        for line, *spans in map(str.split, script.split(";")):
            numbers = [map(int, span.split("+")) for span in spans]
            packets = [FRAMES[format][1](first, MARKET_DATA[format][:1] * count) for first, count in numbers]
            for packet in channel.sift(packets, T, int(line)):
                channel.receive(packet, T, int(line))
            states.append(both.state_of(channel))
        return states

    both.compare(read)


def frame(number, port=1, message=MARKET_DATA["itch"][0]):
    return T + number, both.LINK_HEADERS[1][0] + both.ip_packet(FRAMES["itch"][1](number, [message]), port)


@pytest.mark.parametrize("write", [captures.pcap, lambda frames: both.pcapng(frames, 1, "<", 9)], ids=["pcap", "ng"])
def test_a_capture_reads_the_same_whichever_byte_of_a_record_is_wrong(write):
    before, data = write(map(frame, range(2, 8))), write(map(frame, range(2, 9)))
    with both.settling_after(trial=1, watch=1):
        assert both.compare(both.read_capture, data) == (3, 7)
        for offset, value in product(range(len(before), len(data)), (0, 6)):
            both.compare(both.read_capture, data[:offset] + b"%c" % value + data[offset + 1 :])


def test_a_block_with_no_time_takes_that_of_one_that_was_stepped_over():
    _, halt = frame(9, message=FRAMES["itch"][0][2])
    halt += bytes(-len(halt) % 4)
    simple = pack("<III", 3, len(halt) + 16, len(halt)) + halt + pack("<I", len(halt) + 16)
    data = both.pcapng(map(frame, range(2, 9)), 1, "<", 9).replace(pack("<H6x", 147), pack("<H6x", 1), 1) + simple
    with both.settling_after(trial=1, watch=1):
        assert both.read_capture(data)[0][0].received_at == T + 8


def test_a_twin_line_that_begins_late_in_a_capture_is_still_joined():
    frames = [*map(frame, range(2, 50)), *(frame(number, port) for number in range(50, 99) for port in (1, 2))]
    frames += [frame(500, 3), *map(frame, range(99, 130)), frame(501, 3)]  # And one that stays on trial.
    with both.settling_after(trial=8, watch=8):
        both.compare(both.read_capture, captures.pcap(frames))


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
    packet_of, message = FRAMES[format][1], MARKET_DATA[format][:1]
    sound = packet_of(7, message)
    for offset in range(decoders()[format].plain.header_bytes):
        odd = sound[:offset] + bytes([sound[offset] ^ 1]) + sound[offset + 1 :]

        def read(odd=odd):
            channel = Channel(decoders()[format](format))
            for packet in channel.sift([packet_of(5, message), packet_of(6, message), odd], T):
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

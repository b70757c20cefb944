"""Seeded traffic, damaged and reordered, read with and without the native scanner. Python is the oracle."""

import io
from contextlib import contextmanager
from datetime import date
from random import Random
from struct import pack
from unittest.mock import patch

from feeds import native
from feeds.capture import lines
from feeds.capture.channels import Capture
from feeds.cta.encode import cta_block, cta_quote, cta_trade
from feeds.errors import InputError
from feeds.formats import decoders, identify
from feeds.market.times import MILLISECOND, SECOND
from feeds.nasdaq.binaryfile import BinaryFile
from feeds.nasdaq.encode import itch_order
from feeds.nasdaq.itch import ItchDecoder
from feeds.transport.input_stream import InputStream
from feeds.utp.encode import utp_quote
from feeds.wire import format_check
from feeds.wire.channel import ANSWERS, Channel
from feeds.wire.encode import binary_file, mold_packet
from tests.fuzz.seeds import FRAMES
from tests.fuzz.targets import NOW
from tests.support import captures
from tests.support import exchanges as x

T = int(NOW)
_QUOTE, _LONG_QUOTE = utp_quote("AAAA", T), cta_quote("AAAA", " ", T)
MARKET_DATA = {
    "utp": [b"1T" + _QUOTE[2:], _QUOTE],
    "cta": [cta_trade("AAAA", T), _LONG_QUOTE, _LONG_QUOTE.replace(b"QL", b"QK", 1), b"\0\x29QQ" + bytes(37)],
    "itch": [itch_order("AAAA", T), b"\2" + itch_order("AAAA", T)],
    "nasdaq-basic": [x.basic_quote("AAAA", T), x.basic("Q", "AAAA    " + "0" * 17, T, older=True)],
    "iex": [x.iex_quote("AAAA", T)],
    "memoir": [x.memoir_order(T)],
    "pillar": [x.pillar_order()],
    "pitch": [x.pitch_order()],
    "cboe-one": [x.one_quote("AAAA", T)],
}
# The same feed in another session or unit, or marked as sent again.
OTHER_FRAMES = {
    **dict.fromkeys(("utp", "itch", "nasdaq-basic"), lambda n, messages: mold_packet(n, messages, b"TOMORROW  ")),
    **dict.fromkeys(("pitch", "cboe-one"), lambda n, messages: x.pitch(n, messages, unit=2)),
    "cta": lambda n, messages: _with(cta_block(n, messages, T), 4, ord("V")),
    "iex": lambda n, messages: _with(x.iex(n, messages, T), 9, 7),
    "memoir": lambda n, messages: _with(x.memoir(n, messages), 9, 77),
    "pillar": lambda n, messages: _with(x.pillar(n, messages, T), 2, 13),
}
LINK_HEADERS = {
    1: [bytes(12) + b"\x08\x00", bytes(12) + b"\x81\x00\0\7\x08\x00"],
    113: [bytes(14) + b"\x08\x00"],
    276: [b"\x08\x00" + bytes(18)],
}


def _with(data, offset, value):
    return data[:offset] + bytes([value]) + data[offset + 1 :]


def damage(rng, data):
    offset = rng.randrange(len(data) or 1)
    value = rng.choice((0, 1, 255, rng.randrange(256), data[offset] ^ 1 if data else 0))
    return rng.choice((data[:offset], data + bytes(rng.randint(1, 3)), *[_with(data, offset, value)] * 4))


def traffic(rng, format, packets):
    """Bursts, each a time, a line and its packets. The lines lose, repeat, swap and damage them independently."""
    statuses, frame = FRAMES[format]
    frames, trouble = [frame, OTHER_FRAMES[format]], rng.choice((0.001, 0.005, 0.03))
    number, sent = rng.choice((1, 1, 5000, 2**32 - packets)), []
    for _ in range(packets):
        messages = rng.choices(MARKET_DATA[format], k=rng.choice((1, 1, 2, 5)))
        if rng.random() < 0.02:
            messages.insert(rng.randint(0, len(messages)), rng.choice(statuses))
        if rng.random() < trouble:
            number = rng.choice((1, number + 3, number + 200_000, max(number - 50, 1)))
        if rng.random() < trouble / 3:
            frames.reverse()
        if rng.random() < 0.01 and format != "cta":
            messages = []
        number = (number - 1) % (2**32 - 1) + 1
        sent.append(frames[0](number, messages))
        number += len(messages)
    waiting = [_spoil(rng, sent, trouble) for _ in range(2)]
    now, bursts = T, []
    while any(waiting):
        line, size = rng.randrange(2), rng.choice((1, 2, 7, 30))
        now += rng.choices((1000, 30 * MILLISECOND, 3 * SECOND, -SECOND), (80, 17, 2, 1))[0]
        bursts.append((now, line, waiting[line][:size]))
        del waiting[line][:size]
    return bursts


def _spoil(rng, packets, trouble):
    heard = []
    for packet in packets:
        if rng.random() > 3 * trouble:
            heard.append(packet)
        else:
            foreign = rng.choice(list(FRAMES.values()))
            wrong = damage(rng, packet), damage(rng, packet), foreign[1](9, foreign[0][:1]), rng.choice(packets)
            heard[-rng.randint(1, 4) : -1] = rng.choice(([], [packet, packet], [packet], *([each] for each in wrong)))
    return heard


@contextmanager
def _counting_receipts():
    receive, calls = Channel.receive, []

    def counted(*arguments):
        calls.append(None)
        return receive(*arguments)

    with patch.object(Channel, "receive", counted):
        yield calls


def compare(read, *arguments):
    """Returns how many packets Python took with the scanner, and without."""
    with _counting_receipts() as with_scanner:
        found = read(*arguments)
    with patch.object(native, "scanner", None), _counting_receipts() as without:
        expected = read(*arguments)
    for step, (ours, oracles) in enumerate(zip(found, expected, strict=True)):
        assert ours == oracles, f"step {step}: {ours} != {oracles}"
    return len(with_scanner), len(without)


def state_of(channel):
    streams = {stream: (repr(each._lines), repr(each.open_gaps)) for stream, each in channel._sequencers.items()}
    signs = channel.readable, channel.alive, channel.lost_since, channel.problem, channel.take_loss()
    return channel.save(), repr(channel.counters), signs, streams, getattr(channel.decoder, "carries_quotes", None)


def read_live(format, bursts):
    steps, state = [], None
    for part in bursts[: len(bursts) * 2 // 3], bursts[len(bursts) * 2 // 3 :]:  # With a restart between them.
        channel = Channel(decoders()[format](format), identify=identify, on_error=steps.append)
        if state:
            channel.restore(state)
        for now, line, packets in part:
            line = ANSWERS if now % 17 == 0 else line
            notices = [channel.receive(packet, now, line) for packet in channel.sift(packets, now, line)]
            steps.append(([notice for each in notices for notice in each], channel.poll(now), state_of(channel)))
        state = channel.save()
    return [*steps, channel.finish()]


def compare_live(format, seed):
    return compare(read_live, format, traffic(Random(seed), format, 400))


def pcapng(frames, link, order, power):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return pack(f"{order}II", kind, len(body) + 12) + body + pack(f"{order}I", len(body) + 12)

    options = pack(f"{order}HHB3xHHq", 9, 1, power, 14, 8, 1000)  # The resolution, and an offset in seconds.
    blocks = [block(0x0A0D0D0A, pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1)), block(1, pack(f"{order}H6x", 147))]
    blocks.append(block(1, pack(f"{order}H6x", link) + options))
    for at, frame in frames:
        ticks = (at - 1000 * SECOND) * (2**20 if power & 0x80 else 10**power) // SECOND
        blocks.append(block(6, pack(f"{order}5I", 1, *divmod(ticks, 2**32), len(frame), len(frame)) + frame))
    return b"".join(blocks)


def ip_packet(payload, port):
    return pack(">B8xB6x4s2xHH2x", 0x45, 17, b"\xe9\xfc\0\1", port, 8 + len(payload)) + payload


def capture_file(rng, packets):
    """Two feeds, with two lines each."""
    link, order, frames = rng.choice(list(LINK_HEADERS)), rng.choice("<>"), []
    for port, format in enumerate(rng.sample(list(MARKET_DATA), 2)):
        for burst, (at, line, sent) in enumerate(traffic(rng, format, packets)):
            for packet in sent:
                frame = rng.choice(LINK_HEADERS[link]) + ip_packet(packet, 2 * port + line)
                frames.append((burst, at + len(frames), damage(rng, frame) if rng.random() < 0.003 else frame))
    frames = [frame[1:] for frame in sorted(frames, key=lambda frame: frame[0])]
    if rng.random() < 0.5:
        data = captures.pcap(frames, link=link, order=order, nanoseconds=rng.random() < 0.5)
    else:
        data = pcapng(frames, link, order, rng.choice((6, 9, 9, 0x80 | 20)))
    return damage(rng, data) if rng.random() < 0.2 else data


def read_capture(data):
    steps = []
    stream = InputStream(io.BytesIO(data), "capture", steps.append, None)
    capture = Capture(stream, None, lambda format, _: decoders()[format](format))
    try:
        for notice in capture.notices():
            steps.append((notice, capture.last_at))  # Among the warnings, in order.
    except InputError as error:
        steps.append(str(error))
    trials = [line.trial for line in capture._lines.lines]
    return [*steps, capture.last_at, trials, *map(state_of, capture._lines.channels())]


@contextmanager
def settling_after(trial, watch):
    """So that the scanner gets its turn in a short capture."""
    with patch.multiple(lines, TRIAL=trial, WATCH=watch), patch.object(format_check, "WATCHED", 1):
        yield


def compare_capture(seed):
    with settling_after(trial=8, watch=100):
        return compare(read_capture, capture_file(Random(seed), 400))


def itch_file(rng):
    data = binary_file(rng.choice(FRAMES["itch"][0] + MARKET_DATA["itch"] * 30 + [b"A" * 300]) for _ in range(300))
    for _ in range(rng.choice((0, 1, 3))):
        data = damage(rng, data)
    return data


def read_itch_file(data, size, fast):
    steps = []
    file = BinaryFile(Channel(ItchDecoder("itch", day=date(2026, 3, 2)), on_error=steps.append), fast=fast)
    try:
        for start in range(0, len(data), size):
            steps.append((file.feed(data[start : start + size]), file.pending, file.last_at))
    except InputError as error:
        steps.append(str(error))
    return steps


def compare_itch_file(seed):
    rng = Random(seed)
    data, size = itch_file(rng), rng.choice((7, 100, 1000, 100_000))
    assert read_itch_file(data, size, fast=True) == read_itch_file(data, size, fast=False)

"""Fuzz the native scanner under AddressSanitizer and UBSan. Each input follows from its seed, which a finding names."""

import argparse
import ctypes
import os
import subprocess
import sys
import sysconfig
import time
from importlib.util import module_from_spec, spec_from_file_location
from itertools import count
from random import Random

from feeds import native
from feeds.formats import decoders
from feeds.transport.batches import BATCH, MAX_DATAGRAM_BYTES
from feeds.wire.plain import ByteTest, Field, PlainPackets
from tests.support import ROOT

LIBRARY = ROOT / ".fuzz" / "scanner.so"
EXTREMES = (0, 1, 2, -1, 2**62, 2**63 - 1, -(2**63))


def exact(data):
    """`bytes` ends with a spare byte, which would hide a read just beyond it."""
    return (ctypes.c_char * len(data)).from_buffer_copy(data)


class Exact:
    """The scanner, given each input in an allocation of its own size."""

    def __init__(self, module):
        self.compile_layout, self.receive, self._module = module.compile_layout, module.receive, module

    def skip_packets(self, packets, *rest):
        return self._module.skip_packets(list(map(exact, packets)), *rest)

    def skip_records(self, data, *rest):
        return self._module.skip_records(exact(data), *rest)

    def last_plain_message(self, data, *rest):
        return self._module.last_plain_message(exact(data), *rest)


def any_layout(rng):
    def pattern():
        tests = range(rng.randint(1, 4))
        return tuple(ByteTest(rng.randrange(30), bytes(rng.choices((0, 1, 1, 1, 40), k=256))) for _ in tests)

    header = rng.randint(16, 40)
    widths = {"sequence": 8, "count": 2, "size": 1, "stream": 16}
    return PlainPackets(
        big_endian=rng.random() < 0.5,
        header_bytes=header,
        **{name: Field(rng.randint(0, header - width), rng.randint(0, width)) for name, width in widths.items()},
        length_bytes=rng.randint(1, 2),
        length_counts_itself=rng.random() < 0.5,
        padding=rng.choice((0, 255)),
        messages=tuple(pattern() for _ in range(rng.randint(0, 4))),
    )


def without_python(both, rng):
    """Far more damage than a comparison could afford, with cursors that let the scanner go as far as it will."""
    scanner, format = native.scanner, rng.choice(list(decoders()))
    layout = (any_layout(rng) if rng.random() < 0.3 else decoders()[format].plain).compiled

    def ask(line, packet):
        position = rng.choice((7, 7, 7, 5000, *EXTREMES))
        return layout, rng.choice("ab"), position, 0, rng.choice((7, *EXTREMES)), True, 2**63 - 1, lambda *_: None

    def spoilt(data):
        for _ in range(rng.randrange(4)):
            data = both.damage(rng, data)
        return data

    sound = [both.FRAMES[format][1](7, rng.choices(both.MARKET_DATA[format], k=rng.randint(1, 3))) for _ in range(5)]
    for _ in range(200):
        scanner.skip_packets([spoilt(rng.choice(sound)) for _ in range(3)], 0, 0, rng.choice(EXTREMES), ask)

    link, order, is_pcapng = rng.choice(list(both.LINK_HEADERS)), rng.choice("<>"), rng.random() < 0.5
    start = len(both.pcapng([], link, order, 9)) if is_pcapng else 24
    for _ in range(200):
        frames = [(both.T, spoilt(rng.choice(both.LINK_HEADERS[link]) + both.ip_packet(spoilt(rng.choice(sound)), 1)))]
        data = both.pcapng(frames, link, order, 9) if is_pcapng else both.captures.pcap(frames, link=link, order=order)
        interfaces = ((link, *rng.choice(((1, 0), rng.choices(EXTREMES, k=2)))),) * rng.choice((0, 1, 2, 2, 2, 20))
        scanner.skip_records(spoilt(data[start:]), 0, (is_pcapng, order == ">", interfaces), 0, 2**63 - 1, ask)

    messages = both.binary_file(both.MARKET_DATA["itch"] * 2)
    for _ in range(200):
        scanner.last_plain_message(spoilt(messages), 0, rng.choice((layout, decoders()["itch"].plain.compiled)))


def limits(both):
    """More streams than the scanner has cursors for, and the largest datagram in the last slot of a batch."""
    from feeds.transport import udp
    from feeds.transport.addresses import Line
    from tests.support import free_udp_port

    packets = [both.x.pitch(7, [both.x.pitch_order()], unit=unit) for unit in range(200)]
    cursor = decoders()["pitch"].plain.compiled, None, 8, 0, 7, True, 1, lambda *_: None
    assert native.scanner.skip_packets(packets, 0, 0, 0, lambda *_: cursor) == 128
    with udp.listen(Line.parse(f"udp://127.0.0.1:{free_udp_port()}")) as sock:
        packets = [b""] * (BATCH - 1) + [b"x" * (MAX_DATAGRAM_BYTES - 28)]
        for packet in packets:
            sock.sendto(packet, sock.getsockname())
        assert native.scanner.receive(sock.fileno(), BATCH) == packets


def fuzz(first_seed, seconds):
    native.scanner = Exact(module_from_spec(spec_from_file_location("_scanner", LIBRARY)))
    from tests.support import both_scanners as both

    limits(both)
    end = time.monotonic() + seconds
    for seed in count(first_seed):
        LIBRARY.with_suffix(".seed").write_text(str(seed))
        both.compare_live(list(decoders())[seed % len(decoders())], seed)
        both.compare_capture(seed)
        both.compare_itch_file(seed)
        for part in range(10):
            without_python(both, Random(f"{seed} {part}"))
        if time.monotonic() > end:
            return print(f"scanner: seeds {first_seed} to {seed}, nothing found")


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz.scanner", description=__doc__)
    parser.add_argument("--seconds", type=int, default=120)
    parser.add_argument("--seed", type=int, default=int(time.time()), help="the first")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.here:
        return fuzz(args.seed, args.seconds)
    LIBRARY.parent.mkdir(exist_ok=True)
    flags = ["-std=c11", "-O1", "-g", "-fPIC", "-shared", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    flags += [f"-I{sysconfig.get_path('include')}", '-DSOURCE_CRC=""']
    subprocess.run(["gcc", *flags, ROOT / "feeds/native/scanner.c", "-o", LIBRARY], check=True)
    runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    sanitized = os.environ | {"LD_PRELOAD": runtime, "PYTHONMALLOC": "malloc", "ASAN_OPTIONS": "detect_leaks=0"}
    command = [sys.executable, "-m", __spec__.name, "--here", f"--seed={args.seed}", f"--seconds={args.seconds}"]
    LIBRARY.with_suffix(".seed").write_text(str(args.seed))
    if subprocess.run(command, env=sanitized, check=False).returncode:
        return f"to see it again: {parser.prog} --seed {LIBRARY.with_suffix('.seed').read_text()}"


if __name__ == "__main__":
    sys.exit(main())

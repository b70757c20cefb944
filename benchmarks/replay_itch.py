"""The whole `replay` process on a BinaryFILE of 20 million ITCH messages, beside itchfeed with itchcpp."""

import os
import random
import statistics
import subprocess
import sys
import zlib
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from struct import pack
from tempfile import TemporaryDirectory

from benchmarks.rig import judged, symbols
from feeds import native
from feeds.market.times import HOUR, MINUTE, new_york
from feeds.nasdaq.encode import itch_action, itch_directory, itch_event
from feeds.nasdaq.itch import LENGTHS
from feeds.wire.encode import binary_file

MESSAGES, BLOCK, RUNS = 20_000_000, 100_000, 5
HALTS = MESSAGES // BLOCK
SPIN = 9_000  # Symbols in the morning's directory and trading actions.
SHARES = {"A": 43, "D": 41, "U": 8, "E": 3, "X": 2, "I": 1, "F": 1, "P": 1}  # Per cent.
MAX_MEGABYTES = 150
CASES = (  # With how many times as fast as the peer each should be.
    ("only the halted symbols listed", 0, ".itch", 3),
    (f"a spin of {SPIN:,} symbols", SPIN, ".itch", 2),
    (f"a spin of {SPIN:,} symbols, gzipped", SPIN, ".itch.gz", 2),
)

DAY = date(2026, 3, 2)

# It filters in C++ and does no more with what it finds than count the halts.
PEER = """
import gzip, sys, itch, itch.parser
assert itch.USING_CPP_BACKEND, "pip install itchcpp"
with (gzip.open if sys.argv[1].endswith(".gz") else open)(sys.argv[1], "rb") as file:
    for message in itch.parser.MessageParser(message_type=b"HhRYSW").parse_file(file):
        if message.message_type == b"H" and message.trading_state != b"T":
            print(message.stock)
"""

# A child's peak memory counts that of the process that forked it, so a small one does.
STOPWATCH = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(status != 0)
"""


def day(spin: int) -> list[bytes]:
    """The file's content, in pieces."""
    rng, names, morning = random.Random(1), symbols(spin or HALTS), new_york(DAY) + 3 * HOUR
    header = itch_event("S", morning + 7 * HOUR)[1:11]
    kinds = rng.choices(list(SHARES), list(SHARES.values()), k=BLOCK)
    block = binary_file(kind.encode() + header + rng.randbytes(LENGTHS[ord(kind)] - 11) for kind in kinds)
    listings = [itch_directory(name, morning) for name in names]
    trading = [itch_action(name, "T", morning + MINUTE) for name in names]
    pieces = [binary_file([itch_event("O", morning), *listings, *trading, itch_event("S", morning + HOUR)])]
    for number, name in enumerate(names[:HALTS]):
        pieces += block, binary_file([itch_action(name, "H", morning + 7 * HOUR + number, "T1")])
    return pieces


def gzipped(pieces: list[bytes]) -> Iterator[bytes]:
    """One gzip member at the usual level. Each distinct piece is packed only once, which saves half a minute."""
    packer, packed, crc = zlib.compressobj(wbits=-15), {}, 0
    yield b"\x1f\x8b\x08" + bytes(7)
    for piece in pieces:
        if piece not in packed:
            packed[piece] = packer.compress(piece) + packer.flush(zlib.Z_FULL_FLUSH)
        crc = zlib.crc32(piece, crc)
        yield packed[piece]
    yield packer.flush() + pack("<II", crc, sum(map(len, pieces)))


def timed(command: list[str]) -> tuple[float, float, float]:
    """Seconds, CPU seconds and peak megabytes."""
    done = subprocess.run([sys.executable, "-S", "-c", STOPWATCH, *command], capture_output=True, text=True, check=True)
    *lines, figures = done.stdout.splitlines()
    assert len(lines) == HALTS, f"{len(lines)} of {HALTS} halts: {done.stderr}"
    seconds, cpu, kilobytes = map(float, figures.split())
    return seconds, cpu, kilobytes / 1000


def main() -> None:
    print(f"scanner: {native.WHICH}")
    for what, spin, suffix, target in CASES:
        with TemporaryDirectory() as folder:
            with (path := Path(folder, f"{DAY}{suffix}")).open("wb") as file:
                file.writelines(gzipped(day(spin)) if suffix.endswith(".gz") else day(spin))
                file.flush()
                os.fsync(file.fileno())  # Or writing it out would compete with the runs.
            replay = [sys.executable, "-m", "gateway", "replay", str(path), "--format", "json"]
            runs = [(*timed(replay), *timed([sys.executable, "-c", PEER, str(path)])) for _ in range(RUNS)]
        ours, cpu, megabytes, theirs, their_cpu, _ = map(statistics.median, zip(*runs, strict=True))
        print(
            f"{what}: {theirs / ours:.2f}x as fast (at least {target}x: {judged(theirs >= target * ours)});"
            f" {ours:.2f} s against {theirs:.2f}; CPU {cpu:.2f} s against {their_cpu:.2f};"
            f" {megabytes:.0f} MB (under {MAX_MEGABYTES}: {judged(megabytes < MAX_MEGABYTES)})",
            flush=True,
        )


if __name__ == "__main__":
    main()

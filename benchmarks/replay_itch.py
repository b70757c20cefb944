"""The whole `replay` process on a BinaryFILE of 20 million ITCH messages, beside itchfeed with itchcpp."""

import random
import statistics
import subprocess
import sys
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.rig import judged, symbols
from feeds.market.times import HOUR, MINUTE, new_york
from feeds.nasdaq.encode import itch_action, itch_directory, itch_event
from feeds.nasdaq.itch import LENGTHS
from feeds.wire.encode import binary_file

MESSAGES, BLOCK, RUNS = 20_000_000, 100_000, 5
SPIN = 9_000  # Symbols in the morning's directory and trading actions.
SHARES = {"A": 43, "D": 41, "U": 8, "E": 3, "X": 2, "I": 1, "F": 1, "P": 1}  # Per cent.
TARGET, MAX_MEGABYTES = 1.3, 150

DAY = date(2026, 3, 2)

# It filters in C++ and does no more with what it finds than count the halts.
PEER = """
import sys, itch, itch.parser
assert itch.USING_CPP_BACKEND, "pip install itchcpp"
with open(sys.argv[1], "rb") as file:
    for message in itch.parser.MessageParser(message_type=b"HhRYSW").parse_file(file):
        if message.message_type == b"H" and message.trading_state != b"T":
            print(message.stock)
"""

# A child's peak memory counts that of the process that forked it, so a small one does.
STOPWATCH = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(time.perf_counter() - start, usage.ru_maxrss)
sys.exit(status != 0)
"""


def write_day(path: Path, spin: int) -> int:
    """Returns the number of halts."""
    rng, names, morning = random.Random(1), symbols(spin or MESSAGES // BLOCK), new_york(DAY) + 3 * HOUR
    header = itch_event("S", morning + 7 * HOUR)[1:11]
    kinds = rng.choices(list(SHARES), list(SHARES.values()), k=BLOCK)
    block = binary_file(kind.encode() + header + rng.randbytes(LENGTHS[ord(kind)] - 11) for kind in kinds)
    with path.open("wb") as file:
        listings = [itch_directory(name, morning) for name in names]
        trading = [itch_action(name, "T", morning + MINUTE) for name in names]
        file.write(binary_file([itch_event("O", morning), *listings, *trading]))
        file.write(binary_file([itch_event("S", morning + HOUR)]))
        for number, name in enumerate(names[: MESSAGES // BLOCK]):
            file.write(block + binary_file([itch_action(name, "H", morning + 7 * HOUR + number, "T1")]))
    return MESSAGES // BLOCK


def timed(command: list[str], halts: int) -> tuple[float, float]:
    """Seconds and peak megabytes."""
    done = subprocess.run([sys.executable, "-S", "-c", STOPWATCH, *command], capture_output=True, text=True, check=True)
    *lines, figures = done.stdout.splitlines()
    assert len(lines) == halts, f"{len(lines)} of {halts} halts: {done.stderr}"
    seconds, kilobytes = map(float, figures.split())
    return seconds, kilobytes / 1000


def main() -> None:
    with TemporaryDirectory() as folder:
        path = Path(folder, f"{DAY}.itch")
        for what, spin in ((f"with a spin of {SPIN:,} symbols", SPIN), ("with only the halted symbols listed", 0)):
            halts = write_day(path, spin)
            replay = [sys.executable, "-m", "gateway", "replay", str(path), "--format", "json"]
            runs = [
                (*timed(replay, halts), *timed([sys.executable, "-c", PEER, str(path)], halts)) for _ in range(RUNS)
            ]
            ours, megabytes, theirs, _ = map(statistics.median, zip(*runs, strict=True))
            print(
                f"{what}: {ours:.2f} s against {theirs:.2f}, {theirs / ours:.2f}x as fast"
                f" (at least {TARGET}x: {judged(theirs >= TARGET * ours)});"
                f" {megabytes:.0f} MB (under {MAX_MEGABYTES}: {judged(megabytes < MAX_MEGABYTES)})"
            )


if __name__ == "__main__":
    main()

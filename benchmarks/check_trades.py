"""Time `check-trades` on a million trades in 13,000 symbols, against the time that `csv` takes to read the file.

The journal is that of a day with 500 halts, and then that of such a day with a circuit breaker too.

usage: python benchmarks/check_trades.py [--trades N]
"""

import argparse
import csv
import os
import random
import subprocess
import sys
import tempfile
import time
from datetime import date
from itertools import islice, product
from pathlib import Path
from string import ascii_uppercase

from feeds.market.times import HOUR, MILLISECOND, MINUTE, new_york, new_york_datetime
from feeds.notice import Kind, Notice, Via
from gateway.journal import import_notices

MILLION = 1_000_000
MAX_RATIO, MAX_MEGABYTES = 5, 300  # For a million trades.
RUNS = 7  # The fastest counts, on both sides.

SYMBOLS = ["".join(letters) for letters in islice(product(ascii_uppercase, repeat=4), 13_000)]
OPEN = new_york(date(2026, 3, 2)) + 9 * HOUR + 30 * MINUTE
CLOSE = OPEN + 390 * MINUTE
BREAKER = OPEN + 5 * HOUR
HALT_LASTS, BREAKER_LASTS = 5 * MINUTE, 15 * MINUTE


def notice(kind: Kind, symbol: str | None, at: int, **more: object) -> Notice:
    times = {"at": at, "sent_at": at, "received_at": at + MILLISECOND}
    return Notice(source="utp", via=Via.SIP, market="XNAS", kind=kind, symbol=symbol, **times, **more)


def write_journal(state_dir: Path, halts: dict[str, int], breaker: bool) -> None:
    notices = [notice(Kind.DAY_START, None, OPEN - HOUR)]
    for symbol in SYMBOLS:
        notices += notice(Kind.LISTING, symbol, OPEN - HOUR), notice(Kind.BAND, symbol, OPEN)
    notices += [notice(Kind.MARKET_WIDE, None, BREAKER, level=1)] * breaker
    for symbol in SYMBOLS if breaker else ():
        notices += [
            notice(Kind.HALT, symbol, BREAKER, reason="market_wide_1"),
            notice(Kind.RESUME, symbol, BREAKER + BREAKER_LASTS),
            notice(Kind.BAND, symbol, BREAKER + BREAKER_LASTS + 1),
        ]
    for symbol, at in halts.items():
        notices += [
            notice(Kind.HALT, symbol, at, reason="luld_pause"),
            notice(Kind.RESUME, symbol, at + HALT_LASTS),
            notice(Kind.BAND, symbol, at + HALT_LASTS + 1),  # NYSE American waits for it.
        ]
    import_notices(state_dir, [*notices, notice(Kind.SSR, SYMBOLS[0], CLOSE, on=True)])


def write_trades(path: Path, count: int, halts: dict[str, int], rng: random.Random) -> tuple[int, int]:
    """Returns how many of the trades lie in a halt, and how many in the breaker."""
    in_halts = in_breaker = 0
    with path.open("w") as file:
        file.write("Trade ID,Symbol,Time,Venue,Quantity,Price\n")
        for number in range(count):
            symbol, at = rng.choice(SYMBOLS), rng.randrange(OPEN, CLOSE)
            in_breaker += 0 <= at - BREAKER < BREAKER_LASTS
            in_halts += 0 <= at - halts.get(symbol, 0) < HALT_LASTS
            clock = f"{new_york_datetime(at).isoformat(' ')[:19]}.{at % 10**9:09d}"
            file.write(f"{number},{symbol},{clock},{rng.choice(('NASDAQ', 'AMEX', 'EDGX', 'IEX'))},100,10.25\n")
    return in_halts, in_breaker


def read_with_csv(path: Path) -> float:
    began = time.process_time()
    with path.open(newline="") as file:
        for _ in csv.reader(file):
            pass
    return time.process_time() - began


def check(trades: Path, state_dir: Path, expected: int) -> tuple[float, float]:
    """The command's seconds of CPU and its megabytes."""
    command = ["check-trades", trades, "--state-dir", state_dir, "--format", "json"]
    with tempfile.TemporaryFile() as findings:
        process = subprocess.Popen(
            [sys.executable, "-m", "gateway", *command], stdout=findings, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        findings.seek(0)
        found = sum(1 for _ in findings)
    if status or found != expected:
        sys.exit(f"check-trades ended with status {status} and {found:,} findings; {expected:,} were planted")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=MILLION)
    count = parser.parse_args().trades
    rng = random.Random(1)
    halts = {symbol: rng.randrange(OPEN, BREAKER - HALT_LASTS) for symbol in rng.sample(SYMBOLS, 500)}
    missed = False
    with tempfile.TemporaryDirectory() as name:
        trades = Path(name, "trades.csv")
        in_halts, in_breaker = write_trades(trades, count, halts, rng)
        for day, breaker in (("an ordinary day", False), ("a day with a breaker", True)):
            write_journal(state_dir := Path(name, day), halts, breaker)
            expected = in_halts + in_breaker * breaker
            runs = [(read_with_csv(trades), *check(trades, state_dir, expected)) for _ in range(RUNS)]
            baseline, seconds, megabytes = map(min, zip(*runs, strict=True))
            print(
                f"check-trades, {day}: {count:,} trades and {expected:,} findings in {seconds:.2f} s of CPU,"
                f" {seconds / baseline:.1f} times csv's {baseline:.2f} s, and {megabytes:.0f} MB;"
                f" the aims for a million are {MAX_RATIO} times and {MAX_MEGABYTES} MB"
            )
            missed |= count == MILLION and (seconds > MAX_RATIO * baseline or megabytes >= MAX_MEGABYTES)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())

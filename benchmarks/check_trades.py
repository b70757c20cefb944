"""Time `check-trades` on a million trades, against the journal of a day with 13,000 symbols, 500 halts and a breaker.

usage: python benchmarks/check_trades.py [--trades N]
"""

import argparse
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
MAX_SECONDS, MAX_MEGABYTES = 10, 300  # For a million trades.

SYMBOLS = ["".join(letters) for letters in islice(product(ascii_uppercase, repeat=4), 13_000)]
OPEN = new_york(date(2026, 3, 2)) + 9 * HOUR + 30 * MINUTE
CLOSE = OPEN + 390 * MINUTE
BREAKER = OPEN + 5 * HOUR
HALT_LASTS, BREAKER_LASTS = 5 * MINUTE, 15 * MINUTE


def notice(kind: Kind, symbol: str | None, at: int, **more: object) -> Notice:
    times = {"at": at, "sent_at": at, "received_at": at + MILLISECOND}
    return Notice(source="utp", via=Via.SIP, market="XNAS", kind=kind, symbol=symbol, **times, **more)


def write_journal(state_dir: Path, halts: dict[str, int]) -> None:
    notices = [notice(Kind.DAY_START, None, OPEN - HOUR), notice(Kind.MARKET_WIDE, None, BREAKER, level=1)]
    for symbol in SYMBOLS:
        notices += [
            notice(Kind.LISTING, symbol, OPEN - HOUR),
            notice(Kind.BAND, symbol, OPEN),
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


def write_trades(path: Path, count: int, halts: dict[str, int], rng: random.Random) -> int:
    """Returns how many of the trades lie in a halt."""
    inside = 0
    with path.open("w") as file:
        file.write("Trade ID,Symbol,Time,Venue,Quantity,Price\n")
        for number in range(count):
            symbol, at = rng.choice(SYMBOLS), rng.randrange(OPEN, CLOSE)
            inside += 0 <= at - BREAKER < BREAKER_LASTS or 0 <= at - halts.get(symbol, 0) < HALT_LASTS
            clock = f"{new_york_datetime(at).isoformat(' ')[:19]}.{at % 10**9:09d}"
            file.write(f"{number},{symbol},{clock},{rng.choice(('NASDAQ', 'AMEX', 'EDGX', 'IEX'))},100,10.25\n")
    return inside


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=MILLION)
    count = parser.parse_args().trades
    rng = random.Random(1)
    halts = {symbol: rng.randrange(OPEN, BREAKER - HALT_LASTS) for symbol in rng.sample(SYMBOLS, 500)}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_journal(folder, halts)
        expected = write_trades(folder / "trades.csv", count, halts, rng)
        command = ["check-trades", folder / "trades.csv", "--state-dir", folder, "--format", "json"]
        with (folder / "findings.jsonl").open("w+") as findings:
            began = time.perf_counter()
            process = subprocess.Popen([sys.executable, "-m", "gateway", *command], stdout=findings)
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - began
            findings.seek(0)
            found = sum(1 for _ in findings)
    if status or found != expected:
        sys.exit(f"check-trades ended with status {status} and {found:,} findings; {expected:,} were planted")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(
        f"check-trades: {count:,} trades, {found:,} findings in {seconds:.1f} s"
        f" ({usage.ru_utime + usage.ru_stime:.1f} s of CPU) and {megabytes:.0f} MB;"
        f" the limits for a million are {MAX_SECONDS} s and {MAX_MEGABYTES} MB"
    )
    return 1 if count <= MILLION and (seconds >= MAX_SECONDS or megabytes >= MAX_MEGABYTES) else 0


if __name__ == "__main__":
    sys.exit(main())

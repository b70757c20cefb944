"""Time the whole `replay` process on a year of NYSE's halt history, with the format detected.

usage: python benchmarks/nyse_year.py [FILE]
"""

import argparse
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

MAX_SECONDS = 3
RUNS = 5
YEAR = Path(__file__).resolve().parents[2] / "shared/data/public/nyse-historical-2023-12-18-to-2024-12-13.csv"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, default=YEAR, help="a download of NYSE's history")
    path = parser.parse_args().file
    if not path.is_file():
        print(f"skipped: {path} is not there; give a download of NYSE's halt history")
        return 0

    command = [sys.executable, "-m", "gateway", "replay", str(path), "--show", "halts", "--format", "json"]
    seconds = []
    for _ in range(RUNS):
        began = time.perf_counter()
        halts = subprocess.run(command, capture_output=True, check=True).stdout.count(b"\n")
        seconds.append(time.perf_counter() - began)
    rows, median = len(path.read_bytes().splitlines()) - 1, statistics.median(seconds)
    cpu = (os.times().children_user + os.times().children_system) / RUNS
    print(
        f"replay of {rows:,} rows gave {halts:,} halts in {median:.2f} s"
        f" (median of {RUNS}; {cpu:.2f} s of CPU a run); the limit is {MAX_SECONDS} s"
    )
    return 0 if halts and median < MAX_SECONDS else 1


if __name__ == "__main__":
    sys.exit(main())

"""Fuzz the parsers with atheris. A finding is saved in tests/fuzz/found, which the tests replay from then on."""

import argparse
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from tests.support import ROOT

FOUND = Path(__file__).with_name("found")
CORPUS = ROOT / ".fuzz"  # Kept between runs, and not committed.


def fuzz(name, seconds):
    import atheris

    with atheris.instrument_imports(include=["feeds", "gateway", "haltstate"], exclude=["gateway.registry"]):
        from tests.fuzz.targets import run
    from tests.fuzz.seeds import SEEDS

    (corpus := CORPUS / name).mkdir(parents=True, exist_ok=True)
    FOUND.mkdir(exist_ok=True)
    for number, seed in enumerate(SEEDS[name]):
        (corpus / f"seed-{number}").write_bytes(seed)
    limits = [f"-max_total_time={seconds}", "-timeout=20", "-rss_limit_mb=1500", "-max_len=8192"]
    atheris.Setup([sys.argv[0], *limits, f"-artifact_prefix={FOUND}/{name}.", str(corpus)], partial(run, name))
    atheris.Fuzz()


def in_a_process(seconds, name):
    command = [sys.executable, "-m", "tests.fuzz", "--seconds", str(seconds), "--here", name]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace", check=False)
    runs = re.search(r"Done (\d+) runs", done.stdout)
    clean = runs and not done.returncode
    finding = re.sub(r"(?m)^(#\d|INFO:).*\n", "", done.stdout)[-3000:]
    print(f"{name}: {int(runs[1]):,} inputs, nothing found" if clean else f"{name}:\n{finding}", flush=True)
    return bool(clean)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help="default: all")
    parser.add_argument("--seconds", type=int, default=180, help="for each target")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--here", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.here:
        return fuzz(args.here, args.seconds)
    from tests.fuzz.targets import TARGETS

    if unknown := set(args.targets) - TARGETS.keys():
        parser.error(f"no target {unknown.pop()}; there are {', '.join(TARGETS)}")
    with ThreadPoolExecutor(args.jobs) as pool:
        return not all(list(pool.map(partial(in_a_process, args.seconds), args.targets or TARGETS)))


sys.exit(main())

"""Replay one seed with its trace, or run many and count what was checked."""

import argparse
import sys
import time
import traceback
from collections import Counter

from tests.simulation.features import FEATURES
from tests.simulation.promises import Broken
from tests.simulation.run import run


def seed_range(text):
    first, last = map(int, text.split(":"))
    if first >= last:
        raise ValueError(text)
    return range(first, last)


def replay(seed, features, sampled):
    outcome = run(seed, features, sampled=sampled)
    print(*outcome.clock.trace(), outcome, sep="\n")
    if outcome.failure and not isinstance(outcome.failure, Broken):
        traceback.print_exception(outcome.failure)
    return bool(outcome.failure)


def survey(seeds, features, sampled):
    counts, failures = Counter(), 0
    for seed in seeds:
        outcome = run(seed, features, sampled=sampled)
        counts += outcome.counts
        if outcome.failure:
            failures += 1
            print(outcome, flush=True)
    for name in sorted(counts, key=lambda name: (":" in name, name)):
        print(f"{counts[name]:>12,}  {name}")
    for site in ("with a page", "with no page"):
        if samples := counts[f"sampled {site}"]:
            names = ("default client stopped", "strict client stopped", "incomplete")
            shares = (f"{name} {counts[f'{name} {site}'] / samples:.1%}" for name in names)
            print(f"Share of the day {site}: {', '.join(shares)}")
    print(f"{len(seeds):,} seeds, {failures:,} failed, {time.process_time():.0f} CPU-seconds")
    return bool(failures)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.simulation", description=__doc__)
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("--seed", type=int, metavar="N", help="print this seed's trace")
    which.add_argument("--seeds", type=seed_range, metavar="A:B", help="run the seeds from A up to but not including B")
    parser.add_argument("--features", nargs="*", choices=FEATURES, help="these, and not the ones that each seed draws")
    parser.add_argument("--stopped", action="store_true", help="also measure for how much of the day clients stop")
    arguments = parser.parse_args()
    seeds, options = arguments.seeds, (arguments.features, arguments.stopped)
    sys.exit(survey(seeds, *options) if seeds else replay(arguments.seed, *options))

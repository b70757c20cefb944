"""The promises hold for each seed, and the seeds between them leave no checker and no fault idle."""

import os
import subprocess
import sys
from collections import Counter

from tests.simulation.process import CRASH_POINTS
from tests.simulation.promises import EveryHaltEnds, NeverTradable, NothingLost, RightOrStale, SameHistory, StrictIsSafe
from tests.simulation.run import run
from tests.support import ROOT

SEEDS = (*range(70), 102)  # In the last, a vendor alone ends a halt.

EVENTS = (
    *("news", "pause", "quote period", "retroactive halt", "overnight halt", "venue halt", "SIP Halt"),
    *("level 1 breaker", "level 2 breaker", "level 3 breaker", "notice forgotten"),
    *("halt in the evening or night", "carried-over breaker", "pause replaced by a halt", "pause held overnight"),
    *("halt of a whole venue", "listing moved", "listing gone", "ticker reused"),
)
FAULTS = (
    *("packet dropped", "packet repeated", "packet delayed", "packet reordered", "packet lost on both lines"),
    *("one line dark", "both lines dark", "gap asked for and answered", "gap given up", "page down", "cold start"),
    *CRASH_POINTS,
    *("broker lost a message", "broker repeated a message", "broker stalled"),
    *("broker dropped the gateway", "broker dropped the client"),
    *("broker lost its retained state", "broker came back with old retained state"),
    *("feed died at night", "vendor dropped the gateway", "test message"),
    *(f"operator's {entry}" for entry in ("halt", "SIP Halt", "lift dated ahead", "halt declared again")),
    *("operator's withdrawal of a halt", "operator's withdrawal of a lift"),
)
CHECKS = {
    NeverTradable: ("news", "pause", "breaker", "SIP Halt", "venue halt"),
    EveryHaltEnds: (
        *(f"on the word of {whom}" for whom in ("the listing market", "the page", "the rule")),
        *(f"on the word of {whom}" for whom in ("the vendor", "the operator", "a snapshot", "the directory")),
        *("on its venue's word", "to the second"),
    ),
    SameHistory: ("symbols with halts",),
    NothingLost: ("halted states", "other states"),
    RightOrStale: ("may trade", "may not trade", "stale", "missed halts read as tradable"),
    StrictIsSafe: ("stopped", "stopped only by incompleteness"),
}


def test_the_promises_hold_and_everything_was_tried():
    outcomes = [run(seed) for seed in SEEDS]
    failures = [str(outcome) for outcome in outcomes if outcome.failure]
    assert not failures, "\n".join(failures)

    counts = sum((outcome.counts for outcome in outcomes), Counter())
    checks = [f"{promise.name}: {case}" for promise, cases in CHECKS.items() for case in cases]
    assert [name for name in (*EVENTS, *FAULTS, *checks) if not counts[name]] == []


def test_a_page_ends_a_halt_whose_feed_died_unnoticed_before_a_crash():
    """Release 0.1.0 failed on this day."""
    outcome = run(25404, features=())
    trace = "\n".join(outcome.clock.trace())
    assert "10:00:46.280489  FAULT    packet lost on both lines cts resume NYA" in trace
    assert "10:01:17.279479  FAULT    crash in a write" in trace
    assert not outcome.failure, outcome


def test_a_seed_replays_the_same_trace_in_another_process():
    replay = subprocess.run(
        [sys.executable, "-m", "tests.simulation", "--seed", "6"],
        cwd=ROOT,
        env=os.environ | {"PYTHONHASHSEED": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert replay.stdout.splitlines() == [*run(6).clock.trace(), "seed 6: every promise was kept"]
    assert "FAULT    crash" in replay.stdout


def test_the_share_of_the_day_for_which_clients_stop_is_counted():
    outcome = run(0, sampled=True)
    stopped, sampled = (
        sum(count for name, count in outcome.counts.items() if name.startswith(start))
        for start in ("strict client stopped", "sampled")
    )
    assert not outcome.failure and 0 < stopped < sampled

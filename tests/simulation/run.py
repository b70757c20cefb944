"""Runs a seed. The same seed always does the same."""

import os
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from unittest.mock import patch

from tests.simulation import faults, readers
from tests.simulation.clock import Clock
from tests.simulation.voices import UNKNOWN_CODE
from tests.simulation.world import World

_IN_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None  # The journal syncs, and a disk would set the pace.


class Outcome(NamedTuple):
    seed: int
    failure: Exception | None
    clock: Clock
    chosen: tuple | None  # Its features, unless it drew them.
    sampled: bool

    @property
    def counts(self) -> Counter:
        return self.clock.counts

    def __str__(self):
        if self.failure is None:
            return f"seed {self.seed}: every promise was kept"
        flags = f"--seed {self.seed}" + ("" if self.chosen is None else " ".join([" --features", *self.chosen]))
        flags += " --stopped" * self.sampled
        return f"seed {self.seed}: {self.failure!s}\nReplay it with: python -m tests.simulation {flags}"


class _Log:
    """The gateway logs an error of its own and goes on. Here that fails the seed."""

    def __init__(self, clock):
        self._clock = clock
        self.errors = []

    def info(self, event, **fields):
        self._clock.note("log", event, *fields.values())

    def warning(self, event, **fields):
        self.info(event, **fields)
        why = fields.get("why", "")
        expected = f'"{UNKNOWN_CODE}"' in why or why.startswith("no snapshot:")
        if (event == "source error" and not expected) or "the decoder failed" in why:
            self.errors.append(why)

    def error(self, event, **fields):
        self.warning(event, **fields)
        self._clock.counts["gap given up"] += "unfilled gap" in fields.get("why", "")

    def exception(self, event, **fields):
        raise


def run(seed, features=None, *, sampled=False):
    """With `features`, the seed has those and not the ones that it would draw."""
    with TemporaryDirectory(prefix="halt-simulation-", dir=_IN_MEMORY) as folder:
        world = World(seed, Path(folder), features)
        faults.plan(world)
        if sampled:
            world.watch_the_session()
        log = _Log(world.clock)
        with (
            readers.without_a_loop(world.clock),
            patch("gateway.engine.engine.log", log),
            patch("gateway.sources.link.log", log),
            patch("gateway.journal.writer.PERIOD_SECONDS", 3600),  # The world does its threads' work, by the seed.
        ):
            try:
                world.run()
                assert not log.errors, f"the gateway could not read a sound message: {log.errors}"
            except Exception as failure:
                return Outcome(seed, failure, world.clock, features, sampled)
    return Outcome(seed, None, world.clock, features, sampled)

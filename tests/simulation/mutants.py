"""Deliberately broken rules. Each rewrites one phrase of one real function, and names the checker that must object."""

import inspect
import textwrap
from typing import NamedTuple
from unittest.mock import patch

from gateway.engine import Engine
from gateway.journal import Journal
from gateway.registry import evaluation, registry
from gateway.registry.rules import reports, sip_halts
from gateway.registry.rules.precedence import HaltSequence
from gateway.sources.health import Health
from haltstate.replica import Replica
from tests.simulation.promises import EveryHaltEnds, NeverTradable, NothingLost, RightOrStale, SameHistory


class Mutant(NamedTuple):
    promise: type
    owner: object  # The class or module through which the function is called.
    function: str
    old: str
    new: str
    seed: int = 0  # Where to start looking, to save time.

    def applied(self):
        function = getattr(self.owner, self.function)
        source = textwrap.dedent(inspect.getsource(function))
        assert self.old in source, f'{function.__qualname__} no longer says "{self.old}"; rewrite this mutant'
        defined = {}
        exec(source.replace(self.old, self.new, 1), function.__globals__, defined)
        return patch.object(self.owner, self.function, defined[self.function])


MUTANTS = {
    "a relay's resume ends a confirmed halt": Mutant(
        NeverTradable, HaltSequence, "_relay_resume", "episode.rank is not Rank.RELAY", "False"
    ),
    "quoting counts as trading": Mutant(
        NeverTradable,
        evaluation.SymbolEvaluation,
        "state",
        "status is Status.TRADING,",
        "status in (Status.TRADING, Status.QUOTING),",
    ),
    "a breaker stops nothing": Mutant(
        NeverTradable, evaluation.SymbolEvaluation, "state", "self.own + self.wide", "self.own"
    ),
    "a page never ends a halt": Mutant(EveryHaltEnds, reports, "schedule", "if times else", "if False else"),
    "a SIP Halt outlasts its resume time": Mutant(
        EveryHaltEnds, sip_halts, "end_time", "return due\n", "return None\n", seed=7
    ),
    "an unfilled gap is no outage": Mutant(EveryHaltEnds, Health, "lost", "self._record_down(", "(", seed=31),
    "the copy added first counts, not the one received first": Mutant(
        SameHistory, registry, "insert", "min(held, notice,", "min(held, held,", seed=6
    ),
    "a halt's new sources are not published": Mutant(
        SameHistory, Engine, "_work_out", "if change or", "if change and change != 'updated' or"
    ),
    "a notice is published before it is journaled": Mutant(
        NothingLost, Engine, "submit", "if news:", "if news and self.step(now) is not None:", seed=6
    ),
    "a restart reads no halts": Mutant(
        NothingLost,
        Journal,
        "working_set",
        "tables.working_set(db)",
        "(notice for notice in tables.working_set(db) if notice.kind != 'halt')",
    ),
    "the client overlooks a missed change": Mutant(
        RightOrStale, Replica, "_reach", "self._seq = self._missed_through = seq", "self._seq = seq"
    ),
    "a heartbeat vouches for ever": Mutant(RightOrStale, Replica, "_on_heartbeat", "+ self._stale_after", "+ inf"),
    "a gap leaves coverage complete": Mutant(RightOrStale, Health, "lost", "self.complete = False", "pass", seed=4),
}

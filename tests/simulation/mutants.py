"""Deliberately broken rules. Each rewrites one phrase of one real function, and names the checker that must object."""

import inspect
import textwrap
from typing import NamedTuple
from unittest.mock import patch

from feeds.market.calendar import Calendar
from feeds.utp.decoder import UtpDecoder
from feeds.wire.decoder import Decoder
from gateway.engine import Engine
from gateway.journal import Journal
from gateway.registry import evaluation, order, registry
from gateway.registry.rules import circuit_breakers, operators, reports, sip_halts
from gateway.registry.rules.deletions import Deletions
from gateway.registry.rules.precedence import HaltSequence
from gateway.sources.completeness import Completeness
from gateway.sources.health import Health
from haltstate.answers import Answers
from haltstate.replica import Replica
from tests.simulation.features import CAUSES, LISTING_CHANGES, NIGHT, OPERATOR, SNAPSHOTS, STAMPS, VENDOR, WEEKEND
from tests.simulation.promises import EveryHaltEnds, NeverTradable, NothingLost, RightOrStale, SameHistory, StrictIsSafe


class Mutant(NamedTuple):
    promise: type
    owner: object  # The class or module through which the function is called.
    function: str
    old: str
    new: str
    seed: int = 0  # Where to start looking, to save time.
    features: tuple = ()  # The seeds have these and no others.

    def applied(self):
        function = getattr(self.owner, self.function)
        source = textwrap.dedent(inspect.getsource(function))
        assert self.old in source, f'{function.__qualname__} no longer says "{self.old}"; rewrite this mutant'
        defined = {}
        exec(source.replace(self.old, self.new, 1), function.__globals__, defined)
        return patch.object(self.owner, self.function, defined[self.function])


MUTANTS = {
    "a relay's resume ends a confirmed halt": Mutant(
        NeverTradable, HaltSequence, "_relay_resume", "episode.rank is not Rank.RELAY", "False", seed=2
    ),
    "quoting counts as trading": Mutant(
        NeverTradable,
        evaluation.SymbolEvaluation,
        "state",
        "status is Status.TRADING,",
        "status in (Status.TRADING, Status.QUOTING),",
    ),
    "a breaker stops nothing": Mutant(
        NeverTradable, evaluation.SymbolEvaluation, "state", "self.own + self.wide", "self.own", seed=1
    ),
    "a page never ends a halt": Mutant(EveryHaltEnds, reports, "schedule", "if times else", "if False else"),
    "a SIP Halt outlasts its resume time": Mutant(
        EveryHaltEnds, sip_halts, "end_time", "return due\n", "return None\n", seed=7
    ),
    "an unfilled gap is no outage": Mutant(EveryHaltEnds, Health, "lost", "self._record_down(", "(", seed=33),
    "the copy added first counts, not the one received first": Mutant(
        SameHistory, registry, "insert", "min(held, notice,", "min(held, held,", seed=7
    ),
    "a halt's new sources are not published": Mutant(
        SameHistory, Engine, "_work_out", "if change or", "if change and change != 'updated' or", seed=1
    ),
    "a notice is published before it is journaled": Mutant(
        NothingLost, Engine, "submit", "if news:", "if news and self.step(now) is not None:", seed=10
    ),
    "a restart reads no halts": Mutant(
        NothingLost,
        Journal,
        "working_set",
        "tables.working_set(db)",
        "(notice for notice in tables.working_set(db) if notice.kind != 'halt')",
    ),
    "the client overlooks a missed change": Mutant(
        RightOrStale, Replica, "_reach", "self._seq = self._missed_through = seq", "self._seq = seq", seed=5
    ),
    "a heartbeat vouches for ever": Mutant(
        RightOrStale, Replica, "_on_heartbeat", "+ self._stale_after", "+ inf", seed=2
    ),
    "a gap leaves coverage complete": Mutant(
        StrictIsSafe, Completeness, "lost", "self._break(heard_again_at)", "pass", seed=10
    ),
    "a source is mended by knowledge older than its loss": Mutant(
        StrictIsSafe, Completeness, "mend_from", "since > other._known_through", "False", seed=6, features=(VENDOR,)
    ),
    "a strict client answers as any other": Mutant(
        StrictIsSafe, Answers, "__init__", "self._changed, require_complete", "self._changed, False", seed=10
    ),
    # The rules of release 0.1.0, put back.
    "B6: stamps outrank a channel's order": Mutant(
        NeverTradable, order, "_place", "in account:", "in ():", features=(STAMPS,)
    ),
    "B6: a resume dated before its halt ends it": Mutant(
        NeverTradable, HaltSequence, "_resume", "if ranked.behind and", "if False and", seed=3, features=(STAMPS,)
    ),
    "B4: a feed's halt waits for its stamp": Mutant(
        NeverTradable, Decoder, "emit", "at - sent_at > CLOCK_TOLERANCE", "False", seed=1, features=(STAMPS,)
    ),
    "A4: a row's time ends a later halt with another cause": Mutant(
        NeverTradable, reports, "_is_another_halt", "_differ_in_cause(later, row)", "False", seed=5, features=(CAUSES,)
    ),
    "A4: a feed that dies just after a row's time keeps the halt": Mutant(
        EveryHaltEnds, reports, "outages", "at, within)", "at)", seed=25404
    ),
    "A5: Start of Day resets a halt with a pause's reason": Mutant(
        NeverTradable, UtpDecoder, "_action", 'action == b"H" and', "False and", seed=1, features=(CAUSES,)
    ),
    "A6: a new listing inherits the old one's halt": Mutant(
        EveryHaltEnds,
        Deletions,
        "apply",
        "if halt and notice in",
        "if False and notice in",
        seed=9,
        features=(LISTING_CHANGES,),
    ),
    "A6: a symbol that has left the directory is still known": Mutant(
        NeverTradable,
        evaluation.SymbolEvaluation,
        "_is_known",
        "left is None",
        "True",
        seed=38,
        features=(LISTING_CHANGES,),
    ),
    "A9: a lift dated ahead ends any halt": Mutant(
        NeverTradable, operators, "may_end", "if not (is_lift(resume)", "if not (False", features=(OPERATOR,)
    ),
    "A9: a withdrawn entry still counts": Mutant(
        NeverTradable, registry, "withdrawn", "in by_id", "in ()", seed=3, features=(OPERATOR,)
    ),
    "C1: a symbol's venue resume ends the whole venue's halt": Mutant(
        NeverTradable,
        evaluation,
        "venue_halts",
        "notice.market, notice.symbol",
        "notice.market, None",
        features=(OPERATOR,),
    ),
    "C1: a snapshot ends no venue halt": Mutant(
        EveryHaltEnds, Decoder, "end_snapshot", "self.venue_halts.take_ended(at)", "()", seed=200, features=(SNAPSHOTS,)
    ),
    "D4: Level 3 ends at 20:00 before a night session": Mutant(
        NeverTradable, circuit_breakers, "_level_3_end", "day < NIGHT_TRADING_BEGAN", "True", seed=4, features=(NIGHT,)
    ),
    "E5: a snapshot ends a SIP Halt": Mutant(
        NeverTradable,
        evaluation,
        "listing_halts",
        "Kind.RESUME and notice.restated",
        "None",
        seed=7,
        features=(SNAPSHOTS,),
    ),
    "G2: an unknown action code halts nothing": Mutant(
        NeverTradable,
        UtpDecoder,
        "_action",
        "KINDS.get(action, Kind.HALT)",
        'look_up(KINDS, action, "")',
        features=(STAMPS,),
    ),
    "H2: what comes before a lost Start of Day is a test": Mutant(
        NeverTradable,
        Calendar,
        "sip_test_window",
        "return 0, 0",
        "return end_of_day, self.hours(following).start",
        features=(NIGHT,),
    ),
    "H2: a test cycle is believed": Mutant(
        NeverTradable,
        Calendar,
        "sip_test_window",
        "return end_of_day, min(",
        "return 0, min(0, ",
        features=(NIGHT, WEEKEND),
    ),
    "H3: a feed may be silent after its Start of Day": Mutant(
        StrictIsSafe, Health, "idle", "now >= self.expected_until", "True", seed=93, features=(NIGHT,)
    ),
    "H3: a feed may be silent all night": Mutant(
        StrictIsSafe,
        Health,
        "tick",
        "watched = ",
        "watched = now >= self._calendar.hours(self._calendar.trade_date(now)).open - 330 * MINUTE\n    _ = ",
        seed=38,
        features=(NIGHT,),
    ),
}

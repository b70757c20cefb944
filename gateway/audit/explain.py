"""Why a symbol is in the state that it is in."""

from itertools import filterfalse
from typing import Any

from msgspec import Struct

from feeds.market.times import SECOND
from feeds.notices.jsonl import notice_fields
from gateway.audit.covered_periods import Coverage
from gateway.audit.doubts import Cause, SymbolRecord
from gateway.audit.periods import Period, within
from gateway.audit.record import AuditRecord, registry_of
from gateway.registry import Rulebook
from gateway.registry.rules.operators import entry_id, is_entry
from gateway.registry.rules.saved_lists import is_saved
from gateway.registry.steps import CITATIONS
from haltstate import Status, SymbolState, Timestamp

# A running gateway marks itself alive each second. A question about a time this near is about what it publishes.
PRESENT = 10 * SECOND


class Step(Struct, frozen=True):
    """One notice and what came of it. With no notice, a rule acted as time passed."""

    at: Timestamp
    notice: dict[str, Any] | None
    voice: str | None
    effect: str
    rule: str | None
    citation: str | None
    entry: str | None = None  # The ID of an operator's entry, for `withdraw`.


class Explanation(Struct, frozen=True):
    symbol: str
    at: Timestamp
    state: SymbolState
    steps: list[Step]
    doubt: str | None = None  # Why the record cannot vouch for `state`: `not_covered` or `end_unknown`.
    only_lists: bool = False  # The record cannot show circuit breakers or halts on one venue.
    warning: str | None = None  # Over HTTP: that notices are missing from the journal.


def explain(
    record: AuditRecord, rulebook: Rulebook, symbol: str, at: int, since: int | None = None, *, journal: bool = True
) -> Explanation:
    """`since` only shortens the list of steps: every earlier notice still counts."""
    notices = list(record.notices([symbol]))
    registry, own = registry_of(notices, rulebook), [notice for notice in notices if notice.symbol == symbol]
    alive_at = record.alive_at() if journal else None
    present = alive_at is not None and abs(at - alive_at) <= PRESENT
    moment = min(at, alive_at or at) if present else at

    def gaps(coverage: Coverage) -> list[Period]:
        return within(SymbolRecord(symbol, own, registry, coverage, at).gaps(), moment, moment + 1)

    coverage = Coverage.enough(record, notices, lambda part: not (gaps(part) or part.only_lists))
    held = SymbolRecord(symbol, own, registry, coverage, at)
    state, lapsed = registry.state(symbol, at), bool(within(held.unknown_periods, at, at + 1))
    steps = [
        Step(
            at=Timestamp(step.at),
            notice=notice_fields(step.notice) if step.notice else None,
            voice=step.voice or None,
            effect=step.effect,
            rule=step.rule or None,
            citation=step.citation or None,
            entry=entry_id(step.notice) if step.notice and is_entry(step.notice) else None,
        )
        for step in registry.explain(symbol, at)
        if since is None or step.at >= since
    ]
    if any(map(is_saved, own)) and (present or (lapsed and not within(held.end_unknown(), at, at + 1))):
        by_lists, lapsed = state.status, False
        state = registry_of(filterfalse(is_saved, notices), rulebook).state(symbol, at)
        if state.status != by_lists:
            effect = f"imported rows are never published, so the symbol is {state.status} and not {by_lists}"
            steps.append(Step(Timestamp(at), None, None, effect, "A8", CITATIONS["A8"]))

    doubt = None
    if lapsed and (state.halt is None or held.known_end(state.halt) <= at):
        doubt = Cause.END_UNKNOWN
    elif state.halt is None and state.status != Status.DELISTED and gaps(coverage):
        doubt = Cause.NOT_COVERED
    return Explanation(symbol, Timestamp(at), state, steps, doubt, coverage.only_lists)

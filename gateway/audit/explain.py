"""Why a symbol is in the state that it is in."""

from typing import Any

from msgspec import Struct

from feeds.notices.jsonl import notice_fields
from gateway.audit.record import AuditRecord, registry_of
from gateway.registry import Rulebook
from gateway.registry.rules.operators import entry_id, is_entry
from haltstate import SymbolState, Timestamp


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


def explain(record: AuditRecord, rulebook: Rulebook, symbol: str, at: int, since: int | None = None) -> Explanation:
    """`since` only shortens the list of steps: every earlier notice still counts."""
    registry = registry_of(record.notices([symbol]), rulebook)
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
    return Explanation(symbol, Timestamp(at), registry.state(symbol, at), steps)

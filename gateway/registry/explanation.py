"""The steps that `explain` shows: what the rules said while they ran, and a word on each notice that they passed by."""

from feeds.notice import Kind, Notice
from gateway.registry.evaluation import SymbolEvaluation
from gateway.registry.rules.operators import withdrawn
from gateway.registry.steps import Step

# What `explain` says of a notice that no rule had to weigh.
_PLAIN_EFFECTS = {
    Kind.LISTING: ("A1", "named the listing market"),
    Kind.BAND: ("F1", "a price band: venues that wait for one may trade"),
    Kind.SSR: ("", "short-sale status; never a halt"),
}


def explanation(evaluation: SymbolEvaluation, steps: list[Step], held: list[Notice]) -> list[Step]:
    """`steps` is where the evaluation writes. `held` are all the notices that concern it, withdrawn or not."""
    evaluation.state()
    acted = {id(step.notice) for step in steps if not step.effect.startswith("changed nothing")}
    steps[:] = [s for s in steps if not (s.effect.startswith("changed nothing") and id(s.notice) in acted)]
    weighed, say = {id(step.notice) for step in steps}, evaluation.context.say
    for notice in evaluation.notices:
        if id(notice) not in weighed:
            left = notice.kind is Kind.LISTING and notice.on is False
            say(notice, *(("A6", "the symbol left the directory") if left else _PLAIN_EFFECTS[notice.kind]))
    for entry in withdrawn(held):
        say(entry, "A9", "never counted: it was withdrawn")
    for notice in held:
        if notice.kind is Kind.WITHDRAW:
            say(notice, "A9", f"withdrew entry {notice.withdraws}")
    for notice in (notice for record in evaluation.own + evaluation.wide for notice in record.evidence):
        if notice.kind is Kind.SOURCE_DOWN:
            say(notice, "A4", "the official feed was down, so a report could end the halt")
    return sorted(dict.fromkeys(steps), key=lambda step: step.at)

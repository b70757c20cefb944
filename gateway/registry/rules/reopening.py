"""One symbol's part in a circuit breaker.

D3: after 15 minutes a symbol reopens on its listing market's resume. One not reopened 15 minutes after that is
released, except on a listing market that sent its own halt for the symbol and no resume.
D5: a symbol's own halt is separate from the breaker.
"""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

from msgspec.structs import replace

from feeds.market.times import MINUTE
from feeds.notice import Kind
from gateway.registry.authority import Rank
from gateway.registry.context import RuleContext
from gateway.registry.order import TOLERANCE, RankedNotice, said_at
from gateway.registry.rules import reports
from gateway.registry.rules.circuit_breakers import HALT_PERIOD, Breaker
from gateway.registry.rules.operators import may_end
from gateway.registry.rules.start_of_day import ending_day_start
from gateway.registry.rules.start_time import HaltRecord, start_of
from haltstate import Basis, Timestamp

CLOCK_ALLOWANCE = MINUTE

_AT = attrgetter("notice.at")


class BreakerPart(NamedTuple):
    record: HaltRecord
    claimed: list[RankedNotice]  # The symbol's `market_wide_N` halts that belong to the breaker.
    not_reopened: bool


def part_in(breaker: Breaker, symbol: str, notices: Sequence[RankedNotice], context: RuleContext) -> BreakerPart:
    halt = breaker.halt
    resumes = [
        ranked
        for ranked in notices
        if ranked.notice.kind is Kind.RESUME
        and ranked.rank is not Rank.RELAY
        and may_end(ranked.notice, breaker.notices)
    ]
    reopening = _reopening(breaker, resumes, context)
    claimed = [ranked for ranked in notices if _belongs(ranked, breaker, resumes, reopening, context)]
    for ranked in claimed:
        context.say(ranked, "D3", f"belongs to the Level {breaker.level} breaker")

    due, basis = breaker.ends_at, breaker.end_basis
    if reopening is not None:
        due = min(due, max(reopening.place, halt.started_at + HALT_PERIOD))
        official = Basis.OFFICIAL if reopening.rank <= Rank.OPERATOR else Basis.REPORTED
        basis = Basis.INFERRED if reopening.notice.restated else official
    ended = (reopening is not None and reopening.place >= due) or context.reached(due)
    if ended and reopening is None:
        _say_ended(breaker, context)

    halt = replace(
        halt,
        id=f"{symbol}-{halt.id}",
        symbol=symbol,
        ended_at=Timestamp(due) if ended else None,
        end_basis=basis if ended else None,
    )
    evidence = [version for ranked in claimed for version in ranked.versions]
    if claimed:
        if not halt.confirmed:
            halt = replace(halt, confirmed=any(ranked.rank is not Rank.RELAY for ranked in claimed))
        if min(map(_AT, claimed)) < halt.started_at - TOLERANCE:
            first, start_basis = start_of(claimed)
            first_notice_at = min(halt.first_notice_at, Timestamp(first.notice.received_at))
            start = Timestamp(min(first.notice.at, halt.started_at))
            halt = replace(halt, started_at=start, start_basis=start_basis, first_notice_at=first_notice_at)
    if reopening is not None:
        evidence.append(reopening.notice)

    released = ended and reopening is None and breaker.level < 3 and not breaker.cut_short
    record = HaltRecord(halt, False, evidence)
    return BreakerPart(record, claimed, released and _still_closed(claimed, resumes, record, context))


def _reopening(breaker: Breaker, resumes: Sequence[RankedNotice], context: RuleContext) -> RankedNotice | None:
    start = breaker.halt.started_at
    for ranked in resumes:
        if not (start <= ranked.notice.at and ranked.place < breaker.ends_at):
            continue
        if breaker.level == 3:
            context.say(ranked, "D4", "did not lift the breaker: no resume ends Level 3")
        elif ranked.notice.at < start + HALT_PERIOD - CLOCK_ALLOWANCE:
            context.say(ranked, "D3", "did not lift the breaker: its 15 minutes were not up")
        elif ranked.rank > Rank.OPERATOR and reports.outages(breaker.reports, ranked.place, context) is None:
            context.say(ranked, "A4", "did not lift the breaker: an official feed that announced it is up")
        else:
            context.say(ranked, "D3", "reopened the symbol after the breaker")
            return ranked
    return None


def _belongs(
    ranked: RankedNotice,
    breaker: Breaker,
    resumes: Sequence[RankedNotice],
    reopening: RankedNotice | None,
    context: RuleContext,
) -> bool:
    """A halt that the breaker cannot account for is left to be an ordinary halt of the symbol."""
    notice = ranked.notice
    if notice.reason != breaker.halt.reason or notice.kind is not Kind.HALT:
        return False
    trade_date = context.rulebook.calendar.trade_date  # D4: one that is sent again on the next waits for its resume.
    if not trade_date(notice.at) == trade_date(said_at(notice)) == breaker.day:
        return False
    if any(ranked.place < resume.place <= breaker.halt.started_at for resume in resumes):
        return False
    if reopening is not None and ranked.place >= reopening.place:
        return False
    return notice.at < breaker.ends_at or (notice.restated and not any(r.place >= breaker.ends_at for r in resumes))


def _still_closed(
    claimed: Sequence[RankedNotice], resumes: Sequence[RankedNotice], record: HaltRecord, context: RuleContext
) -> bool:
    own = [ranked for ranked in claimed if ranked.rank <= Rank.DIRECT]
    if not own:
        return False
    later = (ranked.notice for ranked in resumes if ranked.rank <= Rank.OPERATOR and ranked.place > own[-1].place)
    if opened := next(later, None) or ending_day_start([each.notice for each in own], context):
        record.evidence.append(opened)
    return opened is None


def _say_ended(breaker: Breaker, context: RuleContext) -> None:
    if breaker.cut_short:
        context.say(breaker.ends_at, "D2", f"Level {breaker.level} was replaced or lifted")
    elif breaker.level == 3:
        context.say(breaker.ends_at, "D4", "Level 3 has run its time")
    else:
        context.say(breaker.ends_at, "D3", "released: the listing market did not reopen the symbol within 15 minutes")

"""Operational Halts.

C1: a venue halt binds only its own market, even when that is the listing market, and only that venue lifts it. A `*`
venue halt and a symbol's own are separate, and each needs its own resume.
"""

from collections.abc import Iterator, Sequence

from msgspec import Struct

from feeds.market.times import LATEST
from feeds.notice import Kind, Notice
from gateway.registry.authority import rank_of
from gateway.registry.context import RuleContext
from gateway.registry.order import declares, in_order
from gateway.registry.rules import operators, weekend_tests
from gateway.registry.rules.start_of_day import ending_day_start

VENUE_KINDS = (Kind.VENUE_HALT, Kind.VENUE_RESUME)


class VenueHalt(Struct, frozen=True):
    venue: str
    started_at: int
    ended_at: int | None
    first_notice_at: int
    restated: bool  # The halt began at some time before `started_at`.


def venue_halts(notices: Sequence[Notice], context: RuleContext) -> list[VenueHalt]:
    """The halts among one symbol's venue notices and those for `*`, by venue and start."""
    groups: dict[tuple[str, str | None], list[Notice]] = {}
    for notice in notices:
        groups.setdefault((notice.market, notice.symbol), []).append(notice)
    found = (halt for key in sorted(groups) for halt in _halts(key[0], groups[key], context))
    return sorted(found, key=lambda halt: (halt.venue, halt.started_at))


def _halts(venue: str, notices: Sequence[Notice], context: RuleContext) -> Iterator[VenueHalt]:
    reports: list[Notice] = []
    for ranked in [*in_order(notices, lambda notice: rank_of(notice, venue)), None]:
        start = ending_day_start(reports, context) if reports else None
        if start and start.at <= (ranked.place if ranked else LATEST):
            context.say(start, "A5", f"ended the halt on {venue}: a venue sends it anew each day")
            yield _halt(reports, start.at)
            reports = []
        if ranked is None:
            break
        notice = ranked.notice
        if notice.kind is Kind.VENUE_HALT:
            context.say(notice, "C1", f"{'repeated the halt' if reports else 'halted the symbol'} on {venue} alone")
            reports.append(notice)
        elif not reports:
            context.say(notice, "C1", f"changed nothing: {venue} had no such halt")
        elif any(declares(report) and notice.at < report.at for report in reports):
            context.say(notice, "B6", "ended nothing: it is dated before the halt that it follows")
        elif weekend_tests.is_test(notice, reports, context.rulebook.calendar):
            context.say(notice, "H2", weekend_tests.IS_A_TEST)
        elif not operators.may_end(notice, reports):
            context.say(notice, "A9", operators.NOT_KNOWN)
        else:
            context.say(notice, "C1", f"lifted the halt on {venue}; any Regulatory Halt stays")
            yield _halt(reports, ranked.place)
            reports = []
    if reports:
        context.relied_on += (_first(reports), *{report.source: report for report in reports}.values())
        yield _halt(reports, None)


def _first(reports: Sequence[Notice]) -> Notice:
    return min(reports, key=lambda report: report.at)


def _halt(reports: Sequence[Notice], ended_at: int | None) -> VenueHalt:
    first = _first(reports)
    return VenueHalt(first.market, first.at, ended_at, min(report.received_at for report in reports), first.restated)

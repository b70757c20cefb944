"""Operational Halts.

C1: a venue halt binds only its own market, even when that is the listing market, and only that venue lifts it.
"""

from collections.abc import Iterable, Sequence

from msgspec import Struct

from feeds.market.times import LATEST
from feeds.notice import ALL, Kind, Notice
from gateway.registry.context import RuleContext
from gateway.registry.rules.start_of_day import ending_day_start
from gateway.registry.timeline import place_of_resume

VENUE_KINDS = (Kind.VENUE_HALT, Kind.VENUE_RESUME)


class VenueHalt(Struct, frozen=True):
    venue: str
    started_at: int
    ended_at: int | None
    first_notice_at: int
    restated: bool  # The halt began at some time before `started_at`.


def venue_halts(notices: Sequence[Notice], context: RuleContext) -> list[VenueHalt]:
    """The halts among one symbol's venue notices and those for `*`, which mean every symbol."""
    found = []
    for venue in sorted({notice.market for notice in notices}):
        reports: list[Notice] = []
        for notice in [*_in_order(notice for notice in notices if notice.market == venue), None]:
            start = ending_day_start(reports, context) if reports else None
            if start is not None and start.at <= (notice.at if notice else LATEST):
                context.say(start, "A5", f"ended the halt on {venue}: a venue sends it anew each day")
                found.append(_halt(reports, start.at))
                reports = []
            if notice is None:
                break
            if notice.kind is Kind.VENUE_HALT:
                context.say(notice, "C1", f"{'repeated the halt' if reports else 'halted the symbol'} on {venue} alone")
                reports.append(notice)
            elif reports:
                context.say(notice, "C1", f"lifted the halt on {venue}; any Regulatory Halt stays")
                found.append(_halt(reports, notice.at))
                if any((report.symbol == ALL) != (notice.symbol == ALL) for report in reports):
                    context.relied_on.append(notice)
                reports = []
            else:
                context.say(notice, "C1", f"changed nothing: {venue} had not halted the symbol")
        if reports:
            found.append(_halt(reports, None))
            context.relied_on += (reports[0], *{report.source: report for report in reports}.values())
    return found


def _in_order(notices: Iterable[Notice]) -> list[Notice]:
    ordered = sorted(notices, key=_order)
    if halts := [notice for notice in ordered if notice.kind is Kind.VENUE_HALT]:
        ordered.sort(key=lambda notice: notice.at if notice.kind is Kind.VENUE_HALT else place_of_resume(notice, halts))
    return ordered


def _order(notice: Notice) -> tuple[int, int, bool, bool, str, str]:
    return (
        notice.at,
        notice.sent_at,
        notice.kind is Kind.VENUE_HALT,
        notice.restated,
        notice.source,
        notice.symbol or "",
    )


def _halt(reports: Sequence[Notice], ended_at: int | None) -> VenueHalt:
    first = reports[0]
    return VenueHalt(first.market, first.at, ended_at, min(report.received_at for report in reports), first.restated)

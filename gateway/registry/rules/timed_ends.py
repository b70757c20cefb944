"""The only ways in which a halt ends as time passes.

A4: a page's resumption time. A5: a start of day, for a pause. A8: the end of its trade date, for a pause in a saved
list. E3: a SIP Halt's resume time.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from feeds.notice import Kind, Notice
from gateway.registry.authority import Rank
from gateway.registry.context import RuleContext
from gateway.registry.rules import reports, saved_lists, sip_halts
from gateway.registry.rules.start_of_day import ending_day_start
from gateway.registry.rules.start_time import HaltEpisode
from haltstate import Basis, Reason


class TimedEnd(NamedTuple):
    due: int  # When it is known.
    rule: str
    effect: str
    ended_at: int
    basis: Basis
    evidence: Sequence[Notice] = ()


def timed_ends(
    episode: HaltEpisode, up_to: int, listing_market: str | None, context: RuleContext
) -> Iterator[TimedEnd]:
    """Those that are due by `up_to`, and whose time has come."""
    due = sip_halts.end_time(episode, listing_market, context.rulebook)
    if due is not None and due <= up_to and context.reached(due):
        yield TimedEnd(due, "E3", "the SIP Halt ended by its resume time", due, Basis.RULE)

    if episode.rows and (until := reports.schedule(episode)) is not None:
        until = max(until, episode.rows[0].notice.at, episode.relay_resumed_at)
        if until <= up_to and context.reached(until):
            within = reports.RESUME_DELAY if episode.reports[-1].place <= until else 0
            if (outages := reports.outages(episode.reports, until, context, within)) is None:
                context.say(
                    until, "A4", "the page's resumption time passed; an operator or a live official feed decides"
                )
            elif (due := max([until, *(outage.at for outage in outages)])) <= up_to and context.reached(due):
                yield TimedEnd(due, "A4", "the page's resumption time ended the halt", until, Basis.REPORTED, outages)

    if episode.reason == Reason.LULD_PAUSE and (start := _day_start(episode, context)) and start.at <= up_to:
        effect = "ended the pause: none outlasts the start of a new day"
        yield TimedEnd(start.at, "A5", effect, start.at, Basis.RULE, (start,))

    if (due := saved_lists.pause_end(episode, context)) is not None and due <= up_to and context.reached(due):
        yield TimedEnd(due, "A8", "ended the pause: in a saved list none outlasts its trade date", due, Basis.RULE)


def _day_start(episode: HaltEpisode, context: RuleContext) -> Notice | None:
    paused_at = max(n.at for n in episode.notices if n.kind is Kind.HALT and n.reason == Reason.LULD_PAUSE)
    if any(reports.later_halts(episode, paused_at)):
        return None  # The best source missed another halt, which may last the night.
    # A relay's new day is no better than its resume.
    credible = [report.notice for report in episode.reports if report.rank is not Rank.RELAY]
    return ending_day_start(credible or episode.notices, context)

"""A5: a start of day ends the pauses and venue halts that its own source reported, since no resume will be sent."""

from collections.abc import Sequence

from feeds.notice import Notice
from gateway.registry.context import RuleContext


def ending_day_start(reports: Sequence[Notice], context: RuleContext) -> Notice | None:
    """The first start of day that ends what these notices, in order, have reported.

    Feeds start their days at different times. One that starts late does not undo what another has said today.
    """
    if any(report.carries_over for report in reports):
        return None
    first = {report.source: report for report in reversed(reports)}
    starts = {source: context.day_start(report) for source, report in {r.source: r for r in reports}.items()}
    repeated = [start for source, start in starts.items() if context.day_start(first[source]) is not start]
    return min(filter(None, repeated or starts.values()), key=lambda start: (start.at, start.source), default=None)

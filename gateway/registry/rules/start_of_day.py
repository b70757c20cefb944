"""A5: a start of day ends the pauses and venue halts that its own source reported, since no resume will be sent."""

from collections.abc import Sequence

from feeds.notice import Notice
from gateway.registry.context import RuleContext


def ending_day_start(reports: Sequence[Notice], context: RuleContext) -> Notice | None:
    """The first start of day that ends what these notices, in order, have reported.

    Feeds start their days at different times. One that starts late does not undo what another has said today.
    """
    first = {notice.source: notice.at for notice in reversed(reports)}
    last = {notice.source: notice.at for notice in reports}
    repeated = {
        source for source, at in first.items() if (start := context.day_start(source, at)) and start.at <= last[source]
    }
    starts = (context.day_start(source, last[source]) for source in repeated or last)
    return min(filter(None, starts), key=lambda start: (start.at, start.source), default=None)

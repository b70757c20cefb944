"""Tests that markets run on their production feeds while they are closed.

H2: a SIP's End of Day marks what follows as a test, and its decoder drops that. Where no End of Day was heard, and on
an exchange's own feed, only the calendar tells. Then a halt counts, and a resume ends only a halt of that same weekend.
"""

from collections.abc import Iterable

from feeds.market.calendar import Calendar
from feeds.notice import FEEDS, Notice

IS_A_TEST = "ended nothing: markets are closed, so it may be a test, and the halt is from before"


def is_test(resume: Notice, reports: Iterable[Notice], calendar: Calendar) -> bool:
    since = calendar.closed_since(resume.sent_at) if resume.via in FEEDS else None
    return since is not None and any(report.at < since for report in reports)

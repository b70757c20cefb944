"""A8: in saved lists, a row with no end means "end unknown", not "still halted".

A pause ends with its trade date, even if its row gives a later end: the lists then show the end of the next pause.
Any other halt with no end is known to hold for five trading days after a source last showed it. A later row is a new
halt if the company or the listing market differs, or if it comes after those five days and is not the page stamping
the same open halt again. With no later word the halt is still listed as open. Live state is not affected.
"""

import re

from feeds.market.calendar import Calendar
from feeds.market.times import LATEST, in_small_hours
from feeds.notice import Notice, Via
from gateway.registry.context import RuleContext
from gateway.registry.order import TOLERANCE
from gateway.registry.rules import reports
from gateway.registry.rules.start_time import HaltEpisode
from haltstate import Reason

TRADING_DAYS_KNOWN = 5

_FIRST_WORD = re.compile(r"\W*(?:the\W+)?(\w{1,4})", re.IGNORECASE)


def is_saved(notice: Notice) -> bool:
    return notice.shown_at is not None


def pause_end(episode: HaltEpisode, context: RuleContext) -> int | None:
    """The end of the trade date of a pause that only saved lists attest."""
    if episode.reason != Reason.LULD_PAUSE or not _only_saved(episode, context):
        return None
    calendar, paused_at = context.rulebook.calendar, episode.notices[-1].at
    return max(paused_at, calendar.hours(calendar.trade_date(paused_at)).end)


def known_until(episode: HaltEpisode, context: RuleContext) -> int:
    """How long the halt is known to hold, if nothing ends it sooner."""
    if not _only_saved(episode, context) or reports.schedule(episode) is not None:
        return LATEST
    last_shown = max(version.shown_at or 0 for report in episode.reports for version in report.versions)
    return _trading_days_after(last_shown, context.rulebook.calendar)


def why_new_halt(episode: HaltEpisode, later: Notice, context: RuleContext) -> str | None:
    """Why this notice starts a halt of its own, or None if it may tell of the open one."""
    known, row = known_until(episode, context), episode.notices[-1]
    if known == LATEST or later.at <= row.at + TOLERANCE:
        return None
    if later.restated and later.via is Via.PAGE and not in_small_hours(later.at):
        return None  # The open row says "See Subsequent Halt".
    if _differ(_company(row), _company(later)):
        return "the symbol belongs to another company"
    if _differ(row.listing_market, later.listing_market):
        return "the symbol has another listing market"
    if later.at >= known and not _repeats(later, row):
        return f"no source had shown the halt for {TRADING_DAYS_KNOWN} trading days"
    return None


def _only_saved(episode: HaltEpisode, context: RuleContext) -> bool:
    return not context.live and all(is_saved(version) for report in episode.reports for version in report.versions)


def _trading_days_after(at: int, calendar: Calendar) -> int:
    day = calendar.trade_date(at)
    for _ in range(TRADING_DAYS_KNOWN):
        day = calendar.next_trading_day(day)
    return calendar.hours(day).end


def _repeats(later: Notice, row: Notice) -> bool:
    """A feed's spin repeats an open halt, and a page stamps one anew in the small hours, under the same reason."""
    if later.via is not Via.PAGE:
        return later.restated
    return in_small_hours(later.at) and (later.market != row.market or not _differ(later.reason, row.reason))


def _company(row: Notice) -> str | None:
    """Lists abbreviate a name in their own ways, but keep how it begins."""
    match = _FIRST_WORD.match((row.company or "").replace(".", ""))
    return match[1].casefold() if match else None


def _differ(one: str | None, other: str | None) -> bool:
    return one is not None and other is not None and one != other

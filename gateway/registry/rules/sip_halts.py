"""SIP Halts: a listing market halts its listings because the consolidated feed has failed.

E2: the listing market announces a resume time, and may replace it.
E3: outside regular hours the halt ends at that time. In regular hours it waits for the listing market's resume, or
for that market's grace period to pass.
E4: a resume time that breaks the listing market's own rule is flagged, and still obeyed.
"""

from feeds.market.times import MINUTE, SECOND
from gateway.registry.authority import Rank
from gateway.registry.rulebook import Rulebook
from gateway.registry.rules.start_time import HaltEpisode
from haltstate import Flag, Reason

MINIMUM_NOTICE = 5 * MINUTE


def end_time(episode: HaltEpisode, listing_market: str | None, rulebook: Rulebook) -> int | None:
    ranked = episode.resume_time
    if (
        ranked is None
        or ranked.notice.until is None
        or ranked.rank > Rank.OPERATOR
        or episode.reason != Reason.SIP_HALT
    ):
        return None
    due = max(ranked.notice.until, ranked.place)
    if rulebook.calendar.regular_hours(due) is None:
        return due
    grace = rulebook.profile(listing_market).sip_halt_grace
    return None if grace is None else due + grace * SECOND


def flags(episode: HaltEpisode, listing_market: str | None, rulebook: Rulebook) -> tuple[str, ...]:
    ranked = episode.resume_time
    if ranked is None or (until := ranked.notice.until) is None or episode.reason != Reason.SIP_HALT:
        return ()
    found: list[str] = []
    if until - ranked.notice.sent_at < MINIMUM_NOTICE:
        found.append(Flag.SHORT_NOTICE)
    margin = rulebook.profile(listing_market).last_resume_before_close
    hours = rulebook.calendar.regular_hours(until)
    if margin is not None and hours is not None and until > hours.close - margin * SECOND:
        found.append(Flag.LATE_RESUME_TIME)
    return tuple(found)

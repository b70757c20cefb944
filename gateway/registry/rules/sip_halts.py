"""SIP Halts: a listing market halts its listings because the consolidated feed has failed.

E2: the listing market announces a resume time, and may replace it.
E3: outside regular hours the halt ends at that time. In regular hours it waits for the listing market's resume, or
for that market's grace period to pass.
E4: a resume time that breaks the listing market's own rule is flagged, and still obeyed.
"""

from feeds.market.times import MINUTE, SECOND
from gateway.registry.authority import Rank
from gateway.registry.rulebook import Rulebook
from gateway.registry.rules.start_time import HaltEvidence
from haltstate import Flag, Reason

MINIMUM_NOTICE = 5 * MINUTE


def end_time(episode: HaltEvidence, listing_market: str | None, rulebook: Rulebook) -> int | None:
    word = episode.resume_time
    if word is None or word.notice.until is None or word.rank > Rank.OPERATOR or episode.reason()[0] != Reason.SIP_HALT:
        return None
    due = max(word.notice.until, word.at)
    if rulebook.calendar.regular_hours(due) is None:
        return due
    grace = rulebook.profile(listing_market).sip_halt_grace
    return None if grace is None else due + grace * SECOND


def flags(episode: HaltEvidence, listing_market: str | None, rulebook: Rulebook) -> tuple[str, ...]:
    word = episode.resume_time
    if word is None or (until := word.notice.until) is None or episode.reason()[0] != Reason.SIP_HALT:
        return ()
    found: list[str] = []
    if until - word.notice.sent_at < MINIMUM_NOTICE:
        found.append(Flag.SHORT_NOTICE)
    margin = rulebook.profile(listing_market).last_resume_before_close
    hours = rulebook.calendar.regular_hours(until)
    if margin is not None and hours is not None and until > hours.close - margin * SECOND:
        found.append(Flag.LATE_RESUME_TIME)
    return tuple(found)

"""How far public pages and vendors are believed.

A4: a page's resumption time is a schedule, and belongs to that row's halt alone. It, or a vendor's resume, ends a
halt unless an operator declared the halt or an official feed that confirmed it is up at that time. It never ends a
later halt with another cause. If that feed goes down or loses data within a minute, the row ends the halt after all.
"""

from collections.abc import Iterable, Iterator

from feeds.market.times import MINUTE, SECOND
from feeds.notice import Kind, Notice, Via
from gateway.registry.authority import Rank
from gateway.registry.context import RuleContext
from gateway.registry.order import TOLERANCE, RankedNotice
from gateway.registry.rules.start_time import HaltEpisode
from haltstate import Reason

RESUME_DELAY = MINUTE  # How long after a page's time the feed's own resume may come.

_SAME_CAUSE: dict[str | None, str | None] = {Reason.NEWS_RELEASED: Reason.NEWS_PENDING, Reason.UNKNOWN: None}


def schedule(episode: HaltEpisode) -> int | None:
    """The resumption time that counts: the listing market's own page's, else the latest."""
    times = [
        (-row.rank, until)
        for row in episode.rows
        if (until := row.notice.until) is not None
        and until > row.notice.at - SECOND
        and not any(
            _is_another_halt(later.notice, row.notice, episode) for later in later_halts(episode, row.notice.at)
        )
    ]
    return max(times)[1] if times else None


def reason_from(episode: HaltEpisode, context: RuleContext) -> RankedNotice | None:
    """The notice that gives the reason. Once a row's time has passed, a later halt that outlasts it gives its own."""
    row = episode.reason_from
    if row and row.notice.until and row in episode.rows:
        others = [later for later in later_halts(episode, row.notice.at) if _differ_in_cause(later.notice, row.notice)]
        if others and context.reached(row.notice.until):
            return min(reversed(others), key=lambda later: later.rank)
    return row


def later_halts(episode: HaltEpisode, after: int) -> Iterator[RankedNotice]:
    """What was reported since this time, and has not been taken back. It may be another halt, hidden by this one."""
    for report in episode.reports:
        notice, stands = report.notice, report.rank is not Rank.RELAY or report.notice.market in episode.relays
        if stands and notice.kind is Kind.HALT and notice.at > after + TOLERANCE:
            yield report


def _is_another_halt(later: Notice, row: Notice, episode: HaltEpisode) -> bool:
    """A later notice is mostly the same halt, stamped anew. These are the signs that it is not."""
    if _differ_in_cause(later, row):
        return True
    if later.restated:
        return False
    if later.via not in (Via.PAGE, Via.VENDOR):
        # Relays give no cause. A pause is too short to need repeating, so a further halt within it has another.
        return _cause(later) is None and row.reason == Reason.LULD_PAUSE
    ended_a_row = (
        r.notice.until <= later.at for r in episode.rows if r.notice.until and _page(r.notice) == _page(later)
    )
    return _page(later) == _page(row) or later.reason == Reason.LULD_PAUSE or any(ended_a_row)


def _differ_in_cause(one: Notice, other: Notice) -> bool:
    causes = {_cause(one), _cause(other)}
    return len(causes) > 1 and None not in causes


def _cause(notice: Notice) -> str | None:
    return _SAME_CAUSE.get(notice.reason, notice.reason)


def _page(row: Notice) -> str:
    return row.market if row.via is Via.PAGE else row.source


def outages(reports: Iterable[RankedNotice], at: int, context: RuleContext, within: int = 0) -> list[Notice] | None:
    """The outages that leave it to a report to end what these attest; None if an official voice still stands."""
    found = []
    for source, rank in dict.fromkeys((each.notice.source, each.rank) for each in reports):
        if rank <= Rank.OPERATOR:
            if rank is Rank.OPERATOR or (outage := context.outage(source, at, within)) is None:
                return None
            found.append(outage)
    return found


def starts_anew(episode: HaltEpisode, row: Notice) -> bool:
    """A5: where only pages attest a halt, a new row from the same page is a new halt if either row is a pause."""
    if row.via is not Via.PAGE or row.restated or any(notice.via is not Via.PAGE for notice in episode.notices):
        return False
    before = next((notice for notice in reversed(episode.notices) if notice.market == row.market), None)
    return before is not None and row.at > before.at + TOLERANCE and Reason.LULD_PAUSE in (row.reason, before.reason)


def vanished(episode: HaltEpisode, context: RuleContext) -> bool:
    """Every page has dropped its row, and no official voice is left to say when the halt ends."""
    latest = {row.notice.market: row.notice for row in episode.rows if row.notice.via is Via.PAGE}
    if not latest or not all(row.doubtful for row in latest.values()):
        return False
    return outages(episode.reports, context.now, context) is not None

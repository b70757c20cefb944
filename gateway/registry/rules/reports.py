"""How far public pages and vendors are believed.

A4: a page's resumption time is a schedule, and belongs to that row's halt alone. It, or a vendor's resume, ends a
halt unless an operator declared the halt or an official feed that confirmed it is up at that time.
"""

from collections.abc import Iterable

from feeds.market.times import SECOND
from feeds.notice import Kind, Notice, Via
from gateway.registry.authority import Rank
from gateway.registry.context import RuleContext
from gateway.registry.rules.start_time import HaltEvidence
from gateway.registry.timeline import TOLERANCE, RankedNotice
from haltstate import Reason


def rows_of(episode: HaltEvidence) -> list[RankedNotice]:
    return [word for word in episode.words if Rank.OPERATOR < word.rank < Rank.RELAY and word.notice.kind is Kind.HALT]


def schedule(episode: HaltEvidence) -> int | None:
    """The resumption time that counts: the listing market's own page's, else the latest."""
    rows = rows_of(episode)
    times = [
        (-row.rank, until)
        for row in rows
        if (until := row.notice.until) is not None
        and until > row.notice.at - SECOND
        and not any(_is_another_halt(later.notice, row.notice, rows) for later in rows)
    ]
    return max(times)[1] if times else None


def _is_another_halt(later: Notice, row: Notice, rows: list[RankedNotice]) -> bool:
    """Another page's later row is mostly the same halt, restamped. These are the signs that it is not."""
    if later.restated or later.at <= row.at + TOLERANCE:
        return False
    return (
        _page(later) == _page(row)
        or later.reason == Reason.LULD_PAUSE
        or any(_page(r.notice) == _page(later) and r.notice.until and r.notice.until <= later.at for r in rows)
    )


def _page(row: Notice) -> str:
    return row.market if row.via is Via.PAGE else row.source


def outages(words: Iterable[RankedNotice], at: int, context: RuleContext) -> list[Notice] | None:
    """The outages that leave it to a report to end what these words attest; None if an official voice still stands."""
    found = []
    for word in words:
        if word.rank <= Rank.OPERATOR:
            outage = None if word.rank is Rank.OPERATOR else context.outage(word.notice.source, at)
            if outage is None:
                return None
            found.append(outage)
    return found


def starts_anew(episode: HaltEvidence, row: Notice) -> bool:
    """A5: where only pages attest a halt, a new row from the same page is a new halt if either row is a pause."""
    if row.via is not Via.PAGE or row.restated or any(word.notice.via is not Via.PAGE for word in episode.words):
        return False
    before = next((word.notice for word in reversed(episode.words) if word.notice.market == row.market), None)
    return before is not None and row.at > before.at + TOLERANCE and Reason.LULD_PAUSE in (row.reason, before.reason)


def doubtful(episode: HaltEvidence, context: RuleContext) -> bool:
    """Every page has dropped its row, and no official voice is left to say when the halt ends."""
    latest = {row.notice.market: row.notice for row in rows_of(episode) if row.notice.via is Via.PAGE}
    if not latest or not all(row.doubtful for row in latest.values()):
        return False
    return outages(episode.words, context.now, context) is not None

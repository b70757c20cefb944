"""Securities that are deleted, and those that take over their tickers.

A6: a deletion ends the halt without a resume, and holds until the listing market speaks of the symbol again. A new
security ends the old one's deletion, and any halt that no source still shows.
"""

from collections.abc import Sequence

from feeds.market.calendar import Calendar
from feeds.market.times import LATEST
from feeds.notice import Kind, Notice, Via
from gateway.registry.authority import Rank
from gateway.registry.context import RuleContext
from gateway.registry.order import RankedNotice, declares, is_row
from gateway.registry.rules.listing import Listing, current_until
from gateway.registry.rules.operators import may_end
from gateway.registry.rules.start_time import HaltEpisode
from haltstate import Basis


def still_shown(episode: HaltEpisode, at: int, calendar: Calendar, deleted_on: str | None = None) -> bool:
    """Whether any source shows the halt at this time. A page's rows for a deleted listing do not count."""

    def shows(notice: Notice) -> bool:
        if notice.via is not Via.PAGE:
            return notice.via is Via.OPERATOR or at < current_until(notice, calendar)
        deleted = deleted_on and notice.listing_market == deleted_on
        return not (notice.doubtful or deleted) and at < (notice.until or LATEST)

    return any(map(shows, episode.notices))


class Deletions:
    """`episodes` are the symbol's halts so far."""

    def __init__(self, context: RuleContext, listing: Listing, episodes: Sequence[HaltEpisode]) -> None:
        self.in_force: Notice | None = None
        self.periods: list[tuple[int, int | None]] = []
        self._context, self._listing, self._episodes = context, listing, episodes

    def outlasts(self, ranked: RankedNotice) -> bool:
        """Whether the symbol is delisted, and stays so after this notice."""
        if self.in_force is None:
            return False
        notice = ranked.notice
        # Of all that a page shows, only a new row is the listing market speaking again.
        speaks = ranked.rank is not Rank.RELAY and (notice.via is not Via.PAGE or (is_row(notice) and declares(notice)))
        if speaks and notice.kind is not Kind.DELISTED and may_end(notice, [self.in_force]):
            self._relist(notice)
        return self.in_force is not None

    def apply(self, ranked: RankedNotice, halt: HaltEpisode | None) -> Basis | None:
        """Take a deletion or a listing. Returns the basis on which it ends the open halt, if it does."""
        notice, say, calendar = ranked.notice, self._context.say, self._context.rulebook.calendar
        if notice.kind is Kind.LISTING:
            self._relist(notice)
            if halt and notice in self._listing.new_securities and not still_shown(halt, notice.at, calendar):
                say(notice, "A6", "ended the halt: the symbol is listed anew, and no source still shows the halt")
                return Basis.INFERRED
            return None
        # A page's deletion is of the listing that its row names.
        rows = [row for e in self._episodes[-1:] for row in e.notices if is_row(row) and row.source == notice.source]
        market = notice.listing_market or (rows[0].listing_market if rows else None)
        if ranked.rank is not Rank.RELAY and market in (None, self._listing.at(notice.at)):
            self.in_force = notice
            self.periods.append((ranked.place, None))
            say(ranked, "A6", "delisted the symbol; this is no resume")
            return Basis.DELISTED
        if halt and rows and not still_shown(halt, notice.at, calendar, deleted_on=market):
            say(ranked, "A6", "ended the halt of the old listing; the symbol has moved to another market")
            return Basis.INFERRED
        say(ranked, "A6", "overruled: only the listing market's deletion counts")
        return None

    def _relist(self, notice: Notice) -> None:
        if self.in_force:
            self.in_force, self.periods[-1] = None, (self.periods[-1][0], notice.at)
            self._context.say(notice, "A6", "the symbol is listed again")
            if self._episodes:
                self._episodes[-1].evidence.append(notice)

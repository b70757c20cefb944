"""Which day to look up next in a publisher's archive, for halts whose rows left the pages with no end."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date

from feeds.market.times import new_york_date
from feeds.notice import Notice
from feeds.pages.rows import RowKey, row_key

MAX_WAIT_POLLS = 1440  # A day, at a poll a minute. Some rows never get an end.


@dataclass(slots=True)
class _Day:
    rows: dict[RowKey, Notice] = field(default_factory=dict)
    tries: int = 0
    due: int = 0  # In polls.


class Search:
    """One request answers for all the halts of a day. A day that gives no end is asked for ever more rarely."""

    def __init__(self) -> None:
        self._days: dict[date, _Day] = {}
        self._polls = 0

    def polled(self, missing: Iterable[Notice], overtaken: Iterable[Notice] = ()) -> None:
        """`overtaken` rows are missing too, but a later row has just closed their halt: they are looked up once."""
        self._polls += 1
        still = {row_key(notice.symbol, notice.at): notice for notice in missing}
        for day, search in list(self._days.items()):
            if search.tries:
                search.rows = {key: notice for key, notice in search.rows.items() if key in still}
            if not search.rows:
                del self._days[day]
        for notice in (*still.values(), *overtaken):
            search = self._days.setdefault(new_york_date(notice.at), _Day())
            if (key := row_key(notice.symbol, notice.at)) not in search.rows:
                search.rows[key] = notice
                search.tries, search.due = 0, self._polls

    def take(self) -> tuple[date, list[Notice]] | None:
        """The day to ask for now and its halts, if one is due. Recent halts come first: they may be trading again."""
        due = [day for day, search in self._days.items() if search.due <= self._polls]
        if not due:
            return None
        day = max(due, key=lambda day: (-self._days[day].tries, day))
        search = self._days[day]
        search.tries += 1
        search.due = self._polls + min(2 ** min(search.tries, 16), MAX_WAIT_POLLS)
        return day, list(search.rows.values())

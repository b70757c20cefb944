"""Successive polls of one page: which rows are news, and which have left it with no end.

A row that leaves the page ends nothing. Its halt holds, flagged `doubtful`, until the row returns or an archive
shows how it ended.
"""

from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from feeds.market.times import DAY, SECOND
from feeds.notice import Kind, Notice
from feeds.pages.rows import Page, Row, RowKey, notices_of, row_key

MEMORY = 3 * DAY  # How long after it was last on the page a row may return and still be known.
SAME_START = 2 * SECOND  # The publishers' starts for one halt can be a second apart.
STAND_IN = "the row's start cannot be read"


class Tracker:
    """`held` is always the last version of each of this publisher's rows whose halt still holds."""

    def __init__(self, source: str, publisher: str, rows: Iterable[Row], held: Sequence[Notice], now: int) -> None:
        """`rows` is what `rows()` gave before a restart."""
        self._source, self._publisher = source, publisher
        # An open row counts as said only if the gateway holds it: the journal may have lost what was remembered here.
        holding = {_key(notice): _row(notice) for notice in held}
        self._rows = holding | {row.key: row for row in rows if not row.is_open}
        self._seen_at = dict.fromkeys(self._rows, now)
        self._doubted = {_key(notice) for notice in held if notice.doubtful}

    def rows(self) -> list[Row]:
        return list(self._rows.values())

    def changes(self, page: Page, held: Sequence[Notice], now: int) -> list[Notice]:
        """The notices for rows that are new, rewritten or back on the page."""
        for key in map(_key, held):
            self._seen_at[key] = now
        notices = self._say(page.rows(self._rows.values()), now) + self._stand_ins(page, held, now)
        for key in [key for key, seen_at in self._seen_at.items() if now - seen_at > MEMORY]:
            del self._seen_at[key]
            self._rows.pop(key, None)
            self._doubted.discard(key)
        return notices

    def missing(self, page: Page, held: Sequence[Notice]) -> list[Notice]:
        """Held rows with no end that the page no longer has. One that it has but garbles is not missing."""
        listed, garbled = {row.key for row in page.rows()}, {row.symbol for row in page.startless}
        return [
            notice
            for notice in held
            if notice.until is None
            and notice.symbol not in garbled
            and _key(notice) not in listed
            and not self._rows.get(_key(notice), _row(notice)).has_end
        ]

    def doubts(self, page: Page, held: Sequence[Notice], now: int) -> list[Notice]:
        """Flag the missing rows, unless another row on the page still has the symbol halted."""
        if page.rejected:  # Any of them may be the row that cannot be read.
            return []
        halted = halted_symbols(page, now)
        notices = [
            replace(notice, source=self._source, doubtful=True, received_at=now)
            for notice in self.missing(page, held)
            if notice.symbol not in halted and _key(notice) not in self._doubted
        ]
        self._doubted.update(map(_key, notices))
        return notices

    def endings(self, archive: Page, wanted: Iterable[Notice], now: int) -> list[Notice]:
        """What an archive says of how these halts ended. Its other rows are history, and are not passed on."""
        rows, notices = archive.rows(self._rows.values()), []
        for notice in wanted:
            chain = []
            for row in rows:
                if row.symbol == notice.symbol and (row.at >= notice.at - SAME_START or (row.until or 0) > notice.at):
                    chain.append(row)
                    if row.has_end:
                        notices += self._say(chain, now)
                        break
        return notices

    def _say(self, rows: Iterable[Row], now: int) -> list[Notice]:
        notices = []
        for row in rows:
            said: list[Notice] = []
            if (before := self._rows.get(row.key)) is not None:
                row = _revise(before, row)
                said = self._notices(before, now)
            if row.key in self._doubted:
                self._doubted.remove(row.key)
                said = [notice for notice in said if notice.kind is not Kind.HALT]
            notices += [notice for notice in self._notices(row, now) if notice not in said]
            self._rows[row.key], self._seen_at[row.key] = row, now
        return notices

    def _notices(self, row: Row, now: int) -> list[Notice]:
        return notices_of(row, self._source, self._publisher, now)

    def _stand_ins(self, page: Page, held: Sequence[Notice], now: int) -> list[Notice]:
        """A row whose start cannot be read still halts its symbol, from when it was first seen."""
        starts = {notice.symbol: notice.at for notice in held if notice.note == STAND_IN}
        covered = halted_symbols(page, now) | {notice.symbol for notice in held}
        # Of a symbol's several rows, the one that ends last.
        latest = {row.symbol: row for row in sorted(page.startless, key=lambda row: (not row.has_end, row.until or 0))}
        rows = []
        for symbol, row in latest.items():
            if symbol in starts or (symbol not in covered and _holds(row, now)):
                at = starts.get(symbol, now)
                rows.append(replace(row, at=at, until=row.until and max(row.until, at + 1), restated=True))
        return [replace(notice, note=STAND_IN) for notice in self._say(rows, now)]


def halted_symbols(page: Page, now: int) -> set[str]:
    return {row.symbol for row in page.rows() if not row.chained and _holds(row, now)}


def _holds(row: Row, now: int) -> bool:
    return not row.deleted if row.until is None else row.until > now


def _revise(before: Row, row: Row) -> Row:
    """A row's new version, with what it must not take back."""
    row = replace(row, restated=row.restated or before.restated)
    if row.deleted and before.until is not None:
        # A resumption that was scheduled before the deletion must not come first.
        until = before.until if before.deleted else before.until - 1
        return replace(row, until=min(until, row.until or until))
    if before.deleted and not row.has_end:
        return before
    if not row.has_end:
        return replace(row, until=before.until, quote_at=before.quote_at, chained=row.chained or before.chained)
    return row


def _key(notice: Notice) -> RowKey:
    return row_key(notice.symbol, notice.at)


def _row(notice: Notice) -> Row:
    return Row(
        symbol=notice.symbol or "",
        at=notice.at,
        code=notice.raw_reason,
        listing_market=notice.listing_market,
        until=notice.until,
        restated=notice.restated,
    )

"""Reading a journal, whether or not a daemon is writing it."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from feeds.market.times import DAY
from feeds.notice import ALL, Kind, Notice, Via
from gateway.journal import tables
from gateway.journal.database import connect, explained
from gateway.journal.format import with_shown_at
from gateway.journal.intake import Chunk, IntakeReader

_SPANS = """
SELECT source, via, min(at), max(last_at)
FROM (SELECT json_extract(body, '$.source') AS source, json_extract(body, '$.via') AS via, at,
             max(at, ifnull(json_extract(body, '$.until'), 0)) AS last_at
      FROM notices WHERE kind != 'listing' LIMIT -1)  -- The limit has each body parsed once.
GROUP BY source, via, at / ?
"""
_PAGE_ROWS = """
SELECT json_extract(body, '$.source'), at, json_extract(body, '$.until'), json_extract(body, '$.shown_at')
FROM notices WHERE kind = 'halt' AND json_extract(body, '$.via') = 'page'
"""


class Span(NamedTuple):
    """The period of which one source spoke, in the notices of one UTC day."""

    source: str
    via: Via
    first_at: int
    last_at: int


class JournalReader:
    """Each call sees all that was appended before it. Nothing is held between calls, and any thread may make them."""

    def __init__(self, state_dir: Path) -> None:
        self.state_dir = state_dir
        with explained(state_dir):
            connect(state_dir, write=False).close()

    def notices(self, symbols: Iterable[str] | None = None) -> Iterator[Notice]:
        """In arrival order: every notice, or those for these symbols, for `*` and for no symbol."""
        wanted = None if symbols is None else {*symbols, ALL, ""}
        with self._snapshot() as (db, chunks):
            if wanted is None:
                rows = db.execute("SELECT crc, received_at, body FROM notices ORDER BY id")
            else:
                rows = db.execute(
                    "SELECT crc, received_at, body FROM notices WHERE id IN"
                    " (SELECT id FROM notices WHERE symbol IN (SELECT value FROM json_each(?))) ORDER BY id",
                    (tables.as_json(wanted),),
                )
            yield from map(with_shown_at, tables.decoded(rows))
            yield from (notice for notice in _notices(chunks) if wanted is None or (notice.symbol or "") in wanted)

    def symbols(self, kinds: Iterable[Kind] | None = None) -> list[str]:
        """In order, the symbols that have a notice, or one of these kinds. `*` is not one."""
        wanted = set(Kind if kinds is None else kinds)
        with self._snapshot() as (db, chunks):
            rows = db.execute(
                f"{tables.SYMBOLS} AND EXISTS"
                " (SELECT 1 FROM notices WHERE symbol = name AND kind IN (SELECT value FROM json_each(?)))",
                (tables.as_json(wanted),),
            )
            found = {symbol for (symbol,) in rows}
            found.update(notice.symbol or "" for notice in _notices(chunks) if notice.kind in wanted)
        return sorted(found - {ALL, ""})

    def spans(self) -> list[Span]:
        """What periods the journal can answer for. Listings do not count."""
        with self._snapshot() as (db, chunks):
            spans = [Span(source, Via(via), first, last) for source, via, first, last in db.execute(_SPANS, (DAY,))]
            spans += [
                Span(notice.source, notice.via, notice.at, max(notice.at, notice.until or 0))
                for notice in _notices(chunks)
                if notice.kind is not Kind.LISTING
            ]
        days: dict[tuple[str, Via, int], Span] = {}
        for span in sorted(spans):
            day = span.source, span.via, span.first_at // DAY
            known = days.get(day, span)
            days[day] = known._replace(last_at=max(known.last_at, span.last_at))
        return list(days.values())

    def page_rows(self) -> list[tuple[str, int, int | None, int | None]]:
        """The source, `at`, `until` and `shown_at` of each halt that a page or list gave."""
        with self._snapshot() as (db, chunks):
            rows = (notice for notice in _notices(chunks) if notice.kind is Kind.HALT and notice.via is Via.PAGE)
            return [*db.execute(_PAGE_ROWS), *((row.source, row.at, row.until, row.shown_at) for row in rows)]

    def missing(self) -> int | None:
        """How many notices something other than retention has deleted. None if that cannot be told."""
        with self._snapshot() as (db, _):
            return tables.missing(db)

    def alive_at(self) -> int | None:
        """When a daemon last marked itself alive."""
        with self._snapshot() as (db, chunks):
            alive_at: int | None = db.execute("SELECT alive_at FROM journal").fetchone()[0]
            for chunk in chunks:
                if chunk.command and chunk.command.startswith(b"alive "):
                    alive_at = int(chunk.command.split()[1])
        return alive_at

    @contextmanager
    def _snapshot(self) -> Iterator[tuple[sqlite3.Connection, Iterator[Chunk]]]:
        """The database at one moment, and the part of the intake that had not reached it."""
        with (
            explained(self.state_dir),
            IntakeReader(self.state_dir) as intake,
            closing(connect(self.state_dir, write=False)) as db,
        ):
            db.execute("BEGIN")
            yield db, intake.chunks(tables.position(db))


def _notices(chunks: Iterator[Chunk]) -> Iterator[Notice]:
    return tables.decoded(row for chunk in chunks for row in chunk.rows)

"""What is done to the journal's tables.

Rows go to SQLite as one JSON array a statement. Python gives up the interpreter lock at each statement, and a
thread that must win it back from a busy event loop once a row would never catch up.
"""

import sqlite3
from base64 import b64decode
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice

import msgspec

from feeds.notice import Kind, Notice
from gateway.journal.format import Row, decode_rows, encode_body
from gateway.journal.intake import Chunk, Position

Retirement = tuple[int, Sequence[Notice]]  # When, and which.

_BATCH = 500
_ROWS_PER_COMMIT = 20_000
_KINDS = ", ".join(f"'{kind}'" for kind in Kind)

_INSERT = """
INSERT INTO notices (symbol, kind, at, received_at, retired_at, body, crc)
SELECT ifnull(json_extract(body, '$.symbol'), ''), json_extract(body, '$.kind'), json_extract(body, '$.at'),
       received_at, ?, body, crc
FROM (SELECT json_extract(value, '$[0]') AS crc, json_extract(value, '$[1]') AS received_at,
             json_extract(value, '$[2]') AS body FROM json_each(?) LIMIT -1)  -- The limit has each extracted once.
"""
_RETIRE = """
UPDATE notices SET retired_at = (SELECT retired_at FROM journal) WHERE id IN (
    SELECT notices.id FROM json_each(?) CROSS JOIN notices INDEXED BY by_symbol
    WHERE symbol = ifnull(json_extract(value, '$.symbol'), '') AND kind = json_extract(value, '$.kind')
      AND retired_at IS NULL AND at = json_extract(value, '$.at') AND body = value)
"""
# One index probe a symbol, where DISTINCT would walk every row.
SYMBOLS = """
WITH RECURSIVE symbols (name) AS (
    SELECT min(symbol) FROM notices
    UNION ALL SELECT (SELECT min(symbol) FROM notices WHERE symbol > name) FROM symbols WHERE name IS NOT NULL)
SELECT name FROM symbols WHERE name IS NOT NULL
"""


def as_json(values: object) -> str:
    return msgspec.json.encode(values).decode()


@contextmanager
def transaction(db: sqlite3.Connection) -> Iterator[None]:
    db.execute("BEGIN IMMEDIATE")
    try:
        yield
        db.execute("COMMIT")
    finally:
        db.rollback()


def position(db: sqlite3.Connection) -> Position:
    return Position(*db.execute("SELECT intake_segment, intake_offset FROM journal").fetchone())


def insert(db: sqlite3.Connection, rows: Sequence[Row], retired_at: int | None = None) -> None:
    db.execute(_INSERT, (retired_at, as_json(rows)))
    if _counts_kept(db):  # The backup of a format 1 journal stays in format 1.
        db.execute("UPDATE journal SET kept = kept + ?", (len(rows),))
    if retired_at is None:
        db.execute("UPDATE journal SET working = working + ?", (len(rows),))


def absorb(db: sqlite3.Connection, chunks: Iterator[Chunk], retirements: dict[int, Retirement]) -> None:
    """Move the intake into the tables. Its position is committed with its rows, so each is moved exactly once."""
    for chunk in chunks:
        with transaction(db):
            tickets = [_apply(db, chunk, retirements)]
            moved, end = len(chunk.rows), chunk.end
            while moved < _ROWS_PER_COMMIT and (more := next(chunks, None)):
                tickets.append(_apply(db, more, retirements))
                moved, end = moved + len(more.rows), more.end
            db.execute("UPDATE journal SET intake_segment = ?, intake_offset = ?", end)
        for ticket in filter(None, tickets):
            retirements.pop(ticket, None)


def _apply(db: sqlite3.Connection, chunk: Chunk, retirements: Mapping[int, Retirement]) -> int | None:
    if chunk.rows:
        insert(db, chunk.rows)
    match (chunk.command or b"").split(b" ", 2):
        case [b"alive", at]:
            db.execute("UPDATE journal SET alive_at = ?", (int(at),))
        case [b"state", state, key]:
            db.execute("REPLACE INTO states VALUES (?, ?)", (msgspec.json.decode(key), b64decode(state)))
        case [b"retire", ticket] if int(ticket) in retirements:
            _retire(db, *retirements[int(ticket)])
            return int(ticket)
    return None


def retirement_time(db: sqlite3.Connection, now: int) -> int:
    """Never earlier than the one before, whatever the clock does: `expire` relies on the order."""
    db.execute("UPDATE journal SET retired_at = max(retired_at, ?)", (now,))
    return int(db.execute("SELECT retired_at FROM journal").fetchone()[0])


def _retire(db: sqlite3.Connection, now: int, notices: Sequence[Notice]) -> None:
    retirement_time(db, now)
    for start in range(0, len(notices), _BATCH):
        bodies = [encode_body(notice).decode() for notice in notices[start : start + _BATCH]]
        retired = db.execute(_RETIRE, (as_json(bodies),)).rowcount
        db.execute("UPDATE journal SET working = working - ?", (retired,))


def expire(db: sqlite3.Connection, symbols: Sequence[str], horizon: int) -> None:
    """Delete these symbols' notices that were retired before the horizon.

    What is left is the working set as it stood then, and all that came since: what a gateway started at the horizon
    would know. Going by a notice's own age instead would part halts from their ends, and from their listings.
    """
    with transaction(db):
        deleted = db.execute(
            "DELETE FROM notices WHERE symbol IN (SELECT value FROM json_each(?))"
            f" AND kind IN ({_KINDS}) AND retired_at < ?",
            (as_json(symbols), horizon),
        ).rowcount
        if deleted:
            db.execute("UPDATE journal SET kept = kept - ?", (deleted,))


def missing(db: sqlite3.Connection) -> int | None:
    """How many notices something other than retention has deleted; below zero, has added. None if it cannot be told."""
    if _counts_kept(db):
        return int(db.execute("SELECT kept - (SELECT count(*) FROM notices) FROM journal").fetchone()[0])
    [(gaps,)] = db.execute("SELECT ifnull((SELECT max(id) FROM notices), 0) - (SELECT count(*) FROM notices)")
    return None if gaps else 0


def describe_missing(number: int | None) -> str | None:
    if number is None:
        return "notices have been deleted from the journal, and its format, 1, does not record whether by retention"
    if number < 0:
        return f"something other than the gateway has added notices to the journal: {-number:,} too many"
    return (
        f"something other than retention has deleted notices from the journal: {number:,} missing" if number else None
    )


def _counts_kept(db: sqlite3.Connection) -> bool:
    return bool(db.execute("PRAGMA user_version").fetchone()[0] >= 2)


def decoded(rows: Iterable[Row]) -> Iterator[Notice]:
    unread = iter(rows)
    while batch := list(islice(unread, _BATCH)):
        yield from decode_rows(batch)


def working_set(db: sqlite3.Connection) -> Iterator[Notice]:
    """Raises ValueError if a notice is spoilt or missing. Call it inside a transaction."""
    [(missing,)] = db.execute("SELECT working FROM journal")
    query = "SELECT crc, received_at, body FROM notices INDEXED BY working_set WHERE retired_at IS NULL ORDER BY id"
    for notice in decoded(db.execute(query)):
        missing -= 1
        yield notice
    if missing:
        raise ValueError("it does not hold the number of notices that it should")


def check_pages(db: sqlite3.Connection, pragma: str) -> None:
    [(verdict,)] = db.execute(f"PRAGMA {pragma}(1)")
    if verdict != "ok":
        raise ValueError(verdict.splitlines()[-1])


def verify(db: sqlite3.Connection) -> int:
    """Read every page and every notice, and return how many notices there are. Raises ValueError."""
    check_pages(db, "integrity_check")
    if db.execute("SELECT working = (SELECT count(*) FROM notices WHERE retired_at IS NULL) FROM journal").fetchone()[
        0
    ]:
        return sum(1 for _ in decoded(db.execute("SELECT crc, received_at, body FROM notices")))
    raise ValueError("it does not hold the number of notices that it should")

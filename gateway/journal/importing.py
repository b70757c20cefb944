"""Adding history to a journal."""

import sqlite3
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from feeds.notice import Kind, Notice
from gateway.journal import tables
from gateway.journal.database import connect, create_if_new, explained, refuse_foreign_log
from gateway.journal.format import as_imported_by_format_1, encode_row

_BATCH = 5000


def import_notices(state_dir: Path, notices: Iterable[Notice]) -> tuple[int, int]:
    """Add those not there yet, all or none, and return how many were added and how many were there already.

    They are retired from the start, so audits read them and the daemon never publishes them.
    """
    given = list(notices)
    with explained(state_dir):
        create_if_new(state_dir)
        refuse_foreign_log(state_dir)
        with closing(connect(state_dir, write=True)) as db, tables.transaction(db):
            now = tables.retirement_time(db, time.time_ns())
            new = _not_there(db, given)
            _keep_their_ends(db, new, now)
            for start in range(0, len(new), _BATCH):
                tables.insert(db, [encode_row(notice) for notice in new[start : start + _BATCH]], retired_at=now)
    return len(new), len(given) - len(new)


def _not_there(db: sqlite3.Connection, notices: list[Notice]) -> list[Notice]:
    groups: defaultdict[tuple[str, Kind], dict[str, int]] = defaultdict(dict)
    for index, notice in enumerate(notices):
        groups[notice.symbol or "", notice.kind].setdefault(encode_row(notice)[2], index)
    new = []
    for key, bodies in groups.items():
        there = {body for (body,) in db.execute("SELECT body FROM notices WHERE symbol = ? AND kind = ?", key)}
        new += [index for body, index in bodies.items() if not _is_there(notices[index], body, there)]
    return [notices[index] for index in sorted(new)]


def _is_there(notice: Notice, body: str, there: set[str]) -> bool:
    return bool(there) and (body in there or encode_row(as_imported_by_format_1(notice))[2] in there)


def _keep_their_ends(db: sqlite3.Connection, notices: list[Notice], now: int) -> None:
    """A halt that comes with no end may have one in the journal, which retention must not take first."""
    open_since: dict[str, int] = {}
    for notice in notices:
        if notice.symbol and notice.kind in (Kind.HALT, Kind.QUOTE, Kind.VENUE_HALT) and notice.until is None:
            open_since[notice.symbol] = min(notice.at, open_since.get(notice.symbol, notice.at))
    db.executemany(
        "UPDATE notices SET retired_at = ?1 WHERE symbol = ?2 AND retired_at < ?1 AND at >= ?3",
        [(now, symbol, at) for symbol, at in open_since.items()],
    )

"""The tables, and a notice as it is stored. Every later release must read this, so add to it and change nothing.

To add a field, put it last in `_Body` with a default: the bytes of notices without it then stay the same. Raise
`VERSION` too, so that an older release refuses the journal and does not misread it.
"""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from operator import attrgetter
from zlib import crc32

import msgspec
from msgspec.structs import replace

from feeds.notice import Covers, Kind, Notice, Position, Via

APPLICATION_ID = int.from_bytes(b"HALT")
VERSION = 2

SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};

CREATE TABLE notices (
    id          INTEGER PRIMARY KEY,  -- Arrival order.
    symbol      TEXT NOT NULL,        -- These three repeat the body, for look-up. No symbol is ''.
    kind        TEXT NOT NULL,
    at          INTEGER NOT NULL,
    received_at INTEGER NOT NULL,
    retired_at  INTEGER,              -- NULL while a restart needs it.
    body        TEXT NOT NULL,        -- JSON: all of the notice but received_at.
    crc         INTEGER NOT NULL      -- CRC-32 of received_at, a space and the body.
);
CREATE INDEX by_symbol ON notices (symbol, kind, retired_at, at);
CREATE INDEX working_set ON notices (id) WHERE retired_at IS NULL;

CREATE TABLE states (key TEXT PRIMARY KEY, state BLOB NOT NULL);

CREATE TABLE journal (
    epoch          INTEGER NOT NULL,
    alive_at       INTEGER,
    working        INTEGER NOT NULL,  -- How many notices are not retired.
    retired_at     INTEGER NOT NULL,  -- The latest in notices.
    intake_segment INTEGER NOT NULL,  -- The intake before this place is in the tables.
    intake_offset  INTEGER NOT NULL,
    is_backup      INTEGER NOT NULL,
    kept           INTEGER NOT NULL   -- How many notices were ever added, less those that retention deleted.
);
INSERT INTO journal VALUES (0, NULL, 0, 0, 0, 0, 0, 0);
"""

# What brings a journal of each older format to the next. Format 2 also adds fields and kinds to the notices.
MIGRATIONS: dict[int, tuple[str, ...]] = {
    1: (
        "ALTER TABLE journal ADD COLUMN kept INTEGER NOT NULL DEFAULT 0",
        "UPDATE journal SET kept = (SELECT count(*) FROM notices)",
    ),
}

_SAVED_SOURCES = ("nasdaq-rss", "nyse-csv", "halts-csv")  # As format 1's `import` named them.

Row = tuple[int, int, str]  # crc, received_at, body


class _Body(msgspec.Struct, omit_defaults=True, gc=False):
    source: str
    via: Via
    market: str
    kind: Kind
    at: int
    sent_at: int
    symbol: str | None = None
    restated: bool = False
    reason: str | None = None
    raw_reason: str | None = None
    listing_market: str | None = None
    until: int | None = None
    listed_since: date | None = None
    level: int | None = None
    value: Decimal | None = None
    prior_close: Decimal | None = None
    on: bool | None = None
    test: bool | None = None
    doubtful: bool = False
    operator: str | None = None
    note: str | None = None
    # Since format 2:
    position: Position | None = None
    carries_over: bool = False
    withdraws: str | None = None
    shown_at: int | None = None
    company: str | None = None
    covers: Covers = ()


_values = attrgetter(*_Body.__struct_fields__)
_encode = msgspec.json.Encoder(enc_hook=int).encode  # A Timestamp is a subclass of int.
_decode = msgspec.json.Decoder(Notice).decode_lines


def encode_body(notice: Notice) -> bytes:
    """Equal for notices that differ only in `received_at`."""
    try:
        return _encode(_Body(*_values(notice)))
    except UnicodeEncodeError:  # A lone surrogate, as in a file name that is not UTF-8, must not cost a halt.
        values = [v.encode(errors="backslashreplace").decode() if type(v) is str else v for v in _values(notice)]
        return _encode(_Body(*values))  # type: ignore[arg-type]


def encode_row(notice: Notice) -> Row:
    body = encode_body(notice)
    return crc32(b"%d %b" % (notice.received_at, body)), int(notice.received_at), body.decode()


def as_imported_by_format_1(notice: Notice) -> Notice:
    return replace(notice, shown_at=None, company=None)


def with_shown_at(notice: Notice) -> Notice:
    """Format 1 did not mark an imported row. Unlike a polled one, it was received at the very time of its start."""
    imported = notice.received_at == notice.at and notice.source in _SAVED_SOURCES and notice.via is Via.PAGE
    return replace(notice, shown_at=notice.at) if imported and notice.shown_at is None else notice


def decode_rows(rows: Sequence[Row]) -> list[Notice]:
    """Raises ValueError if any is not as it was written."""
    if [crc32(f"{received_at} {body}".encode()) for _, received_at, body in rows] != [row[0] for row in rows]:
        raise ValueError("a notice does not match its checksum")
    return _decode("\n".join([f'{{"received_at":{received_at},{body[1:]}' for _, received_at, body in rows]))

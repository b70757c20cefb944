"""Saved pages and lists as input files."""

import io
from collections.abc import Callable, Iterator
from contextlib import suppress

from feeds.errors import InputError
from feeds.notice import NO_MARKET, Notice
from feeds.pages import lists, rss
from feeds.text.encodings import peek_text
from feeds.text.table import Table
from feeds.transport.input_file import InputFile

MAX_BYTES = 256 << 20  # All of NYSE's history since 2019 has 8 MB.

FORMATS = {
    "nasdaq-rss": (rss.decode, rss.PUBLISHER),
    "nyse-csv": (lists.decode_nyse, lists.NYSE),
    "halts-csv": (lists.decode_list, NO_MARKET),
}


def detect(head: bytes) -> str | None:
    text = peek_text(head).lstrip()
    if text.startswith("<"):
        return "nasdaq-rss" if "<rss" in text else None
    if text.startswith(("{", "[")):
        return None
    with suppress(InputError):
        table = Table(io.StringIO(text), "", lists.is_list_header, "")
        return "nyse-csv" if lists.is_nyse_header(table.keys) else "halts-csv"
    return None


def read_file(format: str, file: InputFile) -> Iterator[Notice]:
    stream = file.stream
    return iter(read(format, stream.whole(MAX_BYTES), name=stream.name, source=format, warn=stream.warn))


def read(format: str, data: bytes, *, name: str, source: str, warn: Callable[[str], None]) -> list[Notice]:
    """The file's notices, oldest first."""
    decode, publisher = FORMATS[format]
    page = decode(data, name)
    for fault in page.faults:
        warn(fault)
    return page.saved_notices(source, publisher)

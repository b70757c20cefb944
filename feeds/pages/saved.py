"""Saved pages and lists as input files."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress

from feeds.errors import InputError
from feeds.notice import NO_MARKET, Notice
from feeds.pages import lists, rss
from feeds.pages.rows import Page
from feeds.text.blocks import Header, Search
from feeds.text.delimited import read_delimited
from feeds.text.encodings import peek_text
from feeds.text.tables import is_binary, is_json
from feeds.text.zones import NOTHING_SAID, Reading
from feeds.transport.input_file import InputFile

MAX_BYTES = 256 << 20  # All of NYSE's history since 2019 has 8 MB.

FORMATS: dict[str, tuple[Callable[[bytes, str, Reading], Page], str]] = {
    "nasdaq-rss": (lambda data, name, reading: rss.decode(data, name), rss.PUBLISHER),
    "nyse-csv": (lists.decode_nyse, lists.NYSE),
    "halts-csv": (lists.decode_list, NO_MARKET),
}
_JSON_NAME = re.compile(r'"([^"]{1,64})"\s*:')


def detect(head: bytes) -> str | None:
    if is_binary(head):
        return "halts-csv"
    text = peek_text(head).lstrip()
    if text.startswith("<"):
        return "nasdaq-rss" if "<rss" in text else None
    if is_json(text):
        header = Header.of(dict.fromkeys(_JSON_NAME.findall(text)))
        if "totalcount" in header.keys and "results" in header.keys:
            return "nyse-csv"
        return _list_format(header) if "kind" not in header.keys else None
    with suppress(InputError):
        search = Search("", lambda header: bool(_list_format(header)), str, lambda line, cause: None)
        return _list_format(next(read_delimited([text], search)).header)
    return None


def _list_format(header: Header) -> str | None:
    return "nyse-csv" if lists.is_nyse_header(header) else "halts-csv" if lists.is_list_header(header, {}) else None


def read_file(format: str, file: InputFile) -> Iterator[Notice]:
    stream = file.stream
    data = stream.whole(MAX_BYTES)
    return iter(read(format, data, name=stream.name, source=format, warn=stream.warn, reading=file.reading))


def read(
    format: str, data: bytes, *, name: str, source: str, warn: Callable[[str], None], reading: Reading = NOTHING_SAID
) -> list[Notice]:
    """The file's notices, oldest first."""
    decode, publisher = FORMATS[format]
    page = decode(data, name, reading)
    for fault in page.faults:
        warn(fault)
    return page.saved_notices(source, publisher)

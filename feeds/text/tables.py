"""The tables in a file, whose format is told by its first bytes."""

import io
import re
from collections.abc import Iterator
from typing import IO

from feeds.errors import InputError
from feeds.text import binary, records
from feeds.text.blocks import Block, Header, Search
from feeds.text.delimited import read_delimited
from feeds.text.encodings import peek_text, text_lines, text_runs
from feeds.text.table import SEPARATORS, split_row

HEAD_BYTES = 1 << 16
MAX_DOCUMENT_CHARACTERS = 256 << 20  # A JSON document is held whole, and it or XML may be one line.

_BINARY = {
    b"PK\x03\x04": binary.read_workbook,
    b"\xd0\xcf\x11\xe0": binary.read_workbook,
    b"PAR1": binary.read_parquet,
}
_JSON_START = re.compile(r'\s*(?:\[\s*[]\[{]|\{\s*["}])')


def is_binary(head: bytes) -> bool:
    return head[:4] in _BINARY


def is_json(head: str) -> bool:
    return bool(_JSON_START.match(head))


def read_tables(stream: IO[bytes], head: bytes, search: Search) -> Iterator[Block]:
    """`head` is a copy of the stream's first bytes. Raises `NoHeader` if no table is wanted."""
    if is_binary(head):
        return _BINARY[head[:4]](stream if stream.seekable() else io.BytesIO(stream.read()), search)
    name, text = search.name, peek_text(head).lstrip()
    if re.match(r"<(?:!doctype html|html|table)", text, re.IGNORECASE):
        raise InputError(f"{name} is a web page; download the data as CSV, or save it as CSV from a spreadsheet")
    if re.match(r"<(?:[?!]|[\w:]+(?:\s|>\s*<))", text):
        found = records.xml_records(text_runs(stream, name, lenient=True, longest=MAX_DOCUMENT_CHARACTERS), search)
    elif is_json(text) and records.is_json_lines(text):
        found = records.json_lines(text_lines(stream, name, lenient=True), search)
    elif is_json(text):
        found = records.json_documents(_whole(stream, name), search)
    elif records.FIX_START.search(text) and not _begins_with_header(text, search):
        found = records.fix_messages(text_lines(stream, name, lenient=True), search)
    elif re.match(r"(?:```|//|/\*).*\n\s*(?:\[\s*\{|\{\s*\")", text):
        raise InputError(f"{name}, line 1: a comment or a fence stands above the JSON; remove it")
    else:
        return read_delimited(text_runs(stream, name, lenient=True), search)
    return records.tabulate(found, search)


def _begins_with_header(text: str, search: Search) -> bool:
    """A table may keep each row's FIX message in a column."""
    line = text.partition("\n")[0]
    headers = (Header.of(split_row([line], separator)) for separator in SEPARATORS)
    return not records.FIX_START.search(line) and any(map(search.wants, headers))


def _whole(stream: IO[bytes], name: str) -> str:
    whole = io.StringIO()
    for text in text_runs(stream, name, lenient=True, longest=MAX_DOCUMENT_CHARACTERS):
        whole.write(text)
        if whole.tell() > MAX_DOCUMENT_CHARACTERS:
            raise InputError(f"{name} is over {MAX_DOCUMENT_CHARACTERS >> 20} MB; save it as JSON Lines or split it")
    return whole.getvalue()

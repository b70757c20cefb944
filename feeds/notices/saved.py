"""Saved notices as input files."""

import io
from collections.abc import Iterator

from feeds.errors import InputError
from feeds.notice import Notice
from feeds.notices.jsonl import read_notices
from feeds.text.encodings import peek_text, text_lines
from feeds.transport.input_file import InputFile


def detect(head: bytes) -> str | None:
    first_line = peek_text(head).lstrip().partition("\n")[0]
    return "notices" if first_line.startswith("{") and '"kind"' in first_line else None


def read_file(format: str, file: InputFile) -> Iterator[Notice]:
    stream, notice = file.stream, None
    lines = text_lines(io.BufferedReader(stream), stream.name, lenient=True)
    for notice in read_notices(lines, stream.name, stream.warn):
        yield notice
    if notice is None:
        if stream.head.count(0) == len(stream.head) > 0:
            raise InputError(f"{stream.name} holds only zero bytes; get the file again")
        stream.warn(f"{stream.name} holds no notices")

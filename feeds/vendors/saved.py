"""Vendors' data as input files."""

import re
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import IO

from feeds.bands import BandFilter
from feeds.errors import InputError
from feeds.notice import Notice
from feeds.text import peek_text, text_lines
from feeds.vendors import alpaca

_ALPACA = re.compile(r'\s*\[?\s*\{[^\n]*?"T"\s*:\s*"(?:[a-z]|success|subscription|error)"')


def detect(head: bytes) -> str | None:
    if head.startswith(b"DBN") and b"\x01" <= head[3:4] <= b"\x08":
        return "dbn"
    return "alpaca" if _ALPACA.match(peek_text(head[:4096])) else None


def read(format: str, stream: IO[bytes], *, name: str, source: str, warn: Callable[[str], None]) -> Iterator[Notice]:
    if format == "alpaca":
        return _read_frames(stream, name, source, warn)
    if find_spec("databento_dbn") is None:
        raise InputError(f"{name} is a DBN file, which needs an extra: pip install 'halt-gateway[dbn]'")
    from feeds.vendors import dbn

    return dbn.read(stream, name=name, source=source, warn=warn)


def _read_frames(stream: IO[bytes], name: str, source: str, warn: Callable[[str], None]) -> Iterator[Notice]:
    """One frame a line."""
    decoder, faulty, readable = alpaca.Decoder(source, BandFilter()), False, False

    def fault(number: int, cause: object) -> None:
        nonlocal faulty
        faulty = True
        warn(f"{name}, line {number}: {cause}")

    for number, line in enumerate(text_lines(stream, name, lenient=True), 1):
        try:
            batch = alpaca.messages(line) if line.strip() else []
        except InputError as error:
            fault(number, error)
            continue
        for message in batch:
            try:
                notice = decoder.decode(message)
            except InputError as error:
                fault(number, error)
                continue
            readable = True
            if notice:
                yield notice
            elif message["T"] == "error":
                fault(number, alpaca.error_of(message)[1])
    if faulty and not readable:
        raise InputError(f"{name} holds no message of Alpaca's stream; save it as JSON, one frame a line")

"""Alpaca's frames, saved one a line, as input files."""

import io
import re
from collections.abc import Callable, Iterator
from typing import IO

from feeds.alpaca.decoder import AlpacaDecoder, error_of, messages, unknown_status
from feeds.errors import InputError
from feeds.market.bands import BandFilter
from feeds.notice import Notice
from feeds.text.encodings import peek_text, text_lines
from feeds.transport.input_file import InputFile

_ALPACA = re.compile(r'\s*\[?\s*\{[^\n]*?"T"\s*:\s*"(?:[a-z]|success|subscription|error)"')


def detect(head: bytes) -> str | None:
    return "alpaca" if _ALPACA.match(peek_text(head[:4096])) else None


def read_file(format: str, file: InputFile) -> Iterator[Notice]:
    return _read_frames(io.BufferedReader(file.stream), file.stream.name, format, file.bands, file.stream.warn)


def _read_frames(
    stream: IO[bytes], name: str, source: str, bands: BandFilter, warn: Callable[[str], None]
) -> Iterator[Notice]:
    """One frame a line."""
    decoder, faulty, readable = AlpacaDecoder(source, bands), False, False

    def fault(number: int, cause: object) -> None:
        nonlocal faulty
        faulty = True
        warn(f"{name}, line {number}: {cause}")

    for number, line in enumerate(text_lines(stream, name, lenient=True), 1):
        try:
            batch = messages(line) if line.strip() else []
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
                if unknown := unknown_status(notice):
                    fault(number, unknown)
                yield notice
            elif message["T"] == "error":
                fault(number, error_of(message)[1])
    if faulty and not readable:
        raise InputError(f"{name} holds no message of Alpaca's stream; save it as JSON, one frame a line")

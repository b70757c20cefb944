"""Reads the inputs of one run, whatever their formats, as notices."""

import datetime
import io
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import cast

from feeds.capture.channels import Capture
from feeds.capture.pcap import is_capture
from feeds.errors import InputError
from feeds.files.naming import STDIN, Input, date_in_name, parse_input
from feeds.formats import FORMATS, decoders, file_reader, file_readers
from feeds.market.bands import BandFilter
from feeds.market.calendar import Calendar
from feeds.market.times import new_york_date
from feeds.notice import DIRECTORY, Kind, Notice, Via
from feeds.nyse import pillar_mapping
from feeds.text.encodings import peek_text
from feeds.text.zones import NOTHING_SAID, Reading
from feeds.transport.input_file import InputFile
from feeds.transport.input_stream import InputStream
from feeds.wire.decoder import Decoder, SharedTables
from feeds.wire.status import StatusDecoder

__all__ = ["Input", "InputReader", "parse_input"]

MAX_WARNINGS = 25  # For each input.

_DIRECTORY_HEADER = re.compile(r"\|Security Name\|", re.IGNORECASE)


class InputReader:
    def __init__(
        self,
        *,
        date: datetime.date | None = None,
        calendar: Calendar | None = None,
        reading: Reading = NOTHING_SAID,
        warn: Callable[[str], None],
        progress: Callable[[int], None] | None = None,
    ) -> None:
        """`progress` is given each further count of bytes read from disk."""
        self.last_at: int | None = None  # The last time in any input so far.
        self._date = date
        self._reading = reading._replace(day=date)
        self._warn = warn
        self._progress = progress
        self._shared = SharedTables()
        self._bands = BandFilter(calendar)

    def read_directory(self, path: str) -> list[Notice]:
        """One of Nasdaq's directories, or NYSE's mapping file, which is also kept for the `pillar` inputs to come."""
        from feeds.directory import nasdaq_trader

        with self._open(Input(None, None, path), None) as stream:
            if not pillar_mapping.is_mapping(stream.head):
                return nasdaq_trader.read_directory(stream.whole(nasdaq_trader.MAX_BYTES), stream.name)
            mappings = pillar_mapping.read_mapping(stream.whole(pillar_mapping.MAX_BYTES), stream.name)
        self._shared(pillar_mapping.SharedMappings).from_files |= mappings
        # The file has no date, so any other word on a listing outranks it.
        listing = partial(Notice, source=DIRECTORY, via=Via.VENDOR, kind=Kind.LISTING, at=0, sent_at=0, received_at=0)
        return [
            listing(market=mapped.listing_market, symbol=mapped.symbol, restated=True)
            for table in mappings.values()
            for mapped in table.values()
            if mapped.listing_market
        ]

    def read(self, input: Input) -> Iterator[Notice]:
        """Raises `InputError` for what cannot be read. What is merely incomplete is a warning."""
        with self._open(input, self._progress) as stream:
            day = self._date or date_in_name(input.path)
            file = InputFile(stream, input.path, input.market, day, self._shared, self._bands, reading=self._reading)
            for notice in _decode(input.format, file):
                self._saw(max(notice.at, notice.sent_at, notice.received_at, notice.until or 0))
                yield notice
            self._saw(file.last_at)

    def _saw(self, at: int | None) -> None:
        if at and at > (self.last_at or 0):
            self.last_at = at

    @contextmanager
    def _open(self, input: Input, progress: Callable[[int], None] | None) -> Iterator[InputStream]:
        warnings = 0

        def warn(message: str) -> None:
            nonlocal warnings
            warnings += 1
            if warnings <= MAX_WARNINGS:
                self._warn(message)

        with ExitStack() as stack:
            try:
                file = sys.stdin.buffer if input.path == STDIN else stack.enter_context(open(input.path, "rb"))
            except OSError as error:
                raise InputError(f"{input.name} cannot be read: {error.strerror}") from None
            yield InputStream(cast(io.BufferedIOBase, file), input.name, warn, progress)
        if warnings > MAX_WARNINGS:
            self._warn(f"{input.name}: {warnings - MAX_WARNINGS:,} more warnings are not shown")


def _decode(format: str | None, file: InputFile) -> Iterator[Notice]:
    name = file.stream.name
    if is_capture(file.stream.head):
        if format is not None and FORMATS[format].decoder is None:
            raise InputError(f"{name} is a packet capture, not {format}; leave out the format")
        return _capture(format, file)
    format = format or _detect(file.stream, file.reading)
    reader = file_reader(format)
    if reader is None:
        raise InputError(f"{name} is not a pcap or pcapng capture; check the file, or leave out the format")
    return reader.read_file(format, file)


def _capture(format: str | None, file: InputFile) -> Iterator[Notice]:
    def new_decoder(format: str, captured_at: int) -> Decoder:
        return file.decoder(decoders()[format], new_york_date(captured_at) if captured_at else None)

    capture = Capture(file.stream, format, new_decoder)
    yield from capture.notices()
    file.last_at = capture.last_at
    if file.market is None:
        for name, market in sorted({(each.format, each.market) for each in capture.decoders() if _guessed(each)}):
            advice = f"to say, use {name}@MARKET=PATH"
            file.stream.warn(f"{file.stream.name} names no exchange and was read as {market}; {advice}")


def _guessed(decoder: Decoder) -> bool:
    """Whether it spoke for a market that nothing named. Another's word would pass for the listing market's."""
    return isinstance(decoder, StatusDecoder) and decoder.has_spoken and not decoder.market_known


def _detect(stream: InputStream, reading: Reading) -> str:
    head, name = stream.head, stream.name
    for reader in file_readers():
        if format := reader.detect(head):
            return format
    text = peek_text(head).lstrip()
    if not text:
        raise InputError(f"{name} is empty")
    if reading.columns:
        return "halts-csv"
    if text.startswith(("{", "[")) or '"kind":' in text:
        return "notices"  # Its errors say what is wrong with the JSON.
    if pillar_mapping.is_mapping(head) or _DIRECTORY_HEADER.search(text):
        raise InputError(f"{name} lists symbols, not halts; pass it with --directory")
    if text[:15].lower().startswith(("<!doctype html", "<html")):
        raise InputError(f"{name} is a web page, perhaps an error page; save the feed or the list itself")
    raise InputError(
        f"{name} is in no known format. If it is a list of halts, name its columns, as in --columns"
        f" symbol=A,halt_time=B,resume_time=C; if it is one of these, use FORMAT=PATH: {', '.join(FORMATS)}"
    )

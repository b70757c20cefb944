"""Reads the inputs of one run, whatever their formats, as notices."""

import datetime
import io
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import PurePath
from typing import Any, cast

from feeds.bands import BandFilter
from feeds.errors import InputError
from feeds.files.capture import Capture
from feeds.files.naming import FORMATS, PAGE_FORMATS, STDIN, WIRE_FORMATS, Input, date_in_name, parse_input
from feeds.files.pcap import is_capture
from feeds.files.stream import Stream
from feeds.jsonl import read_notices
from feeds.notice import DIRECTORY, Kind, Notice, Via
from feeds.text import peek_text, text_lines
from feeds.times import new_york_date
from feeds.wire import binaryfile, pillar_mapping
from feeds.wire.channel import Channel
from feeds.wire.decoders import DECODERS
from feeds.wire.format import Decoder
from feeds.wire.memoir import Directories
from feeds.wire.status import StatusDecoder

__all__ = ["Input", "Reader", "parse_input"]

MAX_WARNINGS = 25  # For each input.
UNDATED_FORMATS = ("itch", "pitch")
NEW_CTA_LETTERS_FROM = datetime.date(2026, 2, 1)  # The day of the change is not known, but it was no earlier.

_OTHER_BOOKS = {"bx": "XBOS", "psx": "XPSX"}
_DIRECTORY_HEADER = re.compile(r"\|Security Name\|", re.IGNORECASE)


class Reader:
    """A source is named by its format and market, so that the parts of a rotated capture speak as one."""

    def __init__(
        self,
        *,
        date: datetime.date | None = None,
        warn: Callable[[str], None],
        progress: Callable[[int], None] | None = None,
    ) -> None:
        """`progress` is given each further count of bytes read from disk."""
        self.last_at: int | None = None  # The last time in any input so far.
        self._date = date
        self._warn = warn
        self._progress = progress
        self._bands = BandFilter()
        self._pillar_files: pillar_mapping.Mappings = {}
        self._pillar_learnt: pillar_mapping.Mappings = {}
        self._memoir_directories: dict[str | None, Directories] = {}

    def read_directory(self, path: str) -> list[Notice]:
        """One of Nasdaq's directories, or NYSE's mapping file, which is also kept for the `pillar` inputs to come."""
        from feeds import directory

        with self._open(Input(None, None, path), None) as stream:
            if not pillar_mapping.is_mapping(stream.head):
                return directory.read_directory(stream.whole(directory.MAX_BYTES), stream.name)
            mappings = pillar_mapping.read_mapping(stream.whole(pillar_mapping.MAX_BYTES), stream.name)
        self._pillar_files |= mappings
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
            for notice in self._decode(input, stream):
                self._saw(max(notice.at, notice.sent_at, notice.received_at, notice.until or 0))
                yield notice

    def _saw(self, at: int | None) -> None:
        if at and at > (self.last_at or 0):
            self.last_at = at

    @contextmanager
    def _open(self, input: Input, progress: Callable[[int], None] | None) -> Iterator[Stream]:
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
            yield Stream(cast(io.BufferedIOBase, file), input.name, warn, progress)
        if warnings > MAX_WARNINGS:
            self._warn(f"{input.name}: {warnings - MAX_WARNINGS:,} more warnings are not shown")

    def _decode(self, input: Input, stream: Stream) -> Iterator[Notice]:
        name = stream.name
        if is_capture(stream.head):
            if input.format not in (None, *WIRE_FORMATS):
                raise InputError(f"{name} is a packet capture, not {input.format}; leave out the format")
            return self._capture(input, stream)
        format = input.format or _detect(stream)
        if format == "itch" and binaryfile.detect(stream.head):
            return self._binary_file(input, stream)
        if format in WIRE_FORMATS:
            what = "a pcap or pcapng capture" + (", nor an ITCH 5.0 BinaryFILE" if format == "itch" else "")
            raise InputError(f"{name} is not {what}; check the file, or leave out the format")
        if format == "notices":
            return _notices(stream)
        if format in PAGE_FORMATS:
            from feeds.pages import saved as pages

            return iter(pages.read(format, stream.whole(pages.MAX_BYTES), name=name, source=format, warn=stream.warn))
        from feeds.vendors import saved as vendors

        return vendors.read(format, io.BufferedReader(stream), name=name, source=format, warn=stream.warn)

    def _capture(self, input: Input, stream: Stream) -> Iterator[Notice]:
        capture = Capture(stream, input.format, partial(self._decoder, input))
        yield from capture.notices()
        self._saw(capture.last_at)
        if input.market is None:
            for format, market in sorted({(each.format, each.market) for each in capture.decoders() if _guessed(each)}):
                self._warn(f"{input.name} names no exchange and was read as {market}; to say, use {format}@MARKET=PATH")

    def _binary_file(self, input: Input, stream: Stream) -> Iterator[Notice]:
        channel = Channel(self._decoder(input, "itch", 0), on_error=lambda error: stream.warn(f"{input.name}: {error}"))
        file = binaryfile.BinaryFile(channel)
        for chunk in stream.chunks():
            try:
                notices = file.feed(chunk)
            except InputError as error:
                raise InputError(f"{input.name}, {error}") from None
            yield from notices
        if file.pending:
            stream.warn(f"{input.name}: the last message is cut off and was left out")
        self._saw(file.last_at)

    def _decoder(self, input: Input, format: str, captured_at: int) -> Decoder:
        day = new_york_date(captured_at) if captured_at else self._date or date_in_name(input.path)
        options: dict[str, Any] = {"bands": self._bands}
        if format in UNDATED_FORMATS and not captured_at:
            if day is None:
                raise InputError(f"{input.name}: {format} carries no date, nor does this file; add --date YYYY-MM-DD")
            options["day"] = day
        if format in ("cta", "pillar") and day and day < NEW_CTA_LETTERS_FROM:
            options["revision"] = "2.11b"
        if format == "pillar":
            options |= {"mappings": self._pillar_files, "learnt": self._pillar_learnt}
        elif format == "memoir":
            options["directories"] = self._memoir_directories.setdefault(input.market, {})
        elif format == "itch" and input.market is None:
            for word in _OTHER_BOOKS.keys() & re.split("[^a-z]", PurePath(input.path).name.lower()):
                self._warn(
                    f"{input.name} is read as Nasdaq's; if it is {word.upper()}'s, use itch@{_OTHER_BOOKS[word]}=PATH"
                )
        decoder = DECODERS[format]
        source = format if input.market in (None, decoder.default_market) else f"{format}@{input.market}"
        return decoder(source, input.market, **options)


def _guessed(decoder: Decoder) -> bool:
    """Whether it spoke for a market that nothing named. Another's word would pass for the listing market's."""
    return isinstance(decoder, StatusDecoder) and decoder.has_spoken and not decoder.market_known


def _notices(stream: Stream) -> Iterator[Notice]:
    notice = None
    lines = text_lines(io.BufferedReader(stream), stream.name, lenient=True)
    for notice in read_notices(lines, stream.name, stream.warn):
        yield notice
    if notice is None:
        if stream.head.count(0) == len(stream.head) > 0:
            raise InputError(f"{stream.name} holds only zero bytes; get the file again")
        stream.warn(f"{stream.name} holds no notices")


def _detect(stream: Stream) -> str:
    head, name = stream.head, stream.name
    if binaryfile.detect(head):
        return "itch"
    text = peek_text(head).lstrip()
    if not text:
        raise InputError(f"{name} is empty")
    if text.startswith("{") and '"kind"' in text.partition("\n")[0]:
        return "notices"
    from feeds.pages import saved as pages
    from feeds.vendors import saved as vendors

    if format := vendors.detect(head) or pages.detect(head):
        return format
    if text.startswith(("{", "[")) or '"kind":' in text:
        return "notices"  # Its errors say what is wrong with the JSON.
    if pillar_mapping.is_mapping(head) or _DIRECTORY_HEADER.search(text):
        raise InputError(f"{name} lists symbols, not halts; pass it with --directory")
    if text[:15].lower().startswith(("<!doctype html", "<html")):
        raise InputError(f"{name} is a web page, perhaps an error page; save the feed or the list itself")
    raise InputError(f"{name} is in no known format; if it is one of these, use FORMAT=PATH: {', '.join(FORMATS)}")

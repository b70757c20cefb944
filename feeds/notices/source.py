"""Notices as JSON Lines, from a followed file, a named pipe or standard input."""

import asyncio
import codecs
import os
import select
from contextlib import closing
from pathlib import Path

import msgspec
from msgspec import Struct

from feeds.errors import InputError
from feeds.notice import Kind, Notice
from feeds.notices.jsonl import MAX_LINE, decode_notice
from feeds.notices.tail import CHUNK_BYTES, Mark, Tail
from feeds.source import Link

POLL_SECONDS = 0.05
MISSING_POLLS = 20  # A rotation leaves the name empty for a moment.

_STDIN = 0


class Progress(Struct):
    """How far reading has come. It is saved whole, and only after the notices before it have been emitted."""

    path: str = ""
    mark: Mark = Mark()
    read_at: int = 0
    line: int = 1
    partial: bytes = b""
    overlong: bool = False  # The rest of this line is to be skipped.
    feed_down: str | None = None  # Why, while the writer's last word on itself is `source_down`.


class NoticesSource:
    """With no path, reads standard input. With `needs_heartbeat`, only a line that arrives is a sign of life."""

    def __init__(self, name: str, path: Path | None, *, needs_heartbeat: bool) -> None:
        self._name = name
        self._path = path
        self._place = "stdin" if path is None else str(path)
        self._needs_heartbeat = needs_heartbeat
        self._progress = Progress(self._place)
        self._spoke = False
        self._whole = False  # The writer has said `source_complete`, and the link has not been told yet.
        self._recalled = False

    async def run(self, link: Link) -> None:
        if self._path is None:
            await self._read_stream(link, _STDIN)
            link.failed("standard input has closed")
            await asyncio.Future()  # It cannot open again, so a restart would be of no use.
        else:
            try:
                await self._read_path(link, self._path)
            except OSError as error:
                raise OSError(f"cannot read {self._place}: {error.strerror}") from None

    async def _read_path(self, link: Link, path: Path) -> None:
        if await asyncio.to_thread(path.is_fifo):
            pipe = os.open(path, os.O_RDWR | os.O_NONBLOCK)  # Holding the writing end too lets writers come and go.
            try:
                await self._read_stream(link, pipe)
            finally:
                os.close(pipe)
        else:
            await self._follow(link, path)

    async def _read_stream(self, link: Link, stream: int) -> None:
        # `add_reader` refuses plain files, and would make a terminal non-blocking for the logs too.
        while True:
            readable, _, _ = await asyncio.to_thread(select.select, [stream], [], [], 4 * POLL_SECONDS)
            if readable:
                chunk = os.read(stream, CHUNK_BYTES)
                if not chunk:
                    self._end_line(link)
                    return
                self._take(link, chunk)
            if not readable or len(chunk) < CHUNK_BYTES:
                self._caught_up(link)

    async def _follow(self, link: Link, path: Path) -> None:
        if not self._recalled:
            self._recall(link)
        progress, missing, first = self._progress, 0, True
        # In a thread, so that a file system that hangs stops this source alone.
        with closing(await asyncio.to_thread(Tail, path, progress.mark)) as tail:
            while True:
                try:
                    chunk, missing = await asyncio.to_thread(tail.read), 0
                except FileNotFoundError:
                    chunk, missing = b"", missing + 1
                    if missing > MISSING_POLLS:
                        self._end_line(link)
                        progress.mark, progress.line = Mark(), 1  # All of it was read.
                        link.remember(msgspec.json.encode(progress))
                        raise
                if chunk is None:
                    if first:
                        link.lost(progress.read_at, f"{self._place} was replaced while it was not being read")
                    self._end_line(link)
                    progress.line = 1
                elif chunk:
                    self._take(link, chunk)
                if chunk != b"":
                    progress.mark, progress.read_at = tail.mark, link.now()
                    link.remember(msgspec.json.encode(progress))
                first = False
                if chunk is not None and len(chunk) < CHUNK_BYTES:
                    self._caught_up(link)
                    await asyncio.sleep(POLL_SECONDS)

    def _recall(self, link: Link) -> None:
        self._recalled = True
        if state := link.recall():
            try:
                saved = msgspec.json.decode(state, type=Progress)
            except msgspec.DecodeError:
                link.error(f"the saved place in {self._place} cannot be read; starting from its first line")
                return
            if saved.path == self._place:
                self._progress = saved

    def _caught_up(self, link: Link) -> None:
        """A source vouches for its markets only once it has no backlog."""
        if self._progress.feed_down is not None:
            link.failed(self._progress.feed_down)
        elif self._spoke or not self._needs_heartbeat:
            link.heard()
            if self._whole:
                self._whole = False
                link.complete()
        self._spoke = False

    def _take(self, link: Link, chunk: bytes) -> None:
        progress = self._progress
        link.counters.packets += 1
        *lines, rest = (progress.partial + chunk).split(b"\n")
        notices: list[Notice] = []
        for line in lines:
            if not progress.overlong:
                notices += self._decode(link, line)
            progress.overlong = False
            progress.line += 1
        rest = rest.lstrip(b"\0")  # A writer that keeps its offset in a truncated file leaves a hole.
        if progress.overlong:
            rest = b""
        elif len(rest) > MAX_LINE:
            self._skip(link, f"longer than {MAX_LINE} bytes; skipped")
            progress.overlong, rest = True, b""
        elif _is_whole(rest):  # Its line break may never come.
            notices += self._decode(link, rest)
            rest = b""
        progress.partial = rest
        link.emit(notices)

    def _end_line(self, link: Link) -> None:
        rest, self._progress.partial, self._progress.overlong = self._progress.partial, b"", False
        if rest:
            link.emit(self._decode(link, rest))

    def _decode(self, link: Link, line: bytes) -> list[Notice]:
        line = _bare(line)
        if not line:
            self._spoke = True
            return []
        link.counters.messages += 1
        try:
            if b"\0" in line:
                raise InputError("it holds NUL bytes; write UTF-8, not UTF-16")
            notice = decode_notice(line, source=self._name, received_at=link.now())
        except InputError as error:
            self._skip(link, str(error))
            return []
        self._spoke = True
        if notice.source == self._name and notice.kind in (Kind.SOURCE_DOWN, Kind.SOURCE_UP):
            why = f"the writer says that it is down: {notice.note or 'no reason given'}"
            self._progress.feed_down = why if notice.kind is Kind.SOURCE_DOWN else None
            if notice.kind is Kind.SOURCE_DOWN:  # At once: a `source_up` may follow in this chunk.
                self._whole = False
                link.failed(why)
        elif notice.source == self._name and notice.kind is Kind.SOURCE_COMPLETE:
            self._whole = notice.on is not False and not notice.covers
            if not self._whole:
                link.incomplete()
            return []  # The gateway journals what it concludes.
        return [notice]

    def _skip(self, link: Link, why: str) -> None:
        """A line that cannot be read may have been a halt (rule G2)."""
        self._whole = False
        link.error(f"{self._place}, line {self._progress.line}: {why}")
        link.incomplete()


def _bare(line: bytes) -> bytes:
    return line.lstrip(b"\0").removeprefix(codecs.BOM_UTF8).strip()


def _is_whole(line: bytes) -> bool:
    if not line.rstrip().endswith(b"}"):
        return False
    try:
        msgspec.json.decode(_bare(line), type=msgspec.Raw)
    except (msgspec.DecodeError, RecursionError):
        return False
    return True

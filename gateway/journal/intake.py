"""The intake: numbered append-only files that hold what is not yet safe in the database. Part of the format.

A record is one line: the CRC-32 of its text in eight hex digits, a space, and the text, which is one of

    RECEIVED_AT BODY     a notice
    state BASE64 KEY     a source's position; the key is a JSON string
    alive TIME           the daemon was running
    retire TICKET        the place in the order of a `retire` call, whose notices are in memory only
    end                  the next record is in the next file
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self
from zlib import crc32

from gateway.journal.database import DATABASE, sync
from gateway.journal.format import Row

SEGMENT_BYTES = 4 << 20
_CHUNK_BYTES = 128 << 10  # Small, because parsing a chunk keeps the event loop from the interpreter lock.
_PREFIX = f"{DATABASE}-intake-"


class Position(NamedTuple):
    segment: int
    offset: int


def record(text: bytes) -> bytes:
    return b"%08x %b\n" % (crc32(text), text)


_END = record(b"end")


def segments(state_dir: Path) -> dict[int, Path]:
    names = (name.removeprefix(_PREFIX) for name in os.listdir(state_dir) if name.startswith(_PREFIX))
    return {int(number): state_dir / f"{_PREFIX}{number}" for number in names if number.isdecimal()}


class IntakeWriter:
    """One thread writes and another syncs, and neither waits for the other."""

    def __init__(self, state_dir: Path, segment: int) -> None:
        self.backlog = bytearray()  # What the disk has refused so far. It may begin in the middle of a record.
        self.error: OSError | None = None
        self._state_dir = state_dir
        self._segment = segment
        self._file = self._create(segment)
        self._size = 0
        self._dirty = False
        self._next: int | None = None  # Made by `sync`, taken by `write`.
        self._ended = False  # The end record is written or in the backlog, and brings the file to `_end_size`.
        self._end_size = 0
        self._finished: list[int] = []  # Left by `write`, closed by `sync`.

    def write(self, records: bytes = b"") -> None:
        """Hand the backlog and these records to the kernel, or keep what it refuses."""
        if self._next is not None and not self._ended:
            self.backlog += _END
            self._ended = True
            self._end_size = self._size + len(self.backlog)
        self.backlog += records
        try:
            while self.backlog:
                self._write_some()
        except OSError as error:
            self.error = error.with_traceback(None)
        else:
            self.error = None

    def _write_some(self) -> None:
        written = os.write(self._file, self.backlog[: self._end_size - self._size] if self._ended else self.backlog)
        del self.backlog[:written]
        self._size += written
        self._dirty = True
        if self._ended and self._size == self._end_size:
            assert self._next is not None
            finished, self._file, self._size = self._file, self._next, 0
            self._finished.append(finished)
            self._ended, self._next = False, None

    def sync(self) -> None:
        """Make what was written durable, and have the next file ready when this one is large."""
        while self._finished:
            finished = self._finished.pop(0)
            try:
                os.fsync(finished)
            finally:
                os.close(finished)
        if self._dirty:
            self._dirty = False
            try:
                os.fsync(self._file)
            except OSError:
                self._dirty = True
                raise
        if self._next is None and self._size >= SEGMENT_BYTES:
            self._next = self._create(self._segment + 1)
            self._segment += 1

    def close(self) -> None:
        for file in (*self._finished, self._file, self._next):
            if file is not None:
                os.close(file)
        self._file, self._next, self._finished = -1, None, []  # A late write must not reach a reused descriptor.

    def _create(self, segment: int) -> int:
        file = os.open(self._state_dir / f"{_PREFIX}{segment}", os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        try:
            sync(self._state_dir)
        except OSError:
            os.close(file)
            raise
        return file


class Chunk(NamedTuple):
    """Some notices, then the other record that followed them, if one did."""

    rows: list[Row]
    command: bytes | None
    end: Position


class IntakeReader:
    """The intake as it stands. Open it before reading the database: a file deleted sooner is already in there."""

    def __init__(self, state_dir: Path) -> None:
        self.whole = True  # Until a record is found spoilt or missing.
        self._files: dict[int, tuple[int, int]] = {}
        # Newest first, so that a file is measured after it has ended if the next one has begun.
        for segment, path in sorted(segments(state_dir).items(), reverse=True):
            with suppress(FileNotFoundError):
                file = os.open(path, os.O_RDONLY)
                self._files[segment] = file, os.fstat(file).st_size

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for file, _size in self._files.values():
            os.close(file)

    def reaches(self, position: Position) -> bool:
        """False if a file has been deleted or cut since the database took it in that far."""
        return position.offset <= self._files.get(position.segment, (-1, 0))[1]

    def chunks(self, start: Position) -> Iterator[Chunk]:
        """Every notice after `start` that can be read.

        Power loss can leave a hole. The notices beyond it are still true, but a source's position there would
        vouch for those that are lost, so the other records are passed on only while the intake is whole.
        """
        for segment, (file, size) in sorted(self._files.items()):
            if segment < start.segment or not size:
                continue
            if segment > start.segment:
                self.whole, start = False, Position(segment, 0)
            for chunk in self._read(file, size, start):
                start = chunk.end
                yield chunk

    def _read(self, file: int, size: int, start: Position) -> Iterator[Chunk]:
        segment, offset = start
        read_to, partial = offset, b""
        while read_to < size and (data := os.pread(file, min(_CHUNK_BYTES, size - read_to), read_to)):
            read_to += len(data)
            *lines, partial = (partial + data).split(b"\n")
            rows: list[Row] = []
            for line in lines:
                offset += len(line) + 1
                text = line[9:]
                crc = crc32(text)
                if not text or line[:9] != b"%08x " % crc:
                    self.whole = False
                elif not text[:1].isalpha():
                    received_at, _, body = text.partition(b" ")
                    try:
                        rows.append((crc, int(received_at), body.decode()))
                    except ValueError:  # Damage that the checksum happens to fit.
                        self.whole = False
                elif text == b"end":
                    yield Chunk(rows, None, Position(segment + 1, 0))
                    return
                elif self.whole:
                    yield Chunk(rows, text, Position(segment, offset))
                    rows = []
            if lines:
                yield Chunk(rows, None, Position(segment, offset))

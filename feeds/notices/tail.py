"""Reading a file as it grows, is cut short or is replaced. Opening and reading may block."""

import os
import zlib
from pathlib import Path

from msgspec import Struct

CHUNK_BYTES = 64 << 10
_CHECKED_BYTES = 4096


class Mark(Struct, frozen=True):
    """A place in a file, known by the bytes before it: inodes are reused, and a file can be cut and grow again."""

    offset: int = 0
    checksum: int = 0


class Tail:
    def __init__(self, path: Path, mark: Mark) -> None:
        self.mark = mark
        self._path = path
        self._file = path.open("rb", buffering=0)

    def read(self) -> bytes | None:
        """What has been added, or None once if the content is new and the next read starts from its beginning."""
        start = max(self.mark.offset - _CHECKED_BYTES, 0)
        known = self.mark.offset - start
        # One read for the check and the chunk, so that the file cannot be rewritten between them.
        data = os.pread(self._file.fileno(), known + CHUNK_BYTES, start)
        if len(data) < known or zlib.crc32(data[:known]) != self.mark.checksum:
            self.mark = Mark()
            return None
        if len(data) == known and self._replaced():
            old, self._file = self._file, self._path.open("rb", buffering=0)
            old.close()
            return self.read()  # The check tells a new file from a longer copy, which is how editors save.
        self.mark = Mark(start + len(data), zlib.crc32(data[-_CHECKED_BYTES:]))
        return data[known:]

    def close(self) -> None:
        self._file.close()

    def _replaced(self) -> bool:
        # Until the new file has something in it, the writer may still be adding to the old one.
        named, held = self._path.stat(), os.fstat(self._file.fileno())
        return named.st_size > 0 and not os.path.samestat(named, held) and held.st_size <= self.mark.offset

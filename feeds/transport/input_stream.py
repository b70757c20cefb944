"""A file's content in chunks of bounded size, unpacked if its first bytes say gzip or zstd."""

import io
import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

from feeds.errors import InputError

CHUNK = 120 * 1024  # From 128 KiB on, glibc takes fresh pages from the kernel for each chunk.
LARGE_CHUNK = 3 * CHUNK  # It does reuse these, for a reader that neither keeps nor copies them.
HEAD = 64 * 1024

_GZIP = b"\x1f\x8b"
_ZSTD = (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")  # A frame, and the skippable frame that pzstd starts with.
_ZSTD_STEP = 1024  # Its decompressor takes no output limit, and this much input can give 32 MB.
_OTHER_PACKINGS = {b"PK\x03\x04": "zip", b"BZh": "bzip2", b"\xfd7zXZ\0": "xz", b"\x04\x22\x4d\x18": "lz4"}
# A zip file that is a workbook, by the name of its first entry.
_WORKBOOK = re.compile(rb"PK.{28}(?:\[Content_Types]|_rels/|docProps/|xl/|mimetype)", re.DOTALL)


class InputStream(io.RawIOBase):
    """Read once, as `chunks()` or as a binary file. It never seeks, so a pipe will do."""

    def __init__(
        self, file: io.BufferedIOBase, name: str, warn: Callable[[str], None], progress: Callable[[int], None] | None
    ) -> None:
        self.name = name
        self.warn = warn
        self._chunk_bytes = CHUNK
        head, rest = _peek(self._from_disk(file, progress))
        if head.startswith(_GZIP):
            head, rest = _peek(self._gunzip(chain([head], rest)))
        elif head.startswith(_ZSTD):
            head, rest = _peek(self._unzstd(chain([head], rest)))
        for magic, packing in _OTHER_PACKINGS.items():
            if head.startswith(magic) and not _WORKBOOK.match(head):
                raise InputError(f"{name} is a {packing} file; unpack it first (gzip and zstd are read as they are)")
        self.head = head[:HEAD]
        self._chunks = chain([head], rest)
        self._unread = memoryview(b"")

    def chunks(self, *, large: bool = False) -> Iterator[bytes]:
        self._chunk_bytes = LARGE_CHUNK if large else CHUNK
        return self._chunks

    def whole(self, limit: int) -> bytes:
        data = bytearray()
        for chunk in self._chunks:
            data += chunk
            if len(data) > limit:
                raise InputError(f"{self.name} is larger than {limit >> 20} MB, the limit for such a file; split it")
        return bytes(data)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._unread:
            self._unread = memoryview(next(filter(None, self._chunks), b""))
        size = min(len(buffer), len(self._unread))
        buffer[:size] = self._unread[:size]
        self._unread = self._unread[size:]
        return size

    def _from_disk(self, file: io.BufferedIOBase, progress: Callable[[int], None] | None) -> Iterator[bytes]:
        try:
            while chunk := file.read(self._chunk_bytes):
                if progress:
                    progress(len(chunk))
                yield chunk
        except OSError as error:
            raise InputError(f"{self.name} cannot be read: {error.strerror}") from None

    def _gunzip(self, packed: Iterator[bytes]) -> Iterator[bytes]:
        from isal import igzip_lib  # Up to twice as fast as zlib, and unpacking is most of a replay.

        member = igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_GZIP)
        try:
            for data in packed:
                while data or not (member.needs_input or member.eof):
                    if member.eof:  # Joined files are one gzip file, and tapes pad it with zeros.
                        if not (data := data.lstrip(b"\0")):
                            break
                        member = igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_GZIP)
                    yield member.decompress(data, self._chunk_bytes)
                    data = member.unused_data if member.eof else b""
        except igzip_lib.IsalError as error:  # type: ignore[misc]  # Its stub calls the class an instance.
            raise InputError(f"{self.name}: the gzip data is damaged ({error}); get the file again") from None
        if not member.eof:
            self.warn(f"{self.name}: the gzip data is cut off; what came before the cut was read")

    def _unzstd(self, packed: Iterator[bytes]) -> Iterator[bytes]:
        import zstandard

        unpacker = zstandard.ZstdDecompressor()
        frame = unpacker.decompressobj()  # Unlike `stream_reader`, this tells a cut file from a whole one.
        try:
            for chunk in packed:
                for start in range(0, len(chunk), _ZSTD_STEP):
                    data = chunk[start : start + _ZSTD_STEP]
                    while data:
                        if frame.eof:
                            frame = unpacker.decompressobj()
                        if plain := frame.decompress(data):
                            yield from (plain[at : at + CHUNK] for at in range(0, len(plain), CHUNK))
                        data = frame.unused_data if frame.eof else b""
        except zstandard.ZstdError as error:
            raise InputError(
                f"{self.name}: the zstd data cannot be read ({error}); get the file again, or pipe in `zstd -dc`"
            ) from None
        if not frame.eof:
            self.warn(f"{self.name}: the zstd data is cut off; what came before the cut was read")


def _peek(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) >= HEAD:
            break
    return head, chunks

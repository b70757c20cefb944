"""What a report rests on, each with a checksum by which a reader can tell that it is the same."""

import hashlib
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import IO, NamedTuple, Self

from feeds.files.naming import STDIN
from feeds.notices.jsonl import encode_notice
from gateway.audit import AuditRecord
from gateway.cli.layouts import count

_BLOCK_BYTES = 1 << 20


class Checksum(NamedTuple):
    role: str
    name: str
    size: str = ""
    sha256: str | None = None  # None for a pipe, which cannot be read again.

    @classmethod
    def of_stream(cls, role: str, name: str, stream: IO[bytes]) -> Self:
        digest, start = hashlib.sha256(), stream.tell()
        while block := stream.read(_BLOCK_BYTES):
            digest.update(block)
        size = stream.tell() - start
        stream.seek(start)
        return cls(role, name, count(size, "byte"), digest.hexdigest())


def file_checksums(role: str, paths: Iterable[str]) -> Iterator[Checksum]:
    for path in paths:
        if path == STDIN or not Path(path).is_file():
            yield Checksum(role, "standard input" if path == STDIN else path)
        else:
            with open(path, "rb") as stream:
                yield Checksum.of_stream(role, path, stream)


def journal_checksum(state_dir: Path, record: AuditRecord, symbols: Collection[str]) -> Checksum:
    """A journal's file changes each second, so the checksum is of the notices that bear on these symbols."""
    digest, number = hashlib.sha256(), 0
    for notice in record.notices(symbols):
        digest.update(encode_notice(notice) + b"\n")
        number += 1
    return Checksum("Journal", str(state_dir), f"{count(number, 'notice')} read", digest.hexdigest())

import gzip
import io
import zlib
from random import Random

import pytest

from feeds.errors import InputError
from feeds.transport import input_stream
from feeds.transport.input_stream import InputStream


def member(content):
    with gzip.GzipFile("a name in the header", "wb", fileobj=(packed := io.BytesIO()), mtime=0) as file:
        file.write(content)
    return packed.getvalue()


def unpack(packed):
    warnings = []
    chunks = list(InputStream(io.BytesIO(packed), "f", warnings.append, None).chunks())
    return b"".join(chunks), warnings


@pytest.mark.parametrize("chunk", [1, 3, 7, 64, 1000, input_stream.CHUNK])
def test_joined_gzip_members_are_read_whole_wherever_a_chunk_ends(monkeypatch, chunk):
    monkeypatch.setattr(input_stream, "CHUNK", chunk)
    monkeypatch.setattr(input_stream, "HEAD", 4)
    rng = Random(chunk)
    for _ in range(20):
        parts = [rng.randbytes(rng.randrange(40)) * rng.choice((0, 1, min(chunk * 10, 9000))) for _ in range(4)]
        assert unpack(b"".join(member(part) + bytes(rng.randrange(3)) for part in parts)) == (b"".join(parts), [])


def test_a_cut_gzip_file_gives_what_came_before_the_cut():
    content = bytes(Random(1).choices(b"ABCDEFG", k=300_000))
    packed = member(content)
    for cut in (*range(len(packed) - 12, len(packed)), *range(2, len(packed), 9973)):
        read, warnings = unpack(packed[:cut])
        assert content.startswith(read) and len(warnings) == 1
        assert len(read) > len(zlib.decompressobj(31).decompress(packed[:cut])) - 600  # ISA-L holds back a few codes.


@pytest.mark.parametrize("offset", [-1, -5, 40])
def test_a_gzip_file_with_a_wrong_length_checksum_or_content_is_refused(offset):
    packed = bytearray(member(Random(1).randbytes(1000)))
    packed[offset] ^= 1
    with pytest.raises(InputError, match="damaged"):
        unpack(bytes(packed))

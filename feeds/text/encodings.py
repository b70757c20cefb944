"""Text files as people and their editors save them. This is the one place where such bytes become text."""

import codecs
import io
from collections.abc import Iterator
from itertools import chain
from typing import IO

from feeds.errors import InputError

MAX_LINE_CHARACTERS = 16 << 20
_CHUNK_BYTES = 1 << 16

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# With no mark, the place of the zeros in each four bytes tells the encoding, since these files are mostly ASCII.
_ZEROS = {(1, 2, 3): "utf-32-le", (0, 1, 2): "utf-32-be", (1, 3): "utf-16-le", (0, 2): "utf-16-be"}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save it as CSV or unpack it",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as CSV or plain text",
    b"%PDF-": "a PDF; export the data as CSV or plain text",
    b"{\\rtf": "rich text; save it as plain text",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it",
}
# Padding after a crash, the marks of files that were joined together, and DOS's end of file.
_LITTER = ("\0", "\ufeff", "\x1a")


def _replace_legacy(error: UnicodeError) -> tuple[str, int]:
    """Windows code pages agree on the no-break space. Any other byte could be many letters, so none is guessed."""
    assert isinstance(error, UnicodeDecodeError)
    return "\xa0" if error.object[error.start : error.end] == b"\xa0" else "\ufffd", error.end


codecs.register_error("feeds.legacy", _replace_legacy)


def encoding_of(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    sample = head[:256]
    zeros = tuple(place for place in range(4) if 2 * sample[place::4].count(0) > len(sample[place::4]))
    return _ZEROS.get(zeros, "utf-8")


def peek_text(head: bytes) -> str:
    """The first bytes of a file as text, for telling its format. It never fails."""
    return _tidy(head.decode(encoding_of(head), "replace")).replace("\r\n", "\n").replace("\r", "\n")


def decode_text(data: bytes, name: str, *, lenient: bool = False) -> str:
    """A whole file, with every line end as a line feed.

    Bytes of a legacy code page are an error. With `lenient` they become U+FFFD, which suits a file whose words do
    not matter, such as the company names beside the symbols in a table.
    """
    return "".join(text_runs(io.BytesIO(data), name, lenient=lenient))


def text_lines(stream: IO[bytes], name: str, *, lenient: bool = False) -> Iterator[str]:
    """As `decode_text`, a line at a time and in constant memory. Lines keep their ends."""
    return chain.from_iterable(map(io.StringIO, text_runs(stream, name, lenient=lenient)))


def text_runs(stream: IO[bytes], name: str, *, lenient: bool = False, longest: int | None = None) -> Iterator[str]:
    """As `text_lines`, in runs of whole lines. `longest` allows longer lines than are usual."""
    longest = longest or MAX_LINE_CHARACTERS
    chunk = stream.read(_CHUNK_BYTES)
    for magic, what in _NOT_TEXT.items():
        if chunk.startswith(magic):
            raise InputError(f"{name} is {what}")
    encoding = encoding_of(chunk)
    decoder = codecs.getincrementaldecoder(encoding)("feeds.legacy" if lenient else "strict")
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    line, rest = 1, ""
    while True:
        try:
            text = rest + newlines.decode(_tidy(decoder.decode(chunk, not chunk)), not chunk)
        except UnicodeDecodeError as error:
            line += peek_text(error.object[: error.start]).count("\n")
            raise InputError(
                f"{name}, line {line}: byte 0x{error.object[error.start]:02X} is not {encoding.upper()};"
                " save the file as UTF-8"
            ) from None
        if not chunk:
            yield text
            return
        end = text.rfind("\n") + 1
        yield text[:end]
        line, rest = line + text.count("\n"), text[end:]
        if len(rest) > longest:
            raise InputError(f"{name}, line {line}: over {longest:,} characters; is this a text file?")
        chunk = stream.read(_CHUNK_BYTES)


def _tidy(text: str) -> str:
    for litter in _LITTER:
        if litter in text:  # Many times quicker than a `replace` that finds nothing.
            text = text.replace(litter, "")
    return text

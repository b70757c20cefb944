"""A day of ITCH as an input file."""

from collections.abc import Iterator

from feeds.errors import InputError
from feeds.nasdaq import binaryfile
from feeds.nasdaq.itch import ItchDecoder
from feeds.notice import Notice
from feeds.transport.input_file import InputFile
from feeds.wire.channel import Channel


def detect(head: bytes) -> str | None:
    return "itch" if binaryfile.detect(head) else None


def read_file(format: str, file: InputFile) -> Iterator[Notice]:
    stream, name = file.stream, file.stream.name
    if not binaryfile.detect(stream.head):
        what = "a pcap or pcapng capture, nor an ITCH 5.0 BinaryFILE"
        raise InputError(f"{name} is not {what}; check the file, or leave out the format")
    channel = Channel(file.decoder(ItchDecoder), on_error=lambda error: stream.warn(f"{name}: {error}"))
    messages = binaryfile.BinaryFile(channel)
    for chunk in stream.chunks(large=True):
        try:
            notices = messages.feed(chunk)
        except InputError as error:
            raise InputError(f"{name}, {error}") from None
        yield from notices
    if messages.pending:
        stream.warn(f"{name}: the last message is cut off and was left out")
    file.last_at = messages.last_at or 0

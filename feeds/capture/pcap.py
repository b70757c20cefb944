"""The frames in a pcap or pcapng file."""

from collections.abc import Callable, Iterator
from struct import Struct, unpack_from
from struct import error as TooShort
from typing import NamedTuple

from feeds.errors import InputError
from feeds.market.times import LATEST, SECOND
from feeds.transport.input_stream import InputStream

Frame = tuple[int, int, bytes]  # Capture time (0 if the file gives none), link type, bytes.
# For the native scanner: whether the file is pcapng, and big-endian; and each interface's link type, tick and offset.
Form = tuple[bool, bool, tuple[tuple[int, int, int], ...]]
# Called after each record. Gives the position to go on from, and the last time passed or 0.
Skip = Callable[[bytes, int, Form], tuple[int, int]]

MAX_RECORD = 16 << 20  # Wireshark's limit. A greater length is damage, and must not be waited for.

_PCAP_MAGICS = {  # Byte order, and nanoseconds in a unit of the fraction.
    b"\xd4\xc3\xb2\xa1": ("<", 1000),
    b"\xa1\xb2\xc3\xd4": (">", 1000),
    b"\x4d\x3c\xb2\xa1": ("<", 1),
    b"\xa1\xb2\x3c\x4d": (">", 1),
}
_FILE_HEADER = 24
_RECORD_HEADER = 16

_PCAPNG_MAGIC = b"\x0a\x0d\x0d\x0a"
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_SECTION, _INTERFACE, _SIMPLE_PACKET = 0x0A0D0D0A, 1, 3
_PACKETS = {6: "8xIIII4x", 2: "8xH2xIII4x"}  # Enhanced and obsolete: interface, time high and low, length kept.
_SMALLEST_BLOCK = 12
_SCANNED_INTERFACES = 16
_TIME_RESOLUTION, _TIME_OFFSET = 9, 14


class _Interface(NamedTuple):
    link: int
    ticks_per_second: int
    offset: int

    def for_scanner(self) -> tuple[int, int, int]:
        tick, inexact = divmod(SECOND, self.ticks_per_second)
        return (self.link, 0, 0) if inexact or abs(self.offset) > LATEST else (self.link, tick, self.offset)


def is_capture(head: bytes) -> bool:
    return head[:4] in _PCAP_MAGICS or (head[:4] == _PCAPNG_MAGIC and head[8:12] in _BYTE_ORDERS)


def read_frames(stream: InputStream, skip: Skip | None = None) -> Iterator[Frame]:
    return _pcap(stream, skip) if stream.head[:4] in _PCAP_MAGICS else _pcapng(stream, skip)


def _pcap(stream: InputStream, skip: Skip | None) -> Iterator[Frame]:
    if len(stream.head) < _FILE_HEADER:
        raise InputError(f"{stream.name} ends inside its pcap header; get the file again")
    order, unit = _PCAP_MAGICS[stream.head[:4]]
    link = unpack_from(f"{order}I", stream.head, 20)[0] & 0xFFFF  # The high bits describe the checksum.
    record = Struct(f"{order}III4x").unpack_from
    form: Form = False, order == ">", ((link, unit, 0),)
    data, position, passed = b"", _FILE_HEADER, 0
    for chunk in stream.chunks():
        data += chunk
        size = len(data)
        while (start := position + _RECORD_HEADER) <= size:
            seconds, fraction, length = record(data, position)
            if (end := start + length) > size:
                if length > MAX_RECORD:
                    raise _damaged(stream, passed + position)
                break
            yield seconds * SECOND + fraction * unit, link, data[start:end]
            position = skip(data, end, form)[0] if skip else end
        data, passed, position = data[position:], passed + position, 0
    if data:
        _cut(stream, passed)


def _pcapng(stream: InputStream, skip: Skip | None) -> Iterator[Frame]:
    order = "<"
    interfaces: list[_Interface] = []
    data, passed, at = b"", 0, 0
    for_scanner: tuple[tuple[int, int, int], ...] = ()
    for chunk in stream.chunks():
        data += chunk
        position = 0
        try:
            while position + _SMALLEST_BLOCK <= len(data):
                if data.startswith(_PCAPNG_MAGIC, position):
                    order = _BYTE_ORDERS[data[position + 8 : position + 12]]
                kind, length = unpack_from(order + "II", data, position)
                if not _SMALLEST_BLOCK <= length <= MAX_RECORD:
                    raise _damaged(stream, passed + position)
                if (end := position + length) > len(data):
                    break
                if not data.startswith(data[end - 4 : end], position + 4):  # A block gives its length twice.
                    raise _damaged(stream, passed + position)
                if kind in _PACKETS:
                    interface, high, low, kept = unpack_from(order + _PACKETS[kind], data, position)
                    link, ticks_per_second, offset = interfaces[interface]
                    at = (high << 32 | low) * SECOND // ticks_per_second + offset
                    yield at, link, data[position + 28 : min(position + 28 + kept, end - 4)]
                elif kind == _SIMPLE_PACKET:
                    yield at, interfaces[0].link, data[position + 12 : end - 4]
                elif kind == _INTERFACE:
                    interfaces.append(_interface(data[position + 8 : end - 4], order))
                    for_scanner = tuple(each.for_scanner() for each in interfaces[:_SCANNED_INTERFACES])
                elif kind == _SECTION:
                    interfaces, for_scanner = [], ()
                position, skipped_to = skip(data, end, (True, order == ">", for_scanner)) if skip else (end, 0)
                at = skipped_to or at
        except (LookupError, TooShort):
            raise _damaged(stream, passed + position) from None
        data, passed = data[position:], passed + position
    if data:
        _cut(stream, passed)


def _interface(body: bytes, order: str) -> _Interface:
    ticks_per_second, offset, position = 1_000_000, 0, 8
    while position + 4 <= len(body):
        code, length = unpack_from(f"{order}HH", body, position)
        if code == _TIME_RESOLUTION:
            power = body[position + 4]
            ticks_per_second = 2 ** (power & 0x7F) if power & 0x80 else 10**power
        elif code == _TIME_OFFSET:
            offset = unpack_from(f"{order}q", body, position + 4)[0] * SECOND
        position += 4 + length + -length % 4
    return _Interface(unpack_from(f"{order}H", body)[0], ticks_per_second, offset)


def _damaged(stream: InputStream, position: int) -> InputError:
    return InputError(f"{stream.name}, byte {position:,}: the capture is damaged; get it again, or cut it there")


def _cut(stream: InputStream, position: int) -> None:
    stream.warn(f"{stream.name}, byte {position:,}: the last record is cut off and was left out")

"""How a decoder tells the native scanner which packets hold only market data, so that Python need not see them.

A description may leave out any packet, which costs only time. It must never take in one that `frame` would not call
DATA, or in which `scan` would find a message or a fault.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from feeds import native

if TYPE_CHECKING:
    from feeds.native.interface import Layout


class Field(NamedTuple):
    offset: int
    size: int


class ByteTest(NamedTuple):
    offset: int
    shortest: bytes  # By the value at the offset: the least length that passes. 0 if none does.


Pattern: TypeAlias = tuple[ByteTest, ...]  # Up to four tests, which must all pass.

ABSENT = Field(0, 0)


def lengths_by(offset: int, shortest: Mapping[int, int]) -> ByteTest:
    return ByteTest(offset, bytes(shortest.get(value, 0) for value in range(256)))


def one_of(offset: int, values: Iterable[int], shortest: int = 1) -> ByteTest:
    return lengths_by(offset, dict.fromkeys(values, shortest))


def none_of(offset: int, values: Iterable[int], shortest: int = 1) -> ByteTest:
    return one_of(offset, set(range(256)).difference(values), shortest)


@dataclass(frozen=True, kw_only=True)
class PlainPackets:
    """A header, and then messages that each begin with, or follow, their length."""

    big_endian: bool
    header_bytes: int
    sequence: Field
    count: Field
    size: Field = ABSENT  # Of the whole packet.
    stream: Field = ABSENT  # The bytes from which `frame` takes the stream and the session, and no others.
    length_bytes: int = 2
    length_counts_itself: bool = False  # Offsets in a message then count from its length, too.
    padding: int = 0  # How many bytes may follow the last message.
    header: Pattern = (none_of(0, ()),)
    messages: tuple[Pattern, ...] = ()  # Up to four. A message is plain if it matches any.

    @cached_property
    def compiled(self) -> "Layout":
        assert native.scanner
        return native.scanner.compile_layout(*(getattr(self, field.name) for field in fields(self)))

"""What scanner.c offers. Only type checkers import this."""

from collections.abc import Callable
from typing import NewType, Protocol, TypeAlias

Layout = NewType("Layout", object)
_Field: TypeAlias = tuple[int, int]
_Pattern: TypeAlias = tuple[tuple[int, bytes], ...]

# Given the stream's position and `good_at`, the line's high mark, and counts of packets, copies and new messages.
Report: TypeAlias = Callable[[int, int, int, int, int, int], None]
# The layout; the sequencer, by which lines are known to share a stream; its position and `good_at`; the line's high
# mark; whether copies may be dropped; from when packets must go to Python; and where to report.
Cursor: TypeAlias = tuple[Layout, object, int, int, int, bool, int, Report]
# Given a line and its first packet of some stream. None stops the scan.
Ask: TypeAlias = Callable[[int, bytes], Cursor | None]


class Scanner(Protocol):
    def compile_layout(
        self,
        big_endian: bool,
        header_bytes: int,
        sequence: _Field,
        count: _Field,
        size: _Field,
        stream: _Field,
        length_bytes: int,
        length_counts_itself: bool,
        padding: int,
        header: _Pattern,
        messages: tuple[_Pattern, ...],
        /,
    ) -> Layout:
        """The arguments are the fields of `PlainPackets`."""

    def skip_packets(self, packets: list[bytes], index: int, line: int, received_at: int, ask: Ask, /) -> int:
        """Steps over packets from this index on, and returns the index of the first that Python must take."""

    def skip_records(
        self,
        data: bytes,
        offset: int,
        form: tuple[bool, bool, tuple[tuple[int, int, int], ...]],
        since: int,
        until: int,
        ask: Ask,
        /,
    ) -> tuple[int, int, int]:
        """The same for a capture's records between two times. A line is an IPv4 address and a port, in 48 bits.

        Returns the offset at which it stopped, and the last and the latest time that it stepped over, or 0.
        """

    def last_plain_message(self, data: bytes, offset: int, layout: Layout, /) -> int:
        """Walks messages that each follow a two-byte length. Returns the offset of the last plain one, or `offset`."""

    def receive(self, socket: int, limit: int, /) -> list[bytes]:
        """The datagrams that wait, in one system call. Only on Linux."""

"""What the encoders share. They build traffic for the demo, the simulation and the benchmarks.

Times are nanoseconds since the Unix epoch. Symbols and codes are spelled as on the wire.
"""

from collections.abc import Iterable, Sequence

from feeds.wire.mold import HEADER as MOLD_HEADER

SESSION = b"0000000001"
DOLLAR = 1_000_000


def binary_file(messages: Iterable[bytes]) -> bytes:
    return b"".join(len(message).to_bytes(2) + message for message in messages)


def mold_packet(sequence: int, messages: Sequence[bytes] = (), session: bytes = SESSION) -> bytes:
    """A MoldUDP64 packet. With no messages it is a heartbeat, and `sequence` is the next number."""
    return MOLD_HEADER.pack(session, sequence, len(messages)) + binary_file(messages)


def padded(text: str, width: int) -> bytes:
    if len(text) > width:
        raise ValueError(f'"{text}" does not fit in {width} bytes')
    return text.encode().ljust(width)

"""Builds ITCH messages for the demo, the simulation and the benchmarks."""

from struct import pack

from feeds.market.times import SECOND, new_york_datetime
from feeds.wire.encode import padded


def itch_action(symbol: str, state: str, at: int, reason: str = "") -> bytes:
    """H halted, P paused, Q quoting or T trading."""
    return _itch("H", at) + padded(symbol, 8) + padded(state, 2) + padded(reason, 4)


def itch_venue_action(symbol: str, action: str, at: int, book: str = "Q") -> bytes:
    return _itch("h", at) + padded(symbol, 8) + f"{book}{action}".encode()


def itch_directory(symbol: str, at: int, category: str = "Q", *, test: bool = False) -> bytes:
    flags = b"NCZ " + (b"T" if test else b"P") + b"NN1N"
    return _itch("R", at) + padded(symbol, 8) + category.encode() + b"N" + (100).to_bytes(4) + flags + bytes(4) + b"N"


def itch_event(event: str, at: int) -> bytes:
    """O is the day's first message and S the start of system hours; the spin lies between them."""
    return _itch("S", at) + event.encode()


def itch_breaker(level: int, at: int) -> bytes:
    return _itch("W", at) + b"%d" % level


def itch_order(symbol: str, at: int) -> bytes:
    return _itch("A", at) + pack(">QcI", 1, b"B", 100) + padded(symbol, 8) + (100_000).to_bytes(4)


def _itch(kind: str, at: int) -> bytes:
    moment = new_york_datetime(at)
    seconds = moment.hour * 3600 + moment.minute * 60 + moment.second
    return kind.encode() + bytes(4) + (seconds * SECOND + at % SECOND).to_bytes(6)

"""Builds UTP messages for the demo, the simulation and the benchmarks."""

from struct import pack

from feeds.wire.encode import DOLLAR, padded


def utp_action(symbol: str, action: str, at: int, reason: str = "", *, sent_at: int | None = None) -> bytes:
    """H halted, P paused, Q quoting or T trading."""
    return _utp("AH", sent_at or at) + padded(symbol, 11) + pack(">cIQ", action.encode(), 1, at) + padded(reason, 6)


def utp_venue_action(symbol: str, action: str, at: int, center: str) -> bytes:
    return _utp("AK", at, center) + padded(symbol, 11) + pack(">cQc", action.encode(), at, center.encode())


def utp_band(symbol: str, at: int, lower: int = 9 * DOLLAR, upper: int = 11 * DOLLAR) -> bytes:
    return _utp("AP", at, "E") + padded(symbol, 11) + pack(">cQQQ", b"B", at, lower, upper)


def utp_breaker(level: int, at: int) -> bytes:
    return _utp("AD", at, "E") + b"%d" % level


def utp_control(kind: str, at: int) -> bytes:
    """I is Start of Day, Z the end of transmissions."""
    return _utp("C" + kind, at, "E")


def utp_directory(symbol: str, at: int, *, state: str | None = None, reason: str = "", test: bool = False) -> bytes:
    """With a state, the enhanced form."""
    body = padded(symbol, 11) + padded("", 41) + b"CZ Q" + (b"T" if test else b"P") + pack(">cHc", b"N", 100, b"N")
    if state is None:
        return _utp("AB", at) + body
    return _utp("AF", at) + body + b"N01" + state.encode() + padded(reason, 6) + b"0" + bytes(16)


def utp_end_of_snapshot(sequence: int, at: int) -> bytes:
    return _utp("AS", at, "E") + sequence.to_bytes(8)


def utp_quote(symbol: str, at: int) -> bytes:
    return _utp("QE", at) + padded(symbol, 5) + pack(">4H", 1000, 1, 1001, 1) + b"R   0 "


def _utp(kind: str, at: int, originator: str = "Q") -> bytes:
    return f"1{kind}{originator} ".encode() + pack(">QQQ", at, at, 0)

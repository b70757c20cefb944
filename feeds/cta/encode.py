"""Builds CTA blocks and messages for the demo, the simulation and the benchmarks."""

from collections.abc import Sequence
from struct import pack

from feeds.cta.decoder import BLOCK, checksum
from feeds.market.times import SECOND
from feeds.wire.encode import DOLLAR, padded


def cta_block(sequence: int, messages: Sequence[bytes], at: int, *, feed: str = "T", resent: bool = False) -> bytes:
    body = b"".join(message[:13] + bytes([number]) + message[14:] for number, message in enumerate(messages, 1))
    body += bytes(len(body) % 2)
    flags = feed.encode(), b"V" if resent else b"O"
    block = BLOCK.pack(2, 20 + len(body), *flags, sequence, len(messages), *divmod(at, SECOND), 0) + body
    return block[:18] + checksum(block).to_bytes(2) + body


def cta_status(
    symbol: str, status: str, at: int, reason: str = " ", *, participant: str = "N", listing: str = "N"
) -> bytes:
    """CTS: status 2 is a halt and 3 a resume."""
    body = padded(symbol, 11) + b"0" + bytes(32) + f"{status}{reason} {listing}0 ".encode()
    return _cta("TS", at, participant, body)


def cta_band(symbol: str, at: int, lower: int = 9 * DOLLAR, upper: int = 11 * DOLLAR, *, listing: str = "N") -> bytes:
    body = padded(symbol, 11) + b"0" + pack(">8xQQ8x", upper, lower) + f"F  {listing}0A".encode()
    return _cta("TS", at, "S", body)


def cta_quote(symbol: str, status: str, at: int, *, participant: str = "N", listing: str = "N") -> bytes:
    """CQS's Q/K: the status is a halt's reason, T for a resume, or a space on an ordinary quote."""
    prices = pack(">QIQI", 10 * DOLLAR, 1, 11 * DOLLAR, 1) if status in " 09" else bytes(24)
    body = padded(symbol, 11) + (b"R" if status == " " else b" ") + status.encode() + prices
    return _cta("QK", at, participant, body + padded("", 8) + bytes(8) + padded(f" {listing}", 10))


def cta_reference(symbol: str, at: int, reason: str = " ", *, listing: str = "N", test: bool = False) -> bytes:
    body = padded(symbol, 22) + listing.encode() + pack(">16xHccI", 100, b"1", b"1", DOLLAR)
    return _cta("AS", at, "S", body + f"{test:d}00 {reason}00".encode() + bytes(129))


def cta_breaker(level: int, at: int) -> bytes:
    return _cta("ML", at, "S", b"%d " % level)


def cta_control(kind: str, at: int) -> bytes:
    """A is Start of Day (sequence 0), T Line Integrity (the last number used), L a reset and Z End of Day."""
    return _cta("C" + kind, at, "S", b"")


def cta_trade(symbol: str, at: int) -> bytes:
    return _cta("TT", at, "N", padded(symbol, 5) + b" 0" + pack(">HH", 1000, 100) + b"N  ")


def _cta(kind: str, at: int, participant: str, body: bytes) -> bytes:
    return pack(">H3sII13x", 26 + len(body), (kind + participant).encode(), *divmod(at, SECOND)) + body

"""Builds UTP, CTA and ITCH traffic for the demo, the simulation and the benchmarks.

Times are nanoseconds since the Unix epoch. Symbols and codes are spelled as on the wire.
"""

from collections.abc import Iterable, Sequence
from struct import pack

from feeds.times import SECOND, new_york_datetime
from feeds.wire import cta
from feeds.wire.mold import HEADER as MOLD_HEADER

SESSION = b"0000000001"
DOLLAR = 1_000_000


def binary_file(messages: Iterable[bytes]) -> bytes:
    return b"".join(len(message).to_bytes(2) + message for message in messages)


def mold(sequence: int, messages: Sequence[bytes] = (), session: bytes = SESSION) -> bytes:
    """A MoldUDP64 packet. With no messages it is a heartbeat, and `sequence` is the next number."""
    return MOLD_HEADER.pack(session, sequence, len(messages)) + binary_file(messages)


def utp_action(symbol: str, action: str, at: int, reason: str = "", *, sent_at: int | None = None) -> bytes:
    """H halted, P paused, Q quoting or T trading."""
    return _utp("AH", sent_at or at) + _pad(symbol, 11) + pack(">cIQ", action.encode(), 1, at) + _pad(reason, 6)


def utp_venue_action(symbol: str, action: str, at: int, center: str) -> bytes:
    return _utp("AK", at, center) + _pad(symbol, 11) + pack(">cQc", action.encode(), at, center.encode())


def utp_band(symbol: str, at: int, lower: int = 9 * DOLLAR, upper: int = 11 * DOLLAR) -> bytes:
    return _utp("AP", at, "E") + _pad(symbol, 11) + pack(">cQQQ", b"B", at, lower, upper)


def utp_breaker(level: int, at: int) -> bytes:
    return _utp("AD", at, "E") + b"%d" % level


def utp_control(kind: str, at: int) -> bytes:
    """I is Start of Day, Z the end of transmissions."""
    return _utp("C" + kind, at, "E")


def utp_directory(symbol: str, at: int, *, state: str | None = None, reason: str = "", test: bool = False) -> bytes:
    """With a state, the enhanced form."""
    body = _pad(symbol, 11) + _pad("", 41) + b"CZ Q" + (b"T" if test else b"P") + pack(">cHc", b"N", 100, b"N")
    if state is None:
        return _utp("AB", at) + body
    return _utp("AF", at) + body + b"N01" + state.encode() + _pad(reason, 6) + b"0" + bytes(16)


def utp_end_of_snapshot(sequence: int, at: int) -> bytes:
    return _utp("AS", at, "E") + sequence.to_bytes(8)


def utp_quote(symbol: str, at: int) -> bytes:
    return _utp("QE", at) + _pad(symbol, 5) + pack(">4H", 1000, 1, 1001, 1) + b"R   0 "


def cta_block(sequence: int, messages: Sequence[bytes], at: int, *, feed: str = "T", resent: bool = False) -> bytes:
    body = b"".join(message[:13] + bytes([number]) + message[14:] for number, message in enumerate(messages, 1))
    body += bytes(len(body) % 2)
    flags = feed.encode(), b"V" if resent else b"O"
    block = cta.BLOCK.pack(2, 20 + len(body), *flags, sequence, len(messages), *divmod(at, SECOND), 0) + body
    return block[:18] + cta.checksum(block).to_bytes(2) + body


def cta_status(
    symbol: str, status: str, at: int, reason: str = " ", *, participant: str = "N", listing: str = "N"
) -> bytes:
    """CTS: status 2 is a halt and 3 a resume."""
    body = _pad(symbol, 11) + b"0" + bytes(32) + f"{status}{reason} {listing}0 ".encode()
    return _cta("TS", at, participant, body)


def cta_band(symbol: str, at: int, lower: int = 9 * DOLLAR, upper: int = 11 * DOLLAR, *, listing: str = "N") -> bytes:
    body = _pad(symbol, 11) + b"0" + pack(">8xQQ8x", upper, lower) + f"F  {listing}0A".encode()
    return _cta("TS", at, "S", body)


def cta_quote(symbol: str, status: str, at: int, *, participant: str = "N", listing: str = "N") -> bytes:
    """CQS's Q/K: the status is a halt's reason, T for a resume, or a space on an ordinary quote."""
    prices = pack(">QIQI", 10 * DOLLAR, 1, 11 * DOLLAR, 1) if status in " 09" else bytes(24)
    body = _pad(symbol, 11) + (b"R" if status == " " else b" ") + status.encode() + prices
    return _cta("QK", at, participant, body + _pad("", 8) + bytes(8) + _pad(f" {listing}", 10))


def cta_reference(symbol: str, at: int, reason: str = " ", *, listing: str = "N", test: bool = False) -> bytes:
    body = _pad(symbol, 22) + listing.encode() + pack(">16xHccI", 100, b"1", b"1", DOLLAR)
    return _cta("AS", at, "S", body + f"{test:d}00 {reason}00".encode() + bytes(129))


def cta_breaker(level: int, at: int) -> bytes:
    return _cta("ML", at, "S", b"%d " % level)


def cta_control(kind: str, at: int) -> bytes:
    """A is Start of Day (sequence 0), T Line Integrity (the last number used), L a reset and Z End of Day."""
    return _cta("C" + kind, at, "S", b"")


def cta_trade(symbol: str, at: int) -> bytes:
    return _cta("TT", at, "N", _pad(symbol, 5) + b" 0" + pack(">HH", 1000, 100) + b"N  ")


def itch_action(symbol: str, state: str, at: int, reason: str = "") -> bytes:
    """H halted, P paused, Q quoting or T trading."""
    return _itch("H", at) + _pad(symbol, 8) + _pad(state, 2) + _pad(reason, 4)


def itch_venue_action(symbol: str, action: str, at: int, book: str = "Q") -> bytes:
    return _itch("h", at) + _pad(symbol, 8) + f"{book}{action}".encode()


def itch_directory(symbol: str, at: int, category: str = "Q", *, test: bool = False) -> bytes:
    flags = b"NCZ " + (b"T" if test else b"P") + b"NN1N"
    return _itch("R", at) + _pad(symbol, 8) + category.encode() + b"N" + (100).to_bytes(4) + flags + bytes(4) + b"N"


def itch_event(event: str, at: int) -> bytes:
    """O is the day's first message and S the start of system hours; the spin lies between them."""
    return _itch("S", at) + event.encode()


def itch_breaker(level: int, at: int) -> bytes:
    return _itch("W", at) + b"%d" % level


def itch_order(symbol: str, at: int) -> bytes:
    return _itch("A", at) + pack(">QcI", 1, b"B", 100) + _pad(symbol, 8) + (100_000).to_bytes(4)


def _pad(text: str, width: int) -> bytes:
    if len(text) > width:
        raise ValueError(f'"{text}" does not fit in {width} bytes')
    return text.encode().ljust(width)


def _utp(kind: str, at: int, originator: str = "Q") -> bytes:
    return f"1{kind}{originator} ".encode() + pack(">QQQ", at, at, 0)


def _cta(kind: str, at: int, participant: str, body: bytes) -> bytes:
    return pack(">H3sII13x", 26 + len(body), (kind + participant).encode(), *divmod(at, SECOND)) + body


def _itch(kind: str, at: int) -> bytes:
    moment = new_york_datetime(at)
    seconds = moment.hour * 3600 + moment.minute * 60 + moment.second
    return kind.encode() + bytes(4) + (seconds * SECOND + at % SECOND).to_bytes(6)

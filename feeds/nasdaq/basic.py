"""Nasdaq Basic (QBBO), Last Sale and Last Sale Plus. Their administrative messages are ITCH's, with another header.

    current layout   type, tracking number, time, fields
    older layout     tracking number, time, type, fields

The first byte tells them apart. A trading action also names the listing market.
"""

from string import ascii_letters

from feeds.nasdaq.itch import LISTING_MARKETS, WANTED, ItchDecoder
from feeds.wire import mold
from feeds.wire.decoder import Found
from feeds.wire.plain import one_of

HEADER_BYTES = 9
# The lengths that the administrative messages have in either layout. Last Sale Plus adds an ID to its directory.
LENGTHS = {b"H": (23, 24), b"h": (19,), b"R": (37, 49), b"Y": (18,), b"S": (10,), b"W": (10,), b"V": (33,), b"K": (26,)}
# Where the symbol lies in quotes, trades and summaries, whose lengths differ from one edition to the next.
SYMBOL_OFFSETS = (9, 10, 16)
NO_LOCATE = bytes(2)

_MARKET_DATA = set(ascii_letters.encode()).difference(WANTED)


class BasicDecoder(ItchDecoder):
    format = "nasdaq-basic"
    plain = mold.plain_packets(
        (one_of(0, _MARKET_DATA, HEADER_BYTES + 1),),
        (one_of(0, range(0x41)), one_of(8, _MARKET_DATA, HEADER_BYTES + 1)),
    )

    @classmethod
    def detect(cls, packet: bytes) -> bool:
        messages = mold.messages(packet)
        return bool(messages) and all(map(_is_basic, messages)) and not ItchDecoder.detect(packet)

    @classmethod
    def other_feed(cls, packet: bytes) -> str | None:
        return None

    def scan(self, packet: bytes, count: int, found: Found) -> None:
        end, size = 20, len(packet)
        for index in range(count):
            start = end + 2
            if start > size or (end := start + (packet[end] << 8 | packet[end + 1])) > size:
                raise mold.cut_short(index, count)
            if end > start and (
                end - start <= HEADER_BYTES or packet[start if packet[start] >= 0x41 else start + 8] in WANTED
            ):
                found.append((index, packet[start:end]))
        if end != size:
            raise mold.overlong(size - end, count)

    def as_itch(self, message: bytes) -> bytes:
        kind, header, fields = _split(message)
        if kind == b"H":  # Symbol, listing market, state, reason. ITCH has a reserved byte after the state.
            fields = fields[1:] if len(fields) == 15 and fields[:1] == b" " else fields
            fields = fields[:8] + fields[9:10] + fields[8:9] + fields[10:]
        # Here G is a closing price, and not the end of a snapshot.
        return (b"g" if kind == b"G" else kind) + NO_LOCATE + header + fields

    def listing_market(self, reserved: bytes) -> str | None:
        return LISTING_MARKETS.get(reserved)


def _split(message: bytes) -> tuple[bytes, bytes, bytes]:
    """The type; the tracking number and time; and the fields."""
    if message[:1] >= b"A":
        return message[:1], message[1:9], message[9:]
    return message[8:9], message[:8], message[9:]


def _is_basic(message: bytes) -> bool:
    kind = _split(message)[0]
    if kind in LENGTHS:
        return len(message) in LENGTHS[kind]
    return kind.isalpha() and any(_is_symbol(message[start : start + 8]) for start in SYMBOL_OFFSETS)


def _is_symbol(field: bytes) -> bool:
    return len(field) == 8 and field[:1].isupper() and all(0x20 <= byte < 0x7F for byte in field)

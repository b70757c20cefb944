"""Packets of the exchanges' own feeds. Times are epoch nanoseconds; symbols are in each feed's form."""

from struct import pack

from feeds.market.times import SECOND, new_york_datetime


def pillar(sequence, messages, at, flag=11):
    body = b"".join(messages)
    return pack("<HBBIII", 16 + len(body), flag, len(messages), sequence, *divmod(at, SECOND)) + body


def pillar_reset(at, product=11):
    return pack("<HHIIBB", 14, 1, *divmod(at, SECOND), product, 1)


def pillar_mapping(index, symbol, listing="N", market_id=1):
    return pack("<HHI11sxHxcBc18x", 44, 3, index, symbol.encode(), market_id, listing.encode(), 4, b"C")


def pillar_status(index, status, condition, at, short_sale="~", market_id=0):
    codes = (status + condition).encode()
    return pack("<HHIIII2sH19x2sx", 46, 34, *divmod(at, SECOND), index, 1, codes, market_id, f"{short_sale}O".encode())


def pillar_order():
    return pack("<HH35x", 39, 100)


def pitch(sequence, messages, unit=1):
    body = b"".join(messages)
    return pack("<HBBI", 8 + len(body), len(messages), unit, sequence) + body


def pitch_time(at):
    clock = new_york_datetime(at)
    return pack("<BBI", 6, 0x20, clock.hour * 3600 + clock.minute * 60 + clock.second)


def pitch_status(symbol, status, at, reg_sho="0"):
    return pack("<BBI", 18, 0x31, at % SECOND) + f"{symbol:8}{status}{reg_sho}  ".encode()


def pitch_order():
    return pack("<BB24x", 26, 0x22)


def one_status(symbol, book, status, time, reg_sho="0", *, expanded=False):
    """Cboe One's. Its blocks are PITCH's, with unit 0."""
    kind, width = (0xF6, 14) if expanded else (0xAB, 8)
    return pack("<BBQ", 13 + width, kind, time) + f"{symbol:{width}}{book}{status}{reg_sho}".encode()


def one_market_status(book, status, time):
    return pack("<BBQ", 13, 0xA6, time) + f"{book}{status}R".encode()


def one_quote(symbol, time):
    return pack("<BBQ", 35, 0xA5, time) + f"{symbol:8}B".encode() + bytes(16)


def basic(kind, fields, at, *, older=False):
    """A message of Nasdaq Basic or Last Sale Plus."""
    clock = new_york_datetime(at)
    header = bytes(2) + ((clock.hour * 3600 + clock.minute * 60 + clock.second) * SECOND + at % SECOND).to_bytes(6)
    return (header + kind.encode() if older else kind.encode() + header) + fields.encode()


def basic_action(symbol, state, at, reason="", listing="Q", *, older=False):
    return basic("H", " " * older + f"{symbol:8}{listing}{state}{reason:4}", at, older=older)


def basic_directory(symbol, at, category="Q", *, older=False):
    return basic("R", f"{symbol:8}{category}N\0\0\0dNCZ PNN1N\0\0\0\0N", at, older=older)


def basic_quote(symbol, at):
    return basic("Q", f"{symbol:8}Q" + "\0" * 16, at)


def iex(sequence, messages, at, session=1, protocol=0x8003):
    body = b"".join(pack("<H", len(message)) + message for message in messages)
    return pack("<BxHIIHHqqq", 1, protocol, 1, session, len(body), len(messages), 0, sequence, at) + body


def iex_event(event, at):
    return b"S" + event.encode() + pack("<q", at)


def iex_status(symbol, status, at, reason=""):
    return _iex("H", status, at, symbol) + f"{reason:4}".encode()


def iex_operational(symbol, status, at):
    return _iex("O", status, at, symbol)


def iex_short_sale(symbol, on, at):
    return _iex("P", chr(on), at, symbol) + b"N"


def iex_quote(symbol, at):
    return _iex("Q", "\0", at, symbol) + bytes(24)


def memoir(sequence, messages, session=1):
    """With no messages, a heartbeat, whose number is the last one sent."""
    if not messages:
        return pack(">BBQQ", 0, 18, session, sequence)
    body = b"".join(pack(">H", len(message)) + message for message in messages)
    return pack(">BBQQH", 2, 18, session, sequence, len(messages)) + body


def memoir_directory(security, root, at, suffix=""):
    return _memoir(1, at, pack(">H6s6sI2xQ", security, root.encode(), suffix.encode(), 100, 10_000))


def memoir_status(security, status, reason, at):
    return _memoir(3, at, pack(">H", security) + (status + reason).encode())


def memoir_order(at):
    return _memoir(11, at, bytes(10))


def _iex(kind, code, at, symbol):
    return (kind + code).encode() + pack("<q", at) + f"{symbol:8}".encode()


def _memoir(template, at, body):
    return pack(">HBBHQ", 8 + len(body), template, 2, 0x0103, at) + body

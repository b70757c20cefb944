"""The snapshot services' parsers, and a sound answer for each."""

from contextlib import suppress
from struct import pack

from feeds.cboe.snapshot import SpinRequest, suspend_the_absent
from feeds.formats import decoders
from feeds.iex.snapshot import SnapRequest
from feeds.market.ranges import SymbolRange
from feeds.memx.snapshot import MemxRequest
from feeds.nasdaq.encode import itch_action, itch_directory
from feeds.nasdaq.snapshot import GlimpseRequest
from feeds.notice import Position
from feeds.nyse.snapshot import RefreshRequest
from feeds.transport.snapshot_request import Declined, Live
from feeds.transport.soup import Account
from feeds.utp.encode import utp_action, utp_control, utp_directory, utp_end_of_snapshot, utp_venue_action
from feeds.utp.snapshot import SnapShotRequest
from feeds.wire.channel import Channel
from feeds.wire.decoder import BAD_BYTES
from feeds.wire.encode import binary_file
from tests.support import exchanges as x
from tests.support.notices import at

T = at("10:00")
DATAGRAM = b"D"  # Begins a piece that comes on the refresh group.
ACCOUNT, LIVE = Account("HALT", "secret"), Live(1 << 16 | 0x8003, 1, 5)

REQUESTS = {
    "utp": lambda decoder: SnapShotRequest(ACCOUNT, SymbolRange(), LIVE, decoder),
    "itch": lambda _: GlimpseRequest(ACCOUNT, LIVE),
    "pillar": lambda _: RefreshRequest("HALT", 11, 1, LIVE),
    "pitch": lambda _: SpinRequest("0001", "HALT", "secret", LIVE),
    "iex": lambda _: SnapRequest("secret", LIVE),
    "memoir": lambda _: MemxRequest("HALT", "secret", LIVE),
}


def read_snapshot(format, pieces):
    """The notices of a server's answer. The parser may raise only what `fetch` catches, and the channel nothing."""
    channel = Channel(decoders()[format](format))
    request = REQUESTS[format](channel.decoder)
    request.open()
    with suppress(Declined, *BAD_BYTES):
        for piece in pieces:
            if not request.done:
                request.receive_datagram(piece[1:]) if piece[:1] == DATAGRAM else request.receive(piece)
    channel.begin_snapshot()
    channel.decoder.snapshot_began, notices = T, []
    for message, header, as_of in [*request.entries, *(request.closing if request.done else ())]:
        notices += channel.restate(message, header, as_of or request.as_of or 0, T, Position("", T, 4))
    if format == "pitch" and request.done and not channel.decoder.damaged:
        suspend_the_absent(channel.decoder, [request], T)
    return notices


def _soup(*messages):
    return [binary_file([b"A" + b"1".rjust(30), b"H", *(b"S" + message for message in messages)])]


def _refresh(sequence, index, flag):
    messages = [pack("<HHHHII", 16, 35, 1, 1, 9, 1), x.pillar_mapping(index, "A"), x.pillar_status(index, "4", "D", T)]
    return DATAGRAM + x.pillar(sequence, messages, T, flag)


def _snap(kind, body):
    return pack("<H", 1 + len(body)) + kind + body


def _memx(kind, body):
    return pack(">BH", kind, len(body)) + body


_UTP = [utp_control("I", T - 10**13), utp_directory("A", T, state="H"), utp_action("B", "P", T, "LUDP")]
_MEMOIR = [x.memoir_directory(1, "A", T), x.memoir_directory(2, "B", T), x.memoir_status(1, "H", "R", T)]
_MEMOIR += [pack(">HBBHQQ", 16, 100, 2, 0x0103, T, 9)]

ANSWERS = {
    "utp": _soup(*_UTP, utp_venue_action("A", "H", T, "Q"), utp_end_of_snapshot(9, T)),
    "itch": _soup(itch_directory("A", T), itch_directory("B", T), itch_action("A", "H", T), b"G%20d" % 9),
    "pillar": [
        x.pillar(0, [], T, flag=1) + x.pillar(1, [pack("<HH24xc", 29, 11, b"0")], T),
        *(DATAGRAM + x.pillar(10, [], T, flag=1), _refresh(10, 1, 18), _refresh(16, 3, 20), _refresh(13, 2, 19)),
    ],
    "pitch": [
        x.pitch(0, [b"\3\2A", pack("<BBI", 6, 0x80, 9)], unit=0),
        x.pitch(0, [pack("<BBIIc", 11, 0x82, 9, 0, b"A"), x.pitch_time(T), x.pitch_status("A", "H", T)], unit=0),
        x.pitch(0, [x.pitch_status("B", "T", T), pack("<BBI", 6, 0x83, 9)], unit=0),
    ],
    "iex": [
        _snap(b"s", bytes(8)) + _snap(b"d", x.iex(3, [x.iex_status("A", "H", T, "T1")], T)),
        _snap(b"d", x.iex(2, [b"\x12\0" + x.iex_operational("A", "O", T)], T)) + _snap(b"x", pack("<Q", 9)),
    ],
    "memoir": [
        _memx(1, b"T") + _memx(3, pack(">Q", 1)) + _memx(5, pack(">QI", 1, 4)),
        b"".join(_memx(11, message) for message in _MEMOIR) + _memx(7, pack(">I", 4)),
    ],
}

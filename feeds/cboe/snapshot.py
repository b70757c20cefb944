"""Cboe's spin server, one for each PITCH unit: the status of every symbol that is not suspended."""

from collections.abc import Sequence
from struct import Struct

from feeds.cboe import pitch
from feeds.cboe.statuses import HEADER, messages
from feeds.market.symbols import from_nasdaq
from feeds.transport.snapshot_request import Entry, Live, Request, refusal
from feeds.wire.decoder import Decoder, Malformed

SUB_ID_BYTES, USERNAME_BYTES, PASSWORD_BYTES = 4, 4, 10

LOGIN = Struct("<BB4s4s2s10s")  # length, type, session sub-ID, user, filler, password
SEQUENCE = Struct("<BBI")  # length, type, sequence number
RESPONSE = Struct("<2xI4xc")  # sequence number, status

LOGIN_TYPE, LOGIN_RESPONSE = 0x01, 0x02
SPIN_AVAILABLE, SPIN_REQUEST, SPIN_RESPONSE, SPIN_FINISHED = 0x80, 0x81, 0x82, 0x83
ACCEPTED = b"A"
LOGIN_LASTING = {b"N": "the username or the password is wrong", b"S": "it has no such session_sub_id"}
LOGIN_PASSING = {b"B": "the session is in use"}
SPIN_PASSING = {b"O": "the sequence number is out of range", b"S": "another spin is running"}


class SpinRequest(Request):
    """Time messages are left out: a spin's times are not when anything happened, and must not move the live clock."""

    heartbeat = HEADER.pack(HEADER.size, 0, 0, 0)

    def __init__(self, sub_id: str, username: str, password: str, live: Live) -> None:
        super().__init__(live)
        fields = (sub_id.ljust(SUB_ID_BYTES), username.ljust(USERNAME_BYTES), "  ", password.ljust(PASSWORD_BYTES))
        self._login = LOGIN.pack(LOGIN.size, LOGIN_TYPE, *(each.encode() for each in fields))
        self._asked = False

    def open(self) -> bytes:
        return _block(self._login)

    def receive(self, chunk: bytes) -> bytes:
        reply = b""
        for block in self.frames(chunk):
            found = list(messages(block))
            if len(found) != block[2] or HEADER.size + sum(map(len, found)) != len(block):
                raise Malformed("a block that is not PITCH's")
            reply += b"".join(map(self._message, found))
        return reply

    def _message(self, message: bytes) -> bytes:
        kind = message[1]
        self.progress += kind != SPIN_AVAILABLE
        if kind == LOGIN_RESPONSE and message[2:3] != ACCEPTED:
            raise refusal(message[2:3], LOGIN_LASTING, LOGIN_PASSING)
        if kind == SPIN_AVAILABLE and not self._asked:
            *_, available = SEQUENCE.unpack_from(message)
            if available + 1 >= self.live.first:
                self._asked = True
                return _block(SEQUENCE.pack(SEQUENCE.size, SPIN_REQUEST, available))
        elif kind == SPIN_RESPONSE:
            sequence, status = RESPONSE.unpack_from(message)
            if status != ACCEPTED:
                raise refusal(status, {}, SPIN_PASSING)
            self.as_of = sequence
        elif kind == pitch.STATUS_TYPE and self.as_of is not None:
            self.keep(Entry(message))
        elif kind == SPIN_FINISHED and self.as_of is not None:
            self.done = True
        return b""


def suspend_the_absent(decoder: Decoder, spins: Sequence[Request], asked_at: int) -> None:
    """Nothing says which unit a symbol belongs to, so absence shows only once every unit has been spun."""
    assert isinstance(decoder, pitch.PitchDecoder)
    fields = (pitch.TRADING_STATUS.unpack_from(entry.message)[1] for spin in spins for entry in spin.entries)
    decoder.suspend_all_but({from_nasdaq(field) for field in fields}, asked_at)


def _block(message: bytes) -> bytes:
    return HEADER.pack(HEADER.size + len(message), 1, 0, 0) + message

"""The MEMOIR snapshot over MEMX-TCP: the directory, and each symbol's short-sale state and trading status."""

from struct import Struct

from feeds.memx import memoir
from feeds.transport.snapshot_request import Declined, Entry, Live, Refused, Request, refusal
from feeds.wire.decoder import Malformed

MAX_LOGIN_BYTES = 255

FRAME = Struct(">BH")  # type, length of what follows
SESSION = Struct(">Q")
COUNT = Struct(">I")
SECURITY = Struct(">14xH")
AS_OF = Struct(">14xQ")
STATUS = Struct(">HB11sH2s")  # length, template, the rest of the header and the time, security ID, status and reason

HEARTBEAT, ACCEPTED, REJECTED, START_OF_SESSION, END_OF_SESSION = 0, 1, 2, 3, 4
REPLAY_BEGIN, REPLAY_REJECTED, REPLAY_COMPLETE, MESSAGE, LOGIN, REPLAY_ALL = 5, 6, 7, 11, 100, 102
SNAPSHOT_COMPLETE = 100
WANTED = frozenset((memoir.DIRECTORY_TYPE, memoir.REG_SHO_TYPE, memoir.STATUS_TYPE))

NOT_A_SNAPSHOT_SERVER = "it is not a snapshot server"
LASTING = {b"R": NOT_A_SNAPSHOT_SERVER, b"A": NOT_A_SNAPSHOT_SERVER}
PASSING = {b"P": "it does not have the live session", b"S": "the request is out of range"}


class MemxRequest(Request):
    heartbeat = FRAME.pack(HEARTBEAT, 0)

    def __init__(self, username: str, password: str, live: Live) -> None:
        super().__init__(live)
        self._login = f"P{username}:{password}".encode()
        self._header = memoir.HEADER.pack(memoir.MESSAGES, memoir.HEADER.size, live.session, 0)
        self._count = 0
        self._unstated: dict[int, None] = {}

    def open(self) -> bytes:
        return _frame(LOGIN, self._login)

    def receive(self, chunk: bytes) -> bytes:
        reply = b""
        for frame in self.frames(chunk, length_at=1, big_endian=True, extra=FRAME.size):
            kind, body = frame[0], frame[FRAME.size :]
            self.progress += kind != HEARTBEAT
            if kind == MESSAGE:
                self._message(body)
            elif kind == REJECTED:
                raise Refused("it refused the login; check the username and the password")
            elif kind == ACCEPTED and body != b"T":
                raise Refused(NOT_A_SNAPSHOT_SERVER)
            elif kind == START_OF_SESSION:
                reply = _frame(REPLAY_ALL, SESSION.pack(self.live.session))
            elif kind == REPLAY_REJECTED:
                raise refusal(body, LASTING, PASSING)
            elif kind == END_OF_SESSION:
                raise Declined("it ended the session")
            elif kind == REPLAY_COMPLETE:
                if self.as_of is None or COUNT.unpack_from(body) != (self._count,):
                    raise Malformed("only part of a snapshot")
                self.done = True
            elif kind not in (HEARTBEAT, ACCEPTED, REPLAY_BEGIN):
                raise Malformed("a message that is not MEMX-TCP's")
        return reply

    def _message(self, message: bytes) -> None:
        self._count += 1
        template = message[2]
        if template in WANTED:
            self.keep(Entry(message, self._header))
        if template == memoir.DIRECTORY_TYPE:
            self._unstated[SECURITY.unpack_from(message)[0]] = None
        elif template == memoir.STATUS_TYPE:
            self._unstated.pop(SECURITY.unpack_from(message)[0], None)
        elif template == SNAPSHOT_COMPLETE:
            (self.as_of,) = AS_OF.unpack_from(message)
            # A symbol with no status is halted on this venue, for no reason given.
            self.closing = [
                Entry(STATUS.pack(STATUS.size - 6, memoir.STATUS_TYPE, message[3:14], security, b"HX"), self._header)
                for security in self._unstated
            ]


def _frame(kind: int, body: bytes) -> bytes:
    return FRAME.pack(kind, len(body)) + body

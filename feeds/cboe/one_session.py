"""One TCP connection to Cboe One, without I/O: a login, a spin of every status, and then the live feed."""

from struct import Struct

from feeds.cboe.one import SPIN_END_TYPE
from feeds.cboe.statuses import HEADER, messages
from feeds.errors import InputError
from feeds.notice import Notice, Position
from feeds.wire.channel import Channel
from feeds.wire.decoder import text

LOGIN = Struct("<BB4s4s2s10sI")  # length, type, session sub-ID, user, filler, password, first trade to replay
HEARTBEAT = HEADER.pack(HEADER.size, 0, 0, 0)

LOGIN_TYPE, LOGIN_RESPONSE_TYPE = 0xA0, 0x02
NO_REPLAY = 0
ACCEPTED = b"A"
REFUSALS = {
    b"N": "the username or the password is wrong",
    b"B": "the session is in use",
    b"S": "it has no such session_sub_id",
    b"Q": "the sequence number is ahead of its own",
}


def login(sub_id: str, username: str, password: str) -> bytes:
    fields = (sub_id.ljust(4), username.ljust(4), "  ", password.ljust(10))
    message = LOGIN.pack(LOGIN.size, LOGIN_TYPE, *(each.encode() for each in fields), NO_REPLAY)
    return HEADER.pack(HEADER.size + LOGIN.size, 1, 0, 0) + message


class OneSession:
    def __init__(self, channel: Channel, numbering: int) -> None:
        self.live = False  # The spin has ended.
        self.damage: str | None = None  # Once set, nothing more is read: the framing cannot be trusted.
        self._channel = channel
        self._numbering = numbering
        self._count = 0  # The spin has no numbers, but the connection keeps its order.
        self._accepted = False
        self._rest = b""
        channel.begin_snapshot()

    def feed(self, chunk: bytes, now: int) -> list[Notice]:
        """Raises `InputError` if the login is refused."""
        data, start = self._rest + chunk, 0
        notices: list[Notice] = []
        while not self.damage and start + HEADER.size <= len(data):
            end = start + HEADER.unpack_from(data, start)[0]
            if end > len(data):
                break
            notices += self._block(data[start:end], now)
            start = end
        self._rest = data[start:]
        return notices

    def _block(self, block: bytes, now: int) -> list[Notice]:
        channel, found = self._channel, list(messages(block))
        if len(block) != HEADER.size + sum(map(len, found)) or len(found) != block[2]:
            self.damage = "a block that is not Cboe One's"
            return []
        channel.counters.packets += 1
        if not self._accepted and found:
            self._log_in(found.pop(0))
        elif not channel.admits(block, now):
            return []
        notices: list[Notice] = []
        for message in found if self._accepted else ():
            self._count += 1
            position = Position("", self._numbering, self._count)
            if channel.decoder.is_status(message) or message[1] == SPIN_END_TYPE:
                notices += channel.message(message, now, position, restated=not self.live)
            else:
                channel.counters.messages += 1
            self.live |= message[1] == SPIN_END_TYPE
        return notices

    def _log_in(self, response: bytes) -> None:
        status = response[2:3]
        if response[1] != LOGIN_RESPONSE_TYPE:
            self.damage = "no answer to the login"
        elif status != ACCEPTED:
            raise InputError(REFUSALS.get(status, f'its code "{text(status)}" is not known'))
        else:
            self._accepted = True

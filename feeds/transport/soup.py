"""A SoupBinTCP 3.0 client: packets without I/O first, then the connection."""

import asyncio
from collections.abc import AsyncIterator, Container
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from struct import Struct

from feeds.errors import InputError, cause_of
from feeds.transport.addresses import Server
from feeds.transport.heartbeats import send_heartbeats

USERNAME_BYTES, PASSWORD_BYTES = 6, 10
CURRENT_SESSION = ""
HEARTBEAT, LOGOUT = b"\0\1R", b"\0\1O"

HEARTBEAT_SECONDS = 1.0
TIMEOUT_SECONDS = 15.0
READ_BYTES = 256 << 10

_LOGIN = Struct(">Hc6s10s10s20s")  # length, type, user, password, session, next sequence number
_DATA = ord("S")
_ACCEPTED_BYTES = 30
_EVERY_TYPE = range(256)


class UnknownSession(ConnectionError):
    """The server does not have the session that was asked for."""


@dataclass(frozen=True)
class Account:
    username: str
    password: str = field(repr=False)

    def login(self, session: str, sequence: int) -> bytes:
        fields = (self.username.ljust(6), self.password.ljust(10), session.rjust(10), str(sequence).rjust(20))
        return _LOGIN.pack(_LOGIN.size - 2, b"L", *(each.encode("latin-1") for each in fields))


class SoupReader:
    """What a server has said so far. Of the sequenced messages it returns those whose first byte is `wanted`."""

    def __init__(self, wanted: Container[int] = _EVERY_TYPE) -> None:
        self.session: str | None = None  # Set by the accepted login, as is `first`.
        self.first = 0
        self.next = 0
        self.rejected: bytes | None = None
        self.numbers: list[int] = []  # Of the messages that `feed` last returned.
        self.heartbeats = 0
        self.ended = False
        self.last_message = b""
        self.damage: str | None = None  # Once set, nothing more is read: the framing cannot be trusted.
        self._wanted = wanted
        self._rest = b""

    def feed(self, chunk: bytes) -> list[bytes]:
        data = self._rest + chunk
        messages: list[bytes] = []
        wanted, size, offset, count = self._wanted, len(data), 0, 0
        self.numbers = []
        last_start = last_end = 0
        logged_in = self.session is not None
        while offset + 2 < size:
            start = offset + 3
            end = offset + 2 + (data[offset] << 8 | data[offset + 1])
            if data[offset + 2] == _DATA and logged_in and start <= end <= size:
                count += 1
                last_start, last_end = start, end
                if start < end and data[start] in wanted:
                    messages.append(data[start:end])
                    self.numbers.append(self.next + count - 1)
            elif end < start:
                self.damage = "a packet of length 0"
                break
            elif end > size and (logged_in or data[offset + 2] in b"AJ+"):
                break
            else:
                self._control(data[offset + 2 : start], data[start:end])
                logged_in = self.session is not None
                if self.damage:
                    break
            offset = end
        self._rest = data[offset:]
        self.next += count
        if count:
            self.last_message = data[last_start:last_end]
        return messages

    def _control(self, kind: bytes, body: bytes) -> None:
        if kind == b"A" and self.session is None and len(body) == _ACCEPTED_BYTES and body[10:].strip().isdigit():
            self.session = body[:10].decode("latin-1").strip()
            self.first = self.next = int(body[10:])
        elif kind == b"J":
            self.rejected = body
        elif kind == b"H":
            self.heartbeats += 1
        elif kind == b"Z":
            self.ended = True
        elif kind not in (b"+", b"U"):
            self.damage = f"an unexpected packet of type {kind.decode('latin-1')!a}"


class Connection:
    def __init__(self, server: Server, stream: asyncio.StreamReader, state: SoupReader) -> None:
        self.state = state
        self._server = server
        self._stream = stream
        self._early: list[bytes] | None = None

    async def await_login(self) -> None:
        while self.state.session is None:
            self._early = await self._read()
            if self.state.rejected == b"S":
                raise UnknownSession(f"{self._server} does not offer the session")
            if self.state.rejected is not None:
                raise InputError(f"{self._server} refused the login; check the username and the password")

    async def read(self) -> list[bytes]:
        """The wanted messages among whatever comes next. The end of the session is an error, like any other end."""
        early, self._early = self._early, None
        return await self._read() if early is None else early

    async def _read(self) -> list[bytes]:
        if self.state.damage:
            raise OSError(f"{self._server} does not speak SoupBinTCP: it sent {self.state.damage}")
        if self.state.ended:
            raise ConnectionError(f"{self._server} has ended the session")
        await asyncio.sleep(0)  # A stream with a backlog would never let another task run.
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS):
                chunk = await self._stream.read(READ_BYTES)
        except TimeoutError:
            raise TimeoutError(f"{self._server} has said nothing for {TIMEOUT_SECONDS:g} s") from None
        except OSError as error:
            raise ConnectionError(f"the connection to {self._server} broke: {cause_of(error)}") from None
        if not chunk:
            raise ConnectionError(f"{self._server} closed the connection")
        return self.state.feed(chunk)


@asynccontextmanager
async def log_in(
    server: Server, account: Account, session: str, sequence: int, wanted: Container[int]
) -> AsyncIterator[Connection]:
    try:
        async with asyncio.timeout(TIMEOUT_SECONDS):
            stream, writer = await asyncio.open_connection(*server, limit=READ_BYTES)
    except OSError as error:
        raise ConnectionError(f"cannot connect to {server}: {cause_of(error)}") from None
    heartbeats = None
    try:
        writer.write(account.login(session, sequence))
        connection = Connection(server, stream, SoupReader(wanted))
        async with asyncio.timeout(2 * TIMEOUT_SECONDS):
            await connection.await_login()
        heartbeats = asyncio.create_task(send_heartbeats(writer, HEARTBEAT, HEARTBEAT_SECONDS))
        yield connection
    finally:
        if heartbeats:
            heartbeats.cancel()
            if not writer.is_closing():
                writer.write(LOGOUT)
        writer.close()

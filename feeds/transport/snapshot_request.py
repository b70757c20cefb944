"""One request to a snapshot server: what each protocol must supply, without I/O, and the connection that runs it."""

import asyncio
import socket
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import ClassVar, NamedTuple

from feeds.errors import cause_of
from feeds.transport import udp
from feeds.transport.addresses import Line, Server
from feeds.transport.batches import read_batch
from feeds.wire.decoder import BAD_BYTES, Malformed, text

HEARTBEAT_SECONDS = 1.0
STALL_SECONDS = 15.0
FETCH_SECONDS = 600.0
READ_BYTES = 256 << 10
MAX_KEPT_BYTES = 64 << 20  # Over ten times the directory and statuses of every listed symbol.


class Declined(ConnectionError):
    """The server will not answer now."""


class Refused(Declined):
    """The server will not answer this login, these settings, or any more today. Asking again soon is pointless."""


class Live(NamedTuple):
    """The live stream that a snapshot is wanted for."""

    stream: int = 0
    session: bytes | int = 0
    first: int = 0  # Every message from this number on has been heard, so the snapshot must cover all before it.


class Entry(NamedTuple):
    message: bytes
    header: bytes = b""  # For a decoder that reads its packet's.
    as_of: int | None = None  # Where it differs from symbol to symbol.


class Request(ABC):
    """Bytes in, bytes to send out. Bad bytes may raise what a decoder may, and a server's "no" raises `Declined`."""

    heartbeat: ClassVar[bytes] = b""
    farewell: ClassVar[bytes] = b""

    def __init__(self, live: Live) -> None:
        self.live = live
        self.entries: list[Entry] = []  # The messages that bear on halts.
        self.closing: list[Entry] = []  # Those that speak of what the snapshot lacks, and so need all of it.
        self.as_of: int | None = None  # The last live sequence number that it reflects.
        self.taken_at: int | None = None  # By its own stamp, where no number ties it to the live messages.
        self.progress = 0  # Rises with the answer, but not with heartbeats.
        self.done = False
        self._kept_bytes = 0
        self._rest = b""

    @abstractmethod
    def open(self) -> bytes:
        """What to send on connecting."""

    @abstractmethod
    def receive(self, chunk: bytes) -> bytes:
        """Take the next bytes of the connection."""

    def receive_datagram(self, packet: bytes) -> bytes:
        """For a service that answers on a multicast group."""
        return b""

    def keep(self, entry: Entry) -> None:
        self._kept_bytes += len(entry.message) + len(entry.header)
        if self._kept_bytes > MAX_KEPT_BYTES:
            raise Malformed("more statuses than any market has symbols")
        self.entries.append(entry)

    def frames(self, chunk: bytes, *, length_at: int = 0, big_endian: bool = False, extra: int = 0) -> Iterator[bytes]:
        """The whole frames so far, up to the snapshot's end. Each has a 16-bit length, less `extra` bytes."""
        data, start = self._rest + chunk, 0
        while not self.done and (at := start + length_at) + 2 <= len(data):
            end = start + extra + int.from_bytes(data[at : at + 2], "big" if big_endian else "little")
            if end < at + 2:
                raise Malformed("a length too short to hold itself")
            if end > len(data):
                break
            yield data[start:end]
            start = end
        self._rest = data[start:]


def refusal(code: bytes, lasting: Mapping[bytes, str], passing: Mapping[bytes, str]) -> Declined:
    if code in lasting:
        return Refused(lasting[code])
    return Declined(passing.get(code, f'its code "{text(code[:1])}" is not known'))


async def fetch(request: Request, server: Server, groups: Sequence[Line] = ()) -> None:
    """Run the request to its end, or raise an OSError that names the server. No error quotes what was sent."""
    try:
        with ExitStack() as stack:
            sockets = [stack.enter_context(sock) for sock in _join(groups)]
            async with asyncio.timeout(STALL_SECONDS):
                stream, writer = await asyncio.open_connection(*server, limit=READ_BYTES)
            stack.callback(writer.close)
            async with asyncio.timeout(FETCH_SECONDS):
                await _converse(request, stream, writer, sockets)
    except Declined as error:
        raise type(error)(f"{server} declined: {error}") from None
    except TimeoutError:
        raise TimeoutError(f"{server} took too long") from None
    except OSError as error:
        raise ConnectionError(f"{server}: {cause_of(error)}") from None
    except BAD_BYTES as error:
        what = error if isinstance(error, Malformed) else "a message that cannot be read"
        raise ConnectionError(f"{server} sent {what}") from None


def _join(groups: Sequence[Line]) -> list[socket.socket]:
    """One line is enough."""
    sockets, errors = [], []
    for line in groups:
        try:
            sockets.append(udp.listen(line))
        except OSError as error:
            errors.append(error)
    if errors and not sockets:
        raise errors[0]
    return sockets


async def _converse(
    request: Request, stream: asyncio.StreamReader, writer: asyncio.StreamWriter, sockets: Sequence[socket.socket]
) -> None:
    loop = asyncio.get_running_loop()
    ended: asyncio.Future[None] = loop.create_future()

    def send(data: bytes) -> None:
        if data and not writer.is_closing():
            writer.write(data)

    def end(error: Exception | None = None) -> None:
        if not ended.done():
            ended.set_exception(error) if error else ended.set_result(None)

    def read_group(sock: socket.socket) -> None:
        try:
            for packet in read_batch(sock):
                if not request.done:
                    send(request.receive_datagram(packet))
        except Exception as error:
            end(error)
        if request.done:
            end()

    async def read_stream() -> None:
        try:
            while not request.done:
                if not (chunk := await stream.read(READ_BYTES)):
                    raise ConnectionError("it closed the connection")
                send(request.receive(chunk))
                await asyncio.sleep(0)  # A stream with a backlog would never let the live lines be read.
        except Exception as error:
            end(error)
        end()

    send(request.open())
    reading = asyncio.create_task(read_stream())
    for sock in sockets:
        loop.add_reader(sock, read_group, sock)
    try:
        progress, progress_at = 0, loop.time()
        while not (await asyncio.wait([ended], timeout=HEARTBEAT_SECONDS))[0]:
            if request.progress != progress:
                progress, progress_at = request.progress, loop.time()
            elif loop.time() - progress_at >= STALL_SECONDS:
                raise TimeoutError
            if progress:  # Nothing may come between a login and its answer.
                send(request.heartbeat)
        ended.result()
        send(request.farewell)
    finally:
        reading.cancel()
        for sock in sockets:
            loop.remove_reader(sock)

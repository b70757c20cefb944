"""Cboe One over TCP. Each login begins with a spin, so connecting again mends any loss."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field

import msgspec
from msgspec import Struct

from feeds.cboe.one_session import HEARTBEAT, OneSession
from feeds.errors import InputError, cause_of
from feeds.market.times import SECOND
from feeds.source import Link
from feeds.transport.addresses import Server
from feeds.transport.heartbeats import send_heartbeats
from feeds.wire.channel import Channel
from feeds.wire.decoder import Decoder
from feeds.wire.sequencer import next_numbering

HEARTBEAT_SECONDS = 1.0
TIMEOUT_SECONDS = 15.0
READ_BYTES = 256 << 10
SAVE_INTERVAL = SECOND


class _Saved(Struct):
    numbering: int
    channel: bytes


@dataclass(frozen=True, kw_only=True)
class CboeOneSource:
    server: Server
    login: bytes = field(repr=False)
    new_decoder: Callable[[], Decoder]

    async def run(self, link: Link) -> None:
        reader = _Reader(link, self.new_decoder(), self.server)
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS):
                stream, writer = await asyncio.open_connection(*self.server, limit=READ_BYTES)
        except OSError as error:
            raise ConnectionError(f"cannot connect to {self.server}: {cause_of(error)}") from None
        writer.write(self.login)
        heartbeats = asyncio.create_task(send_heartbeats(writer, HEARTBEAT, HEARTBEAT_SECONDS))
        try:
            while True:
                reader.take(await self._read(stream))
        finally:
            heartbeats.cancel()
            writer.close()
            reader.save()

    async def _read(self, stream: asyncio.StreamReader) -> bytes:
        await asyncio.sleep(0)  # A stream with a backlog would never let another task run.
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS):
                chunk = await stream.read(READ_BYTES)
        except OSError as error:
            raise ConnectionError(f"the connection to {self.server} broke: {cause_of(error)}") from None
        if not chunk:
            raise ConnectionError(f"{self.server} closed the connection")
        return chunk


class _Reader:
    def __init__(self, link: Link, decoder: Decoder, server: Server) -> None:
        self._link = link
        self._server = server
        self._channel = Channel(decoder, counters=link.counters, on_error=link.error, identify=link.identify)
        self._numbering = next_numbering(self._restore(), link.now())
        self._session = OneSession(self._channel, self._numbering)
        self._needs_spin = False
        self._saved_at = self._saved_revision = 0

    def take(self, chunk: bytes) -> None:
        link, channel, session, now = self._link, self._channel, self._session, self._link.now()
        try:
            link.emit(session.feed(chunk, now))
        except InputError as error:
            raise InputError(f"{self._server} refused the login: {error}") from None
        if session.damage:
            raise OSError(f"{self._server} does not speak Cboe One: it sent {session.damage}")
        if why := channel.take_loss():
            link.lost(now, why)
            self._needs_spin = True
        if problem := channel.problem:
            link.failed(problem)
        elif self._needs_spin:
            raise ConnectionError(f"logging in to {self._server} again, for a fresh spin")
        elif session.live:
            link.heard()
            if channel.take_spin():
                link.complete()
        if channel.revision != self._saved_revision and abs(now - self._saved_at) >= SAVE_INTERVAL:
            self.save()

    def save(self) -> None:
        self._saved_at, self._saved_revision = self._link.now(), self._channel.revision
        self._link.remember(msgspec.msgpack.encode(_Saved(self._numbering, self._channel.save())))

    def _restore(self) -> int:
        """Returns the last connection's numbering."""
        if not (state := self._link.recall()):
            return 0
        try:
            saved = msgspec.msgpack.decode(state, type=_Saved)
        except msgspec.DecodeError:
            self._link.error("the saved state cannot be read; starting from the spin alone")
            return 0
        self._channel.restore(saved.channel)
        return saved.numbering

"""Alpaca's WebSocket as a live source: authenticate, subscribe, ping, and connect again whatever happens."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import date
from typing import NamedTuple, NoReturn

import aiohttp
import msgspec

from feeds.alpaca.decoder import AlpacaDecoder, Message, error_of, messages, unknown_status
from feeds.errors import InputError
from feeds.market.times import SECOND
from feeds.source import Link
from feeds.transport.http import explain, session_for
from feeds.transport.urls import host_of
from feeds.wire.sequencer import next_numbering

MAX_FRAME_BYTES = 16 << 20
MAX_BACKOFF_SECONDS = 60
REFUSED_SECONDS = 300
REFUSALS = frozenset((402, 405, 409, 410, 411))  # Trying again at once cannot help.


class _Dropped(Exception):
    def __init__(self, why: str, code: int = 0) -> None:
        super().__init__(why)
        self.code = code


class Endpoint(NamedTuple):
    url: str
    timeout: float
    proxy: str | None
    bands: bool  # Whether to subscribe to LULD bands too.
    no_coverage: str | None  # Why this stream's silence proves nothing, if so.


class _Saved(msgspec.Struct):
    numbering: int = 0
    venue_halts: dict[str, tuple[date, int]] = msgspec.field(default_factory=dict)


class AlpacaStream:
    def __init__(
        self,
        endpoint: Endpoint,
        key: str,
        secret: str,
        decoder: AlpacaDecoder,
        sleep: Callable[[float], Awaitable[None]] = asyncio.sleep,
    ) -> None:
        self._endpoint, self._decoder, self._sleep = endpoint, decoder, sleep
        self._auth = {"action": "auth", "key": key, "secret": secret}
        self._subscribed_at: int | None = None
        self._heard_at: int | None = None

    async def run(self, link: Link) -> None:
        saved = _Saved()
        with suppress(msgspec.DecodeError):
            saved = msgspec.json.decode(link.recall() or b"{}", type=_Saved)
        self._decoder.numbering = next_numbering(saved.numbering, int(link.now()))
        self._decoder.venue_halts = saved.venue_halts
        self._save(link)
        wait = 1
        while True:
            self._subscribed_at, code = None, 0
            try:
                await self._connect(link)
            except _Dropped as error:
                why, code = str(error), error.code
            except (aiohttp.ClientError, OSError) as error:
                why = explain(error, host_of(self._endpoint.url))
            link.counters.errors += 1
            link.failed(why)
            if self._subscribed_at is not None and link.now() - self._subscribed_at > MAX_BACKOFF_SECONDS * SECOND:
                wait = 1
            await self._sleep(REFUSED_SECONDS if code in REFUSALS else wait)
            wait = min(2 * wait, MAX_BACKOFF_SECONDS)

    def _save(self, link: Link) -> None:
        link.remember(msgspec.json.encode(_Saved(self._decoder.numbering, self._decoder.venue_halts)))

    async def _connect(self, link: Link) -> NoReturn:
        url, timeout = self._endpoint.url, self._endpoint.timeout
        async with (
            session_for(url, timeout=timeout, proxy=self._endpoint.proxy) as session,
            session.ws_connect(url, autoping=False, max_msg_size=MAX_FRAME_BYTES) as socket,
        ):
            async with asyncio.timeout(timeout):
                while self._subscribed_at is None:
                    await self._receive(socket, link, None)
            while True:
                # Statuses can be hours apart, so only the answer to a ping shows that the stream is alive.
                try:
                    await self._receive(socket, link, timeout)
                except TimeoutError:
                    await socket.ping()
                    await self._receive(socket, link, timeout)

    async def _receive(self, socket: aiohttp.ClientWebSocketResponse, link: Link, timeout: float | None) -> None:
        frame = await socket.receive(timeout)
        if frame.type in (aiohttp.WSMsgType.TEXT, aiohttp.WSMsgType.BINARY):
            for message in self._decode(frame.data, link):
                await self._answer(message, socket, link)
        elif frame.type is aiohttp.WSMsgType.PING:
            await socket.pong(frame.data)
        elif frame.type is not aiohttp.WSMsgType.PONG:
            raise _Dropped(f"the connection to {host_of(self._endpoint.url)} was closed")
        if self._subscribed_at is not None and not self._endpoint.no_coverage:
            self._heard_at = link.now()
            link.heard()

    def _decode(self, frame: str | bytes, link: Link) -> list[Message]:
        """Emit the frame's notices, and return its messages about the session."""
        link.counters.packets += 1
        try:
            batch = messages(frame)
        except InputError as error:
            link.error(str(error))
            link.lost(link.now(), f"a frame could not be read: {error}")
            return []
        link.counters.messages += len(batch)
        now, notices = link.now(), []
        for message in batch:
            try:
                if notice := self._decoder.decode(message, now):
                    notices.append(notice)
                    if unknown := unknown_status(notice):
                        link.error(unknown)
            except InputError as error:
                link.error(str(error))
                if message.get("T") != "l":
                    link.lost(now, f"a status could not be read: {error}")
        link.emit(notices)
        if any(notice.doubtful for notice in notices):
            self._save(link)
        return [message for message in batch if message.get("T") in ("success", "subscription", "error")]

    async def _answer(self, message: Message, socket: aiohttp.ClientWebSocketResponse, link: Link) -> None:
        match message:
            case {"T": "success", "msg": "connected"}:
                await socket.send_json(self._auth)
            case {"T": "success", "msg": "authenticated"}:
                channels = ("statuses", "lulds") if self._endpoint.bands else ("statuses",)
                await socket.send_json({"action": "subscribe"} | {channel: ["*"] for channel in channels})
            case {"T": "subscription", "statuses": list(symbols)} if "*" in symbols:
                self._subscribed_at = link.now()
                if self._endpoint.no_coverage:
                    link.failed(self._endpoint.no_coverage)
                elif self._heard_at is not None:
                    link.lost(self._heard_at, "the connection broke, and Alpaca has no replay")
            case {"T": "subscription"}:
                raise _Dropped("Alpaca did not grant the statuses of every symbol")
            case {"T": "error"}:
                code, why = error_of(message)
                raise _Dropped(why, code)
